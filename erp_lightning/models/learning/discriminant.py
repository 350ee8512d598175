"""A linear discriminant from one person's trials alone, and its blend with any generic model."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from erp_lightning.models.numerics.covariance import block_toeplitz, ridged, solve, toward
from erp_lightning.models.numerics.matched_filters import coarsening
from erp_lightning.models.numerics.people import aurocs, posterior_wave, wave_moments
from erp_lightning.models.numerics.taming import robust_scale

CLIP = 4.0  # robust standard deviations
_FOLDS = 5
_STATIONARITY, _SHRINKAGE = 0.9, 0.05
_GENERIC_PRIOR, _OWN_PRIOR, _BIAS_PRIOR = 0.4, 0.6, 2.0  # the standard deviations of the blend's priors
_DOUBTFUL_Z, _CERTAIN_Z = 1.3, 2.5


class Blend(NamedTuple):
    """Logits become `keep` · generic + `weights` · tamed epoch + `bias`."""

    median: np.ndarray  # (channel, 1)
    spread: np.ndarray  # (channel, 1)
    weights: np.ndarray  # (class, channel, sample)
    keep: np.ndarray
    bias: np.ndarray  # (class,)


class Discriminant:
    """Fitted on epochs (trial, channel, sample) in the order of recording, with their shares (trial, class)."""

    def __init__(self, epochs: np.ndarray, shares: np.ndarray, sfreq: float) -> None:
        self._shares, self._n_channels = shares, epochs.shape[1]
        self._median, spread = robust_scale(epochs[..., :: max(1, round(sfreq / 32))])
        self._spread = np.where(spread > 0, spread, 1)
        self._coarse = coarsening(*epochs.shape[1:], sfreq)  # type: ignore[call-arg]
        tamed = CLIP * np.tanh((epochs - self._median) / (CLIP * self._spread))
        flat = (tamed @ self._coarse.astype(np.float32)).reshape(len(epochs), -1).astype(float)
        self._centre = flat.mean(axis=0)
        self._flat = flat - self._centre
        # Neighbouring epochs overlap, so the folds are stretches.
        self._held_out = np.zeros(shares.shape)
        for rows in np.array_split(np.arange(len(flat)), min(_FOLDS, len(flat))):
            self._held_out[rows] = self._flat[rows] @ self._weights(np.setdiff1d(np.arange(len(flat)), rows)).T

    def trust(self, generic: np.ndarray) -> float:
        """From 0 to 1, how sure it is that the labels are no noise: the generic logits or this model finds them."""
        best = max(self._z(generic), self._z(self._held_out) / np.sqrt(2))  # cross-validation doubles the variance
        return float(np.clip((best - _DOUBTFUL_Z) / (_CERTAIN_Z - _DOUBTFUL_Z), 0, 1))

    def blend(self, generic: np.ndarray) -> Blend:
        """Weigh the generic logits (trial, class) against this model's cross-validated ones."""
        scale = max(float(np.std(self._held_out - self._held_out.mean(axis=1, keepdims=True))) * 2, 1e-9)
        counts = self._shares.sum(axis=0)
        balanced = self._shares * counts[counts > 0].min() / counts.clip(1e-9)
        start = np.r_[1.0, 0.0, np.zeros(len(counts))]
        deviations = np.r_[_GENERIC_PRIOR, _OWN_PRIOR, np.full(len(counts), _BIAS_PRIOR)]

        def loss(numbers: np.ndarray) -> float:
            logits = numbers[0] * generic + numbers[1] * self._held_out / scale + numbers[2:] * (counts > 0)
            misfit = -np.sum(balanced[:, counts > 0] * log_softmax(logits[:, counts > 0], axis=1))
            return float(misfit + np.sum(((numbers - start) / deviations) ** 2) / 2)

        fitted = minimize(loss, start, bounds=[(0, None), (0, None)] + [(None, None)] * len(counts)).x
        keep, own, *bias = toward(start, fitted, self.trust(generic))
        weights = own / scale * self._weights(np.arange(len(self._flat)))
        full = weights.reshape(len(weights), self._n_channels, -1) @ self._coarse.T
        return Blend(self._median, self._spread, full, np.array(keep), bias - weights @ self._centre)

    def _weights(self, rows: np.ndarray) -> np.ndarray:
        """Each class's filter (class, value). One that has no trials gets zeros."""
        flat, shares = self._flat[rows], self._shares[rows]
        counts = shares.sum(axis=0)
        present = np.flatnonzero(counts > 1e-6)
        weights = np.zeros((len(counts), flat.shape[1]))
        if len(present) < 2:
            return weights
        means = shares.T[present] @ flat / counts[present, None]
        noise = (flat.T @ flat - (means.T * counts[present]) @ means) / len(flat)
        noise = ridged(toward(noise, block_toeplitz(noise, self._n_channels), _STATIONARITY), _SHRINKAGE)
        waves = means - means.mean(axis=0)
        error = np.mean(1 / counts[present]) * (1 - 1 / len(present)) * noise
        weights[present] = solve(noise, posterior_wave(waves.T, wave_moments(waves, self._n_channels), error)).T
        return weights

    def _z(self, logits: np.ndarray) -> float:
        """By how many standard errors the logits rank the labels better than chance."""
        labels, leads, scores = self._shares.argmax(axis=1), logits - logits.mean(axis=1, keepdims=True), []
        for label in np.unique(labels) if np.ptp(labels) else ():
            n_own, n_rest = np.sum(labels == label), np.sum(labels != label)
            error = np.sqrt((len(labels) + 1) / (12 * n_own * n_rest))
            scores.append((aurocs(labels == label, leads[:, label]) - 0.5) / error)
        return float(np.mean(scores)) if scores else 0.0
