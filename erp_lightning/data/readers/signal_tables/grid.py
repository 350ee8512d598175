"""Finding a table's header, or naming its columns where it has none."""

import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from erp_lightning.data.names import column_key
from erp_lightning.data.readers.signal_tables.clocks import is_stamp, is_time_key
from erp_lightning.data.readers.signal_tables.devices import ANY_DEVICE, DEVICES, HEADERLESS, Device, Headerless
from erp_lightning.data.readers.signal_tables.layout import TableLayout, unclear
from erp_lightning.data.readers.signal_tables.trials import is_trial_header
from erp_lightning.data.readers.tables import (
    COMMENT_MARKS,
    SEPARATORS,
    Header,
    Table,
    filled_width,
    find_header,
    is_number,
    parse_table,
    split_line,
    table_text,
    top_lines,
)
from erp_lightning.errors import require

_TIME = "Time"  # the name of a time column that has none


def open_table(path: Path, stated: TableLayout) -> tuple[Table, Device]:
    """A table whose columns all have names, and the device whose layout it has."""
    text = table_text(path, stated.encoding)
    lines = top_lines(text)
    require(text.strip(), f"{path} is empty. Copy or export it again.")
    first = _first_samples(path, lines)
    header = find_header(path, lines, lambda keys: _is_header(keys, stated))
    if first and _runs_across(path, lines, first):
        return _transposed(parse_table(path, text, Header(first.line - 1, first.separator, []), "{}")), ANY_DEVICE
    if header is None and first:
        header = _header_above(path, lines, first)
        if header is None:
            return _without_header(path, text, first, stated)
    if header is None:
        raise unclear(path, f"has no header that is known, and no rows of numbers. It starts with {lines[0][:80]!r}")
    device = _device_of([column_key(name) for name in header.names]) or ANY_DEVICE
    return parse_table(path, text, header, device.spare if _may_grow(header, first) else None), device


def _may_grow(header: Header, first: Header | None) -> bool:
    """Whether later rows may add markers. A first row that is too wide has another fault, such as decimal commas."""
    has_markers = any("marker" in column_key(name) for name in header.names)
    return first is not None and filled_width(first.names) <= filled_width(header.names) and not has_markers


def _device_of(keys: Sequence[str]) -> Device | None:
    joined = " ".join(filter(None, keys))
    return next((device for device in DEVICES if re.search(device.sign, joined)), None)


def _is_header(keys: Sequence[str], stated: TableLayout) -> bool:
    if len([key for key in keys if key]) < 2:
        return False
    if is_trial_header(keys):
        return True
    if named := {column_key(column) for column in stated.columns if isinstance(column, str)}:
        return bool(named & set(keys))
    return any(map(is_time_key, keys)) or "sampleindex" in keys or bool(_device_of(keys))


def _first_samples(path: Path, lines: list[str]) -> Header | None:
    """The first line that holds mostly numbers, with its separator and its cells."""
    for number, line in enumerate(lines):
        for separator in (*SEPARATORS, " "):
            cells = split_line(path, line.strip(" "), separator)
            filled = [cell for cell in cells if cell]
            n_numbers = sum(map(is_number, filled))
            if n_numbers > max(1, len(filled) / 2) and not line.startswith(COMMENT_MARKS):
                return Header(number, separator, cells)
    return None


def _header_above(path: Path, lines: list[str], first: Header) -> Header | None:
    """The line above the samples, if it has a name for each column. EEGLAB leaves that of its times blank."""
    number = next((number for number in reversed(range(first.line)) if re.search(r"\w", lines[number])), None)
    if number is None or lines[number].startswith("%"):
        return None
    names = split_line(path, lines[number].lstrip("# "), first.separator)
    if not filled_width(first.names) <= filled_width(names) <= len(first.names):  # a marker's cell may be blank
        return None
    counts_rows = first.names[0].isdecimal()  # as the index of a data frame does
    return Header(number, first.separator, [names[0] or ("" if counts_rows else _TIME), *names[1:]])


def _runs_across(path: Path, lines: list[str], first: Header) -> bool:
    """Whether the first row holds the times and each further one a channel, as EEGLAB exports by default."""
    if first.names[0] and not is_time_key(column_key(first.names[0])):
        return False
    following = next((line for line in lines[first.line + 1 :] if re.search(r"\w", line)), "")
    has_name = any(cell and not is_number(cell) for cell in split_line(path, following, first.separator)[:1])
    return has_name and all(map(is_number, filter(None, first.names[1:])))


def _transposed(table: Table) -> Table:
    names = [name.strip() or _TIME for name in table.cells.iloc[:, 0]]
    cells = table.cells.iloc[:, 1:].T
    cells = pd.DataFrame(cells.to_numpy(), index=range(2, len(cells) + 2), columns=names, dtype=object)
    filled = (cells.map(str.strip) != "").any(axis=1)
    return dataclasses.replace(table, cells=cells[filled], header=names, transposed=True)


def _without_header(path: Path, text: str, first: Header, stated: TableLayout) -> tuple[Table, Device]:
    lines = top_lines(text)
    if ", " in lines[first.line] and re.search(r"\d,\d", lines[first.line]):  # OpenBCI's numbers follow the locale
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        first = first._replace(names=split_line(path, top_lines(text)[first.line], first.separator))
    cells = first.names[: filled_width(first.names)]
    clock = max((place for place, cell in enumerate(cells) if is_stamp(cell)), default=None)
    heading = "\n".join([path.name, *lines[: first.line]])
    known = next((layout for layout in HEADERLESS if _fits(layout, heading, len(cells), clock)), None)
    if known is None and not stated.channels:
        raise unclear(path, f"has {len(cells)} columns without names, in no layout that is known")
    names = [f"Column {place}" for place in range(1, len(cells) + 1)]
    if known is None:
        return parse_table(path, text, Header(first.line - 1, first.separator, names)), ANY_DEVICE
    for number, place in enumerate(known.eeg, known.first_number):
        names[place] = known.label.format(number)
    if clock is not None and clock not in known.eeg:
        names[clock] = _TIME
        if known.sign is None and clock + 1 < len(names):
            names[clock + 1] = "Marker"
    device = Device(known.name, "", channels=column_key(known.label) + r"\d+", rates=known.rates)
    return parse_table(path, text, Header(first.line - 1, first.separator, names), "Spare {}"), device


def _fits(layout: Headerless, heading: str, width: int, clock: int | None) -> bool:
    if width not in layout.widths:
        return False
    if layout.sign is None:
        return clock == layout.widths[0] - 1
    return bool(re.search(layout.sign, heading, re.IGNORECASE))
