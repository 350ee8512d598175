"""What the product promises of every run: no leak, causal, repeatable, nothing lost, safe files."""

import errno
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import filelock
import numpy as np
import pandas as pd
import pytest
import torch

from erp_lightning.training.execution import local
from tests.studies import make_raw, read, save

ALL = "--models=[erp_xttn,eegnet,xdawn_rg,svm]"


def predictions(folder):
    return read(f"{folder}/predictions.csv").sort_values(["model", "seed", "subject", "trial"], ignore_index=True)


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("jobs/*/*/*/job.json")}


def test_later_samples_change_no_earlier_score(study, train):
    train(study, ALL, "--data.fold=01", "--output=a")
    raw = make_raw(1)
    raw[:, 2083:] = -3 * raw.get_data()[:, 2083:]  # epoch 19 ends at sample 2081.25
    save(raw, "01")
    train(study, ALL, "--data.fold=01", "--output=b")
    same = predictions("a")["score"] == predictions("b")["score"]
    assert same.equals(predictions("a")["trial"] < 20)


def test_a_job_gives_the_same_predictions_alone_and_in_any_order(study, train):
    train(study, "--models=[eegnet,erp_xttn]", "--output=a")
    train(study, "--models=[erp_xttn,eegnet]", "--data.fold=3", "--output=b")
    pd.testing.assert_frame_equal(predictions("a").query("subject == '03'").reset_index(drop=True), predictions("b"))


def test_another_seed_gives_other_predictions(study, train):
    train(study, "--model=eegnet", "--seeds=[1,2]", "--data.fold=1", "--output=a")
    assert not np.allclose(*(trials["score"] for _, trials in predictions("a").groupby("seed")))


def test_a_runs_config_repeats_it_from_anywhere(study, train, monkeypatch):
    train(study, ALL, "--data.subjects=[01,03]", "--data.preprocessing.h_freq=8", "--output=a")
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    train("../a/config.yaml", "--output=b")
    assert Path("b/predictions.csv").read_bytes() == Path("../a/predictions.csv").read_bytes()
    assert Path("b/config.yaml").read_text() == Path("../a/config.yaml").read_text()


def test_the_same_command_resumes_and_more_models_or_seeds_extend_the_run(study, train):
    train(study)
    first = stamps("runs/study")
    assert "3 of them are already finished" in train(study).err
    train(study, "--model=svm", "--seeds=[1]")
    train(study, "--seeds=[7]", "--trainer.max_epochs=9")
    assert first.items() < stamps("runs/study").items()
    scores = read("runs/study/scores.csv")
    assert scores.groupby(["model", "seed"]).size().to_dict() == {
        ("svm", 1): 3,
        ("xdawn_rg", 7): 3,
        ("xdawn_rg", 42): 3,
    }
    assert "9 jobs in runs/study. 9 of them" in train("runs/study/config.yaml").err


def test_changed_settings_go_to_a_sibling_and_resume_there(study, train):
    train(study)
    first = stamps("runs/study")
    assert "differs in model.n_filters, so this one goes to runs/study-2" in train(study, "--model.n_filters=1").err
    assert "runs/study-3" in train(study, "--data.preprocessing.h_freq=8").err
    assert "3 jobs in runs/study-2. 3 of them" in train(study, "--model.n_filters=1").err
    assert stamps("runs/study") == first


@pytest.mark.parametrize("subject", ["02", "04"], ids=["changed", "added"])
def test_other_files_never_reuse_or_replace_results(study, train, subject):
    train(study, "--output=a")
    before = Path("a/predictions.csv").read_bytes()
    save(make_raw(50), subject)
    assert train(study, "--output=a", check=False).refused("the recordings", "--overwrite")
    assert Path("a/predictions.csv").read_bytes() == before
    assert "already finished" not in train(study, "--output=a", "--overwrite").err


def test_overwriting_one_model_keeps_the_others(study, train):
    train(study, "--models=[svm,xdawn_rg]", "--output=a")
    train(study, "--model=svm", "--model.cost=1", "--output=a", "--overwrite")
    assert set(read("a/scores.csv")["model"]) == {"svm", "xdawn_rg"}


def test_moved_files_still_resume(study, train):
    train(study, "--output=a")
    Path("moved").mkdir()
    for path in Path().glob("*.fif"):
        shutil.move(path, "moved")
    assert "3 of them are already" in train(study, "--data.files=moved/sub-{subject}_raw.fif", "--output=a").err


def test_a_folder_of_other_files_is_not_written_over(study, train):
    Path("config.yaml").write_text("mine")
    assert train(study, "--output=.", "--overwrite", check=False).refused("config.yaml")
    assert Path("config.yaml").read_text() == "mine"


