"""Finding the events that belong to each class."""

import dataclasses
import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from erp_lightning.data.names import column_key, folded, match_events, natural_order
from erp_lightning.data.preprocessing.rules import Classes, Range, Rule, rules_of
from erp_lightning.data.recording import Recording, is_event, marks_bad
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, require, unknown

_ROUNDING = 1e-9  # seconds
_MANY_VALUES = 20  # a column of numbers with more than these is a measurement


def with_classes(recording: Recording, names: Iterable[str]) -> Recording:
    """The recording, in which what the user names is an event even if it is called `bad` or `boundary`."""
    notes = recording.signal.annotations
    marks = {name for name in [*recording.events["event"], *(notes.description if notes else ())] if not is_event(name)}
    return dataclasses.replace(recording, class_names=frozenset().union(*(match_events(name, marks) for name in names)))


def are_events(recording: Recording) -> pd.Series:
    """A mask of the rows of `events` that are no marks of breaks or bad spans. Every stored epoch is an event."""
    names = recording.events["event"]
    return names.map(is_event).astype(bool) | names.isin(recording.class_names) | recording.epoched


def name_columns(events: pd.DataFrame) -> list[pd.Series]:
    """Codes are second names, unless names are numbers too and the two could be confused."""
    numeric = r"(?:.*/)?\s*\d+(?:\.0*)?(?:/.*)?"
    with_codes = "code" in events and not events["event"][events["code"].notna()].str.fullmatch(numeric).any()
    return [events["event"], events["code"].dropna()] if with_codes else [events["event"]]


def named(events: pd.DataFrame, wanted: Iterable[str]) -> pd.Series:
    """A mask of the events that go by one of these names or codes."""
    mask, wanted = pd.Series(False, index=events.index), list(wanted)
    for column in name_columns(events):
        matched = set().union(*(match_events(name, column.unique()) for name in wanted))
        mask[column.index[column.isin(matched)]] = True
    return mask


def label_events(recording: Recording, classes: Classes, where: str) -> tuple[pd.DataFrame, np.ndarray, int]:
    """The events that belong to a class, indexed by their place in the recording; their labels; and the repeats."""
    recording = dataclasses.replace(recording, events=recording.events.reset_index(drop=True))
    events = recording.events
    members = np.zeros((len(events), len(classes)), dtype=bool)
    for label, rules in enumerate(rules_of(classes).values()):
        for rule in rules:
            members[:, label] |= _obeying(recording, rule, where)
    rows, labels = np.nonzero(members)
    moments = rows if recording.epoched else np.rint(events["onset"].to_numpy(float)[rows] * recording.sfreq)
    found = pd.DataFrame({"row": rows, "label": labels, "moment": moments, "onset": events["onset"].to_numpy()[rows]})
    distinct = found.drop_duplicates(["moment", "label"])
    clash = distinct[distinct.duplicated("moment", keep=False)].sort_values("onset").iloc[:2]
    if len(clash):
        both = " and ".join(repr(list(classes)[label]) for label in sorted(clash["label"]))
        raise InputError(
            f"{where}: the moment {clash['onset'].iloc[0]:.3f} s ({listing(events['event'][clash['row']].unique())}) "
            f"belongs to both {both}. Give each class its own events in data.classes, or mend the markers."
        )
    distinct = distinct if recording.epoched else distinct.sort_values("onset", kind="stable")
    return events.iloc[distinct["row"]], distinct["label"].to_numpy(np.int64), len(found) - len(distinct)


def column_values(recording: Recording, classes: Classes, where: str) -> dict[str, list[str]]:
    """The values that occur in each column by whose values a class selects."""
    conditions = [item for rules in rules_of(classes).values() for rule in rules for item in rule.where.items()]
    columns = {column for column, wanted in conditions if not isinstance(wanted, Range)}
    return {name: _column(recording.events, name, where).dropna().astype(str).unique().tolist() for name in columns}


def check_classes(trials: Trials, classes: Classes) -> None:
    """Refuse a class that names an event or a value which no recording has, or that ends up with no trial."""
    check_names(trials, classes)
    for label, name in enumerate(classes):
        if label not in trials.labels:
            reasons = {reason for entry in trials.logs for reason in entry.dropped}
            require(
                reasons,
                f"No event meets the conditions of data.classes.{name}. Check them; `within` is in seconds.",
            )
            raise InputError(
                f"Every trial of {name!r} was dropped ({listing(sorted(reasons))}), or fails its conditions. "
                "Check data.preprocessing and data.classes."
            )


