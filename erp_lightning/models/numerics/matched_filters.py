"""Matched filters for the deflections of a difference wave, in correlated noise."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.ndimage import gaussian_filter1d

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.folds.prototypes import EARLIEST_PEAK, Window
from erp_lightning.errors import log
from erp_lightning.models.numerics.covariance import block_toeplitz, matrix_power, ridged, toward
from erp_lightning.models.numerics.people import People, posterior_wave, wave_moments

_RATE, _FINE_RATE = 32, 64  # steps a second
_FEW_CHANNELS = 2
_MOST_VALUES, _MOST_FINE_VALUES = 700, 1600  # channels times steps: with many channels, time is taken more coarsely
_FEWEST_STEPS = 12
_LEAST_RATE = 15  # more coarsely, a P1 and an N170 would cancel each other
_LONGEST_STEP = 0.08  # seconds
_LEAST_LATE_ENERGY = 1 / 3  # of a step, against the mean of all steps
_SHRINKAGE = 0.03
_TRIED_FACTORS = (1 / 3, 5 / 3, 25 / 3)  # on that shrinkage, where it is tuned


def coarsening(n_channels: int, n_times: int, sfreq: float, fine: bool = False) -> np.ndarray:
    """Overlapping triangular means (sample, step), at a rate for which a full covariance is affordable."""
    rate = _FINE_RATE if fine or n_channels <= _FEW_CHANNELS else _RATE
    affordable = _MOST_FINE_VALUES // n_channels
    if not fine:
        affordable = min(affordable, max(_MOST_VALUES // n_channels, round(n_times * _LEAST_RATE / sfreq)))
    n_steps = int(np.clip(min(round(n_times * rate / sfreq), max(_FEWEST_STEPS, affordable)), 1, n_times))
    size = n_times / n_steps
    weights = (1 - np.abs(np.arange(n_times)[:, None] - ((np.arange(n_steps) + 0.5) * size - 0.5)) / size).clip(0)
    return np.asarray(weights / weights.sum(axis=0))


def whitening(residuals: np.ndarray, stationarity: float) -> np.ndarray:
    """The symmetric inverse root of the covariance of noise (trial, channel, step).

    It keeps each value in its place.
    """
    flat = residuals.reshape(len(residuals), -1)
    covariance = (flat.T @ flat).astype(float) / len(flat)
    covariance = toward(covariance, block_toeplitz(covariance, residuals.shape[1]), stationarity)
    return matrix_power(ridged(covariance, _SHRINKAGE), -0.5)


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


def cut_into_prototypes(
    waves: dict[int, np.ndarray], windows: list[tuple[int, Window]], coarse: np.ndarray
) -> np.ndarray:
    """Share each class's wave (channel, step) out among that class's windows: (prototype, channel, step)."""
    shares = {label: territories([own for owner, own in windows if owner == label], coarse) for label in waves}
    return np.concatenate([shares[label][:, None] * wave for label, wave in waves.items()])


class Whitened(NamedTuple):
    """Each class's whitened difference wave (channel, step), and the matrix that has whitened them."""

    waves: dict[int, np.ndarray]
    whitener: np.ndarray


class TunedWaves:
    """The people's mean wave and their noise, each shrunk as far as serves held-out training subjects best."""

    def __init__(self, people: People, targets: list[int], stationarity: float, denoise: bool) -> None:
        tried = [min(factor * _SHRINKAGE, 1) for factor in _TRIED_FACTORS]
        self._shrinkage, self._denoising = people.choose(targets, tried, stationarity, denoise)
        self._people, self._targets, self._stationarity = people, targets, stationarity

    def without(self, left_out: int | None) -> Whitened:
        """From all trials outside one group.

        The noise is taken without them too. With few trials, a whitener that knows them gives away their labels.
        """
        people, used, waves = self._people, self._people.without(left_out), {}
        noise = ridged(people.noise(used, self._stationarity), self._shrinkage)
        whitener = matrix_power(noise, -0.5)
        for label in self._targets:
            wave, error = people.mean_wave(used, label)
            wave = posterior_wave(wave, wave_moments(wave[None], people.n_channels), self._denoising * error * noise)
            waves[label] = (whitener @ wave).reshape(people.n_channels, -1)
        return Whitened(waves, whitener)


class PooledWaves:
    """The wave and the noise of all trials (trial, channel, step) together, with one fixed shrinkage."""

    def __init__(
        self,
        steps: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray,
        targets: list[int],
        stationarity: float,
        denoise: bool,
    ) -> None:
        self._steps, self._labels, self._groups, self._targets, self._denoise = steps, labels, groups, targets, denoise
        class_means = np.array([steps[labels == label].mean(axis=0) for label in range(labels.max() + 1)])
        self._whitener = whitening(steps - class_means[labels], stationarity)

    def without(self, left_out: int | None) -> Whitened:
        """The waves are those outside one group, unless the others lack a class."""
        used = self._groups != left_out
        if set(self._labels[used]) != set(self._labels):
            used = np.ones_like(used)
        return Whitened({label: self._wave(label, used) for label in self._targets}, self._whitener)

    def _wave(self, label: int, used: np.ndarray) -> np.ndarray:
        own, rest = used & (self._labels == label), used & (self._labels != label)
        difference = np.tensordot(own / own.sum() - rest / rest.sum(), self._steps, 1)
        wave = (self._whitener @ difference.ravel()).reshape(difference.shape)
        return denoised(wave, 1 / own.sum() + 1 / rest.sum()) if self._denoise else wave


def matched_filters(prototypes: np.ndarray, whitener: np.ndarray, coarse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From whitened prototypes (prototype, channel, step) to filters (prototype, channel, sample) and energies."""
    weights = (prototypes.reshape(len(prototypes), -1) @ whitener).reshape(prototypes.shape)
    return weights @ coarse.T, np.square(prototypes).sum(axis=(1, 2)).clip(1e-12)


def note_blind_spots(wave: np.ndarray, coarse: np.ndarray, info: FoldInfo) -> None:
    """Say when the steps are too long for a sharp deflection, or a whitened wave (channel, step) lies too early."""
    step = info.n_times / info.sfreq / coarse.shape[1]
    if step > _LONGEST_STEP and coarse.shape[1] < info.n_times:
        log.warning(
            "With so many channels, the epoch is taken in steps of %.0f ms, which blur sharp deflections such as the "
            "N170. Use a shorter epoch, or fewer channels.",
            1000 * step,
        )
    energies, is_late = np.square(wave).sum(axis=0), info.times @ coarse >= EARLIEST_PEAK
    if is_late.any() and energies[is_late].mean() < _LEAST_LATE_ENERGY * energies.mean():
        log.warning(
            "The classes differ mostly before %.0f ms, where no prototype has its peak. That counts toward the first "
            "prototype's term, so do not go by its name. Unless the event is a response, check for a confound.",
            1000 * EARLIEST_PEAK,
        )
