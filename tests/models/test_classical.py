import dataclasses

import numpy as np
import pyriemann.estimation
import pytest
import scipy.linalg
import skops.io
import torch
from pyriemann.tangentspace import TangentSpace
from sklearn import covariance
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from erp_lightning import DCPM, SVM, SWFP, EnsembleSVM, InputError, XdawnRG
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


def fitted(model, trials):
    """The model, its z-scored training and held-out epochs, and its scores of the held-out ones."""
    fold = first_fold(trials)
    model.adopt(fold.info)
    model.fit_part(fold.train)
    train, test = ((part[:] - fold.info.mean) / fold.info.std for part in (fold.train, fold.test))
    return train, fold.train.labels, test, model(torch.from_numpy(test)).numpy()


def mixed_trials():
    """Correlated channels and unequal classes, so that no step can be left out unnoticed."""
    trials = make_trials(4, sfreq=32, n_trials=90, n_classes=3)
    mixing = np.random.default_rng(1).normal(size=(4, 4))
    labels = (trials.labels == 2).astype(int)
    return dataclasses.replace(
        trials, data=(mixing @ trials.data).astype(np.float32), labels=labels, classes=("a", "b")
    )


def canonical_correlation(first, second):
    """Hotelling's eigenproblem for signals (sample, column): both sides' weights, and the correlations."""
    cross = first.T @ second
    squares, first_weights = scipy.linalg.eigh(cross @ np.linalg.inv(second.T @ second) @ cross.T, first.T @ first)
    second_weights = np.linalg.solve(second.T @ second, cross.T @ first_weights) / np.sqrt(squares)
    return first_weights, second_weights, np.sqrt(squares)


def pearson(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


def five_similarities(template, epoch):
    template_weights, epoch_weights, correlations = canonical_correlation(template, epoch)
    return [
        pearson(template, epoch),
        -np.var(template - epoch, axis=0).mean(),
        correlations.mean(),
        pearson(template @ template_weights, epoch @ template_weights),
        pearson(template @ epoch_weights, epoch @ epoch_weights),
    ]


@pytest.mark.parametrize("n_filters", [2, 4])
def test_dcpm_equals_the_papers_steps_taken_one_epoch_at_a_time(n_filters):
    train, labels, test, scores = fitted(DCPM(n_filters=n_filters, shrinkage=0.1), mixed_trials())
    means = [train[labels == label].mean(axis=0) for label in (0, 1)]
    between = np.cov(means[0] - means[1])
    within = sum(np.mean([np.cov(epoch - means[k]) for epoch in train[labels == k]], axis=0) for k in (0, 1))
    within = 0.9 * within + 0.1 * within.diagonal().mean() * np.eye(4)
    values, vectors = np.linalg.eig(np.linalg.inv(within) @ between)
    filters = vectors[:, np.argsort(-values)[:n_filters]]

    def filtered(epoch):
        return (epoch.T - epoch.T.mean(axis=0)) @ filters

    other, target = ([five_similarities(filtered(mean), filtered(epoch)) for epoch in test] for mean in means)
    assert scores == pytest.approx(np.subtract(target, other).mean(axis=1), abs=1e-6)


def fisher(features, labels):
    """The weights and bias of Fisher's discriminant, with each class's correlations shrunk by Ledoit and Wolf."""
    groups = [features[labels == label] for label in (0, 1)]
    pooled = 0
    for group in groups:
        spread = group.std(axis=0)
        pooled += len(group) / len(labels) * covariance.ledoit_wolf(group / spread)[0] * np.outer(spread, spread)
    other, target = (group.mean(axis=0) for group in groups)
    weights = np.linalg.solve(pooled, target - other)
    return weights, np.log(len(groups[1]) / len(groups[0])) - weights @ (target + other) / 2


def test_swfp_equals_two_fisher_discriminants_with_six_components_between_them():
    train, labels, test, scores = fitted(SWFP(), mixed_trials())
    spatial = np.column_stack([fisher(train[:, :, sample], labels)[0] for sample in range(train.shape[2])])
    train_features, test_features = [], []
    for channel in range(4):
        weighted = (train * spatial)[:, channel]
        centre = weighted.mean(axis=0)
        components = np.linalg.svd(weighted - centre).Vh[:6].T
        train_features.append((weighted - centre) @ components)
        test_features.append(((test * spatial)[:, channel] - centre) @ components)
    weights, bias = fisher(np.hstack(train_features), labels)
    assert scores == pytest.approx(np.hstack(test_features) @ weights + bias, abs=1e-6)


def electrodes_heard(model):
    """The channels in which a change moves the score."""
    silence = torch.zeros(1, model.info.n_channels, model.info.n_times)
    one_channel_each = torch.eye(model.info.n_channels)[:, :, None] + silence
    return set(np.flatnonzero((model(one_channel_each) - model(silence)).abs() > 1e-6).tolist())


@pytest.mark.parametrize(("eliminate", "expected"), [(True, {2, 7}), (False, set(range(10)))])
def test_recursive_elimination_keeps_only_the_electrodes_that_matter(eliminate, expected):
    """Two rounds take ten electrodes to two. Each of those is too weak alone, and the others only add noise."""
    trials = make_trials(10, sfreq=20, n_trials=300, size=0)
    for channel in (2, 7):
        trials.data[trials.labels == 1, channel] += 5
    model = EnsembleSVM(costs=[1.0], eliminate=eliminate)
    fitted(model, trials)
    assert electrodes_heard(model) == expected


def test_each_svm_of_the_ensemble_takes_the_cost_that_does_best_on_the_other_trials():
    """With as many features as trials, the highest cost is perfect on an SVM's own trials and poor on others."""
    trials = make_trials(8, sfreq=20, n_trials=100, size=0)
    trials.data[trials.labels == 1] += 2
    chosen, low, high = (fitted(EnsembleSVM(costs=costs), trials)[-1] for costs in ([100, 1e-4], [1e-4], [100]))
    assert chosen == pytest.approx(low)
    assert chosen != pytest.approx(high)
