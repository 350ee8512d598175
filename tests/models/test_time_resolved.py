"""Decoding at each time, against MNE and scikit-learn, and on effects whose time and place are known."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest
import torch
from mne.decoding import GeneralizingEstimator, SlidingEstimator
from scipy import stats
from sklearn.covariance import ledoit_wolf_shrinkage
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import erp_lightning as erp
from benchmarks.time_resolved import UNEQUAL_SESSIONS, explained, share_with_a_cluster
from erp_lightning.analysis.time_course import TimeCourse, find_clusters
from erp_lightning.data.folds.fold import Fold
from erp_lightning.models.numerics.relabelling import averaging, shuffled_labels
from tests.studies import bump, first_fold, make_trials, read

QUICK = {"model.n_permutations": 19, "report": False}


def mixed_trials(**layout):
    """The channels share their noise and have an offset, so a discriminant is no difference wave."""
    trials = make_trials(**{"n_channels": 4, "sfreq": 16.0} | layout)
    mixing = np.eye(4) + np.random.default_rng(0).normal(0, 0.5, (4, 4))
    return dataclasses.replace(trials, data=(mixing @ trials.data + 300).astype(np.float32))


def by_mne(fold, lda, kind=SlidingEstimator):
    scoring = "roc_auc" if len(fold.trials.classes) == 2 else "roc_auc_ovr"
    fitted = kind(lda, scoring=scoring, verbose=False).fit(fold.train[:].astype(float), fold.train.labels)
    return fitted.score(fold.test[:].astype(float), fold.test.labels)


def train(trials, **settings):
    return erp.train(trials, QUICK | settings, model="time_resolved", workers=1)


def course_of(run):
    return TimeCourse.of(*(run.explanations("time_resolved", kind) for kind in ("time_scores", "time_details")))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_without_shrinkage_it_equals_mnes_sliding_estimator(n_classes):
    fold = first_fold(mixed_trials(n_classes=n_classes))
    (curve,) = explained(fold, shrinkage=0.0, n_permutations=0)["time_scores"]["auroc"]
    assert curve == pytest.approx(by_mne(fold, LDA()), abs=0.003)


def test_generalization_equals_mnes():
    fold = first_fold(mixed_trials(duration=0.4))
    (matrix,) = explained(fold, shrinkage=0.0, n_permutations=0, generalize=True)["time_details"]["generalization"]
    assert matrix == pytest.approx(by_mne(fold, LDA(), GeneralizingEstimator), abs=0.003)


def test_the_shrinkage_is_ledoit_and_wolfs():
    fold = first_fold(mixed_trials(n_trials=10, duration=0))
    amount = ledoit_wolf_shrinkage(stats.zscore(fold.train[:][..., 0].astype(float)))
    automatic, given, none = (
        explained(fold, shrinkage=value, n_permutations=0)["time_details"]["patterns"] for value in (None, amount, 0.0)
    )
    assert automatic == pytest.approx(given, rel=1e-3)
    assert automatic != pytest.approx(none, rel=1e-2)


def test_a_subjects_curve_is_close_to_the_mean_of_mnes_shrinkage_lda_over_their_folds():
    trials, protocol = mixed_trials(n_subjects=1, n_trials=600), {"class_path": "WithinSubject", "n_folds": 2}
    run = train(trials, protocol=protocol, report=True)
    lda = make_pipeline(StandardScaler(), LDA(solver="lsqr", shrinkage="auto"))
    splits = erp.WithinSubject(n_folds=2).splits(trials)
    expected = np.mean([by_mne(Fold(trials, split), lda) for split in splits], axis=0)
    assert run.tables["time_scores"]["auroc"].to_numpy() == pytest.approx(expected, abs=0.01)
    assert "One subject gives no interval" in (run.folder / "report.html").read_text()


@pytest.mark.parametrize(("average", "n_classes"), [(1, 2), (1, 3), (4, 2)])
def test_a_permutation_is_a_whole_refit_on_its_labels(average, n_classes):
    trials = mixed_trials(n_classes=n_classes)
    fold = first_fold(trials)
    shuffled = explained(fold, average=average, n_permutations=19)["time_details"]["shuffled"]
    relabelled = dataclasses.replace(trials, labels=shuffled_labels(fold, range(7, 8))[0].astype(int))
    refitted = explained(first_fold(relabelled), average=average, n_permutations=0)["time_scores"]["auroc"]
    assert shuffled[:, 7] == pytest.approx(refitted, abs=0.002)


def test_a_subject_is_shuffled_alike_in_every_fold_and_keeps_their_classes():
    trials = make_trials(n_trials=20)
    trials.labels[:15] = 1
    first, second, _ = (shuffled_labels(Fold(trials, s), range(5)) for s in erp.LeaveOneSubjectOut().splits(trials))
    assert np.array_equal(first, second)
    assert len(np.unique(first, axis=0)) == 5
    assert not np.array_equal(first[:, 20:40], first[:, 40:])
    assert (first.reshape(5, 3, 20).sum(axis=2) == [18, 10, 10]).all()


@pytest.mark.parametrize("column", ["session", "run", "block"])
def test_a_recording_or_block_keeps_its_share_of_targets_and_those_of_one_class_mix(column):
    trials = make_trials(n_subjects=2, n_trials=40)
    trials.table[column] = np.tile(list("abcd"), 20)
    trials.labels[:40] = (np.arange(10)[:, None] < [5, 1, 10, 0]).ravel()
    shuffled = shuffled_labels(first_fold(trials), range(20))[:, :40].reshape(20, 10, 4)
    targets = shuffled.sum(axis=1)
    assert (targets[:, :2] == [5, 1]).all()
    assert (targets[:, 2:].sum(axis=1) == 10).all()
    assert np.ptp(shuffled, axis=0).any(axis=0).all()


def test_an_average_holds_one_subject_and_class_and_no_trial_is_dropped():
    matrix, labels = averaging(np.array([0] * 7 + [1] * 2), np.array([0, 1, 0, 0, 0, 0, 1, 1, 0]), 2)
    assert [np.flatnonzero(row).tolist() for row in matrix.toarray()] == [[0, 2, 3], [4, 5], [1, 6], [8], [7]]
    assert labels.tolist() == [0, 0, 1, 0, 1]
    assert matrix.sum(axis=1) == pytest.approx(1)


def test_averaging_equals_mne_on_averages_that_were_formed_in_each_part():
    trials = mixed_trials(n_trials=120)
    (curve,) = explained(first_fold(trials), average=3, shrinkage=0.0, n_permutations=0)["time_scores"]["auroc"]
    averages = trials.data.reshape(60, 3, 2, 4, -1).mean(axis=1).reshape(120, 4, -1)  # the classes alternate
    by_hand = dataclasses.replace(mixed_trials(n_trials=40), data=averages)
    assert curve == pytest.approx(by_mne(first_fold(by_hand), LDA()), abs=0.003)


def test_a_pattern_shows_the_source_and_not_the_channel_that_cancels_its_noise():
    trials = make_trials(n_channels=2, sfreq=10.0, n_trials=2000, size=0)
    trials.data[:, 0] += trials.data[:, 1] + 8 * trials.labels[:, None]
    patterns = explained(first_fold(trials), n_permutations=0)["time_details"]["patterns"]
    assert patterns.mean(axis=0)[0] == pytest.approx([8, 0], abs=0.5)


@pytest.mark.parametrize("average", [1, 7])
def test_a_flat_time_is_at_chance_and_a_singular_covariance_still_fits(average):
    trials = make_trials(n_channels=4, sfreq=10.0, size=4)
    trials.data[:] -= trials.data.mean(axis=1, keepdims=True)
    trials.data[..., 0] = 0
    (curve,) = explained(first_fold(trials), average=average, shrinkage=0.0, n_permutations=0)["time_scores"]["auroc"]
    assert curve[0] == 0.5
    assert curve[3] > 0.9


def test_a_cluster_is_judged_against_each_shuffled_curves_heaviest():
    shuffled = np.full((99, 10), 0.5)
    shuffled[0, 8], shuffled[1, 0] = 0.9, 0.7
    clusters = find_clusters(np.array([0.5, 0.5, 0.6, 0.7, 0.5, 0.6, 0.5, 0.4, 0.5, 0.5]), shuffled)
    assert [cluster.samples for cluster in clusters] == [slice(2, 4), slice(5, 6)]
    assert [cluster.p for cluster in clusters] == [0.02, 0.03]


def test_a_planted_effect_is_found_at_its_time_and_reported():
    trials = make_trials(n_channels=5, sfreq=20.0, n_subjects=4, n_trials=100)
    trials = dataclasses.replace(trials, ch_names=("Fz", "C3", "C4", "Oz", "Pz"))
    trials.labels[300:] = 0
    protocol = {"class_path": "SubjectKFold", "n_folds": 2}
    run = train(trials, protocol=protocol, report=True, **{"model.generalize": True, "model.n_permutations": 99})
    table = read(run.folder / "time_scores.csv")
    assert list(table) == ["model", "seed", "subject", "time", "auroc"]
    assert table["auroc"].isna().groupby(table["subject"]).mean().tolist() == [0, 0, 0, 1]
    assert table.groupby("time")["auroc"].mean().idxmax() == 0.3
    course = course_of(run)
    (cluster,) = course.clusters
    assert bump(course.times[cluster.samples]).min() > 0.01
    page = (run.folder / "report.html").read_text()
    assert all(words in page for words in ("highest at 300 ms", "Do not report them as an onset", "Haufe", "diagonal"))
    assert "causal filter" not in page


def test_every_seed_has_rows_and_a_causal_filter_is_named(study):
    settings = QUICK | {"data.fold": "01", "seeds": [1, 2], "report": True, "model.average": 20}
    run = erp.train(study, settings, model="time_resolved", workers=1)
    assert run.tables["time_scores"]["seed"].unique().tolist() == [1, 2]
    assert any("fewer than 20 scored trials" in notice for notice in run.notices)
    page = (run.folder / "report.html").read_text()
    assert "A causal filter has delayed" in page
    assert "The high-pass at 1 Hz flanks" in page
    erp.train(study, {"data.fold": "02", "data.channels": ["Pz"]}, output=run.folder, overwrite=True, workers=1)
    assert not (run.folder / "time_scores.csv").exists()


def test_a_curve_at_its_ceiling_has_no_peak_and_a_powerless_test_says_so():
    trials = make_trials(sfreq=20.0, n_subjects=2, n_trials=48, size=4)
    trials.labels[48:] = [0, 1] * 12 + [0] * 24  # one half lacks a class, so the other has no model
    protocol = {"class_path": "WithinSubject", "n_folds": 2}
    run = train(trials, protocol=protocol, report=True, **{"model.average": 12})
    page = (run.folder / "report.html").read_text()
    assert "highest at several times" in page
    assert "leave out subject 02" in page
    assert "even shuffled labels often reach an AUROC of 1" in page


def test_the_single_score_is_the_mean_of_the_times_log_odds():
    trials = mixed_trials()
    run = train(trials, **{"data.fold": 1, "model.shrinkage": 0.0})
    fold = first_fold(trials)
    each = SlidingEstimator(LDA(solver="lsqr"), verbose=False).fit(fold.train[:].astype(float), fold.train.labels)
    expected = each.decision_function(fold.test[:].astype(float)).mean(axis=1)
    logits = run.load_model("time_resolved", "01").logits(torch.from_numpy(fold.test[:]))
    assert logits[:, 1].numpy() == pytest.approx(expected, abs=0.005)


def test_groups_of_people_are_refused_before_training():
    trials = make_trials(n_subjects=4, n_trials=10)
    trials.labels[:] = np.repeat([0, 1], 20)
    with pytest.raises(erp.InputError, match=r"time_resolved cannot take these data.* only one class"):
        train(trials)
    assert not Path("runs").exists()


@pytest.mark.parametrize(("name", "value"), [("average", 0), ("n_permutations", 5), ("shrinkage", 2.0)])
def test_a_setting_out_of_range_is_named(name, value):
    with pytest.raises(erp.InputError, match=f"model.{name} is {value}"):
        erp.TimeResolved(**{name: value})


@pytest.mark.slow
def test_sessions_and_transfer_have_a_curve_for_each_scored_subject(study):
    trials = make_trials(sfreq=10.0, n_subjects=2, size=3)
    trials.table["session"] = np.tile(np.repeat(["a", "b"], 30), 2)
    source = {"class_path": "Recordings", "files": "sub-{subject}_raw.fif", "subjects": ["01"]}
    source["classes"] = {"other": "other", "target": "target"}
    transfer = {"data.subjects": ["02", "03"], "protocol": {"class_path": "Transfer", "train_on": source}}
    transfer["data.preprocessing.causal"] = False
    for run in (
        train(trials, protocol="LeaveOneSessionOut"),
        erp.train(study, QUICK | transfer, model="time_resolved", workers=1),
    ):
        assert run.tables["time_scores"]["subject"].unique().tolist() == run.subjects
        assert course_of(run).times[course_of(run).mean.argmax()] == pytest.approx(0.3, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["6 subjects, 3 folds", UNEQUAL_SESSIONS])
def test_about_one_in_twenty_studies_of_noise_shows_a_cluster(design):
    assert 0.02 <= share_with_a_cluster(design, n_studies=200) <= 0.09


@pytest.mark.slow
def test_faces_and_cars_differ_most_at_the_n170(real_data):
    data = {"class_path": "Recordings", "files": real_data / "erp_core_n170/sub-{subject}_epo.fif"}
    experiment = {"data": data | {"classes": {"car": "car", "face": "face"}}, "protocol": "SubjectKFold"}
    course = course_of(erp.train(experiment | {"report": False}, model="time_resolved", workers=1))
    peak = course.mean.argmax()
    assert 0.11 <= course.times[peak] <= 0.17  # ERP CORE measures its N170 from 110 to 150 ms
    assert peak in range(len(course.times))[course.clusters[0].samples]
