"""From stretches of filtered signal to epochs, in a study and live alike."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from erp_lightning.data.names import find_channels
from erp_lightning.data.preprocessing.channels import with_judged
from erp_lightning.data.preprocessing.filters import sample_offsets, window_for
from erp_lightning.data.preprocessing.settings import MODEL_CHANNELS, Preprocessing, baseline_mask, by_channel
from erp_lightning.data.trials import Trials
from erp_lightning.errors import require

MISSING = "missing samples"


class Cutter:
    """Knows which samples an epoch needs, shapes them, and judges the result.

    `times` are those of an epoch's samples at the rate `rate`. The signal has the rate `sfreq`, and its sample 0 lies
    `start` seconds after the event.
    """

    def __init__(
        self,
        settings: Preprocessing,
        names: Sequence[str],
        times: np.ndarray,
        rate: float,
        sfreq: float,
        start: float = 0.0,
    ) -> None:
        self._settings, self._sfreq = settings, sfreq
        self._unreferenced = dataclasses.replace(settings, reference=None)
        self._n_seen, self._n_times = len(names), len(times)
        self._times = np.concatenate([baseline_lead(settings, times[0], rate), times])
        offsets = sample_offsets(self._times - start, sfreq)
        self.window = window_for(offsets)
        """The whole samples that an epoch needs, counted from that sample 0."""
        self._positions = offsets - self.window[0]
        self._absolute = _limits(settings.reject_uv, names, settings)
        self._peak_to_peak = _limits(settings.reject_peak_to_peak_uv, names, settings)

    def __call__(self, stretches: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """From (trial, channel, sample of `window`) to unclipped epochs, and a mask of the lost ones by reason."""
        seen, others = stretches[:, : self._n_seen], stretches[:, self._n_seen :]
        whole = self._settings.shape_epochs(seen, self._positions, self._times, self._sfreq).astype(np.float32)
        epochs = whole[..., -self._n_times :]
        if others.shape[1]:
            others = self._unreferenced.shape_epochs(others, self._positions, self._times, self._sfreq)
            whole = np.concatenate([whole, others], axis=1)
        faults: dict[str, Any] = {MISSING: np.isnan(whole[:, :, 0]).any(axis=1)}
        if self._settings.reject_uv:
            faults["beyond reject_uv"] = (np.abs(whole).max(axis=2) > self._absolute).any(axis=1)
        if self._settings.reject_peak_to_peak_uv:
            faults["beyond reject_peak_to_peak_uv"] = (np.ptp(whole, axis=2) > self._peak_to_peak).any(axis=1)
        if self._settings.reject_flat_uv:
            faults["within reject_flat_uv"] = (np.ptp(epochs, axis=2) < self._settings.reject_flat_uv).any(axis=1)
        return epochs, faults

    def clipped(self, epochs: np.ndarray) -> np.ndarray:
        return self._settings.limit(epochs)[0] if self._settings.clip_uv else epochs


def baseline_lead(settings: Preprocessing, tmin: float, rate: float) -> np.ndarray:
    """The times before an epoch that its baseline needs, on the epoch's own grid."""
    first = settings.baseline[0] if settings.baseline else None
    if first is None or first >= tmin - 1 / rate:
        return np.empty(0)
    return np.arange(math.ceil(round(first * rate, 6)), round(tmin * rate)) / rate


def check_baseline(settings: Preprocessing, trials: Trials) -> list[str]:
    """Refuse a baseline of one sample, which only adds that sample's noise; if it is spelled out, give a notice."""
    times = np.concatenate([baseline_lead(settings, trials.tmin, trials.sfreq), trials.times])
    if not settings.baseline or baseline_mask(settings.baseline, times).sum() > 1:
        return []
    first, last = settings.baseline
    problem = f"data.preprocessing.baseline covers a single sample of epochs that start at {trials.tmin:.3g} s."
    require(
        first is not None and first == last,
        f"{problem} Lower data.preprocessing.tmin, or write the baseline's start, as in [-0.2, 0].",
    )
    return [problem]


def _limits(setting: float | dict[str, float] | None, names: Sequence[str], settings: Preprocessing) -> np.ndarray:
    """The limit of each channel in `with_judged`."""
    channels, given = with_judged(names, settings), by_channel(setting)
    limits = np.full(len(channels), np.inf)
    limits[: len(names)] = given.pop(MODEL_CHANNELS, np.inf)
    limits[find_channels(given, channels, "the limits")] = list(given.values())
    return limits
