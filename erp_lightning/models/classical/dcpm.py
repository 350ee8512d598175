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


class DCPM(Classical):
    """Compares a spatially filtered epoch with each class's template, by five measures of similarity.

    Args:
        n_filters: At most the number of channels, and a quarter of the samples: canonical correlation degenerates
            beyond.
        shrinkage: Of the covariance within classes.
    """

    n_filters: int = 8
    shrinkage: float = 0.01

    citation = "Xiao et al., 2020"

    def check_settings(self) -> None:
        require(
            self.n_filters > 0 and 0 < self.shrinkage <= 1, "model.n_filters must be above 0, and shrinkage in (0, 1]."
        )

    def pipeline(self, info: FoldInfo) -> OneVsRestClassifier:
        return OneVsRestClassifier(PatternMatcher(min(self.n_filters, max(1, info.n_times // 4)), self.shrinkage))


class PatternMatcher(ClassifierMixin, BaseEstimator):
    def __init__(self, n_filters: int, shrinkage: float) -> None:
        self.n_filters, self.shrinkage = n_filters, shrinkage

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        self.classes_ = np.unique(labels)
        groups = [_centred(epochs[labels == label]) for label in self.classes_]
        means = np.array([group.mean(axis=0) for group in groups])
        within = sum(
            ((group - mean) @ (group - mean).mT).mean(axis=0) for group, mean in zip(groups, means, strict=True)
        )
        _, axes = scipy.linalg.eigh(
            (means[0] - means[1]) @ (means[0] - means[1]).T, ridged(np.asarray(within), self.shrinkage)
        )
        filters = axes.T[::-1][: self.n_filters]
        self.filters_ = filters / np.linalg.norm(filters, axis=1, keepdims=True)
        self.templates_ = self.filters_ @ means
        return self

    def decision_function(self, epochs: np.ndarray) -> np.ndarray:
        sources = self.filters_ @ _centred(epochs)
        return np.asarray(_similarity(self.templates_[1], sources) - _similarity(self.templates_[0], sources))


def _similarity(template: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """The mean of the five measures, for a template (filter, sample) and epochs (trial, filter, sample)."""
    own, theirs = _whitener(template), _whitener(sources)
    left, correlations, right = np.linalg.svd(own @ template @ (theirs @ sources).mT)
    projections = (np.eye(len(template)), left.mT @ own, right @ theirs)
    alike = [_correlation(weights @ template, weights @ sources) for weights in projections]
    return np.asarray(
        np.mean([*alike, correlations.mean(axis=1), -(template - sources).var(axis=2).mean(axis=1)], axis=0)
    )


def _whitener(signals: np.ndarray) -> np.ndarray:
    power, axes = np.linalg.eigh(signals @ signals.mT)
    return np.asarray((axes / np.sqrt(power.clip(0) + 1e-9 * power[..., -1:] + 1e-30)[..., None, :]).mT)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson's r over all entries of matrices whose rows are centred."""
    sizes = np.linalg.norm(first, axis=(-2, -1)) * np.linalg.norm(second, axis=(-2, -1))
    return np.asarray((first * second).sum(axis=(-2, -1)) / (sizes + 1e-30))


def _centred(epochs: np.ndarray) -> np.ndarray:
    return np.asarray(epochs - epochs.mean(axis=-1, keepdims=True))
