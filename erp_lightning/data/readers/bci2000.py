"""BCI2000's files. MNE's reader leaves out their gains, channel names and states, so they are read here."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from erp_lightning.data.readers.assembling import carry, noting
from erp_lightning.data.recording import Recording, event_table
from erp_lightning.data.speller import SYMBOLS
from erp_lightning.data.triggers import code_onsets
from erp_lightning.data.units import microvolts_per
from erp_lightning.errors import require

_FIRST_LINE_BYTES = 200
_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_CLOCKS = r"Running|Recording|Active|\w*Time|__\w*"
_OF_FLASHES = r"Stimulus\w+|Flashing|PhaseInSequence|Selected(Row|Column)"
_MOST_LEVELS = 64  # a state that takes more values is a measurement, not an event
_FLASHING = 2  # the value of PhaseInSequence while a character's flashes last
_PAUSE = 3  # so many usual steps between two flashes end a character
_SIDE = 6


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(_FIRST_LINE_BYTES).lstrip().startswith((b"BCI2000V=", b"HeaderLen="))


def read_bci2000(path: Path) -> Recording:
    """A run in µV. Its events are the stimuli, and each change of another state, named like `TargetCode=2`."""
    with path.open("rb") as stream:
        sizes = dict(re.findall(r"(\w+)=\s*(\S+)", stream.readline(_FIRST_LINE_BYTES).decode("latin-1")))
        n_channels, start = int(sizes["SourceCh"]), int(sizes["HeaderLen"])
        n_state_bytes = int(sizes.get("StatevectorLen") or sizes["StateVectorLength"])
        sample = np.dtype(_FORMATS[sizes.get("DataFormat", "int16")])
        n_bytes = path.stat().st_size - start
        require(
            n_bytes > 0 and n_bytes % (n_channels * sample.itemsize + n_state_bytes) == 0,
            f"{path} is truncated: it does not end with a whole sample. Copy it again.",
        )
        header = stream.read(start - stream.tell()).decode("latin-1")
        frames = np.frombuffer(stream.read(), [("signal", sample, (n_channels,)), ("states", "u1", (n_state_bytes,))])
    state_lines, _, parameter_lines = header.partition("[ Parameter Definition ]")
    parameters = {
        name: text.split() for name, text in re.findall(r"(?m)^\S+ +\S+ +(\w+)=(.*?)(?://|$)", parameter_lines)
    }
    require(parameters.get("SamplingRate"), f"{path} has no parameter SamplingRate. Export it again.")
    rate, unit = _quantity(parameters["SamplingRate"][0])
    sfreq = rate * 1000 if unit == "kHz" else rate

    names = _listed(parameters, "ChannelNames")[:n_channels]
    names += [f"Ch{number}" for number in range(len(names) + 1, n_channels + 1)]
    signal, notices = _microvolts(frames["signal"].T, parameters)
    states = _states(frames["states"], state_lines)
    events = pd.concat([_stimuli(states, parameters), *_changes(states)]).sort_index(kind="stable")
    samples = events.index.to_numpy(int)
    events = events.assign(onset=samples / sfreq).reset_index(drop=True)
    recording = noting(Recording.from_array(signal, names, sfreq, events), *notices)
    return carry(recording, {name: values[samples] for name, values in states.items()})


def _quantity(text: str) -> tuple[float, str]:
    """`0.1muV` gives 0.1 and `muV`."""
    unit = re.sub(r"^.*[\d.]", "", text)
    return float(text.removesuffix(unit)), unit


def _listed(parameters: dict[str, list[str]], name: str) -> list[str]:
    """The values of a list, which follow its length or its labels in braces."""
    words = parameters.get(name) or ["0"]
    if words[0] == "{":
        length = words.index("}") - 1
        words = [str(length), *words[length + 2 :]]
    return [unquote(word, "latin-1") for word in words[1 : 1 + int(words[0])]] if words[0].isdecimal() else []


def _microvolts(signal: np.ndarray, parameters: dict[str, list[str]]) -> tuple[np.ndarray, list[str]]:
    gains, offsets = (_listed(parameters, name)[: len(signal)] for name in ("SourceChGain", "SourceChOffset"))
    if min(len(gains), len(offsets)) < len(signal) or "auto" in (*gains, *offsets):
        return signal, ["The file lacks a gain or an offset for some channel, so its numbers were taken for µV"]
    sizes = [gain * (microvolts_per(unit.replace("mu", "u")) or 1) for gain, unit in map(_quantity, gains)]
    return (signal - np.array(offsets, dtype=float)[:, None]) * np.array(sizes)[:, None], []


def _states(vectors: np.ndarray, lines: str) -> dict[str, np.ndarray]:
    """Each state's value at each sample, but for the clocks."""
    states = {}
    for name, length, byte, bit in re.findall(r"(?m)^(\w+) +(\d+) +\d+ +(\d+) +(\d+)", lines):
        if not re.fullmatch(_CLOCKS, name):
            first = 8 * int(byte) + int(bit)
            values = np.zeros(len(vectors), dtype=np.int64)
            for place in range(int(length)):
                own_byte, own_bit = divmod(first + place, 8)
                values |= (vectors[:, own_byte] >> own_bit & 1).astype(np.int64) << place
            states[name] = values
    return states


