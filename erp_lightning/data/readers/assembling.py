"""Putting a recording together from what a reader has found."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
import pandas as pd

from erp_lightning.data.recording import GROUPS, Recording, event_table

FLAGGED = "flagged for rejection in the file"
"""A column of the events that marks epochs, which are dropped once every table has been joined to them."""

_RESERVED = frozenset({"onset", "event", "code", "label", "subject", *GROUPS})


def from_epochs(
    data_uv: np.ndarray,
    ch_names: Sequence[str],
    sfreq: float,
    tmin: float,
    names: Sequence[str],
    onsets: np.ndarray | None = None,
) -> Recording:
    """A recording of epochs, (epoch, channel, sample). Without their `onsets`, they are laid end to end."""
    epochs = mne.EpochsArray(data_uv, mne.create_info(list(ch_names), sfreq, "eeg"), tmin=tmin)
    in_a_row = np.arange(len(names)) * data_uv.shape[2] / sfreq
    events = event_table(in_a_row if onsets is None else onsets, names)
    return Recording(epochs, events, unit="uV", timed=onsets is not None)


def carry(recording: Recording, columns: Mapping[str, Any], origin: str = "file") -> Recording:
    """Add columns with a cell for each event, as text. One whose name is taken gets its origin: `label_in_file`."""
    added = {}
    for name, cells in columns.items():
        texts = pd.Series([cell_text(cell) for cell in cells], index=recording.events.index, dtype=str)
        while name in _RESERVED or name in recording.events or name in added:
            name = f"{name}_in_{origin}"
        added[name] = texts
    events = pd.concat([recording.events, pd.DataFrame(added, index=recording.events.index)], axis=1)
    return dataclasses.replace(recording, events=events, carried=(*recording.carried, *added))


def cell_text(cell: Any) -> str | None:
    """A value as a person would type it: `2` for 2.0, `1 3` for a list, and None if it is missing."""
    if isinstance(cell, list | tuple | np.ndarray):
        return " ".join(filter(None, map(cell_text, np.array(cell, dtype=object).ravel()))) or None
    if isinstance(cell, dict) or pd.isna(cell):
        return None
    if isinstance(cell, float | np.floating):
        return f"{cell:.15g}"
    return str(cell) or None


def whole_numbers(cells: pd.Series) -> pd.Series:
    """Cells of text, with `2.000` as `2`."""
    return cells.str.replace(r"^([-+]?\d+)[.,]0*$", r"\1", regex=True)


def noting(recording: Recording, *notices: str) -> Recording:
    """The recording with more notices."""
    return dataclasses.replace(recording, notices=(*recording.notices, *notices))
