"""Features of epochs (trial, channel, sample), computed a few megabytes at a time."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from erp_lightning.data.trials import chunks
from erp_lightning.models.numerics.covariance import ledoit_wolf
from erp_lightning.models.numerics.xdawn import fit_xdawn


class EpochFeatures(TransformerMixin, BaseEstimator):
    """A transformer that only slices its input, so the input can stay on disk."""

    def features(self, epochs: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def fit(self, epochs: Any, labels: np.ndarray) -> Self:
        return self

    def transform(self, epochs: Any) -> np.ndarray:
        return np.concatenate([self.features(epochs[rows]) for rows in chunks(np.arange(len(epochs)), epochs)])


class WindowMeans(EpochFeatures):
    """Each channel's mean in each window. A window is a first sample and the one after its last."""

    def __init__(self, windows: Sequence[Sequence[int]]) -> None:
        self.windows = windows

    def features(self, epochs: np.ndarray) -> np.ndarray:
        return np.hstack([epochs[..., start:stop].mean(axis=2) for start, stop in self.windows])


class XdawnCovariances(EpochFeatures):
    """pyRiemann's `XdawnCovariances(estimator="lwf")`, with all trials' covariances in one pass."""

    def __init__(self, n_filters: int) -> None:
        self.n_filters = n_filters

    def fit(self, epochs: Any, labels: np.ndarray) -> Self:
        self.filters_, self.patterns_, self.evokeds_ = fit_xdawn(epochs, labels, self.n_filters)
        return self

    def features(self, epochs: np.ndarray) -> np.ndarray:
        evokeds = np.broadcast_to(self.evokeds_, (len(epochs), *self.evokeds_.shape))
        return ledoit_wolf(np.concatenate([evokeds, self.filters_ @ epochs], axis=1))