def _stimuli(states: dict[str, np.ndarray], parameters: dict[str, list[str]]) -> pd.DataFrame:
    """A row for each stimulus, indexed by its sample. Where targets are marked, its code is only its second name."""
    codes = states.get("StimulusCode", np.zeros(0, dtype=int))
    samples = code_onsets(codes)
    if "StimulusBegin" in states and len(samples):  # a stimulus may follow itself without a pause
        begun = code_onsets(states["StimulusBegin"])
        samples = np.union1d(samples, begun[codes[begun] != 0])
    is_target = states.get("StimulusType", np.zeros_like(codes))[samples] != 0
    if not is_target.any():
        return event_table(samples, codes[samples]).set_index(samples)
    events = event_table(samples, np.where(is_target, "target", "nontarget"), code=codes[samples].astype(str))
    flashes = pd.DataFrame({"character": _characters(samples, states), "flash": codes[samples]})
    # As objects, the numbers stay whole beside events that have none.
    return events.join(_speller_columns(flashes, is_target, parameters).astype(object)).set_index(samples)


def _characters(samples: np.ndarray, states: dict[str, np.ndarray]) -> np.ndarray:
    """The number of each flash's character, from 0."""
    starts = code_onsets((states.get("PhaseInSequence", np.zeros(0)) == _FLASHING).astype(int))
    if len(starts):
        return np.asarray(pd.factorize(np.searchsorted(starts, samples, side="right"))[0])
    steps = np.diff(samples, prepend=samples[0])
    return np.cumsum(steps > _PAUSE * np.median(steps))


def _speller_columns(flashes: pd.DataFrame, is_target: np.ndarray, parameters: dict[str, list[str]]) -> pd.DataFrame:
    """The speller's columns, if each character has two targets: a row and a column."""
    targets = [sorted(set(codes)) for _, codes in flashes[is_target].groupby("character")["flash"]]
    if len(targets) != flashes["character"].nunique() or any(len(codes) != 2 for codes in targets):
        return pd.DataFrame()
    flashes = flashes.assign(repetition=flashes.groupby(["character", "flash"]).cumcount() + 1)
    written = next(iter(parameters.get("TextToSpell", [])), "%")
    text = "" if written == "%" else unquote(written, "latin-1").replace(" ", "_")
    if len(text) < len(targets):
        if not all(row <= _SIDE < column <= 2 * _SIDE for row, column in targets):
            return flashes
        # BCI2000 numbers the rows of its usual matrix first.
        text = "".join(SYMBOLS[_SIDE * (row - 1) + column - _SIDE - 1] for row, column in targets)
    return flashes.assign(symbol=np.array(list(text))[flashes["character"]])


def _changes(states: dict[str, np.ndarray]) -> list[pd.DataFrame]:
    tables = []
    for name, values in states.items():
        if not re.fullmatch(_OF_FLASHES, name) and len(np.unique(values)) <= _MOST_LEVELS:
            samples = code_onsets(values, before=values[0])
            tables.append(event_table(samples, [f"{name}={value}" for value in values[samples]]).set_index(samples))
    return tables