@pytest.mark.parametrize("name", ["job.json", "predictions.csv", "model.ckpt"])
def test_a_damaged_job_runs_again(study, train, name):
    train(study, "--output=a")
    before = Path("a/predictions.csv").read_bytes()
    os.truncate(f"a/jobs/xdawn_rg/seed-42/fold-02/{name}", 100)
    assert "damaged" in train(study, "--output=a").err
    assert Path("a/predictions.csv").read_bytes() == before


def test_one_jobs_failure_spares_the_others_and_tables_compare_the_same_subjects(study, train, monkeypatch):
    def attempt(job, placement, attempt=local.attempt):
        failing = SimpleNamespace(run=lambda _: 1 / 0)
        return attempt(failing if str(job).startswith("svm, fold 02") else job, placement)

    with monkeypatch.context() as patch:
        patch.setattr(local, "attempt", attempt)
        outcome = train(study, "--models=[svm,xdawn_rg]", "--output=a", check=False)
    assert outcome.status == 1
    assert "svm, fold 02, seed 42: ZeroDivisionError" in outcome.err
    assert outcome.out.count("2 of 3") == 2
    assert "5 of them are already finished" in train(study, "--models=[svm,xdawn_rg]", "--output=a").err


def test_a_full_disk_loses_no_finished_job(study, train, monkeypatch):
    train(study, "--output=a")
    before = {path: path.read_bytes() for path in Path("a").rglob("*.csv")}

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert train(study, "--model=svm", "--output=a", check=False).refused("No space left", "run.json")
    assert {path: path.read_bytes() for path in Path("a").rglob("*.csv")} == before
    assert "3 of them are already finished" in train(study, "--output=a").err


def test_a_second_command_on_one_folder_is_turned_away(study, train):
    Path("a").mkdir()
    with filelock.FileLock("a/.lock"):
        assert train(study, "--output=a", check=False).refused("Another command is using a")


def test_checkpoints_and_caches_load_without_unpickling(study, train, monkeypatch):
    monkeypatch.setenv("ERP_LIGHTNING_CACHE", "cache")
    train(study, ALL, "--data.fold=01", "--output=a")
    assert len([torch.load(path, weights_only=True) for path in Path("a").rglob("*.ckpt")]) == 4
    assert len([np.load(path, allow_pickle=False) for path in Path("cache").rglob("*.npy")]) == 4
    assert {path.suffix for path in Path("cache/trials").rglob("*.*")} == {".npy", ".json"}


def test_a_run_from_a_newer_release_is_refused(study, train):
    train(study, "--output=a")
    Path("a/run.json").write_text(Path("a/run.json").read_text().replace('"format": 2', '"format": 3'))
    assert train(study, "--output=a", check=False).refused("format version 3", "Upgrade")


def test_a_disk_that_fills_during_a_job_fails_only_that_job(study, train, monkeypatch):
    def savez(path, *args, write=np.savez, **arrays):
        if "fold-02" in str(path):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *args, **arrays)

    with monkeypatch.context() as patch:
        patch.setattr(np, "savez", savez)
        outcome = train(study, "--output=a", check=False)
    assert outcome.status == 1
    assert "No space left" in outcome.err
    assert sorted(os.listdir("a/jobs/xdawn_rg/seed-42")) == ["fold-01", "fold-03"]


def test_an_output_that_cannot_be_written_is_named(study, train):
    assert train(study, f"--output={study}/inside", check=False).refused("study.yaml")


def test_overwriting_stays_in_the_sibling_that_holds_these_settings(study, train):
    train(study)
    train(study, "--data.preprocessing.h_freq=8")
    first, second = stamps("runs/study"), stamps("runs/study-2")
    outcome = train(study, "--data.preprocessing.h_freq=8", "--overwrite")
    assert "Discarding results of xdawn_rg in runs/study-2" in outcome.err
    assert stamps("runs/study") == first
    assert not second.items() & stamps("runs/study-2").items()


def test_overwriting_one_job_keeps_the_other_seeds_and_folds(study, train):
    train(study, "--seeds=[1,2]", "--output=a")
    before = stamps("a")
    train(study, "--seeds=[2]", "--data.fold=02", "--output=a", "--overwrite")
    assert (len(before.items() & stamps("a").items()), len(read("a/scores.csv"))) == (5, 6)


def test_a_fast_dev_run_still_scores_every_trial(study, train):
    save(make_raw(1, n_events=300), "01")
    train(study, "--model=eegnet", "--trainer.fast_dev_run=true", "--data.fold=01", "--output=a")
    assert len(predictions("a")) == 300
