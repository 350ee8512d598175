"""Projectors, interpolation and a reference. Each is a fixed mix of channels, so all of them are one matrix."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from erp_lightning.data.names import find_channels, looks_like_eeg
from erp_lightning.data.preprocessing.montage import place, standard_places
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import eeg_names

_FEWEST_NEIGHBOURS = 3
_FEWEST_FOR_A_SPHERE = 5
_USUAL_ORIGIN = (0.0, 0.0, 0.04)  # the centre of the head in metres, where too few positions show it


@dataclass(frozen=True, eq=False)
class ChannelMix:
    """How the wanted channels come of a recording's."""

    sources: list[int]
    """The places of the recording's channels that are needed."""
    matrix: np.ndarray | None = None
    """(wanted channel, source). None means that the sources are the wanted channels."""

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        """From the sources (..., channel, sample) to the wanted channels."""
        if self.matrix is None:
            return signal
        missing = ~np.isfinite(signal)
        if not missing.any():
            return self.matrix @ signal
        spoilt = (self.matrix != 0) @ missing  # a missing sample spreads only to the channels that are made of it
        return np.where(spoilt, np.nan, self.matrix @ np.where(missing, 0, signal))


def channel_mix(
    original: mne.Info,
    info: mne.Info,
    wanted: Sequence[str],
    settings: Preprocessing,
    where: str,
    unfit: Collection[str] = (),
) -> ChannelMix:
    """The mix that applies the projectors, mends the bad channels and subtracts a named reference, in that order.

    `info` is `original` after renaming. Channels that are `unfit`, such as flat ones, mend no other.
    """
    picks = find_channels(wanted, info.ch_names, where)
    matrix = projection(original)
    if settings.interpolate_bads and info["bads"]:
        matrix = interpolation(info, unfit) @ matrix
    rows = matrix[picks]
    if isinstance(settings.reference, list):
        references = find_channels(settings.reference, info.ch_names, f"{where} (data.preprocessing.reference)")
        rows[[looks_like_eeg(name) for name in wanted]] -= matrix[references].mean(axis=0)
    if np.array_equal(rows, np.eye(len(matrix))[picks]):
        return ChannelMix(picks)
    sources = np.flatnonzero(rows.any(axis=0))
    return ChannelMix(sources.tolist(), rows[:, sources])


def projection(info: mne.Info) -> np.ndarray:
    """What the projectors that are not yet applied do, as `mne.Epochs` applies them: (channel, channel)."""
    if all(projector["active"] for projector in info["projs"]):
        return np.eye(len(info.ch_names))
    return np.asarray(_unit_signals(info).apply_proj(verbose="error").get_data())


def mendable(info: mne.Info, unfit: Collection[str] = ()) -> list[str]:
    """The channels marked bad that have a place, if enough good channels have one too."""
    placed = _placed(info, unfit).ch_names if info["bads"] and eeg_names(info) else []
    bads = [name for name in placed if name in info["bads"]]
    return bads if len(placed) - len(bads) >= _FEWEST_NEIGHBOURS else []


def interpolation(info: mne.Info, unfit: Collection[str] = ()) -> np.ndarray:
    """MNE's spherical splines as (channel, channel). A channel that is good, or cannot be mended, stays as it is."""
    matrix = np.eye(len(info.ch_names))
    if mendable(info, unfit):
        placed = _placed(info, unfit)
        picks = [info.ch_names.index(name) for name in placed.ch_names]
        origin = "auto" if len(picks) >= _FEWEST_FOR_A_SPHERE and placed["dig"] else _USUAL_ORIGIN
        matrix[np.ix_(picks, picks)] = _unit_signals(placed).interpolate_bads(origin=origin, verbose="error").get_data()
    return matrix


def _placed(info: mne.Info, unfit: Collection[str]) -> mne.Info:
    """The EEG channels that have a position: the file's own, or if it has none, that of their standard names."""
    usable = [name for name in eeg_names(info) if name in info["bads"] or name not in unfit]
    eeg = _subset(info, usable or eeg_names(info))
    if not any(map(_has_position, eeg["chs"])):
        place(eeg, standard_places())
    kinds = eeg.get_channel_types()
    names = [ch["ch_name"] for ch, kind in zip(eeg["chs"], kinds, strict=True) if kind == "eeg" and _has_position(ch)]
    return _subset(eeg, names) if names else mne.create_info([], 1)


def _subset(info: mne.Info, names: list[str]) -> mne.Info:
    return mne.pick_info(info, [info.ch_names.index(name) for name in names], verbose="error")


def _has_position(channel: dict[str, np.ndarray]) -> bool:
    return bool(np.isfinite(channel["loc"][:3]).all() and channel["loc"][:3].any())


def _unit_signals(info: mne.Info) -> mne.io.RawArray:
    """Sample k is 1 in channel k alone, so whatever mixes the channels turns these samples into its own matrix."""
    return mne.io.RawArray(np.eye(len(info.ch_names)), info.copy(), verbose="error")
