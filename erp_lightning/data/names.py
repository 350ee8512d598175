"""Matching the names of channels, events and subjects as their user meant them."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from erp_lightning.errors import InputError, listing, unknown

_NOT_EEG = re.compile(
    r"eog|emg|ecg|ekg|aux|trig|marker|status|^sti(m|\d|$)|^event|^exg\d|^gsr|^eda$|^resp|^temp|^acc|^gyro"
    r"|^ppg|^plet|^misc|^photo|^erg\d|^label|^trg|^target|^class|^cond|^din\d|^counter|^battery|^[hv]eo[glrud]?$"
    # Around the eyes: outer canthus, lateral, inferior and superior orbit, and vertical or horizontal pairs.
    r"|^[lr]oc($|[-_])|^(lo|io|so)[12lr]?($|[-_])|^[lr]?[hv]e($|[-_]|up|lo|d)|^e[12]-[am][12]$|eye|canth|ocul|blink"
)
_NEW_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}  # the 10-20 system's, in the 10-10 system


def folded(name: str) -> str:
    """A name without its letter case, and the same however its accents are encoded."""
    return unicodedata.normalize("NFC", name.casefold())


def channel_key(name: str) -> str:
    """`FCZ`, `Fcz.` and `EEG FCz-Ref` all give `fcz`, and `T3` gives `t7`."""
    key = folded(name).strip(" .")
    key = re.sub(r"^(eeg|raw)[ _-]+(?=\D)|-(ref|le)$", "", key)
    key = re.sub(r"\s", "", key)
    return _NEW_NAMES.get(key, key)


def looks_like_eeg(name: str) -> bool:
    """False for the names of trigger, eye, muscle, heart and auxiliary channels."""
    return not _NOT_EEG.search(channel_key(name))


def column_key(name: str) -> str:
    """`Trial Type`, `trial_type` and `TRIAL-TYPE` all give `trialtype`."""
    return re.sub(r"[\W_]", "", folded(name))


def subject_key(name: str) -> str:
    """`sub-02`, `S02` and `2` all give `2`."""
    key = folded(name).strip().removeprefix("sub-")
    number = re.fullmatch(r"(?:s|subject[ _-]?)?(\d+)", key)
    return str(int(number[1])) if number else key


def natural_order(name: str) -> list[tuple[int, str]]:
    """A sort key that puts `s2` before `s10`."""
    return [(int(part), part) if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)]


def find_channels(wanted: Iterable[str | int], available: Sequence[str], where: str) -> list[int]:
    """The index of each wanted channel."""
    names, keys = [str(name) for name in wanted], set(map(channel_key, available))
    missing = [name for name in names if channel_key(name) not in keys]
    if len(missing) > 1:
        raise InputError(f"The channels {listing(missing)} are needed, but {where} has only {listing(available, 40)}.")
    return [_find("channel", name, available, channel_key, where) for name in names]


def find_subjects(wanted: Iterable[str | int], available: Sequence[str], where: str) -> list[str]:
    """Each wanted subject, spelled as in the data."""
    return [available[_find("subject", str(name), available, subject_key, where)] for name in wanted]


def _find(kind: str, name: str, available: Sequence[str], key: Callable[[str], str], where: str) -> int:
    if name in available:
        return available.index(name)
    matches = [index for index, option in enumerate(available) if key(option) == key(name)]
    if not matches:
        raise unknown(kind, name, available, where)
    if len(matches) > 1:
        options = listing(available[index] for index in matches)
        raise InputError(f"The {kind} {name!r} in {where} could be any of {options}. Spell it exactly.")
    return matches[0]


def match_events(wanted: str | int | float, available: Iterable[str]) -> set[str]:
    """The event names that `wanted` stands for.

    An exact match wins. Otherwise case, spaces and leading zeros do not count, and one tag is enough:
    `S4` matches `Stimulus/S  4`, and `face` matches `face/left`.
    """
    names = set(available)
    tags = _tags(str(wanted))
    alike = {name for name in names if tags <= _tags(name)}
    if str(wanted) in names:
        return {str(wanted)} | {name for name in alike if tags < _tags(name)}
    return alike


def _tags(name: str) -> set[str]:
    tags = re.sub(r"\s", "", folded(name)).split("/")
    return {re.sub(r"^(s|r|)0*(\d+)(\.0*)?$", r"\1\2", tag) for tag in tags}
