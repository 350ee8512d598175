"""Prototypes: the deflections of the training difference wave (Wyman and Hirshfield, 2026)."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

_PROMINENCE = 0.02  # of the z-scored wave
# These are in seconds.
_SMOOTHING = 2 / 256
_SPACING = 0.08
EARLIEST_PEAK = 0.05
_SHORTEST, _LONGEST = 0.04, 0.2


class Window(NamedTuple):
    """One deflection, in samples. `stop` is not included."""

    start: int
    stop: int
    peak: int


def find_windows(wave: np.ndarray, sfreq: float, tmin: float, most: int = 4) -> list[Window]:
    """The most prominent deflections of a z-scored difference wave (sample,), in time order. There may be none."""
    smooth = gaussian_filter1d(wave, _SMOOTHING * sfreq)
    candidates: list[tuple[float, int]] = []
    for signed in (smooth, -smooth):
        peaks, shape = find_peaks(signed, prominence=_PROMINENCE, distance=max(1, round(_SPACING * sfreq)))
        valid = (tmin + peaks / sfreq >= EARLIEST_PEAK) & (signed[peaks] > 0)
        candidates += zip(shape["prominences"][valid], peaks[valid].tolist(), strict=True)
    windows: list[Window] = []
    most_prominent = [peak for _, peak in sorted(candidates, reverse=True)[:most]]
    for peak in sorted(most_prominent):
        window = _around(smooth, peak, sfreq, earliest=windows[-1].stop if windows else 0)
        if window.start <= peak < window.stop:
            windows.append(window)
    return windows


def largest_deflection(wave: np.ndarray, sfreq: float) -> Window:
    """The window around a wave's largest absolute value, for a wave with no peak."""
    smooth = gaussian_filter1d(wave, _SMOOTHING * sfreq)
    start, stop, peak = _around(smooth, int(np.abs(smooth).argmax()), sfreq, earliest=0)
    # Move the window just far enough to hold the peak.
    shift = min(peak - start, 0) + max(peak + 1 - stop, 0)
    return Window(start + shift, stop + shift, peak)


def cut_prototypes(difference: np.ndarray, windows: list[Window]) -> np.ndarray:
    """The difference wave (channel, sample) inside each window and zero outside: (prototype, channel, sample)."""
    prototypes = np.zeros((len(windows), *difference.shape))
    for prototype, (start, stop, _) in zip(prototypes, windows, strict=True):
        prototype[:, start:stop] = difference[:, start:stop]
    return prototypes


def _around(smooth: np.ndarray, peak: int, sfreq: float, earliest: int) -> Window:
    """The stretch between the zero crossings around a peak, cut or widened evenly to an allowed length."""
    across = np.flatnonzero(smooth * smooth[peak] <= 0)
    start = max(earliest, int(across[across < peak].max(initial=-1)) + 1)
    stop = int(across[across > peak].min(initial=len(smooth)))
    length = int(np.clip(stop - start, max(1, round(_SHORTEST * sfreq)), max(1, round(_LONGEST * sfreq))))
    start += (stop - start - length) // 2
    return Window(max(start, earliest), min(start + length, len(smooth)), peak)
