from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import erp_lightning as erp
from erp_lightning.config.experiment import load_experiment
from erp_lightning.config.layers import as_layer
from erp_lightning.models.core.classifier import class_scores
from erp_lightning.runs.published import published_scores
from erp_lightning.scoring.scores import score_trials, subject_scores, summarize
from erp_lightning.scoring.uncertainty import interval
from tests.studies import make_raw, make_trials, read, save


@pytest.mark.parametrize("classes", ["ab", "abc"])
def test_scores_equal_scikit_learns(classes):
    generator = np.random.default_rng(0)
    labels = generator.integers(len(classes), size=200)
    logits = np.round(generator.normal(size=(200, len(classes))) + np.eye(len(classes))[labels], 1)
    table = pd.DataFrame({"model": "m", "seed": 1, "subject": "01", "label": labels, **class_scores(logits, classes)})
    scores = subject_scores(table, classes).iloc[0]
    given = table["score"] if classes == "ab" else table.filter(like="probability_")
    assert scores["auroc"] == pytest.approx(metrics.roc_auc_score(labels, given, multi_class="ovr"))
    assert scores["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(labels, logits.argmax(1)))


def test_the_interval_is_students():
    # The standard error is 0.1 / √3, and t(0.975, 2) is 4.3027.
    assert interval(pd.Series([0.6, 0.7, 0.8])) == pytest.approx((0.7, 0.45159, 0.94841), abs=1e-5)


def test_seeds_are_averaged_within_a_subject_and_unfinished_subjects_left_out():
    rows = [("m", 1, "a", 0.5), ("m", 2, "a", 0.7), ("m", 1, "b", 0.8), ("m", 2, "b", 0.8), ("m", 1, "c", 0.1)]
    summary = summarize(
        pd.DataFrame(rows, columns=["model", "seed", "subject", "auroc"]), {"m": [1, 2], "n": [1]}, ["auroc"]
    )
    assert summary["n_subjects"].tolist() == [2, 0]
    assert summary["auroc"][0] == pytest.approx(0.7)


def test_a_subject_with_one_class_has_no_score_and_is_left_out_of_the_mean(study, train):
    raw = make_raw(4)
    save(raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, "other")), "04")
    outcome = train(study)
    scores = read("runs/study/scores.csv").set_index("subject")
    assert scores["auroc"].isna().to_dict() == {"01": False, "02": False, "03": False, "04": True}
    assert f"{scores['auroc'].mean():.3f}" in outcome.out
    assert "3 of 4" in outcome.out
    assert "Subject 04 lacks a class" in outcome.err


@pytest.mark.parametrize(
    ("overrides", "models"),
    [
        ({"seeds": [1], "data.mirror": "x"}, {"erp_xttn", "eegnet", "xdawn_rg"}),
        ({"trainer.max_epochs": 3}, {"xdawn_rg"}),
        ({"data.subjects": [2, 3]}, set()),
        ({"data.preprocessing.h_freq": 20}, set()),
        ({"data.checksums": "sums.txt"}, set()),
        ({"protocol": "SubjectKFold"}, set()),
    ],
)
def test_published_scores_belong_to_the_unchanged_experiment(as_shipped, overrides, models):
    published = published_scores(load_experiment("hri_3ch", [as_layer(overrides)]))
    assert published.keys() == models
    assert not models or published["xdawn_rg"] == {"auroc": 0.8367, "balanced_accuracy": 0.7486}


def test_published_scores_stand_beside_ours_and_are_marked(study, train, monkeypatch):
    scores = {"xdawn_rg": {"auroc": 0.123, "balanced_accuracy": 0.456}}
    monkeypatch.setattr("erp_lightning.training.manifest.published_scores", lambda _: scores)
    table = train(study, "--models=[svm,xdawn_rg]").out
    assert "Published" in table
    assert "0.123 / 0.456" in next(line for line in table.splitlines() if line.startswith("xdawn_rg"))


def test_the_few_trial_experiments_have_published_scores(as_shipped):
    assert published_scores(load_experiment("erp_core_few_trial"))["eeg2erp"]["r2_100%"] == 0.477


def test_an_interval_stays_within_the_range_of_its_score():
    scores = pd.DataFrame({"model": "m", "seed": 1, "subject": ["a", "b"], "auroc": [0.6, 0.8]})
    assert summarize(scores, {"m": [1]}, ["auroc"])[["auroc_low", "auroc_high"]].iloc[0].tolist() == [0, 1]


def test_a_subject_called_na_is_scored(study, train):
    save(make_raw(4), "NA")
    assert "4 of 4" in train(study).out


def test_models_are_compared_only_on_the_same_folds_of_a_subject(study, train):
    flags = [study, "--protocol=WithinSubject", "--output=a"]
    assert "only some folds of subject 01" in train(*flags, "--model=svm", "--data.fold=01-1").out
    train(*flags, "--model=svm", "--data.fold=02-1")
    train(*flags, "--model=slda", "--data.fold=01-1")
    train(*flags, "--model=slda", "--data.fold=02-1")
    train(*flags, "--model=slda", "--data.fold=02-2")
    assert erp.load_run("a").by_subject("auroc").index.tolist() == ["01"]


def test_with_three_classes_a_true_negative_is_any_other_trial_that_is_not_called_positive():
    table = pd.DataFrame({"label": [0, 0, 1, 1, 2, 2], "predicted": [1, 1, 0, 2, 2, 0]})
    scores = score_trials(table.assign(probability_a=0, probability_b=0, probability_c=0), "abc")
    assert (scores["tnr"], scores["tpr"]) == (0.75, 0.5)


def test_notices_are_kept_shown_first_and_repeated_when_a_run_resumes(study, train):
    raw = make_raw(4)
    save(raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, "other")), "04")
    train(study)
    resumed, run = train(study, "--report=true"), erp.load_run("runs/study")
    notice = "Subject 04 lacks a class, so its scores are undefined and left out of the means."
    assert notice in run.notices
    assert (run.folder / "notices.txt").read_text().splitlines() == run.notices
    assert (resumed.out + resumed.err).count(notice) == 1
    assert notice in (run.folder / "report.html").read_text().partition("<h2")[0]


def test_a_clean_study_has_no_notice(study, train):
    assert "Notice" not in train(study).err
    assert erp.load_run("runs/study").notices == []
    assert not Path("runs/study/notices.txt").exists()


def test_an_ensemble_is_as_optimistic_as_its_members():
    ensemble = {"name": "ensemble", "init_args": {"members": ["slda", "svm"]}}
    models = [{"name": "slda", "optimistic": "tuned here"}, "svm", ensemble]
    run = erp.train(make_trials(), {"models": models, "data.fold": 1, "report": False}, workers=1)
    marks = run.summary.set_index("model")["note"].to_dict()
    assert marks == {"slda": "optimistic: tuned here", "svm": "", "ensemble": "optimistic: tuned here"}
    assert run.notes == ["slda, ensemble: optimistic: tuned here"]
