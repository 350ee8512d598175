"""A recording from a table with a row for each sample."""

import re
from collections import Counter

import numpy as np

from erp_lightning.data.names import column_key
from erp_lightning.data.readers.assembling import carry, noting
from erp_lightning.data.readers.signal_tables import clocks, markers
from erp_lightning.data.readers.signal_tables.devices import Device
from erp_lightning.data.readers.signal_tables.layout import TableLayout, unclear
from erp_lightning.data.readers.tables import Table, filled_width, is_number
from erp_lightning.data.readers.timing import choose_rate, clock_rate, find_gaps
from erp_lightning.data.recording import Recording
from erp_lightning.errors import listing, require

_SNIFFED_ROWS = 1000


def read_samples(table: Table, device: Device, stated: TableLayout) -> Recording:
    """The table's signal, which is in µV, and its markers."""
    require(len(table.cells) > 1, f"{table.path} has fewer than two samples. Export it again.")
    clock = clocks.time_column(table, stated)
    marker_columns = _matching(table, device.markers)
    names, notices = _channels(table, device, stated, [clock, table.find(*clocks.RATE_COLUMNS), *marker_columns])
    if stated.marker is not None:
        chosen = table.named(stated.marker, "data.table.marker")
        marker_columns = [chosen, *(column for column in marker_columns if column != chosen)]
        names = [name for name in names if name != chosen]
    if not names:
        raise unclear(table.path, "has no column of numbers to take as EEG")

    data = np.array([table.numbers(name) for name in names])
    is_sample = np.ones(data.shape[1], dtype=bool)
    if marker_columns and device.event_rows and table.find("Elements"):
        noted = np.any([table.text(column).notna() for column in marker_columns], axis=0)
        is_sample = ~(np.isnan(data).all(axis=0) & noted)
    require(is_sample.sum() > 1, f"{table.path} has fewer than two samples. Export it again.")

    times, unit_notices = clocks.read_times(table, clock, stated) if clock else (None, [])
    sfreq, gaps, rate_notices = _rate(table, device, stated, None if times is None else times[is_sample])
    rows = markers.Rows((np.cumsum(is_sample) - 1).clip(0) / sfreq, times)
    events, cells, marker_notices = markers.read_markers(table, device, marker_columns, rows, stated)
    ch_names = [re.sub(f"(?i)^{device.prefix}", "", name) for name in names]
    recording = Recording.from_array(data[:, is_sample], ch_names, sfreq, events, breaks=gaps)
    return carry(noting(recording, *notices, *unit_notices, *rate_notices, *marker_notices), dict(cells.items()))


def _matching(table: Table, pattern: str) -> list[str]:
    return [table.column(column) for column in table.cells if re.fullmatch(pattern, column_key(column))]


def _channels(
    table: Table, device: Device, stated: TableLayout, others: list[str | None]
) -> tuple[list[str], list[str]]:
    """The columns of the signal, and notices of those that are left out although they could have been."""
    if stated.channels:
        names = [table.named(channel, "data.table.channels") for channel in stated.channels]
        repeated = [name for name, count in Counter(names).items() if count > 1]
        require(not repeated, f"data.table.channels names {listing(repeated)} twice.")
        return names, []
    columns = [column for column in _matching(table, device.channels) if column not in others]
    wordy = [column for column in columns if not any(map(is_number, table.cells[column].head(_SNIFFED_ROWS)))]
    notices = [f"Left out the columns {listing(wordy)}, which hold no numbers"] if wordy else []
    if not all(table.header[1 : filled_width(table.header)]):  # the first may only count the rows
        notices.append("Left out a column that has no name")
    return [column for column in columns if column not in wordy], notices


def _rate(
    table: Table, device: Device, stated: TableLayout, times: np.ndarray | None
) -> tuple[float, np.ndarray, list[str]]:
    """The rate in Hz, the samples that follow a pause, and a notice if the rate is in doubt."""
    gaps = np.empty(0, dtype=int) if times is None else find_gaps(times)
    if stated.sfreq:
        return float(stated.sfreq), gaps, []
    measured = None if times is None else clock_rate(times, gaps)
    sfreq, notices = choose_rate(clocks.stated_rate(table), measured, device.rates)
    if not sfreq:
        raise unclear(table.path, f"does not state its rate, and none of {listing(table.cells, 12)} gives times")
    if sfreq < clocks.SLOWEST:
        raise unclear(
            table.path,
            f"has times that give {sfreq:.3g} rows a second, too few for ERPs. Record at the headset's full rate (in "
            "Mind Monitor, set the recording interval to Constant). If the times are not in seconds, set their unit",
        )
    return sfreq, gaps, notices
