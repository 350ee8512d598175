"""The times and the rate that a table states."""

import re

import numpy as np
import pandas as pd

from erp_lightning.data.names import column_key
from erp_lightning.data.readers.signal_tables.layout import UNITS_PER_SECOND, TableLayout
from erp_lightning.data.readers.tables import Table
from erp_lightning.data.readers.timing import is_usual_rate
from erp_lightning.errors import InputError

RATE_COLUMNS = ("Sampling Rate", "Sample Rate")
SLOWEST = 20  # Hz

_USUAL_NAMES = ("timestamps", "timestamp", "time", "times", "timeseconds", "timems", "timestampms")
_UNIT_WORDS = {"s": "sec|secs|seconds", "ms": "ms|msec|millis|milliseconds", "us": "us|usec|microseconds", "ns": "ns"}
_TIME_KEY = rf"time(stamp)?s?(in)?({'|'.join(_UNIT_WORDS.values())})?|time\d+hz"
_STATED_RATE = r"sampl\w* rate\W+(\d+(?:[.,]\d+)?)\s*Hz|sampling rate:\s*eeg_(\d+)|\btime:(\d+(?:\.\d+)?)Hz"
_TIME_OF_DAY = r"(\d+):(\d\d):(\d\d(?:[.,]\d+)?)\s*([AaPp][Mm])?"
_UNIX_TIME = r"1\d{9}(\d{3})?([.,]\d*)?|1[.,]\d+[eE]\+?(0?9|12)"
_SECONDS_PER_DAY = 86_400
_LATEST_UNIX_SECONDS = 1e11  # a later time stamp is in a smaller unit
_EARLIEST_UNIX_SECONDS = 1e9


def is_time_key(key: str) -> bool:
    """Whether a column with this key holds the samples' times."""
    return bool(re.fullmatch(_TIME_KEY, key))


def is_stamp(cell: str) -> bool:
    """Whether a cell holds a time of day or a Unix time."""
    return bool(re.search(_TIME_OF_DAY, cell) or re.fullmatch(_UNIX_TIME, cell))


def time_column(table: Table, stated: TableLayout) -> str | None:
    if stated.time is not None:
        return table.named(stated.time, "data.table.time")
    return table.find(*_USUAL_NAMES, *(name for name in table.cells if is_time_key(column_key(name))))


def stated_rate(table: Table) -> float | None:
    """The rate in Hz that the header, the lines above it, or a column of its own gives."""
    if found := re.search(_STATED_RATE, "\n".join([*table.preamble, *table.header]), re.IGNORECASE):
        return float(found[found.lastindex or 0].replace(",", "."))
    column = table.find(*RATE_COLUMNS)
    rates = pd.Series(table.numbers(column) if column else []).dropna()
    return float(rates.iloc[0]) if len(rates) else None


def read_times(table: Table, column: str, stated: TableLayout) -> tuple[np.ndarray, list[str]]:
    """Each row's time in seconds, and a notice if the unit is a guess."""
    text, notices = table.text(column), list[str]()
    if text.str.contains(":", regex=False, na=False).any():
        times = _times_of_day(text)
    else:
        times = table.numbers(column)
        unit = stated.time_unit or _named_unit(column)
        unit, notices = (unit, []) if unit else guess_unit(times, stated.sfreq or stated_rate(table))
        times = times / UNITS_PER_SECOND[unit]
    if not np.isfinite(times).all():
        line = text.index[np.isfinite(times).argmin()]
        raise InputError(f"{table.place(line)}: {table.cells[column][line]!r} is not a time. Mend that cell.")
    return times, notices


def guess_unit(times: np.ndarray, sfreq: float | None) -> tuple[str, list[str]]:
    """The unit of some times, from their size or their steps, and a notice unless that leaves no doubt."""
    if times[0] > _EARLIEST_UNIX_SECONDS:
        fitting = [unit for unit, size in UNITS_PER_SECOND.items() if times[0] / size < _LATEST_UNIX_SECONDS]
        return next(iter(fitting), "s"), []
    step = (times[-1] - times[0]) / max(1, len(times) - 1)
    if not step > 1 / SLOWEST:
        return "s", []
    rate = UNITS_PER_SECOND["ms"] / step
    if sfreq:
        return ("ms" if np.isclose(rate, sfreq, rtol=0.05) else "s"), []
    if step != 1 and is_usual_rate(rate):  # steps of 1 may only count the rows
        return "ms", [
            f"The times were taken for milliseconds, which gives {rate:.0f} Hz. "
            "If that is wrong, set data.table.time_unit"
        ]
    return "s", []


def _named_unit(column: str) -> str | None:
    key = column_key(column.replace("\N{MICRO SIGN}", "u"))
    named = [unit for unit, words in _UNIT_WORDS.items() if re.fullmatch(rf"(time(stamp)?s?(in)?)?({words})", key)]
    return next(iter(named), None)


def _times_of_day(text: pd.Series) -> np.ndarray:
    """Only differences matter, so no date has to be understood."""
    clock = text.str.extract(_TIME_OF_DAY)
    hours, minutes, seconds = (clock[part].str.replace(",", ".").astype(float) for part in range(3))
    hours = hours.where(clock[3].isna(), hours % 12 + np.where(clock[3].str.lower() == "pm", 12, 0))
    times = (3600 * hours + 60 * minutes + seconds).to_numpy()
    return np.asarray(times if np.isnan(times).any() else np.unwrap(times, period=_SECONDS_PER_DAY))
