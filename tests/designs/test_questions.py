"""Groups of people, sessions, and one person."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import erp_lightning as erp
from erp_lightning import InputError, Trials
from erp_lightning.scoring import groups, pooled
from tests.studies import CLASSES, make_raw, read, save

QUICK = {"report": False, "data.preprocessing.sfreq": 25}


def people(generator, sizes=(6, 6), effect=0.0):
    """One trial for each person, whose class is their group."""
    labels = generator.permutation(np.repeat([0, 1], sizes))
    data = generator.normal(size=(len(labels), 1, 8)) + effect * labels[:, None, None]
    table = pd.DataFrame({"subject": np.arange(len(labels)).astype(str)})
    return Trials(data, labels, table, ("control", "patient"), ("Cz",), 10.0, 0.0)


def nearest_mean(trials, protocol):
    """The predictions of a model that leans towards the larger training group, as most do."""
    x, y, rows = trials.data[:, 0], trials.labels, []
    for _, train, test, *_ in protocol.splits(trials):
        distances = [np.square(x[test] - x[train][y[train] == k].mean(axis=0)).sum(axis=1) for k in (0, 1)]
        scores = (distances[0] - distances[1]) / 8 + np.log(y[train].mean() / (1 - y[train].mean()))
        rows += [(str(row), y[row], score, int(score > 0)) for row, score in zip(test, scores, strict=True)]
    return pd.DataFrame(rows, columns=["subject", "label", "score", "predicted"]).assign(model="m", seed=0, trial=0)


@pytest.mark.slow
@pytest.mark.parametrize("protocol", [erp.LeaveOneSubjectOut(), erp.SubjectKFold(n_folds=4)])
def test_groups_with_no_difference_average_one_half_and_seldom_raise_an_alarm(protocol):
    generator, aurocs, alarms = np.random.default_rng(0), [], []
    for _ in range(300):
        table = nearest_mean(people(generator, (7, 5)), protocol)
        aurocs.append(roc_auc_score(table["label"], table["score"]))
        if len(alarms) < 100:
            ranks = pooled.class_evidence(table, "ab").rank().to_numpy()
            alarms.append(pooled.permutation_p(ranks, table["label"].to_numpy(), np.zeros(12), 2) < 0.05)
    assert np.mean(aurocs) == pytest.approx(0.5, abs=0.03)
    assert np.mean(alarms) <= 0.05


def test_the_summary_of_groups_is_the_auroc_over_subjects():
    table = nearest_mean(people(np.random.default_rng(1), (14, 10), 0.8), erp.LeaveOneSubjectOut())
    (row,) = groups.summarize(groups.subject_scores(table, "ab"), {"m": [0]}, True).to_dict("records")
    assert row["auroc"] == pytest.approx(roc_auc_score(table["label"], table["score"]))
    assert 0.5 < row["auroc_low"] < row["auroc"] < row["auroc_high"] < 1
    assert row["p_value"] < 0.05


def test_patients_against_controls_from_files_with_the_same_events(train, study):
    for number in range(1, 11):
        raw = make_raw(number, 20)
        save(raw.apply_function(np.negative) if number > 5 else raw, f"{number:02}")
    classes = {
        name: [{"event": "target", "where": {"subject": list(numbers)}}]
        for name, numbers in {"control": range(1, 6), "patient": range(6, 11)}.items()
    }
    outcome = train(study, "--models=[slda, prototype_match]", f"--data.classes={classes}", "--report=true")
    assert "Notice" not in outcome.err
    summary = read("runs/study/summary.csv")
    assert summary["auroc"].tolist() == [1, 1]
    assert (summary["p_value"] < 0.05).all()
    assert "compares groups of people" in Path("runs/study/report.html").read_text()


def test_a_group_of_one_is_refused():
    with pytest.raises(InputError, match="at least two subjects in each"):
        erp.LeaveOneSubjectOut().splits(people(np.random.default_rng(0), (4, 1)))


@pytest.mark.parametrize(
    ("protocol", "sessions"),
    [
        ({"class_path": "LeaveOneSessionOut"}, ["1", "2"]),
        ({"class_path": "WithinSubject", "group": "session", "n_folds": 2}, ["1", "2"]),
        ({"class_path": "FixedSplit", "by": "session", "test": [2]}, ["2"]),
    ],
)
def test_sessions_get_a_row_each_and_who_came_once_is_left_out(protocol, sessions):
    for seed, name in enumerate(["a-day1", "a-day2", "b-day1", "b-day2", "c-day1"]):
        save(make_raw(seed), name)
    data = {"class_path": "Recordings", "files": "sub-{subject}-day{session}_raw.fif", "classes": CLASSES}
    run = erp.train({"data": data, "protocol": protocol}, QUICK, model="slda", workers=1)
    table = pd.read_csv(run.folder / "sessions.csv", dtype={"session": str})
    assert table[["subject", "session", "n_trials"]].to_numpy().tolist() == [[s, k, 40] for s in "ab" for k in sessions]
    assert [notice[:19] for notice in run.notices] == ["Left out subject c,"]
    counts = pd.read_csv(run.folder / "trials.csv", index_col="subject")
    assert counts.to_numpy().tolist() == [[52, 28, 0], [52, 28, 0], [0, 0, 40]]
    assert run.manifest["data"]["description"].startswith("160 trials of 2 subjects")


def test_epochs_in_memory_can_be_given_by_session():
    def cut(seed):
        return mne.Epochs(make_raw(seed), tmin=0, tmax=0.4, baseline=None, verbose="error")

    trials = erp.trials_from_epochs({("a", "am"): cut(1), ("a", "pm"): cut(2)})
    run = erp.train(trials, {"protocol": "LeaveOneSessionOut", "report": False}, model="slda", workers=1)
    assert run.tables["sessions"]["session"].tolist() == ["am", "pm"]


def test_one_person_gets_a_permutation_test(train, study):
    outcome = train(study, "--model=slda", "--data.subjects=[1]", "--protocol=WithinSubject", "--report=true")
    assert read("runs/study/summary.csv")["p_value"][0] < 0.01
    assert "permutation test" in outcome.out
    assert "shuffles the labels" in Path("runs/study/report.html").read_text()


def test_one_persons_test_seldom_raises_an_alarm_on_noise():
    generator, alarms = np.random.default_rng(0), []
    for _ in range(100):
        x, y, folds = generator.normal(size=(60, 20)), generator.permutation(60) % 2, np.arange(60) // 20
        scores = [x[folds == k] @ (x[folds != k].T @ (y[folds != k] - y[folds != k].mean())) for k in range(3)]
        table = pd.DataFrame(
            {"trial": range(60), "label": y, "score": np.concatenate(scores), "fold": folds, "seed": 0}
        )
        alarms.append(pooled.one_subject_p(table, "ab") < 0.05)
    assert np.mean(alarms) <= 0.08
