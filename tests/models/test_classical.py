import dataclasses

import numpy as np
import pyriemann.estimation
import pytest
import skops.io
import torch
from pyriemann.tangentspace import TangentSpace
from sklearn import covariance
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from erp_lightning import SVM, InputError, XdawnRG
from erp_lightning.models.numerics.covariance import ledoit_wolf
from erp_lightning.scoring.scores import auroc
from tests.studies import built, first_fold, make_trials


def test_batched_ledoit_wolf_equals_scikit_learns():
    epochs = np.random.default_rng(0).normal(size=(20, 6, 30)) * np.arange(1, 7)[:, None] + 3
    assert ledoit_wolf(epochs) == pytest.approx(np.array([covariance.ledoit_wolf(x.T)[0] for x in epochs]))


@pytest.mark.parametrize("n_channels", [2, 3, 8])
def test_xdawn_rg_equals_pyriemanns_pipeline(n_channels):
    trials = make_trials(n_channels)
    x, y = trials.data.astype(float) / 10, trials.labels
    covariances = pyriemann.estimation.XdawnCovariances(min(4, n_channels), estimator="lwf")
    reference = make_pipeline(covariances, TangentSpace(), LogisticRegression(max_iter=1000)).fit(x[:120], y[:120])
    ours = built(XdawnRG(), n_channels=n_channels).estimator.fit(x[:120], y[:120])
    assert ours.decision_function(x[120:]) == pytest.approx(reference.decision_function(x[120:]), abs=1e-4)


@pytest.mark.parametrize("mixing", [np.eye(4) - 0.25, np.diag([1, 0, 1, 1])], ids=["average reference", "flat"])
def test_xdawn_rg_fits_singular_data(mixing):
    trials = make_trials(4, size=3)
    fold = first_fold(dataclasses.replace(trials, data=(mixing @ trials.data).astype(np.float32)))
    model = XdawnRG()
    model.adopt(fold.info)
    model.fit_part(fold.train)
    assert model.estimator[0].filters_.shape == (6, 4)
    assert auroc(fold.test.labels == 1, model(model.standardize(torch.from_numpy(fold.test[:]))).numpy()) > 0.9


def test_svm_windows_are_the_papers():
    model = SVM()
    model.adopt(first_fold(dataclasses.replace(make_trials(sfreq=250, duration=1.496), tmin=-0.5)).info)
    assert model.estimator[0].windows == [[start, start + 25] for start in (125, 150, 163, 175, 188, 200, 213, 225)]


def test_a_stored_estimator_that_calls_a_foreign_function_is_refused():
    stored = skops.io.dumps(make_pipeline(FunctionTransformer(print)))
    with pytest.raises(InputError, match=r"builtins\.print"):
        built(SVM()).set_extra_state(torch.frombuffer(bytearray(stored), dtype=torch.uint8))
