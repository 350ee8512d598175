"""Signals at a source, with the semantics of the SEREEGA toolbox (Krol et al., 2018)."""

import numpy as np


def deviate(generator: np.random.Generator, bound: float, size: int | tuple[int, ...]) -> np.ndarray:
    """Normal draws for which `bound` is three standard deviations and also the limit."""
    return np.clip(generator.standard_normal(size) * abs(bound) / 3, -abs(bound), abs(bound))


def peaks(times: np.ndarray, latency: np.ndarray, width: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """A Gaussian for each trial, (trial, sample): `width` is six sigmas, and the largest sample is `amplitude`."""
    sigma = np.maximum(np.abs(width[:, None]) / 6, 1e-9)
    exponent = -0.5 * ((times - latency[:, None]) / sigma) ** 2
    return np.asarray(amplitude[:, None] * np.exp(exponent - exponent.max(axis=1, keepdims=True)))


def brown_noise(generator: np.random.Generator, amplitude: np.ndarray, n_times: int) -> np.ndarray:
    """Noise (..., sample) with power 1/f², mean zero, and `amplitude` (...) as its largest absolute value."""
    noise = generator.standard_normal((*amplitude.shape, n_times), dtype=np.float32).cumsum(axis=-1)
    noise -= noise.mean(axis=-1, keepdims=True)
    noise *= amplitude[..., None] / np.abs(noise).max(axis=-1, keepdims=True)
    return noise
