"""Tables as people, spreadsheets and headsets save them."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erp_lightning.data.names import column_key
from erp_lightning.errors import InputError, listing, require, unknown
from erp_lightning.text import read_text

SEPARATORS = "\t;,|"
COMMENT_MARKS = ("#", "%")

_HEADER_LINES = 100
_MOST_BYTES = 2_000_000_000
_MOST_CELLS = 400_000_000  # counting those that short rows leave out
_MISSING = ["", "n/a", "na", "nan", "#n/a"]
_BLANKS = [*_MISSING, "null", "none"]  # among words, these two may be conditions
_NUMBER = re.compile(r"\s*[-+\N{MINUS SIGN}]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?\s*")
_SPREADSHEET_ERROR = r"#+|#[^\s\da-z][^\sa-z]*"  # such as #DIV/0!, #N/A, #WERT! and #¡VALOR!


class Header(NamedTuple):
    """A table's header. For a table without one, `line` is the one above its first row."""

    line: int
    separator: str
    names: list[str]


@dataclass(frozen=True, eq=False)
class Table:
    """A table's cells as text, indexed by their line in the file."""

    path: Path
    cells: pd.DataFrame
    preamble: list[str]
    """The lines above the first row."""
    header: list[str]
    """The header as it was written. Of the columns that share a name, `cells` has only the first."""
    transposed: bool = False
    """Whether the file has a line for each of these columns. The index then counts the file's columns."""

    def place(self, row: Any) -> str:
        """Where one of these rows stands in the file, for a message."""
        return f"{self.path}, {'column' if self.transposed else 'line'} {row}"

    def find(self, *names: str) -> str | None:
        """The column that goes by the earliest of these names."""
        for key in map(column_key, names):
            if columns := self._by_key.get(key):
                require(len(columns) == 1, f"{self.path} has more than one column named {columns[0]}. Rename one.")
                return columns[0]
        return None

    def named(self, column: str | int, setting: str) -> str:
        """The column that a setting names, or counts from 1."""
        if isinstance(column, int):
            found = self.find(self.header[column - 1]) if 0 < column <= len(self.header) else None
        else:
            found = self.find(column)
        if found is None:
            raise unknown("column", column, self.cells, f"{self.path} ({setting})")
        return found

    @cached_property
    def _by_key(self) -> dict[str, list[str]]:
        columns: dict[str, list[str]] = {}
        for name in filter(None, self.header):
            columns.setdefault(column_key(name), []).append(name)
        return columns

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

    def values(self, column: str) -> pd.Series:
        """Like `words`, but a column of numbers with decimal commas gets decimal points."""
        cells = self.words(column)
        given = self.text(column).dropna()
        if given.str.contains(",", regex=False).any() and all(map(is_number, given)) and self._has_decimal_commas:
            return cells.str.replace(",", ".")
        return cells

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
                not points.any() and not (grouped and not self._has_decimal_commas),
                f"{self.place(line)}: the comma in {cells[line]!r} (of {column!r}) could mark decimals or "
                "thousands. Save the numbers with one decimal mark and no thousands separator.",
            )
            cells = cells.str.replace(",", ".")
        try:
            return np.array(cells.fillna("nan"), dtype=float)
        except ValueError:
            line = (pd.to_numeric(cells, errors="coerce").isna() & cells.notna()).idxmax()
            raise InputError(
                f"{self.place(line)}: {self.cells[column][line]!r} in {column!r} is not a number. Mend that cell."
            ) from None

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """Whether some cell has a comma that cannot be a thousands separator."""
        pattern = r"\s*[-+]?(0,\d+|\d{4,},\d+|\d+,(\d{1,2}|\d{4,}))\s*"
        return any(self.cells[column].head(1000).str.fullmatch(pattern).any() for column in self.cells)


def read_table(path: Path, is_header: Callable[[Sequence[str]], bool], expected: str) -> Table:
    """Read a table whose header is the first line that `is_header` accepts, given the keys of its cells.

    `expected` describes that header for the error that says it was not found.
    """
    text = table_text(path)
    lines = top_lines(text)
    header = find_header(path, lines, is_header)
    if header is None:
        raise InputError(f"{path} has no header line with {expected}. It starts with {lines[0][:80]!r}.")
    return parse_table(path, text, header)


