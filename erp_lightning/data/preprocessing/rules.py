"""The entries of `data.classes`: an event's name, or a rule that also looks at its neighbours and its columns."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from erp_lightning.errors import require, unknown

Classes = Mapping[str, Any]
"""Each class's name, with one entry or a list of them."""


class Range(NamedTuple):
    """Both ends are included."""

    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Rule:
    """Which events belong to a class. An empty list asks nothing."""

    event: list[str]
    next: list[str] = field(default_factory=list)
    previous: list[str] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    """Events that do not count as the next or the previous one."""
    within: Range = field(default_factory=Range)
    where: dict[str, list[str] | Range] = field(default_factory=dict)

    @property
    def names(self) -> list[str]:
        """Every event that it mentions."""
        return [*self.event, *self.next, *self.previous, *self.ignore]


def rules_of(classes: Classes) -> dict[str, list[Rule]]:
    """Each class's rules. A wrong entry is an error that names it."""
    return {
        str(name): [_rule(entry, f"data.classes.{name}") for entry in _listed(entries)]
        for name, entries in classes.items()
    }


def positive_last(names: Sequence[str], positive: str | int | None, setting: str) -> list[str]:
    """The classes in the order of the labels: as they are given, but with the positive one last."""
    if positive is None:
        return list(names)
    if str(positive) not in names:
        raise unknown("class", str(positive), names, setting)
    return [name for name in names if name != str(positive)] + [str(positive)]


def event_names(classes: Classes) -> list[str]:
    """The names of the events at which the classes' trials are cut."""
    return [name for rules in rules_of(classes).values() for rule in rules for name in rule.event]


def _rule(entry: Any, setting: str) -> Rule:
    if not isinstance(entry, Mapping):
        return Rule([str(entry)])
    known = [part.name for part in dataclasses.fields(Rule)]
    for key in entry:
        if key not in known:
            raise unknown("key", key, known, setting)
    names = {key: [str(name) for name in _listed(entry.get(key))] for key in ("event", "next", "previous", "ignore")}
    where = entry.get("where") or {}
    require(
        isinstance(where, Mapping), f"`where` in {setting} must map columns to values, as in {{face_type: [famous]}}."
    )
    require(names["event"] or where, f"An entry of {setting} needs `event`, as in {{event: go, next: [right]}}.")
    require(
        names["next"] or names["previous"] or not (entry.get("within") or names["ignore"]),
        f"`within` and `ignore` in {setting} are about the `next` or `previous` event, so name that too.",
    )
    within = _range(entry["within"], f"`within` in {setting}") if entry.get("within") else Range()
    if names["previous"] and within.high <= 0:  # written as times before the event
        within = Range(-within.high, -within.low)
    conditions = {str(column): _condition(value, f"{column!r} in {setting}") for column, value in where.items()}
    return Rule(**names, within=within, where=conditions)


def _condition(written: Any, what: str) -> list[str] | Range:
    """A mapping is a range, and so are two rising numbers with a decimal point. Any other list is values."""
    values = _listed(written)
    if isinstance(written, Mapping):
        return _range(written, what)
    is_pair = len(values) == 2 and all(map(_is_number, values)) and values[0] < values[1]
    if is_pair and any(isinstance(value, float) for value in values):
        return Range(*values)
    require(values, f"{what} needs at least one value.")
    return [str(value) for value in values]


def _range(written: Any, what: str) -> Range:
    is_mapping = isinstance(written, Mapping) and written and written.keys() <= {"min", "max"}
    ends = [written.get("min"), written.get("max")] if is_mapping else _listed(written)
    message = f"{what} must be a range such as [0.2, 1.2] or {{min: 0.2, max: 1.2}}, but is {written}."
    require(len(ends) == 2 and all(end is None or _is_number(end) for end in ends), message)
    found = Range(-math.inf if ends[0] is None else ends[0], math.inf if ends[1] is None else ends[1])
    require(found.low <= found.high, message)
    return found


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _listed(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple | range | set) else [value]
