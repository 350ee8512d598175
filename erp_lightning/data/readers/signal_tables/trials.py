"""Epochs from a table with a row for each trial and electrode, and a column for each sample."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from erp_lightning.data.names import column_key
from erp_lightning.data.readers.assembling import carry, from_epochs, noting, whole_numbers
from erp_lightning.data.readers.signal_tables.clocks import guess_unit
from erp_lightning.data.readers.signal_tables.layout import UNITS_PER_SECOND, TableLayout, unclear
from erp_lightning.data.readers.tables import Table, is_number
from erp_lightning.data.readers.timing import choose_rate
from erp_lightning.data.recording import Recording
from erp_lightning.errors import InputError, listing, require

PARTICIPANT = "participant"
"""The column of the events that says whose each trial is."""

_TRIAL = ("trial", "epoch", "trialnumber", "trialid")
_ELECTRODE = ("electrode", "channel")
_CONDITION = ("condition", "label", "class", "event", "trialtype")
_PARTICIPANT = ("participantid", "participant", "subjectid", "subject")
_GROUPS = ("session", "run", "block")
_SAMPLE_KEY = r"(time|t|sample|s|v|x)?\d+"
_FEWEST_SAMPLES = 8
_MOST_UNEVEN = 0.3  # of a step, by which rounding may move a sample's time


def is_trial_header(keys: Sequence[str]) -> bool:
    """Whether these are the keys of such a table's columns."""
    n_samples = sum(bool(re.fullmatch(_SAMPLE_KEY, key)) for key in keys)
    return bool(set(keys) & set(_TRIAL) and set(keys) & set(_ELECTRODE)) and n_samples >= _FEWEST_SAMPLES


def read_trials(table: Table, stated: TableLayout) -> Recording:
    """The table's trials, which are in µV, in the order of their first rows."""
    require(len(table.cells), f"{table.path} has no rows below its header. Export it again.")
    require(
        not (stated.channels or stated.time),
        f"{table.path} has a row for each trial and electrode, so no column holds a channel or the time. Leave out "
        "data.table.channels and data.table.time, and choose electrodes with data.channels.",
    )
    samples = _sample_columns(table)
    electrode, person = table.column(*_ELECTRODE), table.find(*_PARTICIPANT)
    condition = table.column(*_CONDITION) if stated.marker is None else table.named(stated.marker, "data.table.marker")
    groups = {name: column for name in _GROUPS if (column := table.find(name))}
    cells = pd.DataFrame({name: whole_numbers(table.values(name)) for name in table.cells if name not in samples})
    keys = list(dict.fromkeys(filter(None, [person, *groups.values(), condition, table.column(*_TRIAL)])))
    for column in (*keys, electrode):
        if cells[column].isna().any():
            raise InputError(f"{table.path}, line {cells[column].isna().idxmax()} has no {column}. Mend that cell.")

    trial = cells.groupby(keys, sort=False).ngroup().to_numpy()
    channel, ch_names = pd.factorize(cells[electrode])
    _check_complete(table, trial, channel, list(ch_names))
    data = np.empty((trial.max() + 1, len(ch_names), len(samples)))
    data[trial, channel] = np.column_stack([table.numbers(name) for name in samples])

    firsts = cells.iloc[np.unique(trial, return_index=True)[1]].reset_index(drop=True)
    sfreq, tmin, notices = _timing(table, samples, stated)
    recording = from_epochs(data, list(ch_names), sfreq, tmin, firsts[condition].tolist())
    for name, column in groups.items():
        recording.events[name] = firsts[column]
    others = firsts.drop(columns=[electrode, *groups.values()]).rename(columns={person: PARTICIPANT})
    return carry(noting(recording, *notices), dict(others.items()))


def participants_of(recording: Recording) -> list[str]:
    """Whose trials a recording holds, if its epochs say so."""
    has_column = recording.epoched and PARTICIPANT in recording.carried
    return list(recording.events[PARTICIPANT].dropna().unique()) if has_column else []


def _sample_columns(table: Table) -> list[str]:
    """The columns that are named by a time, or else counted without a gap, as Time1, Time2 and so on are."""
    samples = [name for name in table.header if is_number(name) or re.fullmatch(_SAMPLE_KEY, column_key(name))]
    if not all(map(is_number, samples)):
        counts = [int(re.sub(r"\D", "", name)) for name in samples]
        require(
            counts[0] <= 1 and (np.diff(counts) == 1).all(),
            f"The columns of samples in {table.path}, {listing(samples, 4)}, must count up from 1 or be plain times.",
        )
    return samples


def _check_complete(table: Table, trial: np.ndarray, channel: np.ndarray, ch_names: list[str]) -> None:
    repeated = pd.DataFrame({"trial": trial, "channel": channel}).duplicated().to_numpy()
    short = np.bincount(trial)[trial] < len(ch_names)
    for faulty, fault in ((repeated, "comes a second time"), (short, "lacks an electrode")):
        require(
            not faulty.any(),
            f"{table.path}, line {table.cells.index[faulty.argmax()]}: this trial {fault}. "
            f"Each needs one row for each of {listing(ch_names, 12)}.",
        )


def _timing(table: Table, samples: list[str], stated: TableLayout) -> tuple[float, float, list[str]]:
    """The rate, the first sample's time, and notices. The header gives them if it holds times, not a count."""
    sfreq, tmin, notices = stated.sfreq, stated.tmin, list[str]()
    times = np.array([float(name.replace(",", ".")) if is_number(name) else np.nan for name in samples])
    is_count = times[0] in (0, 1) and (np.diff(times) == 1).all()
    if np.isfinite(times).all() and (stated.time_unit or not is_count):
        unit, notices = (stated.time_unit, []) if stated.time_unit else guess_unit(times, sfreq)
        times = times / UNITS_PER_SECOND[unit]
        step = (times[-1] - times[0]) / (len(times) - 1)
        is_even = step > 0 and np.abs(np.diff(times) - step).max() <= _MOST_UNEVEN * step
        require(is_even, f"The times in the header of {table.path} do not rise in even steps. Export it again.")
        if sfreq is None:
            sfreq, doubts = choose_rate(None, 1 / step)
            notices += doubts
        tmin = float(times[0]) if tmin is None else tmin
    if sfreq is None:
        cause = f"has a row of {len(samples)} samples for each trial and electrode, but does not state its rate"
        raise unclear(table.path, cause)
    if tmin is None:
        notices.append("The first sample was taken to lie at the event. If it lies before, set data.table.tmin")
    return sfreq, tmin or 0.0, notices
