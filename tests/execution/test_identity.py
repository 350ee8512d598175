"""Where a job runs is no part of its identity, but its number of ranks is."""

import json
from pathlib import Path

import pytest

from erp_lightning.config import experiment
from erp_lightning.config.layers import as_layer
from erp_lightning.runs import manifest


def identities(**trainer):
    plans = experiment.load_experiment("gtec", [as_layer({"trainer": trainer})], "ensemble").plans
    return [plan.identity() for plan in plans]


def test_only_the_number_of_ranks_counts():
    assert identities() == identities(devices=[3], strategy="ddp", num_nodes=1) == identities(devices="auto")
    assert identities() != identities(devices=2) == identities(devices=[2, 3], strategy="ddp") != identities(devices=3)


@pytest.mark.usefixtures("as_shipped")
def test_a_run_that_stored_its_one_device_resumes_with_and_without_it(study, train, monkeypatch):
    flags = [study, "--model=slda", "--data.fold=1"]
    with monkeypatch.context() as first_release:
        for module in (experiment, manifest):
            first_release.setattr(module, "with_ranks_only", lambda identity: identity)
        train(*flags, "--trainer.devices=1")
    assert json.loads(Path("runs/study/run.json").read_text())["models"]["slda"]["identity"]["trainer.devices"] == 1
    for more in (["--trainer.devices=1"], []):
        assert "runs/study. 1 of them is already finished" in train(*flags, *more).err.replace("\\", "/")
