"""Events from the markers of a table that has a row for each sample."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from erp_lightning.data.readers.signal_tables.devices import Device
from erp_lightning.data.readers.signal_tables.layout import TableLayout
from erp_lightning.data.readers.tables import Table, is_number, read_table
from erp_lightning.data.recording import event_table
from erp_lightning.data.triggers import code_onsets
from erp_lightning.errors import listing, require


class Rows(NamedTuple):
    """When each row of a table was recorded."""

    seconds: np.ndarray
    """From the first sample, on the samples' own clock."""
    times: np.ndarray | None
    """In seconds, on the clock of the table's time stamps."""

    def onsets(self, rows: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The onsets of moments that lie near these rows, and whose times are on the table's clock."""
        return np.asarray(self.seconds[rows] + (0 if self.times is None else times - self.times[rows]))


def marker_file(path: Path) -> Path | None:
    """The file in which EmotivPRO lists the markers of an exported recording, if there is one."""
    title = re.sub(r"(\.(md|mc|pm|fe|bp))*\.csv$", "", path.name, flags=re.IGNORECASE)
    found = path.with_name(f"{title}_intervalMarker.csv")
    return found if found.is_file() else None


def read_markers(
    table: Table, device: Device, columns: list[str], rows: Rows, stated: TableLayout
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The events, the cells that travel with them, and notices."""
    listed = marker_file(table.path)
    if listed and stated.marker is None and rows.times is not None:
        events, cells = _from_marker_file(listed, rows, rows.times)
        if len(events):
            return events, cells, []
    if columns and device.event_times and re.fullmatch(device.markers, columns[0].replace(" ", ""), re.IGNORECASE):
        return _from_lists(table, columns[0], table.column(device.event_times), rows), pd.DataFrame(), []
    cells = pd.DataFrame({column: _codes(table, column) for column in columns}, index=table.cells.index)
    if device.event_ends and (ends := table.find(device.event_ends)):
        cells.loc[table.numbers(ends) < 0] = None
    events, cells = _from_columns(cells, rows.seconds)
    if cells.empty or stated.marker is not None:
        return events, cells, []
    notice = (
        f"Events are named by {cells.columns[0]} where it has a value, and `where` can choose them by "
        f"{listing(cells.columns[1:])}. To name them by another column, set data.table.marker"
    )
    return events, cells, [notice]


def _from_columns(cells: pd.DataFrame, seconds: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """An event wherever a column takes a new value other than zero or blank, and its cells if several columns do.

    A row is one event, named by the first column in which one begins. A value that an earlier column has too is named
    like `Marker1=2`.
    """
    names = np.full(len(cells), None, dtype=object)
    used, taken = [], set[str]()
    for column, texts in cells.items():
        codes, values = pd.factorize(texts.mask(texts == "0"))
        rows = code_onsets(codes + 1)
        if len(rows):
            used.append(column)
        rows = rows[pd.isna(names[rows])]
        names[rows] = [f"{column}={value}" if value in taken else value for value in values[codes[rows]]]
        taken.update(values)
    rows = np.flatnonzero(pd.notna(names))
    return event_table(seconds[rows], names[rows]), cells[used].iloc[rows] if len(used) > 1 else pd.DataFrame()


def _from_lists(table: Table, name_column: str, time_column: str, rows: Rows) -> pd.DataFrame:
    """The events of cells that list several names, and as many times, joined by colons."""
    names, times = _codes(table, name_column), table.text(time_column).fillna("")
    places, all_names, all_times = [], [], []
    for place in np.flatnonzero(names.notna()):
        own_names, own_times = names.iloc[place].split(":"), times.iloc[place].split(":")
        require(
            len(own_names) == len(own_times) and all(map(is_number, own_times)),
            f"{table.place(names.index[place])}: {time_column} must have a time for each {name_column}.",
        )
        places += [place] * len(own_names)
        all_names += [name.strip() for name in own_names]
        all_times += [float(time.replace(",", ".")) for time in own_times]
    events = event_table(rows.onsets(np.array(places, dtype=int), np.array(all_times)), all_names)
    return events.sort_values("onset", kind="stable", ignore_index=True)


def _from_marker_file(path: Path, rows: Rows, times: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = read_table(path, lambda keys: {"markervalue", "timestamp"} <= set(keys), "`marker_value` and `timestamp`")
    stamps = table.numbers(table.column("timestamp"))
    require(np.isfinite(stamps).all(), f"{path} has a marker without a timestamp. Mend or remove its line.")
    nearest = np.searchsorted(times, stamps).clip(0, len(times) - 1)
    events = event_table(rows.onsets(nearest, stamps), _codes(table, table.column("marker_value")).fillna("n/a"))
    columns = filter(None, map(table.find, ("type", "duration", "key")))
    return events, pd.DataFrame({column: table.values(column) for column in columns})


def _codes(table: Table, column: str) -> pd.Series:
    """A column's cells, with `2.000` and `2.0e+00` as `2`."""
    text = table.text(column)
    return text.map({cell: _whole(cell) for cell in text.dropna().unique()}).astype(object)


def _whole(cell: str) -> str:
    if found := re.fullmatch(r"([-+]?\d+)[.,]0*", cell):
        return found[1]
    if re.fullmatch(r"-?\d[.,]\d+[eE][-+]\d\d", cell):
        return f"{float(cell.replace(',', '.')):.15g}"
    return cell
