"""Matched filters for the deflections of a difference wave, in correlated noise."""

import itertools

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from erp_lightning.data.folds.prototypes import Window
from erp_lightning.models.numerics.covariance import matrix_power, ridged, stationary

_RATE = 64
_MOST_VALUES = 1600  # channels times steps: with many channels, time is taken more coarsely
_FEWEST_STEPS = 12
_SHRINKAGE = 0.03


def coarsening(n_channels: int, n_times: int, sfreq: float) -> np.ndarray:
    """Overlapping triangular means (sample, step), at a rate for which a full covariance is affordable."""
    n_steps = int(
        np.clip(min(round(n_times * _RATE / sfreq), max(_FEWEST_STEPS, _MOST_VALUES // n_channels)), 1, n_times)
    )
    size = n_times / n_steps
    weights = (1 - np.abs(np.arange(n_times)[:, None] - ((np.arange(n_steps) + 0.5) * size - 0.5)) / size).clip(0)
    return np.asarray(weights / weights.sum(axis=0))


def whitening(residuals: np.ndarray, stationarity: float) -> np.ndarray:
    """The symmetric inverse root of the covariance of noise (trial, channel, step).

    It keeps each value in its place.
    """
    _, n_channels, n_steps = residuals.shape
    flat = residuals.reshape(len(residuals), -1)
    covariance = (flat.T @ flat).astype(float) / len(flat)
    blocks = covariance.reshape(n_channels, n_steps, n_channels, n_steps).swapaxes(1, 2)
    toeplitz = stationary(blocks).swapaxes(1, 2).reshape(covariance.shape)
    return matrix_power(ridged(covariance + stationarity * (toeplitz - covariance), _SHRINKAGE), -0.5)


def denoised(wave: np.ndarray, error: float) -> np.ndarray:
    """Shrink each pattern and frequency of a whitened wave (channel, step) by how little it exceeds its error."""
    patterns = np.linalg.svd(wave, full_matrices=False)[0]
    spectrum = dct(patterns.T @ wave, norm="ortho")
    power = gaussian_filter1d(spectrum**2, 2, axis=1)
    return np.asarray(patterns @ idct(spectrum * power / (power + 2 * error), norm="ortho"))


def territories(windows: list[Window], coarse: np.ndarray) -> np.ndarray:
    """Share all steps out among the windows, (window, step), with borders halfway between them."""
    borders = [(first.stop + second.start) / 2 for first, second in itertools.pairwise(windows)]
    owner = np.searchsorted(borders, np.arange(len(coarse)), side="right")
    return np.asarray((owner == np.arange(len(windows))[:, None]) @ coarse)


def whitened_difference(
    steps: np.ndarray, own: np.ndarray, rest: np.ndarray, whitener: np.ndarray, denoise: bool
) -> np.ndarray:
    """The mean of the `own` trials minus that of the `rest`, whitened: (channel, step).

    `steps` is (trial, channel, step), and the two others are masks of its trials.
    """
    difference = np.tensordot(own / own.sum() - rest / rest.sum(), steps, 1)
    wave = (whitener @ difference.ravel()).reshape(difference.shape)
    return denoised(wave, 1 / own.sum() + 1 / rest.sum()) if denoise else wave


def matched_filters(prototypes: np.ndarray, whitener: np.ndarray, coarse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From whitened prototypes (prototype, channel, step) to filters (prototype, channel, sample) and energies."""
    weights = (prototypes.reshape(len(prototypes), -1) @ whitener).reshape(prototypes.shape)
    return weights @ coarse.T, np.square(prototypes).sum(axis=(1, 2)).clip(1e-12)
