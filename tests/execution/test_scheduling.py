"""The order of jobs, and what is said while they run."""

import os
import re
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

from erp_lightning.config.experiment import load_experiment
from erp_lightning.config.first_look import first_look
from erp_lightning.training import progress
from erp_lightning.training.execution.local import run_locally
from erp_lightning.training.execution.placement import ONE_CORE, Places
from erp_lightning.training.execution.schedule import stages
from erp_lightning.training.execution.worker import can_fork
from erp_lightning.training.study import _has_first_look
from tests.studies import read

GPU = ONE_CORE | {"accelerator": "cuda", "devices": [0]}
TWO_CORES = Places([ONE_CORE] * 2, 2)
forking = pytest.mark.skipif(not can_fork(), reason="a new process cannot import this file's classes")


@dataclass(eq=False)
class Errand:
    """A job that writes down where it ran."""

    folder: str
    cost: float = 1
    members: tuple = ()
    gains_from_gpu: bool = False
    meets: str | None = None

    @property
    def kind(self):
        return self.folder.rstrip("0123456789")

    def run(self, placement):
        assert all(Path(member.folder).exists() for member in self.members)
        Path(self.folder).write_text(f"{placement['accelerator']} {os.getpid()}")
        for _ in range(3000):
            if not self.meets or Path(self.meets).exists():
                return
            time.sleep(0.01)
        raise TimeoutError


class Growing(Errand):
    kept = []

    def run(self, placement):
        self.kept.append(b"x" * 160 * 2**20)
        super().run(placement)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=forking)])
def test_a_job_waits_for_what_it_builds_on_to_any_depth(workers):
    network, linear = Errand("network", 40), Errand("linear", 2)
    ensemble = Errand("ensemble", members=(Errand("network"), Errand("linear")))
    jobs = [Errand("personal", 0.1, (ensemble,)), ensemble, network, linear]
    assert [failure for _, failure in run_locally(jobs, Places([ONE_CORE] * workers, workers))] == [None] * 4
    expected = [["linear", "network"], ["ensemble"], ["personal"]]
    assert [[job.folder for job in stage] for stage in stages(jobs)] == expected


@forking
def test_the_gpu_starts_beside_the_cheap_jobs_of_the_cpu():
    jobs = [Errand(f"linear{n}", meets="network") for n in range(2)]
    jobs.append(Errand("network", 40, gains_from_gpu=True, meets="linear1"))
    assert [failure for _, failure in run_locally(jobs, Places([GPU, ONE_CORE, ONE_CORE], 2))] == [None] * 3
    assert [Path(job.folder).read_text().split()[0] for job in jobs] == ["cpu", "cpu", "cuda"]


@forking
def test_a_worker_that_has_grown_is_not_replaced():
    jobs = [Growing(f"job{n}") for n in range(4)]
    assert [failure for _, failure in run_locally(jobs, Places([ONE_CORE], 2))] == [None] * 4
    assert len({Path(job.folder).read_text() for job in jobs}) == 1


def test_cheap_models_come_first_and_each_row_shows_when_it_is_whole(study, train):
    messages = train(study, "--models=[svm,slda]", "--output=a").err
    assert re.findall(r"\] (\w+),|(finished)", messages) == [("slda", "")] * 3 + [("", "finished")] + [("svm", "")] * 3
    auroc = read("a/summary.csv").set_index("model")["auroc"]["slda"]
    assert re.search(f"slda has finished: .*AUROC {auroc:.3f}.* over 3 subjects", messages)
    assert "first_look" not in messages


def test_the_time_left_says_which_part_of_it_is_a_guess(monkeypatch):
    monkeypatch.setattr(progress.time, "monotonic", lambda: 0)
    linear, networks = Errand("linear"), [Errand("network", 40)] * 11
    left = progress.TimeLeft([linear, *networks], TWO_CORES)
    left.record(linear, 3)
    assert str(left) == "perhaps 11 min left (network not timed yet)"
    left.record(networks[0], 60)
    assert str(left) == "about 5 min left"
    monkeypatch.setattr(progress.time, "monotonic", lambda: 301)
    assert str(left) == "taking longer than expected"


@pytest.mark.parametrize(("seconds", "pointers"), [(700, 0), (900, 1)])
def test_a_run_of_over_an_hour_points_once_to_the_first_look(seconds, pointers, capsys):
    jobs = [Errand("network")] * 11
    with progress.job_progress(jobs, TWO_CORES, lambda: True) as advance:
        for job in jobs:
            advance(job, seconds)
    assert capsys.readouterr().err.count("--config first_look") == pointers


def test_a_first_look_is_not_pointed_to_itself():
    full = load_experiment("gtec")
    assert _has_first_look(full)
    assert not _has_first_look(load_experiment("gtec", [first_look(full)]))
