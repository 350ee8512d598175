"""Covariances with more structure than few trials can give them."""

import numpy as np


def ridged(covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    """Shrunk toward a multiple of the identity with the same trace."""
    level = max(float(np.trace(covariance)) / len(covariance), 1e-12)
    return np.asarray((1 - shrinkage) * covariance + shrinkage * level * np.eye(len(covariance)))


def stationary(covariance: np.ndarray) -> np.ndarray:
    """A covariance (..., sample, sample) over time, made to depend on the lag alone.

    Each lag's sum is divided by the full length, which tapers the long lags and keeps the result positive.
    """
    n = covariance.shape[-1]
    by_lag = np.stack([np.trace(covariance, lag, -2, -1) for lag in range(1 - n, n)], axis=-1) / n
    return by_lag[..., n - 1 + np.arange(n) - np.arange(n)[:, None]]
