"""LDA with a block-Toeplitz covariance (Sosulski and Tangermann, 2022)."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
from einops import rearrange
from sklearn.base import BaseEstimator, ClassifierMixin

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.trials import chunks
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import Classical
from erp_lightning.models.numerics.covariance import block_toeplitz, solve, toward

__all__ = ["ToeplitzLDA"]

_BLOCK = 2048  # trials whose features enter one matrix product
_FLAT = 1e-12  # a z-scored feature with less variance is constant
_LEAST_SHRINKAGE = 1e-8  # keeps the covariance of dependent channels invertible


class ToeplitzLDA(Classical):
    """Shrinkage LDA that takes the noise to be stationary, so that its covariance depends on the lag alone.

    Args:
        step: Each channel is averaged over steps of about this many seconds. The default is the paper's 40 Hz.
        most_features: The steps grow longer where channels times steps would be more than this.
        shrinkage: Toward the covariance's diagonal, from 0 to 1. Default: Ledoit and Wolf's estimate.
    """

    step: float = 0.025
    most_features: int = 2560
    shrinkage: float | None = None

    reads_in_chunks = True
    epoch_cost = 1.0

    citation = "Sosulski and Tangermann, 2022"

    def check_settings(self) -> None:
        require(self.step > 0 and self.most_features > 0, "model.step and model.most_features must be above 0.")
        require(
            self.shrinkage is None or 0 <= self.shrinkage <= 1,
            f"model.shrinkage is {self.shrinkage}, but must be from 0 to 1, or null.",
        )

    def pipeline(self, info: FoldInfo) -> BaseEstimator:
        most_steps = max(1, self.most_features // info.n_channels)
        size = min(info.n_times, max(info.samples(self.step), math.ceil(info.n_times / most_steps)))
        # Stationary features need steps of one length, so the samples that fill no whole step are left out.
        return StationaryDiscriminant(list(range(0, info.n_times + 1, size)), self.shrinkage)


class StationaryDiscriminant(ClassifierMixin, BaseEstimator):
    """The discriminant, as a classifier of epochs (trial, channel, sample) that only slices its training input.

    Args:
        edges: The first sample of each step, and the one after the last step.
        shrinkage: From 0 to 1, or None for Ledoit and Wolf's estimate.
    """

    def __init__(self, edges: Sequence[int], shrinkage: float | None) -> None:
        self.edges = edges
        self.shrinkage = shrinkage

    def fit(self, epochs: Any, labels: np.ndarray) -> Self:
        self.classes_, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
        means, scale = self._means_and_scale(epochs, labels, counts)
        shrunk = self._shrunk_correlation(epochs, labels, means, scale) * np.outer(scale, scale)
        # Dividing each diagonal's sum by the full length is the paper's mean, times its linear taper.
        self.coef_ = solve(block_toeplitz(shrunk, epochs.shape[1]), means.T).T
        self.intercept_ = np.log(counts / len(labels)) - (self.coef_ * means).sum(axis=1) / 2
        return self

    def decision_function(self, epochs: np.ndarray) -> np.ndarray:
        scores = np.asarray(self._features(epochs) @ self.coef_.T + self.intercept_)
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def _means_and_scale(self, epochs: Any, labels: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The class means (class, feature), and each feature's standard deviation within the classes."""
        sums = np.zeros((len(counts), epochs.shape[1] * (len(self.edges) - 1)))
        squares = np.zeros(sums.shape[1])
        for rows, features in self._blocks(epochs):
            sums += np.eye(len(counts))[labels[rows]].T @ features
            squares += np.square(features).sum(axis=0)
        means = sums / counts[:, None]
        variance = (squares - counts @ np.square(means)) / len(labels)
        return means, np.sqrt(np.where(variance > _FLAT, variance, 1))

    def _shrunk_correlation(self, epochs: Any, labels: np.ndarray, means: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The covariance of the standardised residuals, shrunk as in Blankertz et al., 2011."""
        n_trials, scatter, fourth_moment = len(labels), np.zeros((len(scale), len(scale))), 0.0
        for rows, features in self._blocks(epochs):
            residuals = (features - means[labels[rows]]) / scale
            scatter += residuals.T @ residuals
            fourth_moment += np.square(np.square(residuals).sum(axis=1)).sum()
        target = max(np.trace(scatter) / len(scale), _FLAT) * np.eye(len(scale))
        error = (n_trials * fourth_moment - np.square(scatter).sum()) / (n_trials - 1)
        estimate = error / max(np.square(scatter - target).sum(), _FLAT)
        self.shrinkage_ = float(np.clip(estimate if self.shrinkage is None else self.shrinkage, _LEAST_SHRINKAGE, 1))
        return toward(scatter, target, self.shrinkage_) / (n_trials - 1)

    def _blocks(self, epochs: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Row numbers, with their features (trial, feature)."""
        for start, stop in itertools.pairwise([*range(0, len(epochs), _BLOCK), len(epochs)]):
            rows = np.arange(start, stop)
            yield rows, np.concatenate([self._features(epochs[index]) for index in chunks(rows, epochs)])

    def _features(self, epochs: np.ndarray) -> np.ndarray:
        means = np.add.reduceat(epochs[..., : self.edges[-1]], self.edges[:-1], axis=2) / np.diff(self.edges)
        return np.asarray(rearrange(means, "trial channel step -> trial (channel step)"))
