"""The tables of events and channels that lie beside a recording, as in BIDS."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from erp_lightning.data.names import channel_key
from erp_lightning.data.readers.assembling import carry, noting
from erp_lightning.data.readers.tables import Table, find_header, read_table, table_text, top_lines
from erp_lightning.data.recording import GROUPS, Recording, event_table, is_event
from erp_lightning.errors import InputError, listing, require

_NAME_COLUMNS = ("trial_type", "event", "label", "description", "marker", "type", "condition")
_CODE_COLUMNS = ("value", "code", "trigger")
BIDS_DEPTH = 4  # a recording lies at most so many folders deep: root, subject, session, eeg


def find(recording: Path, kind: str) -> Path | None:
    """A recording's `events` or `channels` table: `NAME_events.tsv` or `.csv`, or one that it inherits under BIDS."""
    whole = recording.name.removesuffix(".gz").rpartition(".")[0].casefold()
    stem = re.sub(r"[_-](eeg|meg|raw)$", "", whole)
    own = {f"{start}{link}{kind}.{end}" for start in (stem, whole) for link in "_-." for end in ("tsv", "csv", "txt")}
    found = [path for path in recording.parent.iterdir() if path.name.casefold() in own]
    if len(found) > 1 and kind == "events":  # a lab's own log may lie beside the table
        found = [path for path in found if _has_onsets(path)] or sorted(found)[:1]
    require(len(found) < 2, f"{recording} has more than one {kind} table: {' and '.join(map(str, found))}. Keep one.")
    if found or not stem.startswith("sub-"):
        return next(iter(found), None)
    for folder in recording.absolute().parents[:BIDS_DEPTH]:
        tables = sorted(folder.glob(f"*{kind}.tsv"), key=lambda path: len(path.name), reverse=True)
        for table in tables:
            entities = set(table.name.casefold().split("_")[:-1])
            if entities and entities <= set(stem.split("_")):
                return table
        if (folder / "dataset_description.json").exists():
            break
    return None


def read_event_table(path: Path) -> Table:
    return read_table(path, _is_events_header, "`onset` (in seconds) and `trial_type`")


def _is_events_header(keys: Sequence[str]) -> bool:
    return "onset" in keys and len(keys) > 1


def _has_onsets(path: Path) -> bool:
    try:
        return find_header(path, top_lines(table_text(path)), _is_events_header) is not None
    except InputError:  # it is not even text
        return False


def apply_event_table(recording: Recording, path: Path) -> Recording:
    """The recording with the table's events in place of its own. A table that is no such thing only gets a notice."""
    unused = f"{path.suffix[1:].upper()} table of events beside the recording was not used, since "
    remedy = ". To join its rows to the markers, set data.log"
    if recording.epoched:
        return noting(recording, f"The {unused}stored epochs keep their own events{remedy}")
    if not _has_onsets(path):
        return noting(recording, f"The {unused}it has no column `onset`{remedy}")
    table = read_event_table(path)
    if not table.find(*_NAME_COLUMNS, *_CODE_COLUMNS) and recording.events["event"].map(is_event).any():
        return noting(recording, f"The {unused}it has no column such as `trial_type` or `value`{remedy}")
    events = _read_events(table, recording)
    used = {table.find(name) for name in events if name not in ("event", "code")}
    others = {column: table.values(column) for column in table.cells if column not in used}
    return carry(dataclasses.replace(recording, events=events, carried=()), others)


def _read_events(table: Table, recording: Recording) -> pd.DataFrame:
    """The events in a table, checked against the recording's length. Its breaks and bad spans go into the signal."""
    path, onsets = table.path, table.numbers(table.column("onset"))
    name_column, code_column = table.find(*_NAME_COLUMNS, *_CODE_COLUMNS), table.find(*_CODE_COLUMNS, *_NAME_COLUMNS)
    names = table.words(name_column) if name_column else pd.Series("event", index=table.cells.index)
    codes = table.words(code_column) if code_column else names
    columns = {name: table.find(name) for name in GROUPS if name not in ("session", "run")}
    groups = {name: _group(table.text(column)) for name, column in columns.items() if column}
    events = event_table(onsets, names.fillna(codes).fillna("n/a"), **groups)
    events["code"] = codes.where(codes != names.fillna(codes)).to_numpy()
    duration = recording.signal.n_times / recording.sfreq
    require(
        not len(events) or np.mean(onsets > duration) <= 0.5,
        f"{path} has onsets up to {events['onset'].max():g}, but the recording lasts {duration:g} s. "
        "Onsets must be seconds from the first sample, not samples or milliseconds.",
    )
    spans = ~events["event"].map(is_event).to_numpy(bool) & np.isfinite(onsets)
    if spans.any():
        column = table.find("duration")
        lengths = np.nan_to_num(table.numbers(column)) if column else np.zeros_like(onsets)
        starts = onsets[spans] + recording.signal.first_time
        recording.signal.annotations.append(starts, lengths[spans], events["event"][spans].tolist())
    return events


def _group(cells: pd.Series) -> np.ndarray:
    whole = cells.str.fullmatch(r"\d{1,9}", na=False).all()
    return np.asarray(cells.astype(int) if whole else cells.fillna(""))


def apply_channel_table(signal: mne.io.BaseRaw | mne.BaseEpochs, path: Path) -> list[str]:
    """Retype the channels that the table does not call EEG, and mark its bad ones. Returns a notice if it misfits."""
    table = read_table(path, lambda keys: "name" in keys and "type" in keys, "`name` and `type`")
    names = table.text(table.column("name")).fillna("")
    keys = names.map(channel_key)
    kinds = table.text(table.column("type")).fillna("EEG").str.upper()
    others = set(keys[kinds != "EEG"])
    types = zip(signal.ch_names, signal.get_channel_types(), strict=True)
    retyped = {name: "misc" for name, kind in types if kind == "eeg" and channel_key(name) in others}
    signal.set_channel_types(retyped, on_unit_change="ignore")
    if status := table.find("status"):
        bad = set(keys[table.text(status).str.lower() == "bad"])
        marked = signal.info["bads"]
        signal.info["bads"] = [name for name in signal.ch_names if name in marked or channel_key(name) in bad]
    own = {channel_key(name): name for name in signal.ch_names}
    unlisted = [name for key, name in own.items() if key not in set(keys)]
    strangers = [name for name in names if name and channel_key(name) not in own]
    notice = (
        f"The table of channels beside the recording lacks {listing(unlisted, 8)}, but lists "
        f"{listing(strangers, 8)}, which the recording lacks. If these are the same channels, spell them "
        "alike, or else the table's types and bad marks do not reach them"
    )
    return [notice] if unlisted and strangers else []
