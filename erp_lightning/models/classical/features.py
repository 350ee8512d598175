"""Features of epochs (trial, channel, sample), computed a few megabytes at a time."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin

from erp_lightning.data.trials import chunks
from erp_lightning.models.numerics.covariance import ledoit_wolf
from erp_lightning.models.numerics.xdawn import fit_xdawn

_TIME_TOLERANCE = 1e-9  # in seconds, so that rounding cannot push a moment past the sample that it lies on


def first_samples(times: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """The first sample at or after each moment.

    Args:
        times: Of an epoch's samples, in seconds, (sample,).
        moments: In seconds, of any shape.

    Returns:
        Indices in the shape of `moments`. A moment after the epoch gives the number of samples.
    """
    return np.asarray(np.searchsorted(times, moments - _TIME_TOLERANCE))


class EpochFeatures(TransformerMixin, BaseEstimator):
    """A transformer that only slices its input, so the input can stay on disk."""

    def features(self, epochs: np.ndarray) -> np.ndarray:
        """Compute the features of one chunk. A subclass writes this.

        Args:
            epochs: Z-scored, (trial, channel, sample).

        Returns:
            (trial, ...).
        """
        raise NotImplementedError

    def fit(self, epochs: Any, labels: np.ndarray) -> Self:
        """Fit whatever the features need; by default, nothing.

        Args:
            epochs: Z-scored, (trial, channel, sample): an array, or anything that slices like one.
            labels: (trial,).

        Returns:
            This transformer.
        """
        return self

    def transform(self, epochs: Any) -> np.ndarray:
        """Compute the features of all epochs, a chunk at a time.

        Args:
            epochs: Z-scored, (trial, channel, sample): an array, or anything that slices like one.

        Returns:
            (trial, ...), as `features` gives them.
        """
        return np.concatenate([self.features(epochs[rows]) for rows in chunks(np.arange(len(epochs)), epochs)])


class WindowMeans(EpochFeatures):
    """Each channel's mean in each window.

    Args:
        windows: For each, its first sample and the one after its last.
    """

    def __init__(self, windows: Sequence[Sequence[int]]) -> None:
        self.windows = windows

    def features(self, epochs: np.ndarray) -> np.ndarray:
        return np.hstack([epochs[..., start:stop].mean(axis=2) for start, stop in self.windows])


class XdawnCovariances(EpochFeatures):
    """pyRiemann's `XdawnCovariances(estimator="lwf")`, with all trials' covariances in one pass.

    Args:
        n_filters: The most xDAWN filters for each class.
    """

    def __init__(self, n_filters: int) -> None:
        self.n_filters = n_filters

    def fit(self, epochs: Any, labels: np.ndarray) -> Self:
        self.filters_, self.patterns_, self.evokeds_ = fit_xdawn(epochs, labels, self.n_filters)
        return self

    def features(self, epochs: np.ndarray) -> np.ndarray:
        evokeds = np.broadcast_to(self.evokeds_, (len(epochs), *self.evokeds_.shape))
        return ledoit_wolf(np.concatenate([evokeds, self.filters_ @ epochs], axis=1))
