"""Joining a stimulus program's log, which has a row for each trial, to the markers."""

import dataclasses
import itertools
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from erp_lightning.data.names import column_key, match_events, natural_order
from erp_lightning.data.readers.assembling import carry, whole_numbers
from erp_lightning.data.readers.tables import Table, find_header, parse_table, table_text, top_lines
from erp_lightning.data.recording import GROUPS, Recording
from erp_lightning.errors import InputError, require, unknown

_EPRIME_START, _FRAME_START, _FRAME_END = "*** Header Start ***", "*** LogFrame Start ***", "*** LogFrame End ***"
_PSYCHOPY_COUNTER = r".+\.thisN"


@dataclass(frozen=True)
class TrialLog:
    """A behavioural log from PsychoPy, E-Prime or the like. Its rows are joined to the markers in their order.

    Args:
        files: A pattern such as logs/{subject}_*.csv, which finds one log for each recording.
        events: The markers that have a row each. Default: those that the column `code` names.
        code: The column that holds each trial's marker. Every row is then checked against its marker.
        rows: Which rows are trials: a column that only they fill, or values by column, as in {Procedure: [TrialProc]}.
            Default: those that have a `code`, or else all that lie in a loop.
    """

    files: str | None = None
    events: list[str | int] | None = None
    code: str | None = None
    rows: str | dict[str, list[str | int] | str | int] | None = None

    def __post_init__(self) -> None:
        require(
            self.files or not (self.events or self.code or self.rows),
            "data.log needs `files`, a pattern such as logs/{subject}_*.csv.",
        )
        require(
            not self.files or self.events or self.code,
            "data.log needs `code`, the column that holds each trial's marker, or `events`, the markers of the trials.",
        )


def join_log(recording: Recording, path: Path, settings: TrialLog, where: Path) -> Recording:
    """The recording at `where`, with the log's columns on the markers of its trials."""
    table = _read_log(path, settings)
    cells = pd.DataFrame({name: table.values(name) for name in table.cells})[_trial_rows(table, settings)]
    codes = whole_numbers(cells[table.named(settings.code, "data.log.code")]) if settings.code else None
    events = recording.events if recording.epoched else recording.events.sort_values("onset", kind="stable")
    if settings.events and not any(_named(events, str(name)).any() for name in settings.events):
        known: list[str] = sorted(set(events["event"]), key=natural_order)
        raise unknown("event", str(settings.events[0]), known, f"{where} (data.log.events)")
    wanted = settings.events or ([] if codes is None else codes.dropna().unique())
    markers = events[
        np.any([np.zeros(len(events), dtype=bool), *(_named(events, str(name)) for name in wanted)], axis=0)
    ]
    _check_agreement(markers, cells.index, codes, path, where)

    cells = cells.dropna(axis=1, how="all").set_axis(markers.index).reindex(recording.events.index)
    groups = [name for name in GROUPS if name in cells and name not in (*recording.events, "session", "run")]
    grouped = recording.events.assign(**{name: whole_numbers(cells[name]).fillna("") for name in groups})
    return carry(dataclasses.replace(recording, events=grouped), dict(cells.drop(columns=groups).items()), "log")


def _named(events: pd.DataFrame, name: str) -> np.ndarray:
    """A mask of the events that have this name, or else this code. BrainVision writes the trigger 4 as `S  4`."""
    spellings = [name, f"S{name}"] if name.isdecimal() else [name]
    for spelling, column in itertools.product(spellings, events.columns.intersection(["event", "code"])):
        if matched := match_events(spelling, events[column].dropna().unique()):
            return events[column].isin(matched).to_numpy()
    return np.zeros(len(events), dtype=bool)