def check_names(trials: Trials, classes: Classes) -> None:
    """Refuse a class that names an event or a value which no recording has."""
    found = sorted({name for entry in trials.logs for name in entry.events}, key=natural_order)
    for name, rules in rules_of(classes).items():
        for rule in rules:
            for event in rule.names:
                if not match_events(event, found):
                    hint = "To select by a column or by another event, write {event: NAME, where: ...} or {next: ...}."
                    raise InputError(f"{unknown('event', event, found, f'data.classes.{name}')} {hint}")
            _check_values(trials, rule, f"data.classes.{name}")


def _check_values(trials: Trials, rule: Rule, setting: str) -> None:
    for column, wanted in rule.where.items():
        if isinstance(wanted, Range):
            continue
        found = sorted({value for entry in trials.logs for value in entry.values[column]}, key=natural_order)
        missing = [value for value in wanted if _value_key(value) not in set(map(_value_key, found))]
        is_pair = len(wanted) == 2 and all(isinstance(_value_key(value), float) for value in wanted)
        if missing:
            hint = " A range is written {min: 200, max: 1200}." if is_pair else ""
            raise InputError(f"{unknown('value', missing[0], found, f'the column {column!r}, for {setting}')}{hint}")
        if is_pair and len(found) > _MANY_VALUES:
            raise InputError(
                f"In {setting}, {column}: [{listing(wanted)}] could be two values or a range. "
                f"Write {{min: {wanted[0]}, max: {wanted[1]}}}, or give each value an entry of its own.",
            )


def _obeying(recording: Recording, rule: Rule, where: str) -> np.ndarray:
    events = recording.events
    mask = named(events, rule.event) if rule.event else are_events(recording)
    for name, wanted in rule.where.items():
        cells = _column(events, name, where)
        if isinstance(wanted, Range):
            mask &= _numbers(cells[mask], name, where).between(*wanted).reindex(events.index, fill_value=False)
        else:
            mask &= cells.map(_value_key, na_action="ignore").isin([_value_key(value) for value in wanted])
    for direction, wanted in ((1, rule.next), (-1, rule.previous)):
        if wanted:
            require(not recording.epoched, f"{where} holds epochs, which have no next or previous event. Use `where`.")
            mask &= _followed_by(recording, direction, wanted, rule)
    return mask.to_numpy(bool)


def _followed_by(recording: Recording, direction: int, wanted: list[str], rule: Rule) -> np.ndarray:
    """For each event, whether the very next moment that has an event, in this direction, has a wanted one in time."""
    events = recording.events
    is_bad_span = events["event"].map(marks_bad).astype(bool) & ~are_events(recording)
    counts = (~is_bad_span & ~named(events, rule.ignore)).to_numpy()
    times = direction * events["onset"].to_numpy(float)
    moments = np.append(np.unique(times[counts]), np.inf)
    following = moments[np.searchsorted(moments, times + 0.5 / recording.sfreq)]
    in_time = (following - times >= rule.within.low - _ROUNDING) & (following - times <= rule.within.high + _ROUNDING)
    return np.asarray(np.isin(following, times[counts & named(events, wanted).to_numpy()]) & in_time)


def _column(events: pd.DataFrame, name: str, where: str) -> pd.Series:
    if name in events and f"{name}_in_file" not in events:
        return events[name]
    columns = {column_key(column.removesuffix("_in_file")): column for column in events}
    if column_key(name) not in columns:
        raise unknown("column", name, events.columns, f"the events of {where}")
    return events[columns[column_key(name)]]


def _numbers(cells: pd.Series, name: str, where: str) -> pd.Series:
    numbers = pd.to_numeric(cells.astype(str).str.replace(",", "."), errors="coerce")
    require(
        numbers.notna().any() or cells.isna().all(),
        f"The column {name!r} of {where} holds no numbers, so it cannot be given a range.",
    )
    return numbers


def _value_key(value: object) -> str | float:
    """`1`, `1.0` and `01` are one value, and so are `Famous` and `famous`."""
    text = folded(str(value)).strip()
    return float(text.replace(",", ".")) if re.fullmatch(r"[-+]?\d*[.,]?\d+", text) else text
