"""What an experiment can state about a table."""

import codecs
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from erp_lightning.errors import InputError, require

ENDINGS = (".csv", ".tsv", ".txt")
UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}

_EXAMPLE = """\
  table:
    sfreq: 250          # the rate in Hz; not needed with a time column
    time: seconds       # a column's name, or its number from 1
    time_unit: s        # or ms, us, ns
    channels: [Cz, Pz]  # names or numbers
    marker: trigger
    encoding: utf-8"""


@dataclass(frozen=True)
class TableLayout:
    """How to read a table. What is left out is found in the file. Columns go by name, or by number from 1.

    Args:
        sfreq: The sampling rate in Hz.
        time: The column that holds each sample's time.
        time_unit: The unit of the times.
        channels: The columns that hold the signal, in µV.
        marker: The column in which a value other than zero or blank begins an event.
        encoding: The file's text encoding, such as cp1251 or shift_jis.
        tmin: In a table with a row for each trial and electrode, the first sample's time in seconds from the event.
    """

    sfreq: float | None = None
    time: str | int | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    channels: list[str | int] | None = None
    marker: str | int | None = None
    encoding: str | None = None
    tmin: float | None = None

    def __post_init__(self) -> None:
        require(self.sfreq is None or 0 < self.sfreq < math.inf, f"data.table.sfreq is {self.sfreq}, not a rate in Hz.")
        require(self.channels != [], "data.table.channels is empty. Use null to have them found.")
        require(self.time_unit in (None, *UNITS_PER_SECOND), "data.table.time_unit must be s, ms, us or ns.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"data.table.encoding is {self.encoding!r}, not an encoding such as cp1251.") from None

    @property
    def columns(self) -> list[str | int]:
        """Every column that is named."""
        return [column for column in (self.time, self.marker, *(self.channels or [])) if column is not None]


def unclear(path: Path, cause: str) -> InputError:
    """The error for a table that does not say how to read it, with the lines that would."""
    return InputError(
        f"{path} {cause}. Say how to read it, with flags such as --data.table.sfreq=250, or with those of these lines "
        f"that you need, beside `files` in the experiment:\n{_EXAMPLE}"
    )