def _check_agreement(markers: pd.DataFrame, lines: pd.Index, codes: pd.Series | None, path: Path, where: Path) -> None:
    """Refuse a log and markers that part, and show the first trial at which they do."""
    shared = min(len(markers), len(lines))
    agrees = np.ones(shared, dtype=bool)
    if codes is not None:
        for code, rows in codes.iloc[:shared].fillna("n/a").groupby(codes.iloc[:shared].fillna("n/a")).indices.items():
            agrees[rows] = _named(markers, code)[rows]
    if agrees.all() and len(markers) == len(lines):
        return
    first = shared if agrees.all() else int(agrees.argmin())
    in_log, in_recording = "the log has ended", "the markers have ended"
    if first < len(lines):
        in_log = f"line {lines[first]} of the log has " + (
            "a trial" if codes is None else f"the code {codes.iloc[first]}"
        )
    if first < len(markers):
        in_recording = f"the marker at {markers['onset'].iloc[first]:.3f} s is {markers['event'].iloc[first]}"
    hint = " With data.log.code, each row is checked, which shows where one is missing." if codes is None else ""
    raise InputError(
        f"{path} has {len(lines)} trials and {where} has {len(markers)} of their markers. They part at trial "
        f"{first + 1}: {in_log}, but {in_recording}. Mend the log, or check data.log.events and data.log.rows.{hint}"
    )


def _trial_rows(table: Table, settings: TrialLog) -> pd.Series:
    if isinstance(settings.rows, dict):
        chosen = pd.Series(True, index=table.cells.index)
        for name, values in settings.rows.items():
            wanted = [str(value).casefold() for value in (values if isinstance(values, list) else [values])]
            chosen &= whole_numbers(table.values(table.named(name, "data.log.rows"))).str.casefold().isin(wanted)
        return chosen
    if settings.rows or settings.code:
        setting = "data.log.rows" if settings.rows else "data.log.code"
        return table.words(table.named(str(settings.rows or settings.code), setting)).notna()
    # PsychoPy gives instructions and pauses rows of their own, outside any loop.
    counters = [table.words(name).notna() for name in table.cells if re.fullmatch(_PSYCHOPY_COUNTER, name)]
    return pd.Series(np.any(counters, axis=0) if counters else True, index=table.cells.index)


def _read_log(path: Path, settings: TrialLog) -> Table:
    text = table_text(path)
    if text.lstrip().startswith(_EPRIME_START):
        return _eprime_frames(path, text)
    lines, code = top_lines(text), column_key(settings.code or "")
    header = find_header(path, lines, lambda keys: code in keys and len(keys) > 1) if code else None
    header = header or find_header(path, lines, lambda keys: len(set(filter(None, keys))) > 1)
    if header is None:
        raise InputError(f"{path} is no table with a header. Export the log as CSV or tab-separated text.")
    return parse_table(path, text, header)


def _eprime_frames(path: Path, text: str) -> Table:
    """E-Prime's own text file. The trials are the level with most frames, and gain the fields of the levels above."""
    frames: dict[int, dict[str, str]] = {}
    levels: dict[int, int] = {}
    level, start = 0, None
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        name, _, value = line.partition(":")
        if line == _FRAME_START:
            start, frames[number], levels[number] = number, {}, level
        elif line == _FRAME_END:
            start = None
        elif start is not None:
            frames[start][name] = value.strip()
        elif name == "Level":
            level = int(value)
    require(frames, f"{path} is an E-Prime log without any trial. Check data.log.files.")
    trial_level = Counter(levels.values()).most_common(1)[0][0]
    rows: dict[int, dict[str, str]] = {}
    above: dict[int, dict[str, str]] = {}
    for number in reversed(frames):  # a frame is written after those that lie within it
        above = {level: fields for level, fields in above.items() if level < levels[number]}
        above[levels[number]] = frames[number]
        if levels[number] == trial_level:
            rows[number] = {name: value for fields in above.values() for name, value in fields.items()}
    cells = pd.DataFrame(list(rows.values()), index=list(rows), dtype=object).sort_index().fillna("")
    return Table(path, cells, [], list(cells))
