"""Covariances with more structure than few trials can give them."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve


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


def block_toeplitz(covariance: np.ndarray, n_channels: int) -> np.ndarray:
    """A covariance of flattened (channel, sample), in which each pair of channels depends on the lag alone."""
    n_times = len(covariance) // n_channels
    blocks = covariance.reshape(n_channels, n_times, n_channels, n_times).swapaxes(1, 2)
    return stationary(blocks).swapaxes(1, 2).reshape(covariance.shape)


def separable(covariance: np.ndarray, n_channels: int) -> np.ndarray:
    """A covariance of flattened (channel, sample), as the Kronecker product of its spatial and temporal parts."""
    n_times = len(covariance) // n_channels
    blocks = covariance.reshape(n_channels, n_times, n_channels, n_times)
    return np.kron(np.einsum("ctdt->cd", blocks), np.einsum("ctcu->tu", blocks)) / max(np.trace(covariance), 1e-12)


def toward(start: np.ndarray, target: np.ndarray, share: float) -> np.ndarray:
    """The point that lies a share of the way from `start` to `target`."""
    return np.asarray(start + share * (target - start))


def solve(covariance: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The inverse of a positive definite matrix (n, n), times values (n, ...)."""
    return np.asarray(cho_solve(cho_factor(covariance, check_finite=False), values, check_finite=False))


def ledoit_wolf(epochs: np.ndarray) -> np.ndarray:
    """Each epoch's Ledoit-Wolf covariance, (trial, channel, channel).

    It is scikit-learn's formula, in which the sum over all pairs of squared channels is the square of their sum.
    """
    _, n_channels, n_times = epochs.shape
    centred = epochs - epochs.mean(axis=2, keepdims=True)
    covariances = centred @ centred.mT / n_times
    level = np.einsum("ncc->n", covariances) / n_channels
    squared_norm = np.einsum("ncd,ncd->n", covariances, covariances)
    fourth_moment = np.square(np.einsum("nct,nct->nt", centred, centred)).mean(axis=1)
    error, distance = (fourth_moment - squared_norm) / n_times, squared_norm - n_channels * level**2
    shrinkage = np.clip(error / np.maximum(distance, 1e-300), 1e-10, 1)[:, None, None]
    return np.asarray((1 - shrinkage) * covariances + shrinkage * level[:, None, None] * np.eye(n_channels))


def matrix_power(covariance: np.ndarray, exponent: float) -> np.ndarray:
    """A positive definite matrix (n, n) to a power. At -0.5 it whitens, and keeps each value in its place."""
    power, axes = np.linalg.eigh(covariance)
    return np.asarray((axes * power**exponent) @ axes.T)
