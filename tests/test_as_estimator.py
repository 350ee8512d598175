"""Our classifiers in scikit-learn and MOABB."""

import pickle
from pathlib import Path

import joblib
import mne
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.utils import check_array, estimator_checks

import erp_lightning as erp
from erp_lightning.scikit.estimator import ERPClassifier
from tests.studies import make_trials

TRIALS = make_trials(size=3)
X, Y, SUBJECTS = TRIALS.data, TRIALS.labels, TRIALS.table["subject"].to_numpy()


def lda(**settings):
    return erp.as_estimator("toeplitz_lda", **{"sfreq": TRIALS.sfreq} | settings)


def as_epochs(data=X):
    info = mne.create_info(["Fz", "Cz", "Pz", "EOG"], TRIALS.sfreq, ["eeg", "eeg", "eeg", "eog"])
    return mne.EpochsArray(np.concatenate([data, data[:, :1]], axis=1) * 1e-6, info, verbose="error")


@pytest.mark.parametrize(
    ("model", "settings"),
    [("prototype_match", {}), ("ensemble", {"members": ["slda", "eegnet"], "trainer__max_epochs": 2})],
)
def test_it_scores_as_an_exported_decoder_does_quietly_and_after_pickling(model, settings, capfd, caplog):
    fitted = erp.as_estimator(model, sfreq=TRIALS.sfreq, **settings).fit(X, Y, SUBJECTS)
    assert (list(Path().iterdir()), *capfd.readouterr(), caplog.text) == ([], "", "", "")
    overrides = {"model.members": settings["members"], "trainer.max_epochs": 2} if settings else {}
    decoder = erp.export(TRIALS, "decoder.pt", overrides, model=model, workers=1)
    expected = decoder.model.logits(fitted.model_.as_tensor(X)).softmax(dim=1)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(fitted)).predict_proba(X), expected, atol=1e-3)


def test_volts_microvolts_and_epochs_in_any_channel_order_agree():
    expected = lda().fit(X, Y).decision_function(X)
    np.testing.assert_allclose(lda(unit="V").fit(X * 1e-6, Y).decision_function(X * 1e-6), expected, atol=1e-3)
    fitted = lda(sfreq=None).fit(as_epochs(), Y)
    shuffled = as_epochs().reorder_channels(["Pz", "EOG", "Fz", "Cz"])
    np.testing.assert_allclose(fitted.decision_function(shuffled), expected, atol=1e-3)
    assert cross_val_score(lda(sfreq=None), as_epochs(), Y, cv=2, error_score="raise").min() > 0.9
    with pytest.raises(erp.InputError, match="lack the channels Cz"):
        fitted.predict(as_epochs().drop_channels("Cz"))


@pytest.mark.parametrize(
    ("settings", "data", "words"),
    [
        ({}, X * 1e-6, "Set `unit`"),
        ({"unit": "V"}, X, "Set `unit`"),
        ({"sfreq": None}, X, "sampling rate"),
        ({"sfreq": "64"}, X, "must be a number"),
        ({"ch_names": "Oz"}, as_epochs(), "lack the channels Oz"),
        ({"sfreq": 999}, as_epochs(), "sfreq is 999"),
        ({}, X[:, 0], r"\(trial, channel, sample\)"),
        ({"stepp": 1}, X, "model.step"),
    ],
)
def test_input_that_contradicts_the_settings_is_refused(settings, data, words):
    with pytest.raises(erp.InputError, match=words):
        lda(**settings).fit(data, Y)


def test_one_that_was_fitted_on_arrays_checks_epochs_as_far_as_it_can(caplog):
    fitted = lda().fit(X, Y)
    with pytest.raises(erp.InputError, match=r"start at -0\.25 s, but the estimator's tmin is 0"):
        fitted.predict(as_epochs().shift_time(-0.25))
    assert np.array_equal(fitted.predict(as_epochs()), fitted.predict(X))
    assert "channels in their order" in caplog.text


def test_threads_do_not_defeat_the_seed():
    network = erp.as_estimator("eegnet", sfreq=TRIALS.sfreq, trainer__max_epochs=2, early_stopping=None)
    alone = cross_val_score(network, X, Y, cv=2, scoring="neg_log_loss")
    with joblib.parallel_config("threading"):
        assert cross_val_score(network, X, Y, cv=2, scoring="neg_log_loss", n_jobs=2).tolist() == alone.tolist()


def test_a_search_reaches_the_models_settings_and_labels_keep_their_type():
    labels = np.array(["z", "a"], dtype=object)[Y]
    search = GridSearchCV(lda(), {"step": [10.0, 0.05]}, cv=GroupKFold(2), scoring="neg_log_loss", error_score="raise")
    best = search.fit(X, labels, groups=SUBJECTS).best_estimator_
    assert best.model_.step == clone(best).get_params()["step"] == 0.05
    assert (best.predict(X) == labels).mean() > 0.9


class OnRows(ERPClassifier):
    """scikit-learn's checks make only tables. This takes each row as an epoch of one sample."""

    def fit(self, X, y):
        return super().fit(as_samples(X), y)

    def _logits(self, X):
        return super()._logits(as_samples(X))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags


def as_samples(table):
    return check_array(table, ensure_all_finite=False)[:, :, None]


@pytest.mark.slow
def test_it_passes_the_checks_of_scikit_learn():
    in_other_words = {"check_n_features_in_after_fitting": "our message speaks of channels and samples"}
    results = estimator_checks.check_estimator(
        OnRows("toeplitz_lda", sfreq=1.0), expected_failed_checks=in_other_words, on_fail=None, on_skip=None
    )
    assert {item["check_name"]: item["exception"] for item in results if item["status"] == "failed"} == {}
    assert sum(item["status"] == "passed" for item in results) > 40


@pytest.mark.slow
def test_moabb_evaluates_it_on_its_fake_dataset(tmp_path, monkeypatch):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    pytest.importorskip("moabb")
    from moabb.datasets.fake import FakeDataset
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.paradigms import P300

    dataset = FakeDataset(["Target", "NonTarget"], n_sessions=1, n_runs=1, n_subjects=3, paradigm="p300", seed=1)
    paradigm, estimator = P300(resample=64, tmax=0.8), erp.as_estimator("prototype_match", sfreq=64, unit="uV")
    evaluation = CrossSubjectEvaluation(paradigm=paradigm, datasets=[dataset], overwrite=True, hdf5_path=str(tmp_path))
    results = evaluation.process({"ours": estimator})
    data, labels, table = paradigm.get_data(dataset)
    folds = {"groups": table["subject"], "cv": GroupKFold(3), "scoring": "roc_auc"}
    assert sorted(results["score"]) == pytest.approx(
        sorted(cross_val_score(estimator, data, labels, **folds)), abs=1e-6
    )
