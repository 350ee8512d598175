"""Events from the marker columns of a table that has a row for each sample."""

import numpy as np
import pandas as pd

from erp_lightning.data.readers.tables import Table
from erp_lightning.data.recording import code_onsets, event_table
from erp_lightning.errors import listing


def marker_events(
    table: Table, columns: list[str], seconds: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The events, the cells that travel with them, and notices.

    An event begins wherever a column takes a new value other than zero or blank. A row is one event, named by the
    first column in which one begins. A value that an earlier column has too is named like `Marker1=2`.
    """
    cells = pd.DataFrame({column: _codes(table, column) for column in columns}, index=table.cells.index)
    names = np.full(len(cells), None, dtype=object)
    used, taken = [], set[str]()
    for column in columns:
        codes, values = pd.factorize(cells[column].mask(cells[column] == "0"))
        rows = code_onsets(codes + 1)
        if len(rows):
            used.append(column)
        rows = rows[pd.isna(names[rows])]
        names[rows] = [f"{column}={value}" if value in taken else value for value in values[codes[rows]]]
        taken.update(values)
    rows = np.flatnonzero(pd.notna(names))
    events = event_table(seconds[rows], names[rows])
    if len(used) < 2:
        return events, pd.DataFrame(), []
    notice = (
        f"Events are named by {used[0]}, where it has a value; `where` can choose them by {listing(used[1:])}. "
        "To name them by another column, set data.table.marker"
    )
    return events, cells[used].iloc[rows], [notice]


def _codes(table: Table, column: str) -> pd.Series:
    """A column's cells, with `2.000` as `2`."""
    return table.text(column).str.replace(r"^([-+]?\d+)[.,]0*$", r"\1", regex=True)
