import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from erp_lightning import catalog
from erp_lightning.cli.tables import _show_speller
from erp_lightning.config.experiment import load_experiment
from tests.studies import read


def test_list_has_a_line_for_everything(cli):
    names = {line.split()[0] for line in cli("list").out.splitlines() if line.startswith("  ")}
    assert {"demo", "hri_3ch", "Recordings", "HRI", "erp_xttn", "svm", "SubjectKFold"} <= names


@pytest.mark.parametrize("args", [["--help"], ["list"], ["train", "--help"]])
def test_help_and_list_import_nothing_heavy(args):
    command = [sys.executable, "-X", "importtime", "-m", "erp_lightning", *args]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "erp_lightning.cli" in imports
    assert not any(f" {name}\n" in imports for name in ("torch", "numpy", "mne", "pandas"))


@pytest.mark.parametrize("name", catalog.experiments())
def test_every_shipped_experiment_resolves(name):
    assert load_experiment(name).plans


def test_the_demo_is_called_simulated_wherever_it_shows(train):
    flags = ["--data.n_subjects=2", "--data.noise.sources=5", "--data.n_trials={correct: 20, error: 10}"]
    outcome = train("demo", *flags, "--trainer.max_epochs=1", "--report=false")
    assert "demo (simulated data)" in outcome.out
    for name in ("scores", "predictions", "summary"):
        table = read(f"runs/demo/{name}.csv")
        assert set(table["note"]) == {"simulated data"}
        assert set(table["model"]) == {"erp_xttn", "eegnet", "xdawn_rg", "svm"}
    assert all(
        line.startswith(("demo:", "[", "Notice:")) or "(simulated data)" in line for line in outcome.err.splitlines()
    )


@pytest.mark.parametrize("model", ["erp_xttn", "xdawn_rg"])
def test_stock_commands_fit_and_score_one_fold(study, cli, model):
    cli("fit", "--data.fold=02", "--config", study, "--model", model)
    (checkpoint,) = Path("lightning_logs").rglob("*.ckpt")
    stored = ["--config=lightning_logs/version_0/config.yaml", f"--ckpt_path={checkpoint}"]
    validated = cli("validate", *stored)
    assert "val_auroc" in validated.out
    assert ("may know" in validated.err) == (model == "xdawn_rg")  # one pass takes every training trial
    assert "test_auroc" in cli("test", *stored).out
    path = cli("predict", *stored).out.split("Predictions: ")[1].split("\n")[0]
    assert read(path)["subject"].tolist() == ["02"] * 40


def test_a_checkpoint_of_train_gives_the_same_predictions_under_predict(study, train, cli):
    train(study, "--model=eegnet", "--data.fold=1", "--output=a")
    stored = "--ckpt_path=a/jobs/eegnet/seed-42/fold-01/model.ckpt"
    cli("predict", study, stored, "--data.fold=1")
    assert read("lightning_logs/version_0/predictions.csv")["score"].equals(read("a/predictions.csv")["score"])
    assert "optimistic" in cli("test", study, stored, "--data.fold=2").err
    assert "another data.preprocessing.h_freq" in cli("test", study, stored, "--data.preprocessing.h_freq=3").err
    assert "preprocessing" not in cli("test", study, stored, "--data.preprocessing.h_freq=10").err
    assert "may know these validation trials" in cli("validate", study, stored, "--data.fold=1").err
    assert cli("fit", study, stored, check=False).refused("no optimiser state")
    assert cli("test", study, stored, "--data.channels=[Cz,Fz,Pz]", check=False).refused("channels Fz, Cz, Pz")


def test_stock_commands_name_what_they_lack(study, cli):
    assert cli("test", study, check=False).refused("--ckpt_path")
    assert cli("test", study, f"--ckpt_path={study}", check=False).refused("not a checkpoint")
    assert cli("fit", "demo", check=False).refused("--model NAME")


def test_a_tilde_after_an_equals_sign_is_the_home_folder(study, train, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    train(study, "--output=~/run")
    assert (tmp_path / "home/run/scores.csv").exists()
    assert not Path("~").exists()


def test_a_report_stays_until_more_jobs_outdate_it(study, train):
    train(study, "--output=a")
    Path("a/report.html").write_text("an earlier report")
    train(study, "--output=a")
    assert Path("a/report.html").exists()
    assert "report no longer fits" in train(study, "--output=a", "--model=svm").err
    assert not Path("a/report.html").exists()


def test_inspect_saves_an_experiment_for_a_pattern_in_another_folder(study, cli, train):
    assert "3 recordings" in cli("inspect", "sub-{subject}_raw.fif", "--output=mine/study.yaml").out
    assert "3 of 3" in train("mine/study.yaml", "--model=svm", "--report=false").out


def test_a_decoder_gives_a_notice_once_its_class_was_edited(study, cli, monkeypatch):
    monkeypatch.syspath_prepend(".")
    code = "import erp_lightning as erp\nclass Mine(erp.SVM):\n    pass\n"
    Path("edited_later.py").write_text(code)
    cli("export", study, "--model=edited_later.Mine", "--output=d", "--workers=1")
    flags = ["decode", "d", "sub-01_raw.fif", "--trust=edited_later"]
    assert "has changed" not in cli(*flags).err
    Path("edited_later.py").write_text(code + "Mine.forward = None\n")
    assert "has changed" in cli(*flags).err


def test_export_names_no_folder_in_the_cache_and_shows_no_scores_of_training_trials(study, cli):
    messages = cli("export", study, "--model=ensemble", "--model.members=[slda,svm]", "--output=d", "--workers=1").err
    assert "The decoder takes 3 jobs." in messages
    assert "exports" not in messages
    assert "AUROC" not in messages


def test_the_first_persons_text_is_shown_even_if_others_had_more_repetitions(capsys):
    spelled = {"subject": list("aabbb"), "repetitions": [1, 2, 1, 2, 3], "text": ["CUT", "CAT", "DIG", "DUG", "DOG"]}
    _show_speller(pd.DataFrame(spelled).assign(model="m", seed=0, correct=2, n_symbols=3, itr=1.0, asur=2.0))
    assert capsys.readouterr().out.split()[-1] == "CAT"
