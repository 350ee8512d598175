"""Nothing of a held-out subject reaches what is fitted, in any shipped recipe.

Each fixture trains all recipes of one kind in one run, and the runs differ only in the held-out subject.
"""

import dataclasses

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import erp_lightning as erp
from erp_lightning import catalog
from erp_lightning.data.folds.draws import cells
from erp_lightning.data.folds.fold import Fold
from tests.models.test_contract import CLASSIFIERS
from tests.studies import CLASSES, make_raw, make_trials, save

ESTIMATORS = [name for name in catalog.recipes() if name not in CLASSIFIERS]
TINY_EEG2ERP = {"width": 8, "depth": 1, "embedding": 8, "grid": [2, 2, 2], "steps_per_epoch": 2}
SMALL = {"svm_tuned": {"tune": 2}, "eeg2erp": TINY_EEG2ERP, "eeg2erp_small": TINY_EEG2ERP}
HELD_OUT = "01"
SEED = 42
N_EVENTS = 24


def settings(names):
    return {
        "models": [{"name": name, "init_args": SMALL.get(name, {})} for name in names],
        "seeds": [SEED],
        "trainer": {"max_epochs": 1, "check_val_every_n_epoch": 1},
        "report": False,
    }


def train_classifiers(folder, held_out):
    save(held_out, HELD_OUT, folder)
    for number in (2, 3):
        save(make_raw(number, N_EVENTS), f"{number:02}", folder)
    files = str(folder / "sub-{subject}_raw.fif")
    data = {"files": files, "classes": CLASSES, "preprocessing": {"sfreq": 100}, "fold": HELD_OUT}
    experiment = {"data": {"class_path": "Recordings", "init_args": data}} | settings(CLASSIFIERS)
    return erp.train(experiment, output=folder / "run", workers=1)


def train_estimators(folder, trials):
    protocol = {"class_path": "FewTrial", "test": [HELD_OUT], "n_draws": 2}
    return erp.train(trials, settings(ESTIMATORS) | {"protocol": protocol}, output=folder / "run", workers=1)


def few_trials():
    return make_trials(n_channels=2, sfreq=32, n_subjects=5, n_trials=16)


@pytest.fixture(scope="module")
def classifiers(tmp_path_factory):
    return train_classifiers(tmp_path_factory.mktemp("classifiers"), make_raw(1, N_EVENTS))


@pytest.fixture(scope="module")
def classifiers_with_other_labels(tmp_path_factory):
    """The order of the labels changes, and so does the share of each class."""
    raw = make_raw(1, N_EVENTS)
    swapped = np.where(raw.annotations.description == "target", "other", "target")
    raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, swapped))
    return train_classifiers(tmp_path_factory.mktemp("labels"), raw)


@pytest.fixture(scope="module")
def classifiers_with_other_signals(tmp_path_factory):
    raw = make_raw(99, N_EVENTS).apply_function(lambda volts: 5 * volts + 1e-3)
    raw.set_annotations(make_raw(1, N_EVENTS).annotations)
    return train_classifiers(tmp_path_factory.mktemp("signals"), raw)


@pytest.fixture(scope="module")
def estimators(tmp_path_factory):
    return train_estimators(tmp_path_factory.mktemp("estimators"), few_trials())


@pytest.fixture(scope="module")
def estimators_with_other_targets(tmp_path_factory):
    """An estimator is told the condition. The answer that it must not see is the half that it is scored against."""
    trials = few_trials()
    (split,) = erp.FewTrial(test=[HELD_OUT]).splits(trials)
    fold = Fold(trials, split, seed=SEED)
    data = trials.data.copy()
    for cell in cells(fold.test, fold.seed):
        data[fold.test.rows[cell.targets]] *= -3
    return train_estimators(tmp_path_factory.mktemp("targets"), dataclasses.replace(trials, data=data))


@pytest.fixture(scope="module")
def estimators_with_another_subject(tmp_path_factory):
    trials = few_trials()
    held_out = (trials.table["subject"] == HELD_OUT).to_numpy()
    trials.data[held_out] = 5 * trials.data[held_out][:, ::-1, ::-1] + 20
    trials.labels[held_out] = np.arange(held_out.sum()) % 3 == 0
    return train_estimators(tmp_path_factory.mktemp("subject"), trials)


def rows_of(table, name):
    rows = table[table["model"] == name].reset_index(drop=True)
    assert len(rows)
    return rows


def assert_fitted_alike(first_run, second_run, name, fold):
    """The same tensors, and the same losses and validation scores on the way there. Returns the two models."""
    first = first_run.load_model(name, fold)
    second = second_run.load_model(name, fold)
    # A packed scikit-learn estimator has other bytes each time, so only its outputs can be compared.
    tensors = [
        {key: value for key, value in model.state_dict().items() if not key.endswith("_extra_state")}
        for model in (first, second)
    ]
    torch.testing.assert_close(*tensors, rtol=0, atol=0)
    np.testing.assert_equal(vars(first.info), vars(second.info))
    pd.testing.assert_frame_equal(rows_of(first_run.curves, name), rows_of(second_run.curves, name), check_exact=True)
    return first, second


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_held_out_labels_change_no_prediction(name, classifiers, classifiers_with_other_labels):
    first = rows_of(classifiers.predictions, name)
    second = rows_of(classifiers_with_other_labels.predictions, name)
    assert (first["label"] != second["label"]).all()
    assert first["score"].nunique() > 1
    assert first[["score", "predicted"]].equals(second[["score", "predicted"]])
    assert_fitted_alike(classifiers, classifiers_with_other_labels, name, HELD_OUT)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_held_out_signals_change_nothing_that_was_fitted(name, classifiers, classifiers_with_other_signals):
    scores = [rows_of(run.predictions, name)["score"] for run in (classifiers, classifiers_with_other_signals)]
    assert not scores[0].equals(scores[1])
    first, second = assert_fitted_alike(classifiers, classifiers_with_other_signals, name, HELD_OUT)
    probe = 10 * torch.randn(8, first.info.n_channels, first.info.n_times)
    assert torch.equal(first.logits(probe), second.logits(probe))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_held_out_targets_change_no_estimate(name, estimators, estimators_with_other_targets):
    (first,) = estimators.explanations(name, "examples")
    (second,) = estimators_with_other_targets.explanations(name, "examples")
    assert second.arrays["targets"] == pytest.approx(-3 * first.arrays["targets"], abs=1e-3)
    np.testing.assert_array_equal(first.arrays["means"], second.arrays["means"])
    np.testing.assert_array_equal(first.arrays["stds"], second.arrays["stds"])
    of_estimates = ["sigma", "peak_amplitude", "mean_amplitude"]
    assert first.predictions[of_estimates].equals(second.predictions[of_estimates])


@pytest.mark.parametrize("name", ESTIMATORS)
def test_a_held_out_subject_changes_nothing_that_an_estimator_fitted(name, estimators, estimators_with_another_subject):
    errors = [rows_of(run.predictions, name)["squared_error"] for run in (estimators, estimators_with_another_subject)]
    assert not errors[0].equals(errors[1])
    first, second = assert_fitted_alike(estimators, estimators_with_another_subject, name, "test")
    probe = few_trials().data[:5]
    np.testing.assert_equal(first.estimate_erp(probe, 1), second.estimate_erp(probe, 1))
