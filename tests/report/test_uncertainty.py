"""Tests and intervals allow for folds that share their training subjects."""

import numpy as np
import pandas as pd
import pytest

import erp_lightning as erp
from benchmarks import false_alarms
from erp_lightning.analysis import statistics
from erp_lightning.runs.caveats import fold_overlap
from erp_lightning.scoring.uncertainty import interval
from tests.studies import make_trials, read


def test_the_corrected_interval_and_tests_are_nadeau_and_bengios():
    # The standard error is 0.1 √(1/3 + 1/2) = 0.091287, and t(0.975, 2) is 4.3027.
    assert interval(pd.Series([0.6, 0.7, 0.8]), 1 / 2) == pytest.approx((0.7, 0.30722, 1.09278), abs=1e-5)
    # With 2 degrees of freedom, the two-sided p is 1 − t / √(2 + t²).
    tests = statistics.paired([0.6, 0.7, 0.8], [0.5, 0.5, 0.5], 1 / 2)
    assert (tests["t"], tests["p_t"], tests["dz"]) == pytest.approx((2.19089, 0.15983, 2), abs=1e-5)


def test_equal_differences_have_no_effect_size():
    second = np.array([0.61, 0.72, 0.55, 0.8, 0.67, 0.7, 0.58])
    tests = statistics.paired(second + 0.1, second, 1 / 6)
    assert np.isnan([tests["dz"], tests["t"], tests["p_t"]]).all()
    assert (tests["low"], tests["high"], tests["p_wilcoxon"]) == pytest.approx((0.1, 0.1, 2 / 2**7))


@pytest.mark.parametrize(
    ("protocol", "overlap"),
    [
        ({"class_path": "LeaveOneSubjectOut"}, 1 / 3),
        ({"class_path": "SubjectKFold", "n_folds": 2}, 1 / 2),
        ({"class_path": "WithinSubject", "n_folds": 2}, 0),
        ({"class_path": "FixedSplit", "test": [1, 2]}, 0),
    ],
)
def test_each_protocol_has_its_overlap_even_in_a_run_that_did_not_store_it(protocol, overlap):
    run = erp.train(
        make_trials(n_subjects=4, size=0.3), {"protocol": protocol, "report": False}, model="slda", workers=1
    )
    assert run.overlap == pytest.approx(overlap)
    scores = run.scores["auroc"]
    margin = {2: 12.7062, 4: 3.18245}[len(scores)] * scores.std() * np.sqrt(1 / len(scores) + overlap)
    assert read(run.folder / "summary.csv")["auroc_low"][0] == pytest.approx(max(scores.mean() - margin, 0), abs=1e-4)
    del run.manifest["protocol"]["overlap"]
    assert fold_overlap(run.manifest) == pytest.approx(overlap)


def test_on_noise_the_corrected_tests_keep_their_level_and_the_plain_ones_do_not(monkeypatch):
    monkeypatch.setattr(false_alarms, "N_FEATURES", 10)
    studies = list(false_alarms.studies(10, 5, (0, 0), 150))
    plain = pd.DataFrame([false_alarms.alarms(*scores, 0) for scores, _ in studies]).mean()
    corrected = pd.DataFrame([false_alarms.alarms(*scores, overlap) for scores, overlap in studies]).mean()
    assert corrected.max() < 0.08
    assert plain.min() > 0.08


def test_a_true_effect_is_still_found():
    for scores, overlap in false_alarms.studies(10, 10, (0.6, 0), 5):
        assert all(false_alarms.alarms(*scores, overlap).values())
