"""The real W&B client, in offline mode, checked by reading back what it wrote."""

import json
import struct
import subprocess
import sys
from pathlib import Path

import pytest
import wandb
from wandb.proto.wandb_internal_pb2 import Record

from erp_lightning import XdawnRG
from tests.studies import read


@pytest.fixture(autouse=True)
def _a_fresh_client():
    yield
    wandb.teardown()


def records(path):
    """A .wandb file is a LevelDB log: blocks of 32 KiB, holding fragments that each have a 7-byte header."""
    content, position, whole = path.read_bytes(), 7, b""
    while position + 7 <= len(content):
        if (left := -position % 32768) < 7 and left:
            position += left
            continue
        _, length, kind = struct.unpack_from("<IHB", content, position)
        whole += content[position + 7 : position + 7 + length]
        position += 7 + length
        if kind in (1, 4):
            yield Record.FromString(whole)
            whole = b""


def runs(folder):
    wandb.teardown()
    found = []
    for path in Path(folder).rglob("offline-run-*/*.wandb"):
        run = {"values": {}, "summary": {}}
        for record in records(path):
            if record.HasField("run"):
                run["run"] = record.run
            for kind, items in (("values", record.history.item), ("summary", record.summary.update)):
                for item in items:
                    run[kind].setdefault(item.key or "/".join(item.nested_key), []).append(json.loads(item.value_json))
        found.append(run)
    return found


def test_each_job_gets_a_run_beside_a_summary_run(study, train):
    train(study, "--model=eegnet", "--wandb.project=erp", "--output=a")
    by_name = {run["run"].display_name: run for run in runs("a")}
    assert by_name.keys() == {"summary", "eegnet/01/seed-42", "eegnet/02/seed-42", "eegnet/03/seed-42"}
    assert {(run["run"].project, run["run"].run_group) for run in by_name.values()} == {("erp", "study")}
    scores, second = read("a/scores.csv"), by_name["eegnet/02/seed-42"]["values"]
    assert by_name["eegnet/02/seed-42"]["summary"]["test_auroc"][-1] == pytest.approx(scores["auroc"][1])
    assert second["search/val_auroc"] == pytest.approx(
        read("a/jobs/eegnet/seed-42/fold-02/curves.csv")["val_auroc"].dropna().tolist()
    )
    assert by_name["summary"]["values"]["eegnet/auroc"][-1] == pytest.approx(scores["auroc"].mean())
    table = json.loads(next(Path("a/wandb").rglob("scores*.table.json")).read_text())
    assert [row[table["columns"].index("subject")] for row in table["data"]] == ["01", "02", "03"]

    train(study, "--model=eegnet", "--wandb.project=erp", "--output=a")
    assert len(runs("a")) == 5  # only another summary


def test_inside_a_sweep_a_trial_is_one_run_scored_on_validation_subjects(study, train, monkeypatch):
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    monkeypatch.setenv("WANDB_RUN_ID", "fixed123")
    train(study, "--model=eegnet", "--data.preprocessing.clip_uv=None")
    (run,) = runs("runs")
    predictions = read(next(Path("runs").glob("study-sweep/*/predictions.csv")))
    assert (run["run"].run_id, run["run"].sweep_id) == ("fixed123", "sweep1")
    assert (predictions["subject"] != predictions["fold"]).all()
    assert {"validation_auroc", "fold-01/seed-42/search/val_auroc", "fold-03/seed-42/search/val_auroc"} <= run[
        "values"
    ].keys()


def test_a_trial_with_a_failed_job_has_no_objective(study, train, monkeypatch):
    fit = XdawnRG.fit_part
    monkeypatch.setattr(
        XdawnRG, "fit_part", lambda self, part: 1 / 0 if "02" in self.info.subjects else fit(self, part)
    )
    monkeypatch.setenv("WANDB_SWEEP_ID", "sweep1")
    assert train(study, check=False).status == 1
    (run,) = runs("runs")
    assert "xdawn_rg/auroc" in run["values"]
    assert "validation_auroc" not in run["values"]


def test_jobs_are_reported_after_a_disabled_run_and_again_after_an_overwrite(study, train, monkeypatch):
    flags = [study, "--wandb.project=erp", "--output=a", "--data.fold=1"]
    with monkeypatch.context() as patch:
        patch.setenv("WANDB_MODE", "disabled")
        train(*flags)
        assert runs("a") == []
    train(*flags)
    assert len(runs("a")) == 2
    train(*flags, "--overwrite")
    assert len(runs("a")) == 4


def test_when_the_server_is_out_training_goes_on_and_the_runs_are_kept_for_later(study, train, monkeypatch):
    def init(mode, start=wandb.init, **settings):
        if mode != "offline":
            raise wandb.errors.CommError("timed out")
        return start(mode=mode, **settings)

    monkeypatch.setattr(wandb, "init", init)
    assert "wandb sync" in train(study, "--wandb.project=erp", "--output=a").err
    assert (len(read("a/scores.csv")), len(runs("a"))) == (3, 4)


def test_a_failure_halfway_fails_no_training(study, train, monkeypatch):
    monkeypatch.setattr(wandb.Run, "log", lambda *_: 1 / 0)
    assert train(study, "--wandb.project=erp", "--output=a").err.count("W&B failed") == 1
    assert len(read("a/scores.csv")) == 3


@pytest.mark.slow
def test_without_a_project_wandb_is_never_loaded(study):
    script = f"import sys, erp_lightning; erp_lightning.train({str(study)!r}, workers=1); print('wandb' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
