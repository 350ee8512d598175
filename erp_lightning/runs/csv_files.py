"""Tables for people, who will open them in a spreadsheet."""

from pathlib import Path

import pandas as pd

from erp_lightning import storage

# Starts as a formula does, and is not just a signed number.
_FORMULA = r"^(?![-+]?[\d.]+(?:[eE][-+]?\d+)?$)(?=[=+\-@\t\r].)"


def csv_text(table: pd.DataFrame, header: bool = True) -> str:
    """A text that a spreadsheet would run as a formula, such as `=1+1`, gets an apostrophe before it."""
    cells = table.set_axis(range(table.shape[1]), axis=1).reset_index(drop=True)
    for place in cells.select_dtypes(include=["object", "string"]):
        cells[place] = _guard(cells[place])
    names = list(_guard(pd.Series(table.columns))) if header else False
    return str(cells.to_csv(index=False, header=names, lineterminator="\n"))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    storage.write_text(path, csv_text(table))


def _guard(cells: pd.Series) -> pd.Series:
    distinct = pd.Series(list({cell for cell in cells.tolist() if isinstance(cell, str)}), dtype=object)
    risky = distinct[distinct.str.contains(_FORMULA).astype(bool)]
    return cells.replace(dict(zip(risky, "'" + risky, strict=True))) if len(risky) else cells
