import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from erp_lightning import InputError, trials_from_arrays
from erp_lightning.data.folds.batches import Batches
from erp_lightning.data.protocols.across_subjects import LeaveOneSubjectOut, SubjectKFold
from tests.studies import first_fold, make_trials, recordings


@settings(max_examples=20, derandomize=True, deadline=None)
@given(n_subjects=st.integers(4, 12), n_folds=st.integers(2, 4), leave_one_out=st.booleans())
def test_each_trial_is_scored_once_by_a_model_that_never_saw_its_subject(n_subjects, n_folds, leave_one_out):
    trials = make_trials(n_subjects=n_subjects, n_trials=4)
    splits = (LeaveOneSubjectOut() if leave_one_out else SubjectKFold(n_folds=n_folds)).splits(trials)
    subjects = trials.table["subject"].to_numpy()
    assert len(splits) == (n_subjects if leave_one_out else n_folds)
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(len(trials)))
    for split in splits:
        assert not set(subjects[split.train]) & set(subjects[split.test])
        assert len(split.train) + len(split.test) == len(trials)


def test_the_z_score_and_the_difference_wave_come_from_the_training_part():
    trials = make_trials()
    fold = first_fold(trials, validation_fraction=0.15)
    x, y = trials.data[fold.train.rows].astype(float), trials.labels[fold.train.rows]
    z = (x - x.mean(axis=(0, 2), keepdims=True)) / x.std(axis=(0, 2), keepdims=True)
    assert fold.info.std[:, 0] == pytest.approx(x.std(axis=(0, 2)))
    assert fold.info.difference == pytest.approx(z[y == 1].mean(0) - z[y == 0].mean(0))
    assert (fold.info.subjects, fold.info.detection_channel) == (("02", "03"), "E2")


def test_validation_takes_its_share_of_each_subject_and_class():
    fold = first_fold(make_trials(n_trials=80), validation_fraction=0.15)
    assert fold.validation.table.groupby(["subject", fold.validation.labels]).size().tolist() == [6] * 4
    assert not set(fold.validation.rows) & {*fold.train.rows, *fold.test.rows}


def test_a_cell_of_one_trial_stays_in_training():
    trials = make_trials()
    trials.labels[60:120] = np.arange(60) == 7
    assert all(67 in first_fold(trials, validation_fraction=0.5, seed=seed).train.rows for seed in range(5))


def test_a_fold_without_a_class_is_refused():
    trials = make_trials()
    trials.labels[60:] = 0
    with pytest.raises(InputError, match="Fold 01 has no training trial of b"):
        first_fold(trials)


def test_a_flat_channel_is_not_blown_up():
    trials = make_trials()
    trials = dataclasses.replace(trials, data=trials.data * np.float32([[1], [0], [1]]) + np.float32(0.1))
    assert first_fold(trials).info.std[1, 0] == 1


@pytest.mark.parametrize("size", [7, 16, 59])
def test_ranks_share_every_batch_and_take_the_same_number_of_steps(size):
    part = first_fold(make_trials()).test
    shares = [list(Batches(part, size, np.random.default_rng(1), rank, 2)) for rank in (0, 1)]
    assert len(shares[0]) == len(shares[1]) == len(Batches(part, size))
    assert {int(row) for share in shares for batch in share for row in batch.rows} == set(range(60))


def test_a_dataset_yields_leave_one_subject_out_folds(study):
    folds = list(recordings().folds())
    assert [(fold.name, len(fold.train), len(fold.test)) for fold in folds] == [(s, 80, 40) for s in ("01", "02", "03")]


def test_training_batches_are_shuffled_and_each_rank_gets_its_own_share():
    part = first_fold(make_trials()).train
    shares = [
        [row for batch in Batches(part, 10, np.random.default_rng(0), rank, 2) for row in batch.rows.tolist()]
        for rank in (0, 1)
    ]
    assert sorted(shares[0] + shares[1]) == part.rows.tolist()
    assert shares[0] != sorted(shares[0])


def test_a_class_that_is_called_none_does_not_become_the_positive_one():
    trials = trials_from_arrays(make_trials(n_subjects=1, n_trials=4).data, ["None", "Target"] * 2, ["1"] * 4, sfreq=64)
    assert trials.classes == ("None", "Target")
