"""A table becomes a recording."""

import re
from pathlib import Path

from erp_lightning.data.names import column_key
from erp_lightning.data.readers.assembling import noting
from erp_lightning.data.readers.signal_tables.grid import open_table
from erp_lightning.data.readers.signal_tables.layout import TableLayout
from erp_lightning.data.readers.signal_tables.samples import read_samples
from erp_lightning.data.readers.signal_tables.trials import is_trial_header, read_trials
from erp_lightning.data.recording import Recording
from erp_lightning.errors import listing

# What a spreadsheet or a script calls a row or a column that it computed from the channels.
_SUMMARY_KEY = (
    r"(grand|sub|row|column|channel|overall)?(totals?|sum|mean|average|avg|median)(of)?(all)?(channels|electrodes)?"
    r"|all(channels|electrodes)?|overall|min(imum)?|max(imum)?|count|var(iance)?|sd|std|stdd?ev|standarddeviation"
    r"|sem|rms|gm?fp|summe|gesamt|mittelwert|somme|moyenne|suma|promedio"
)


def read_signal_table(path: Path, stated: TableLayout) -> Recording:
    """Read a table with a row for each sample, or with one for each trial and electrode."""
    table, device = open_table(path, stated)
    if is_trial_header([column_key(name) for name in table.cells]):
        return _with_summaries_set_aside(read_trials(table, stated))
    recording = read_samples(table, device, stated)
    return recording if stated.channels else _with_summaries_set_aside(recording)


def _with_summaries_set_aside(recording: Recording) -> Recording:
    """The recording, in which `Total` and the like are no EEG channels, unless the table holds nothing else."""
    summaries = [name for name in recording.ch_names if re.fullmatch(_SUMMARY_KEY, column_key(name))]
    if not summaries or summaries == recording.ch_names:
        return recording
    recording.signal.set_channel_types(dict.fromkeys(summaries, "misc"), on_unit_change="ignore")
    return noting(
        recording,
        f"Took {listing(summaries)} for a summary of the table's other channels, going by the name. "
        "A summary is used only if data.channels names it",
    )
