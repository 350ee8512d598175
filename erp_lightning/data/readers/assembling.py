"""The columns that travel with a recording's events."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.data.recording import GROUPS, Recording

_RESERVED = frozenset({"onset", "event", "code", "label", "subject", *GROUPS})


def carry(recording: Recording, columns: Mapping[str, Any], prefix: str = "file") -> Recording:
    """Add columns with a cell for each event, as text. One whose name is taken gets a prefix, as in `file_label`."""
    added = {}
    for name, cells in columns.items():
        texts = pd.Series([cell_text(cell) for cell in cells], index=recording.events.index, dtype=str)
        while name in _RESERVED or name in recording.events or name in added:
            name = f"{prefix}_{name}"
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


def noting(recording: Recording, *notices: str) -> Recording:
    """The recording with more notices."""
    return dataclasses.replace(recording, notices=(*recording.notices, *notices))
