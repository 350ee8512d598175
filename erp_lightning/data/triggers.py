"""The events in a trigger channel."""

import mne
import numpy as np

from erp_lightning.data.units import MICROVOLTS_PER_VOLT

_TRIGGER_NAMES = ("sti101", "sti 014", "status", "trigger", "trig")
_BIOSEMI_CODE_BITS = 0xFFFF  # the upper bits hold the amplifier's state


def code_onsets(codes: np.ndarray, before: float = 0) -> np.ndarray:
    """The samples at which a marker channel takes a new value other than zero."""
    return np.flatnonzero((codes != 0) & (np.diff(codes, prepend=before) != 0))


def trigger_events(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    """The sample and the code of each event in the trigger channel, if there is one."""
    codes = _trigger_codes(raw)
    if codes is None:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    samples = np.setdiff1d(code_onsets(codes), 0)  # a level that is there from the start has no known onset
    if np.mean(codes == 0) > 0.5:  # these are pulses, and one whose bits do not fall together is still one event
        samples = samples[np.abs(codes[samples]) > np.abs(codes[samples - 1])]
    return samples, codes[samples]


def _trigger_codes(raw: mne.io.BaseRaw) -> np.ndarray | None:
    """The trigger channel's code at each sample, with 0 for no event. None if there is no such channel."""
    named = [name for name in raw.ch_names if name.casefold() in _TRIGGER_NAMES]
    typed = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    candidates = named + typed
    if not candidates:
        return None
    name = candidates[0]
    values = np.nan_to_num(raw.get_data(picks=[raw.ch_names.index(name)], verbose="error")[0])
    if name not in typed and np.abs(values).max() < 0.5:  # the reader took the codes for microvolts
        values *= MICROVOLTS_PER_VOLT
    codes = np.rint(values).astype(np.int64)
    if str(raw.filenames[0]).lower().endswith(".bdf"):
        codes &= _BIOSEMI_CODE_BITS
    # Some amplifiers idle at a value other than zero.
    levels, counts = np.unique(codes, return_counts=True)
    if 0 not in levels and counts.max() > len(codes) / 2:
        codes[codes == levels[counts.argmax()]] = 0
    return codes
