"""Signals in tables: Muse, Mind Monitor, OpenBCI, and any other with a column of times."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from erp_lightning.data.readers.columns import carry, noting
from erp_lightning.data.readers.markers import marker_events
from erp_lightning.data.readers.tables import Table, column_key, read_table
from erp_lightning.data.readers.timing import choose_rate, clock_rate, find_gaps
from erp_lightning.data.recording import Recording
from erp_lightning.errors import InputError, listing, require

ENDINGS = (".csv", ".tsv", ".txt")
_TIMES = ("timestamps", "timestamp", "time", "times", "timeseconds", "timems", "timestampms", "sampleindex")
_MARKERS = re.compile(r"(marker|event|trigger|label|stim)s?(channel|\d+)?|elements")
_MUSE_RATES = (256, 220)
_SLOWEST = 20  # Hz
_SECONDS_PER_DAY = 86_400
_LATEST_UNIX_SECONDS = 1e11  # a later time stamp is in milliseconds


def read_signal_table(path: Path) -> Recording:
    """A recording from a table with a row for each sample, in µV."""
    table = read_table(path, _is_header, "a time column (such as `timestamps`) and a column for each channel")
    markers = [column for column in table.cells if _MARKERS.fullmatch(column_key(column))]
    columns = _signal_columns(table, markers)
    names = [
        name
        for name in columns
        if pd.to_numeric(table.text(name).head(999).str.replace(",", "."), "coerce").notna().any()
    ]
    require(names, f"{path} has no column of numbers to take as EEG.")
    wordy = [name for name in columns if name not in names]
    notices = (f"Left out the columns {listing(wordy)}, which hold no numbers",) if wordy else ()
    data = np.array([table.numbers(name) for name in names])
    # Mind Monitor gives each event a row of its own, which holds no sample.
    is_sample = np.ones(data.shape[1], dtype=bool)
    if markers and table.find("Elements"):
        noted = np.any([table.text(column).notna() for column in markers], axis=0)
        is_sample = ~(np.isnan(data).all(axis=0) & noted)
    require(is_sample.sum() > 1, f"{path} has fewer than two samples.")
    times = _times(table)
    gaps = np.empty(0, dtype=int) if times is None else find_gaps(times[is_sample])
    ch_names = [re.sub(r"(?i)^raw_", "", name) for name in names]
    measured = None if times is None else clock_rate(times[is_sample], gaps)
    is_muse = all(re.fullmatch(r"tp9|af7|af8|tp10|.*aux.*", column_key(name)) for name in ch_names)
    sfreq, doubts = choose_rate(_stated_rate(table), measured, _MUSE_RATES if is_muse else ())
    require(
        sfreq >= _SLOWEST,
        f"The times in {path} give {sfreq:.3g} rows a second, too few for ERPs. Record at the headset's full rate "
        "(in Mind Monitor, set the recording interval to Constant). If they are milliseconds, "
        "name the column `time_ms`.",
    )
    sample_of_row = np.cumsum(is_sample) - 1
    events, cells, remarks = marker_events(table, markers, sample_of_row.clip(0) / sfreq)
    recording = Recording.from_array(data[:, is_sample], ch_names, sfreq, events, breaks=gaps, notices=notices)
    return carry(noting(recording, *doubts, *remarks), dict(cells.items()))


def _is_header(keys: Sequence[str]) -> bool:
    return len([key for key in keys if key]) > 1 and any(key in _TIMES for key in keys)


def _signal_columns(table: Table, markers: Sequence[str]) -> list[str]:
    for prefix in ("exgchannel", "raw"):  # OpenBCI and Mind Monitor have many columns that are no signals
        if columns := [column for column in table.cells if column_key(column).startswith(prefix)]:
            return columns
    others = re.compile(r"time.*|sample(index)?|index|unnamed\d*")
    return [column for column in table.cells if column not in markers and not others.fullmatch(column_key(column))]


def _stated_rate(table: Table) -> float | None:
    found = re.search(r"sampl\w* rate\W+(\d+(?:[.,]\d+)?)\s*Hz", "\n".join(table.preamble), re.IGNORECASE)
    return float(found[1].replace(",", ".")) if found else None


def _times(table: Table) -> np.ndarray | None:
    """Each row's time in seconds, if the table has it."""
    column = table.find(*_TIMES[:-1])
    if column is None:
        require(_stated_rate(table), f"{table.path} has neither times nor a line such as `%Sample Rate = 250 Hz`.")
        return None
    text = table.text(column)
    if text.str.contains(":", regex=False, na=False).any():
        # Only differences matter, so the time of day will do, and no date has to be understood.
        clock = text.str.extract(r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)\s*([AaPp][Mm])?")
        with warnings.catch_warnings(action="ignore"):
            hours, minutes, seconds = (clock[part].str.replace(",", ".").astype(float) for part in range(3))
        hours = hours.where(clock[3].isna(), hours % 12 + np.where(clock[3].str.lower() == "pm", 12, 0))
        times = (3600 * hours + 60 * minutes + seconds).to_numpy()
        times = times if np.isnan(times).any() else np.unwrap(times, period=_SECONDS_PER_DAY)
    else:
        times = table.numbers(column)
        if column_key(column).endswith("ms") or times[0] > _LATEST_UNIX_SECONDS:
            times = times / 1000
    if np.isnan(times).any():
        line = text.index[np.isnan(times).argmax()]
        raise InputError(
            f"{table.path}, line {line}: {table.cells[column][line]!r} is not a time. Mend or remove that line."
        )
    return np.asarray(times)