def table_text(path: Path, encoding: str | None = None) -> str:
    """A table's text, unless the file is too large."""
    require(not path.is_file() or path.stat().st_size <= _MOST_BYTES, f"{path} is over 2 GB. Split the table.")
    return read_text(path, encoding)


def top_lines(text: str) -> list[str]:
    """The lines among which a header is looked for."""
    return text.split("\n", _HEADER_LINES)[:_HEADER_LINES]


def find_header(path: Path, lines: Sequence[str], is_header: Callable[[Sequence[str]], bool]) -> Header | None:
    """The first line that `is_header` accepts, cut by the separator that gives most names."""
    for number, line in enumerate(lines):
        headers = [Header(number, mark, split_line(path, line, mark)) for mark in sorted(SEPARATORS)]
        headers = [header for header in headers if is_header([column_key(name) for name in header.names])]
        if headers:
            return max(headers, key=lambda header: len(header.names))
    return None


def parse_table(path: Path, text: str, header: Header, spare: str | None = None) -> Table:
    """Read the rows below a header. Cells beyond its end are an error, unless `spare`, like `Marker{}`, names them."""
    *above, body = f"{text}\n".split("\n", header.line + 1)
    rows = _read_rows(path, body, header)
    names = header.names
    if spare:
        names = names[: filled_width(names)]
        n_spare = max(map(len, rows.values()), default=0) - len(names)
        names = [*names, *map(spare.format, range(n_spare))]
    require(len(rows) * len(names) <= _MOST_CELLS, f"{path} has over {_MOST_CELLS:,} cells. Split the table.")
    for line, row in rows.items():
        if "".join(row[len(names) :]).strip():
            raise InputError(
                f"{path}, line {line} has {len(row)} cells, but the table has {len(names)} columns. "
                "If the numbers have decimal commas, separate the cells with semicolons."
            )
        row[len(names) :] = [""] * (len(names) - len(row))
    cells = pd.DataFrame(list(rows.values()), index=list(rows), columns=names, dtype=object)
    return Table(path, cells.loc[:, (cells.columns != "") & ~cells.columns.duplicated()], above, names)


def _read_rows(path: Path, body: str, header: Header) -> dict[int, list[str]]:
    """The cells below the header, by their line in the file. Blank lines and comments are left out."""
    rows = csv.reader(io.StringIO(body), delimiter=header.separator, skipinitialspace=True, strict=True)
    cells = {}
    try:
        for row in rows:
            if any(map(str.strip, row)):
                cells[header.line + 1 + rows.line_num] = row
    except csv.Error as error:
        line = header.line + 1 + rows.line_num
        raise InputError(f"{path}, line {line}: {error}. Check its quotation marks.") from error
    first = next((row[0] for row in cells.values() if not row[0].startswith(COMMENT_MARKS)), "")
    return {line: row for line, row in cells.items() if not _is_comment(row, first)}


def _is_comment(row: list[str], usual_first_cell: str) -> bool:
    """Whether a row is a remark. A spreadsheet's `#DIV/0!` is a cell, and so is `#1` in a column of names."""
    if not row[0].startswith(COMMENT_MARKS):
        return False
    if re.fullmatch(_SPREADSHEET_ERROR, row[0].strip()):
        return not "".join(row[1:]).strip()
    return is_number(usual_first_cell) or not any(map(is_number, row[1:]))


def is_number(cell: str) -> bool:
    """Whether a cell holds one number, with a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell))


def filled_width(cells: Sequence[str]) -> int:
    """The number of a line's cells, without the blank ones at its end."""
    return max((place for place, cell in enumerate(cells, 1) if cell), default=0)


def split_line(path: Path, line: str, separator: str) -> list[str]:
    """The trimmed cells of one line."""
    try:
        return [name.strip() for name in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}.") from error
