"""The facts about one recording that decide how to train on it."""

import os
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.data.checks import signal_problems, typical_amplitude
from erp_lightning.data.inspection.classes import propose_classes
from erp_lightning.data.inspection.patterns import propose_pattern
from erp_lightning.data.names import natural_order
from erp_lightning.data.preprocessing.channels import default_channels
from erp_lightning.data.readers.opening import read_recording, reading, recording_at
from erp_lightning.data.readers.signal_tables.layout import ENDINGS, TableLayout
from erp_lightning.data.readers.signal_tables.trials import participants_of
from erp_lightning.data.recording import Recording
from erp_lightning.data.sources.finding import bids_entities, bids_recordings, bids_root, find_sources, is_bids_folder
from erp_lightning.errors import collected_notices

_USUAL_EPOCH = 0.8  # seconds
_MEASURED_SECONDS = 100
_SMALLEST_STEP, _LARGEST_STEP = 0.005, 5000  # µV between one sample of EEG and the next


@dataclass(frozen=True)
class Summary:
    """A recording in plain values, which are the keys of `inspect --json`.

    Args:
        file: The recording that is described.
        n_recordings: How many the pattern or folder holds, of which this is the first. 1 for a single file.
        simulated: Whether this package simulated it.
        sfreq: The sampling rate in Hz.
        n_samples: The length of the recording, or of one epoch.
        epoch: The first and last time of stored epochs in seconds, or None for a continuous recording.
        eeg_channels: The channels that training would use.
        other_channels: The remaining channels.
        events: How often each event occurs.
        event_columns: For each further column of the events, how often each value occurs.
        problems: What would stop training or mislead it.
        experiment: An experiment to start from.
        notes: What the experiment guesses or leaves open.
    """

    file: str
    n_recordings: int
    simulated: bool
    sfreq: float
    n_samples: int
    epoch: tuple[float, float] | None
    eeg_channels: list[str]
    other_channels: list[str]
    events: dict[str, int]
    event_columns: dict[str, dict[str, int]]
    problems: list[str]
    experiment: dict[str, Any]
    notes: list[str]


def summarise(target: Path, folder: Path, table: TableLayout | None = None) -> Summary:
    """Describe a recording, or the first of several.

    Args:
        target: A recording, a BIDS folder, or a pattern with {subject}.
        folder: Where the experiment will be saved, since its paths start there.
        table: How to read the recording, if it is a table that does not say so itself.

    Returns:
        What was found, with an experiment to start from.

    Raises:
        InputError: If there is no such recording, or it cannot be read.
    """
    is_pattern = "{subject}" in str(target)
    if is_pattern:
        paths = [recording_at(source.files[0]) for source in find_sources(str(target))]
    else:
        paths = bids_recordings(target) if is_bids_folder(target) else [recording_at(target)]
    with collected_notices(show=False) as logged:
        recording = read_recording(paths[0], table)
    with reading(paths[0]):
        eeg, notices = default_channels(recording)
        problems = [*_stops(recording, eeg), *recording.notices, *notices, *_faults(recording, eeg)]
    problems += [notice.removesuffix(".") for notice in logged]
    holds_everyone = target.suffix.lower() in ENDINGS and len(participants_of(recording)) > 1
    files, file_notes = ({"files": target}, []) if is_pattern or holds_everyone else _files(paths[0], target)
    if stated := {name: value for name, value in asdict(table or TableLayout()).items() if value is not None}:
        files["table"] = stated
    files["files"] = _as_seen_from(Path(folder), Path(files["files"]))
    classes, class_notes = propose_classes(recording)
    times, events = recording.signal.times, recording.events
    return Summary(
        file=str(paths[0]),
        n_recordings=len(paths),
        simulated=recording.simulated,
        sfreq=recording.sfreq,
        n_samples=len(times),
        epoch=(float(times[0]), float(times[-1])) if recording.epoched else None,
        eeg_channels=list(eeg),
        other_channels=[name for name in recording.ch_names if name not in eeg],
        events=_counts(_names(events)),
        event_columns={name: _counts(events[name]) for name in events if name not in ("onset", "event", "code")},
        problems=list(dict.fromkeys(problems)),
        experiment={"data": {"class_path": "Recordings", "init_args": files | classes}},
        notes=[*file_notes, *class_notes],
    )


def _files(path: Path, target: Path) -> tuple[dict[str, Any], list[str]]:
    """The settings that find this recording and its like, and notes on them."""
    path = Path(os.path.abspath(path))
    root = target if is_bids_folder(target) else bids_root(path)
    if root is None:
        pattern, notes = propose_pattern(path)
        return {"files": pattern}, notes
    tasks = {bids_entities(other).get("task") for other in bids_recordings(root)}
    return {"files": root, **({"task": bids_entities(path).get("task", "")} if len(tasks) > 1 else {})}, []


def _names(events: pd.DataFrame) -> pd.Series:
    """The events' names, or their second names if only those differ."""
    if "code" in events and events["event"].nunique() == 1 and events["code"].nunique() > 1:
        return events["code"].fillna(events["event"])
    return events["event"]


def _counts(cells: pd.Series) -> dict[str, int]:
    counts = Counter(map(str, cells.dropna()))
    return {name: counts[name] for name in sorted(counts, key=natural_order)}


def _stops(recording: Recording, eeg: list[str]) -> list[str]:
    events = recording.events
    telling = [name for name in recording.carried if name not in ("duration", "sample") and events[name].nunique() > 1]
    stops = {
        "it has no events. They can come from annotations, a trigger channel, a marker column, or a table "
        "NAME_events.tsv beside the file with the columns onset (in seconds) and trial_type": events.empty,
        "it has one kind of event, and two classes are needed": _names(events).nunique() == 1 and not telling,
        "no channel is known to be EEG. Name them in data.channels": not eeg,
        f"it is shorter than an epoch of {_USUAL_EPOCH} s": (
            not recording.epoched and recording.signal.times[-1] < _USUAL_EPOCH
        ),
    }
    return [f"This would stop training: {cause}" for cause, found in stops.items() if found]


def _faults(recording: Recording, eeg: list[str]) -> list[str]:
    faults = [f"Dropped {count:,} of the trials: {reason}" for reason, count in recording.dropped.items() if count]
    if eeg:
        signal = recording.microvolts([recording.ch_names.index(name) for name in eeg])
        faults += signal_problems(signal, eeg)
        step = typical_amplitude(np.nan_to_num(np.diff(signal[..., : _MEASURED_SECONDS * round(recording.sfreq)])))
        if step and not _SMALLEST_STEP < step < _LARGEST_STEP:
            faults.append(f"Samples differ by about {step:.2g} µV, which is unlike EEG. Check data.unit")
    if not recording.epoched:
        outside = np.sum(~recording.events["onset"].between(0, recording.signal.times[-1]))
        if outside:
            faults.append(f"{outside} events lie outside the recording")
    return faults


def _as_seen_from(folder: Path, path: Path) -> str:
    """A path from the experiment's folder, or a whole one if the way there would lead through the root."""
    whole = Path(os.path.abspath(path))
    is_near = whole.parts[:2] == folder.absolute().parts[:2]
    return (Path(os.path.relpath(path, folder)) if is_near else whole).as_posix()
