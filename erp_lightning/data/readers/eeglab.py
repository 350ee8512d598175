"""What EEGLAB and ERPLAB say about their events and epochs, and MNE does not read."""

import dataclasses
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from erp_lightning.data.readers.assembling import FLAGGED, carry, cell_text, noting
from erp_lightning.data.recording import Recording

Fields = dict[str, Any]

_VARIABLES = ["EEG", "epoch", "event", "urevent", "reject", "EVENTLIST"]
_BOOKKEEPING = frozenset({"type", "latency", "urevent", "epoch", "event", "bvtime", "bvmknum", "visible", "channel"})
_REJECT_FIELD = r"(ica)?rej(manual|thresh|const|jp|kurt|freq|global)"
_ARTIFACT_FLAGS = 0xFF  # ERPLAB's upper eight flags are the user's own
_BIN_LABEL = r"B(\d+(?:,\d+)*)\((.*?)\)"
_MS_PER_SECOND = 1000


def with_eeglab_fields(recording: Recording, path: Path) -> Recording:
    """Add the fields of a file's events. Epochs get their true names and onsets, and their flags."""
    content = read_mat(path, variable_names=_VARIABLES, ignore_fields=["data"])
    content = content.get("EEG", content)
    if recording.epoched:
        return _epochs(recording, content)
    return _with_fields(recording, _fields_of_annotations(recording, _records(content.get("event"), "latency")))


def _epochs(recording: Recording, content: Fields) -> Recording:
    events = recording.events.drop(columns="code")  # the file has none but those that MNE makes up
    events[FLAGGED] = _flagged(content, len(events))
    groups = [_locking_events(epoch, recording.sfreq) for epoch in _records(content.get("epoch"), "eventlatency")]
    if len(groups) != len(events) or not all(groups):
        return dataclasses.replace(recording, events=events)
    locking = [group[0] for group in groups]
    events["event"] = ["/".join(str(cell_text(event.get("type"))) for event in group) for group in groups]
    events[FLAGGED] |= np.array([any(map(_has_artifact_flag, group)) for group in groups])
    onsets = _true_onsets(content, locking, recording.sfreq)
    if onsets is not None:
        events["onset"] = onsets
    recording = _with_fields(dataclasses.replace(recording, events=events, timed=onsets is not None), locking)
    if any(abs(event["latency"]) > _MS_PER_SECOND / recording.sfreq for event in locking):
        recording = noting(recording, "Some epochs have no event at time zero, and are named by the nearest one")
    return recording


def _records(struct: Any, key: str) -> list[Fields]:
    """A MATLAB array of structs, which arrives as a list for each field, as a dictionary for each element."""
    if not isinstance(struct, dict) or key not in struct:
        return []
    if not isinstance(struct[key], list):
        return [struct]
    return [dict(zip(struct, cells, strict=True)) for cells in zip(*struct.values(), strict=True)]


def _locking_events(epoch: Fields, sfreq: float) -> list[Fields]:
    """The events nearest to an epoch's time zero. MNE names an epoch by every event that falls within it."""
    milliseconds = np.asarray(epoch["eventlatency"], dtype=float).ravel()
    distances = np.abs(milliseconds)
    half_sample = _MS_PER_SECOND / sfreq / 2
    events = []
    for index in np.flatnonzero(distances < distances.min(initial=np.inf) + half_sample):
        event = {}
        for name, cells in epoch.items():
            has_one_each = len(distances) > 1 and isinstance(cells, list | np.ndarray) and len(cells) == len(distances)
            event[name.removeprefix("event") or name] = cells[index] if has_one_each else cells
        events.append(event | {"latency": milliseconds[index]})
    return events


def _true_onsets(content: Fields, locking: list[Fields], sfreq: float) -> np.ndarray | None:
    """Each epoch's time in the continuous recording, from EEGLAB's or ERPLAB's list of the original events."""
    event_list = content.get("EVENTLIST")
    listed = event_list.get("eventinfo") if isinstance(event_list, dict) else None
    times_by_pointer = {
        "urevent": [(_number(event["latency"]) - 1) / sfreq for event in _records(content.get("urevent"), "latency")],
        "item": [_number(event["time"]) for event in _records(listed, "time")],
    }
    for pointer, times in times_by_pointer.items():
        places = np.array([_number(event.get(pointer)) for event in locking])
        if ((places >= 1) & (places <= len(times))).all():
            onsets = np.array(times)[places.astype(int) - 1]
            if np.isfinite(onsets).all():
                return np.asarray(onsets - [event["latency"] / _MS_PER_SECOND for event in locking])
    return None


def _number(cell: Any) -> float:
    """A field's value, or NaN unless it is one number."""
    values = np.ravel(cell)
    return float(values[0]) if values.size == 1 and values.dtype.kind in "biuf" else np.nan


def _fields_of_annotations(recording: Recording, records: list[Fields]) -> list[Fields]:
    """For each event, EEGLAB's record of the same name and time. MNE has sorted them, and dropped the late ones."""
    by_name = defaultdict(list)
    for record in sorted(records, key=lambda record: _number(record["latency"])):
        by_name[cell_text(record.get("type"))].append(record)
    fields: list[Fields] = [{} for _ in range(len(recording.events))]
    for name, rows in recording.events.groupby("event").indices.items():
        alike = by_name[name] or by_name[name.removesuffix(".0")]
        samples = np.array([_number(record["latency"]) - 1 for record in alike])
        wanted = recording.events["onset"].to_numpy()[rows] * recording.sfreq
        for row, sample, place in zip(rows, wanted, np.searchsorted(samples, wanted - 0.5), strict=True):
            if place < len(alike) and samples[place] <= sample + 0.5:
                fields[row] = alike[place]
    return fields


def _with_fields(recording: Recording, records: list[Fields]) -> Recording:
    """Carry the events' own fields, and let `B1` and `11` both stand for ERPLAB's `B1(11)`."""
    codes = [_bin_tags(name) for name in recording.events["event"]]
    if any(codes):
        recording = dataclasses.replace(recording, events=recording.events.assign(code=codes))
    names = dict.fromkeys(name for record in records for name in record if name not in _BOOKKEEPING)
    columns = {name: [cell_text(record.get(name)) for record in records] for name in names}
    return carry(recording, {name: cells for name, cells in columns.items() if any(cells)})


def _bin_tags(name: str) -> str | None:
    """`B1,3(11)` gives `B1/B3/11`."""
    tags = []
    for bins, code in re.findall(rf"(?:^|/){_BIN_LABEL}(?=/|$)", name):
        tags += [*(f"B{number}" for number in bins.split(",")), code]
    return "/".join(tags) or None


def _has_artifact_flag(event: Fields) -> bool:
    flags = _number(event.get("flag"))
    return "bini" in event and np.isfinite(flags) and bool(int(flags) & _ARTIFACT_FLAGS)


def _flagged(content: Fields, n_epochs: int) -> np.ndarray:
    """The epochs that any method of rejection has marked. A field that ends in E has a row for each channel."""
    fields = content.get("reject")
    fields = fields if isinstance(fields, dict) else {}
    flagged = np.zeros(n_epochs, dtype=bool)
    for method in {name.removesuffix("E") for name in fields if re.fullmatch(f"{_REJECT_FIELD}E?", name)}:
        for name in (method, f"{method}E"):
            marks = np.asarray(fields.get(name, []), dtype=float)
            if marks.shape[-1:] == (n_epochs,):
                flagged |= (marks > 0).reshape(-1, n_epochs).any(axis=0)
                break
    return flagged
