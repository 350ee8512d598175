"""Which channels of a recording are used, and reading them as the file says that they should be."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np

from erp_lightning.data.checks import check_channels, holds_codes
from erp_lightning.data.names import channel_key, find_channels
from erp_lightning.data.preprocessing.mixing import channel_mix, mendable
from erp_lightning.data.preprocessing.montage import described
from erp_lightning.data.preprocessing.settings import MODEL_CHANNELS, Preprocessing, by_channel
from erp_lightning.data.recording import BRAIN_TYPES, Recording, eeg_names
from erp_lightning.errors import listing, log, require


class Channels(NamedTuple):
    """A recording's signal, checked and ready to be filtered."""

    names: list[str]
    """The channels that the model sees."""
    signal: np.ndarray
    """In µV, ([epoch,] channel, sample). After the model's channels come those that only a limit looks at."""
    info: mne.Info
    """All of the recording's channels, with their final names and places."""
    notices: list[str]
    recorded: tuple[np.ndarray, list[str]]
    """The signal that these channels were mixed from, with its names. Filtering in place may overwrite it."""


def read_channels(
    recording: Recording, wanted: Sequence[str | int] | None, settings: Preprocessing, where: str
) -> Channels:
    """Read the wanted channels, or by default all EEG, for training and for decoding alike."""
    info = described(recording.signal.info, settings)
    notices: list[str] = []
    if wanted:
        names = [str(name) for name in wanted]
    else:
        names, notices = default_channels(recording, settings)
        require(names, f"{where} has no EEG channel among {listing(info.ch_names)}. Name them in data.channels.")
    picks = find_channels(names, info.ch_names, where)
    require(len(set(picks)) == len(picks), f"data.channels names a channel twice: {listing(names)}.")
    keys = set(map(channel_key, info.ch_names))
    if unused := [old for old, new in (settings.rename or {}).items() if channel_key(new) not in keys]:
        notices.append(f"There is no channel {listing(unused)} to rename. Check data.preprocessing.rename")
    unfit = _unfit(recording, info)
    mix = channel_mix(recording.signal.info, info, with_judged(names, settings), settings, where, unfit)
    sources = recording.microvolts(mix.sources)
    problems, recorded = check_channels(sources, [info.ch_names[source] for source in mix.sources])
    notices += problems + bad_channel_notices(info, names, settings, unfit) + _unlike_kinds(info, picks)
    return Channels(names, mix(sources), info, notices, recorded)


def default_channels(recording: Recording, settings: Preprocessing | None = None) -> tuple[list[str], list[str]]:
    """The channels that training takes unless `data.channels` is set, and a notice for each kind that it leaves out."""
    settings = settings or Preprocessing()
    info = described(recording.signal.info, settings)
    names, kinds = eeg_names(info), dict(zip(info.ch_names, info.get_channel_types(), strict=True))
    brain = [name for name, kind in kinds.items() if kind in BRAIN_TYPES and name not in names]
    coded = holds_codes(recording.microvolts([info.ch_names.index(name) for name in names])) if names else np.empty(0)
    mended = mendable(info, _unfit(recording, info)) if settings.interpolate_bads else []
    why_unmended = "have no known place or too few neighbours" if settings.interpolate_bads else "are not interpolated"
    left_out = {
        ": not EEG, going by the name. To use such channels": [name for name in brain if kinds[name] == "eeg"],
        ", which are MEG or other channels beside the EEG. To use them": [n for n in brain if kinds[n] != "eeg"],
        ", which hold codes. To use them": [] if coded.all() else np.array(names)[coded].tolist(),
        f", which are marked bad and {why_unmended}. To use them": [
            n for n in names if n in info["bads"] and n not in mended
        ],
    }
    notices = [f"Left out {listing(these, 12)}{why}, set data.channels" for why, these in left_out.items() if these]
    return [name for name in names if not any(name in these for these in left_out.values())], notices


def mended(recording: Recording) -> np.ndarray:
    """All channels in µV, with projectors applied and bad channels interpolated, and a notice of the latter."""
    info, settings = recording.signal.info, Preprocessing()
    unfit = _unfit(recording, info)
    for notice in bad_channel_notices(info, eeg_names(info), settings, unfit):
        log.warning("%s.", notice)
    mix = channel_mix(info, info, info.ch_names, settings, "the recording", unfit)
    return mix(recording.microvolts(mix.sources))


def with_judged(names: Sequence[str], settings: Preprocessing) -> list[str]:
    """The model's channels, followed by the others that have a limit of their own."""
    by_key = {channel_key(name): name for name in names}
    for name in [*by_channel(settings.reject_uv), *by_channel(settings.reject_peak_to_peak_uv)]:
        if name != MODEL_CHANNELS:
            by_key.setdefault(channel_key(name), name)
    return [*names, *list(by_key.values())[len(set(map(channel_key, names))) :]]


def bad_channel_notices(
    info: mne.Info, names: Sequence[str], settings: Preprocessing, unfit: Sequence[str] = ()
) -> list[str]:
    """What became of those channels marked bad that the model, a limit or the reference needs."""
    reference = settings.reference if isinstance(settings.reference, list) else []
    needed = set(map(channel_key, [*with_judged(names, settings), *reference]))
    bads = [name for name in info["bads"] if channel_key(name) in needed]
    mended = mendable(info, unfit) if bads and settings.interpolate_bads else []
    notices = []
    if interpolated := [name for name in bads if name in mended]:
        notices.append(f"Interpolated {listing(interpolated)}, marked bad, from the other channels")
    if as_they_are := [name for name in bads if name not in mended]:
        notices.append(
            f"{listing(as_they_are)}, marked bad, could not be interpolated and are used as they are. Leave them out "
            "of data.channels, or see data.preprocessing.interpolate_bads and montage"
        )
    return notices


def _unfit(recording: Recording, info: mne.Info) -> list[str]:
    """Where there are bad channels to mend, the EEG channels that would spoil them: flat, empty or coded ones."""
    names = eeg_names(info) if info["bads"] else []
    if not names:
        return []
    signal = recording.microvolts([info.ch_names.index(name) for name in names])
    values = np.nan_to_num(np.moveaxis(signal, -2, 0).reshape(len(names), -1))
    return np.array(names)[holds_codes(signal) | (np.ptp(values, axis=1) == 0)].tolist()


def _unlike_kinds(info: mne.Info, picks: Sequence[int]) -> list[str]:
    kinds = sorted(set(info.get_channel_types(picks)) & BRAIN_TYPES)
    if len(kinds) < 2:
        return []
    return [f"Channels of the types {listing(kinds)} are mixed, although their units differ. Check data.channels"]
