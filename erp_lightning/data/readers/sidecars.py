"""The tables of events and channels that lie beside a recording, as in BIDS."""

import re
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from erp_lightning.data.names import channel_key
from erp_lightning.data.readers.tables import Table, read_table
from erp_lightning.data.recording import GROUPS, Recording, event_table, is_event
from erp_lightning.errors import require

_NAME_COLUMNS = ("trial_type", "event", "label", "description", "marker", "type", "condition")
_CODE_COLUMNS = ("value", "code", "trigger")
BIDS_DEPTH = 4  # a recording lies at most so many folders deep: root, subject, session, eeg


def find(recording: Path, kind: str) -> Path | None:
    """A recording's `events` or `channels` table: `NAME_events.tsv` or `.csv`, or one that it inherits under BIDS."""
    whole = recording.name.removesuffix(".gz").rpartition(".")[0].casefold()
    stem = re.sub(r"[_-](eeg|meg|raw)$", "", whole)
    own = {f"{start}{link}{kind}.{end}" for start in (stem, whole) for link in "_-." for end in ("tsv", "csv", "txt")}
    found = [path for path in recording.parent.iterdir() if path.name.casefold() in own]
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
    return read_table(path, lambda keys: "onset" in keys and len(keys) > 1, "`onset` (in seconds) and `trial_type`")


def read_events(path: Path, recording: Recording) -> pd.DataFrame:
    """The events in a table, checked against the recording's length. Its breaks and bad spans go into the signal."""
    table = read_event_table(path)
    onsets = table.numbers(table.column("onset"))
    names = table.words(table.column(*_NAME_COLUMNS, *_CODE_COLUMNS))
    codes = table.words(table.column(*_CODE_COLUMNS, *_NAME_COLUMNS))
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


def apply_channel_table(signal: mne.io.BaseRaw | mne.BaseEpochs, path: Path) -> None:
    """Retype the channels that the table does not call EEG, and mark its bad ones."""
    table = read_table(path, lambda keys: "name" in keys and "type" in keys, "`name` and `type`")
    keys = table.text(table.column("name")).fillna("").map(channel_key)
    kinds = table.text(table.column("type")).fillna("EEG").str.upper()
    others = set(keys[kinds != "EEG"])
    types = zip(signal.ch_names, signal.get_channel_types(), strict=True)
    retyped = {name: "misc" for name, kind in types if kind == "eeg" and channel_key(name) in others}
    signal.set_channel_types(retyped, on_unit_change="ignore")
    if status := table.find("status"):
        bad = set(keys[table.text(status).str.lower() == "bad"])
        marked = signal.info["bads"]
        signal.info["bads"] = [name for name in signal.ch_names if name in marked or channel_key(name) in bad]
