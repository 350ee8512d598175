"""Filtering a signal, and reading it between its samples."""

import math

import numpy as np
from scipy import signal as dsp


def steep_lowpass(edge: float, sfreq: float) -> np.ndarray:
    """A Chebyshev filter of order 12 with 0.1 dB of ripple, as in Wang et al. (2024)."""
    return np.asarray(dsp.cheby1(12, 0.1, edge, fs=sfreq, output="sos"))


class CausalFilter:
    """A forward filter over (..., sample) that gives the same output however the signal is cut into chunks.

    It starts in its steady state for the first sample, so that an offset does not make it ring, and starts
    so again after missing samples, which stay NaN and spread no further.
    """

    def __init__(self, sections: np.ndarray) -> None:
        self._sections = sections
        self._steady = dsp.sosfilt_zi(sections) if len(sections) else np.empty((0, 2))
        self._state: np.ndarray | None = None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        filtered = np.full(chunk.shape, np.nan)
        for start, stop in finite_stretches(chunk):
            stretch = chunk[..., start:stop]
            if self._state is None or start > 0:
                self._state = np.einsum("sk,...->s...k", self._steady, stretch[..., 0])
            if len(self._sections):
                stretch, self._state = dsp.sosfilt(self._sections, stretch, zi=self._state)
            filtered[..., start:stop] = stretch
        if np.isnan(filtered[..., -1:]).any():
            self._state = None
        return filtered


def apply_filter(signal: np.ndarray, sections: np.ndarray, causal: bool) -> np.ndarray:
    """Filter a whole signal (..., sample), forward or in both directions."""
    if causal or not len(sections):
        return CausalFilter(sections)(signal)
    filtered = np.full(signal.shape, np.nan)
    for start, stop in finite_stretches(signal):
        usual_padding = 3 * (2 * len(sections) + 1)  # SciPy's, which a short stretch cannot hold
        padding = min(stop - start - 1, usual_padding)
        filtered[..., start:stop] = dsp.sosfiltfilt(sections, signal[..., start:stop], padlen=padding)
    return filtered


def finite_stretches(signal: np.ndarray) -> np.ndarray:
    """Start and stop, (stretch, 2), of each run of samples in which every channel is finite."""
    finite = np.isfinite(signal).all(axis=tuple(range(signal.ndim - 1)))
    return np.flatnonzero(np.diff(finite, prepend=False, append=False)).reshape(-1, 2)


def sample_offsets(times: np.ndarray, sfreq: float) -> np.ndarray:
    """Times as fractional samples. Rounding keeps a time that lies on a sample from reaching into the next."""
    return np.round(times * sfreq, 6)


def window_for(offsets: np.ndarray) -> np.ndarray:
    """The whole samples that reading at these fractional ones needs."""
    return np.arange(math.floor(offsets[0]), math.ceil(offsets[-1]) + 1)


def interpolate(signal: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Read a signal (..., sample) at fractional samples, linearly. This looks at most one sample ahead."""
    before = np.floor(positions).astype(np.int64)
    lower, upper = signal[..., before], signal[..., np.ceil(positions).astype(np.int64)]
    return np.asarray(lower + (upper - lower) * (positions - before))
