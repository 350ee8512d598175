"""A table becomes a recording."""

from pathlib import Path

from erp_lightning.data.readers.signal_tables.grid import open_table
from erp_lightning.data.readers.signal_tables.layout import TableLayout
from erp_lightning.data.readers.signal_tables.samples import read_samples
from erp_lightning.data.readers.signal_tables.trials import is_trial_header, read_trials
from erp_lightning.data.readers.tables import column_key
from erp_lightning.data.recording import Recording


def read_signal_table(path: Path, stated: TableLayout) -> Recording:
    """Read a table with a row for each sample, or with one for each trial and electrode."""
    table, device = open_table(path, stated)
    if is_trial_header([column_key(name) for name in table.cells]):
        return read_trials(table, stated)
    return read_samples(table, device, stated)
