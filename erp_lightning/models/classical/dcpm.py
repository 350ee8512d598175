"""Discriminative canonical pattern matching (Xiao et al., 2020)."""

from typing import Self

import numpy as np
import scipy.linalg
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.multiclass import OneVsRestClassifier

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import Classical
from erp_lightning.models.numerics.covariance import ridged

__all__ = ["DCPM"]

_SAMPLES_PER_FILTER = 4
_RIDGE = 1e-9  # of the strongest direction's power, so that dependent sources can still be whitened
_TINY = 1e-30  # keeps a flat epoch from dividing by zero


class DCPM(Classical):
    """Compares a spatially filtered epoch with each class's template, by five measures of similarity.

    Args:
        n_filters: The number of spatial filters. It is cut to the number of channels and to a quarter of the samples,
            since canonical correlation degenerates beyond that.
        shrinkage: How far the covariance within classes is shrunk, above 0 and up to 1.
    """

    n_filters: int = 8
    shrinkage: float = 0.01

    citation = "Xiao et al., 2020"

    def check_settings(self) -> None:
        require(
            self.n_filters > 0 and 0 < self.shrinkage <= 1, "model.n_filters must be above 0, and shrinkage in (0, 1]."
        )

    def pipeline(self, info: FoldInfo) -> OneVsRestClassifier:
        most_filters = max(1, info.n_times // _SAMPLES_PER_FILTER)
        return OneVsRestClassifier(PatternMatcher(min(self.n_filters, most_filters), self.shrinkage))


class PatternMatcher(ClassifierMixin, BaseEstimator):
    """DCPM for two classes, as a scikit-learn classifier of epochs (trial, channel, sample).

    Args:
        n_filters: The most spatial filters to keep.
        shrinkage: Of the covariance within classes.
    """

    def __init__(self, n_filters: int, shrinkage: float) -> None:
        self.n_filters = n_filters
        self.shrinkage = shrinkage

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        self.classes_ = np.unique(labels)
        groups = [_centred(epochs[labels == label]) for label in self.classes_]
        means = np.array([group.mean(axis=0) for group in groups])
        between = (means[0] - means[1]) @ (means[0] - means[1]).T
        within = _scatter(groups[0] - means[0]) + _scatter(groups[1] - means[1])
        _, axes = scipy.linalg.eigh(between, ridged(within, self.shrinkage))
        filters = axes.T[::-1][: self.n_filters]
        self.filters_ = filters / np.linalg.norm(filters, axis=1, keepdims=True)
        self.templates_ = self.filters_ @ means
        return self

    def decision_function(self, epochs: np.ndarray) -> np.ndarray:
        sources = self.filters_ @ _centred(epochs)
        return np.asarray(_similarity(self.templates_[1], sources) - _similarity(self.templates_[0], sources))


def _similarity(template: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The mean of the five measures, for a template (filter, sample) and epochs (trial, filter, sample)."""
    template_weights, correlations, epoch_weights = _canonical_correlation(template, sources)
    measures = [
        _correlation(template, sources),
        _correlation(template_weights @ template, template_weights @ sources),
        _correlation(epoch_weights @ template, epoch_weights @ sources),
        correlations.mean(axis=1),
        -(template - sources).var(axis=2).mean(axis=1),
    ]
    return np.asarray(np.mean(measures, axis=0))


def _canonical_correlation(template: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of mixtures, one of the template and one of an epoch, that correlate most.

    Args:
        template: Centred, (filter, sample).
        sources: Centred epochs, (trial, filter, sample).

    Returns:
        The template's weights (trial, pair, filter), the correlations (trial, pair), and the epochs' weights.
    """
    template_whitener = _whitener(template)
    epoch_whiteners = _whitener(sources)
    left, correlations, right = np.linalg.svd(template_whitener @ template @ (epoch_whiteners @ sources).mT)
    return left.mT @ template_whitener, correlations, right @ epoch_whiteners


def _whitener(signals: np.ndarray) -> np.ndarray:
    """Weights (..., filter, filter) that make the rows of signals (..., filter, sample) orthonormal."""
    power, axes = np.linalg.eigh(signals @ signals.mT)
    power = power.clip(0) + _RIDGE * power[..., -1:] + _TINY
    return np.asarray((axes / np.sqrt(power)[..., None, :]).mT)


def _scatter(epochs: np.ndarray) -> np.ndarray:
    """The mean scatter (channel, channel) of centred epochs (trial, channel, sample)."""
    return np.asarray((epochs @ epochs.mT).mean(axis=0))


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's r over all entries of matrices whose rows are centred."""
    sizes = np.linalg.norm(first, axis=(-2, -1)) * np.linalg.norm(second, axis=(-2, -1))
    return np.asarray((first * second).sum(axis=(-2, -1)) / (sizes + _TINY))


def _centred(epochs: np.ndarray) -> np.ndarray:
    return np.asarray(epochs - epochs.mean(axis=-1, keepdims=True))
