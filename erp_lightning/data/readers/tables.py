"""Tables as people, spreadsheets and headsets save them."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from erp_lightning.errors import InputError, listing, require
from erp_lightning.text import read_text

_SEPARATORS = "\t;,|"
_HEADER_LINES = 100
_MOST_BYTES = 2_000_000_000
_MISSING = ["", "n/a", "na", "nan", "#n/a"]
_BLANKS = [*_MISSING, "null", "none"]  # among words, these two may be conditions
_COMMENT_MARKS = ("#", "%")
_SPREADSHEET_ERROR = r"#+|#[^\s\da-z][^\sa-z]*"  # such as #DIV/0!, #N/A, #WERT! and #¡VALOR!


def column_key(name: str) -> str:
    """`Trial Type`, `trial_type` and `TRIAL-TYPE` all give `trialtype`."""
    return re.sub(r"[\W_]", "", name.casefold())


@dataclass(frozen=True, eq=False)
class Table:
    """A table's cells as text, indexed by their line in the file."""

    path: Path
    cells: pd.DataFrame
    preamble: list[str]
    """The lines above the header."""

    def find(self, *names: str) -> str | None:
        """The column that goes by the earliest of these names."""
        columns = {column_key(column): column for column in self.cells}
        return next((columns[key] for key in map(column_key, names) if key in columns), None)

    def column(self, *names: str) -> str:
        """Like `find`, for a column that must be there."""
        found = self.find(*names)
        if found is None:
            raise InputError(f"{self.path} needs a column {names[0]!r}, but has {listing(self.cells)}.")
        return found

    def text(self, column: str) -> pd.Series:
        """A column's trimmed cells; blank ones are missing."""
        cells = self.cells[column].str.strip()
        return cells.mask(cells.str.lower().isin(_BLANKS))

    def words(self, column: str) -> pd.Series:
        """Like `text`, for a column in which `none` is a word like any other."""
        cells = self.cells[column].str.strip()
        return cells.mask(cells.str.lower().isin(_MISSING))

    def numbers(self, column: str) -> np.ndarray:
        """A column's values, with decimal points or decimal commas; blank ones are NaN."""
        try:
            return np.array(self.cells[column], dtype=float)
        except ValueError:
            cells = self.text(column).str.replace("\N{MINUS SIGN}", "-")
        commas, points = (cells.str.contains(mark, regex=False, na=False) for mark in ",.")
        if commas.any():
            line = commas.idxmax()
            grouped = cells[commas].str.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+").all()
            require(
                not points.any() and not (grouped and not self._has_decimal_commas()),
                f"{self.path}, line {line}: the comma in {cells[line]!r} (column {column!r}) could mark decimals or "
                "thousands. Save the numbers with one decimal mark and no thousands separator.",
            )
            cells = cells.str.replace(",", ".")
        try:
            return np.array(cells.fillna("nan"), dtype=float)
        except ValueError:
            line = (pd.to_numeric(cells, errors="coerce").isna() & cells.notna()).idxmax()
            raise InputError(
                f"{self.path}, line {line}: {self.cells[column][line]!r} in column {column!r} is not a number. "
                "Mend that cell, or remove the line."
            ) from None

    def _has_decimal_commas(self) -> bool:
        """Whether some cell has a comma that cannot be a thousands separator."""
        pattern = r"\s*[-+]?(0,\d+|\d{4,},\d+|\d+,(\d{1,2}|\d{4,}))\s*"
        return any(self.cells[column].head(1000).str.fullmatch(pattern).any() for column in self.cells)


def read_table(path: Path, is_header: Callable[[Sequence[str]], bool], expected: str) -> Table:
    """Read a table whose header is the first line that `is_header` accepts, given the keys of its cells.

    `expected` describes that header for the error that says it was not found.
    """
    require(not path.is_file() or path.stat().st_size <= _MOST_BYTES, f"{path} is over 2 GB. Split the table.")
    text = read_text(path)
    top = text.split("\n", _HEADER_LINES)[:_HEADER_LINES]
    header = _find_header(path, top, is_header)
    if header is None:
        raise InputError(f"{path} has no header line with {expected}. It starts with {top[0][:80]!r}.")
    skipped, separator, names = header
    named = [column_key(name) for name in names if name]
    repeated = [name for name in names if name and named.count(column_key(name)) > 1 and column_key(name) != "other"]
    require(not repeated, f"{path} has more than one column named {listing(repeated[:1])}. Rename one.")
    body = text.split("\n", skipped + 1)[-1] if "\n" in text else ""
    cells = _read_rows(path, body, separator, names, skipped)
    frame = pd.DataFrame(list(cells.values()), index=list(cells), dtype=object)
    frame = frame.reindex(columns=range(len(names))).astype(object).fillna("").set_axis(names, axis=1)
    return Table(path, frame.loc[:, (frame.columns != "") & ~frame.columns.duplicated()], top[:skipped])


def _find_header(
    path: Path, lines: Sequence[str], is_header: Callable[[Sequence[str]], bool]
) -> tuple[int, str, list[str]] | None:
    """The number of lines above the header, the separator that cuts it into most names, and those names."""
    headers = []
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            names = _split(path, line, separator)
            if names and is_header([column_key(name) for name in names]):
                headers.append((number, separator, names))
    return min(headers, key=_earliest_then_widest, default=None)


def _earliest_then_widest(header: tuple[int, str, list[str]]) -> tuple[int, int, str]:
    number, separator, names = header
    return number, -len(names), separator


def _read_rows(path: Path, body: str, separator: str, names: Sequence[str], skipped: int) -> dict[int, list[str]]:
    """The cells below the header, by their line in the file. Blank lines and comments are left out."""
    rows = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    cells = {}
    try:
        for row in rows:
            if any(map(str.strip, row)):
                cells[skipped + 1 + rows.line_num] = row
    except csv.Error as error:
        raise InputError(f"{path}, line {skipped + 1 + rows.line_num}: {error}. Check its quotation marks.") from error
    first = next((row[0] for row in cells.values() if not row[0].startswith(_COMMENT_MARKS)), "")
    cells = {line: row for line, row in cells.items() if not _is_comment(row, first)}
    for line, row in cells.items():
        if "".join(row[len(names) :]).strip():
            raise InputError(
                f"{path}, line {line} has {len(row)} cells, but the header has {len(names)}. "
                "If the numbers have decimal commas, separate the cells with semicolons."
            )
    return {line: row[: len(names)] for line, row in cells.items()}


def _is_comment(row: list[str], usual_first_cell: str) -> bool:
    """Whether a row is a remark. A spreadsheet's `#DIV/0!` is a cell, and so is `#1` in a column of names."""
    if not row[0].startswith(_COMMENT_MARKS):
        return False
    if re.fullmatch(_SPREADSHEET_ERROR, row[0].strip()):
        return not "".join(row[1:]).strip()
    return is_number(usual_first_cell) or not any(map(is_number, row[1:]))


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"\s*[-+\N{MINUS SIGN}]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*", cell))


def _split(path: Path, line: str, separator: str) -> list[str]:
    try:
        return [name.strip() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}.") from error
