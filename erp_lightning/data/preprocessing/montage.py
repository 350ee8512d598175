"""Giving channels the names and places that the settings state."""

import re
from pathlib import Path

import mne
import numpy as np

from erp_lightning.data.names import channel_key
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.errors import InputError, listing, require, unknown

Places = dict[str, list[float]]
"""Each channel's position in metres, in head coordinates, in the order of the cap."""

_NUMBERED = re.compile(r"(?:eeg|e|ch|chan|channel|exgchannel)?[-_.]?(\d+)")


def described(info: mne.Info, settings: Preprocessing) -> mne.Info:
    """A recording's channels, in their order, after `rename` and `montage`."""
    if not (settings.rename or settings.montage):
        return info
    renamed = {channel_key(old): new for old, new in (settings.rename or {}).items()}
    names = [renamed.get(channel_key(name), name) for name in info.ch_names]
    places = places_of(settings.montage) if settings.montage else {}
    names = _numbered_in_order(names, places) if places else names
    repeated = sorted({name for name in names if names.count(name) > 1})
    require(not repeated, f"data.preprocessing.rename or montage gives two channels the name {listing(repeated)}.")
    changes = {old: new for old, new in zip(info.ch_names, names, strict=True) if old != new}
    info = info.copy()
    mne.rename_channels(info, changes, verbose="error")
    if places:
        require(
            place(info, places),
            f"data.preprocessing.montage has none of the channels {listing(names, 8)}. "
            "Choose another montage, or give the channels its names with data.preprocessing.rename.",
        )
    return info


def place(info: mne.Info, places: Places) -> bool:
    """Set the positions of the EEG channels that have one here, and say whether any has."""
    by_key = {channel_key(name): position for name, position in places.items()}
    known = {name: np.array(by_key[channel_key(name)]) for name in info.ch_names if channel_key(name) in by_key}
    if known:
        montage = mne.channels.make_dig_montage(known, coord_frame="head")
        info.set_montage(montage, on_missing="ignore", verbose="error")
    return bool(known)


def standard_places() -> Places:
    """The 10-05 system on a real head. MNE 1.13 renamed it."""
    return places_of("colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005")


def places_of(montage: str | list[str] | Places) -> Places:
    """The setting `montage` as plain positions, which need no file."""
    if isinstance(montage, dict):
        return montage
    if isinstance(montage, list):
        standard = {channel_key(name): position for name, position in standard_places().items()}
        return {name: standard.get(channel_key(name), [np.nan] * 3) for name in montage}
    opened = _open(montage)
    info = mne.create_info(opened.ch_names, 1, "eeg").set_montage(opened, verbose="error")
    return {channel["ch_name"]: channel["loc"][:3].tolist() for channel in info["chs"]}


def _open(name: str) -> mne.channels.DigMontage:
    built_in = {known.casefold(): known for known in mne.channels.get_builtin_montages()}
    for spelling in (name.casefold(), name.casefold().replace("standard_", "colin27_")):
        if spelling in built_in:
            return mne.channels.make_standard_montage(built_in[spelling])
    if not Path(name).is_file():
        raise unknown("montage or file", name, built_in.values(), "data.preprocessing.montage")
    try:
        return mne.channels.read_custom_montage(name, verbose="error")
    except Exception as error:
        raise InputError(f"Cannot read the montage {name}: {error}. Save it as .sfp, .loc, .elc or .bvef.") from error


def _numbered_in_order(names: list[str], places: Places) -> list[str]:
    """A channel that has only a number, and is not in the montage under it, gets the montage's name at that place."""
    keys, in_order = set(map(channel_key, places)), list(places)
    matches = {name: _NUMBERED.fullmatch(channel_key(name)) for name in names if channel_key(name) not in keys}
    numbers = {name: int(match[1]) for name, match in matches.items() if match}
    first = 0 if 0 in numbers.values() else 1
    new = {name: in_order[number - first] for name, number in numbers.items() if number - first < len(in_order)}
    return [new.get(name, name) for name in names]
