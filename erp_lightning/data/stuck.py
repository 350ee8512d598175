"""Channels that are flat or saturated for part of a recording."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from erp_lightning.data.trials import ReadingLog
from erp_lightning.errors import counted, listing

_FLAT, _SATURATED = "Flat signal", "Saturated signal"
_REMEDIES = {_FLAT: "{reject_flat_uv: 1, reject_uv: 100}", _SATURATED: "{reject_uv: 100}"}
_STRETCH = 128  # samples
_MOST_FLAT = 0.02  # the share of a recording; an amplifier may start with a few zeros
_MOST_NAMED = 8

Faults = dict[str, dict[str, np.ndarray]]
"""For each kind of fault and each channel that has it, which of some stretches of signal it touches."""


def stuck_stretches(
    signal: np.ndarray, ch_names: Sequence[str], cut: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> Faults:
    """Judge an unfiltered signal (..., channel, sample). `cut` turns one channel into (stretch, sample)."""
    faults: Faults = {}
    for name, channel in zip(ch_names, np.moveaxis(signal, -2, 0), strict=True):
        values = channel[np.isfinite(channel)]
        if not values.size or values.min() == values.max():
            continue
        stretches = cut(channel)
        found = {_FLAT: (stretches == stretches[:, :1]).all(axis=1)}
        limits = values.min(), values.max()
        if _stays_at(values, limits).sum() > max(10, values.size / 1000):
            found[_SATURATED] = _stays_at(stretches, limits).any(axis=1) & ~found[_FLAT]
        for kind, touched in found.items():
            if touched.any():
                faults.setdefault(kind, {})[name] = touched
    return faults


def recording_notices(signal: np.ndarray, ch_names: Sequence[str]) -> list[str]:
    """Name the stuck channels of a whole signal (..., channel, sample), whatever is going to be cut from it."""
    notices = []
    for kind, channels in stuck_stretches(signal, ch_names, _in_stretches).items():
        least = _MOST_FLAT if kind == _FLAT else 0
        if names := [name for name, touched in channels.items() if touched.mean() > least]:
            notices.append(f"{kind} in {listing(names)} for part of the time")
    return notices


def tally(faults: Faults, kept: np.ndarray | slice = np.s_[:]) -> dict[str, tuple[list[str], int]]:
    """For each kind of fault in the kept stretches: its channels, and the number of stretches that it touches."""
    counts = {}
    for kind, channels in faults.items():
        if touched := {name: mask[kept] for name, mask in channels.items() if mask[kept].any()}:
            counts[kind] = list(touched), int(np.any(list(touched.values()), axis=0).sum())
    return counts


def trial_notices(logs: Sequence[ReadingLog]) -> list[str]:
    """A notice of each kind of fault in the kept trials, which names first the subjects who have the most."""
    notices = []
    for kind, remedy in _REMEDIES.items():
        channels: list[str] = []
        counts: Counter[str] = Counter()
        for entry in logs:
            if kind in entry.stuck:
                names, count = entry.stuck[kind]
                channels += names
                counts[entry.subject] += count
        if counts:
            whose = listing((f"{count} of subject {name}" for name, count in counts.most_common()), _MOST_NAMED)
            notices.append(
                f"{kind} in {listing(dict.fromkeys(channels), _MOST_NAMED)} during {counted(counts.total(), 'trial')} "
                f"({whose}). To drop such trials, mark them bad, or add {remedy} to data.preprocessing."
            )
    return notices


def _stays_at(values: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Whether each sample and the next both lie at one of the limits."""
    at_limit = (values == limits[0]) | (values == limits[1])
    return np.asarray(at_limit[..., 1:] & at_limit[..., :-1])


def _in_stretches(channel: np.ndarray) -> np.ndarray:
    """Stored epochs as they are, and a continuous channel in pieces."""
    if channel.ndim > 1:
        return channel
    length = min(_STRETCH, len(channel))
    return channel[: len(channel) // length * length].reshape(-1, length)
