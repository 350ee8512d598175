"""Proposing two classes that only a brain could tell apart."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from erp_lightning.data.names import match_events
from erp_lightning.data.recording import Recording, is_event

_MOST_KINDS = 12  # the commonest so many are tried in pairs
_FEWEST_TRIALS = 2
_FEWEST_BY_COLUMN = 10  # among many columns, a few trials would look shuffled by chance
_MOST_FORETOLD = 0.7  # 0 if the same events precede both classes, and 1 if the event before always tells the class
_MOST_SEPARATED = 0.35  # the distance from 0.5 of the AUROC that the time since the last event would reach
_GAP_STEP = 0.05  # seconds; smaller differences are jitter
_NO_CONDITIONS = frozenset({"duration", "sample"})
_PLACEHOLDERS = {"classes": {"YOUR_EVENT": ["YOUR_EVENT"], "YOUR_OTHER_EVENT": ["YOUR_OTHER_EVENT"]}}


def propose_classes(recording: Recording) -> tuple[dict[str, Any], list[str]]:
    """The settings `classes` and `positive`, and notes on them. The rarer class is the positive one."""
    events = recording.events[_usable(recording)].sort_values("onset", kind="stable", ignore_index=True)
    events["sample"] = np.rint(events["onset"] * recording.sfreq)
    fault = None
    for kinds, within in _labellings(events, recording.carried):
        for pair in _pairs(kinds, _FEWEST_BY_COLUMN if within else _FEWEST_TRIALS):
            found = _giveaway(events, kinds, pair)
            if found is None:
                return _settings(pair, within), []
            fault = fault or f"{pair[0]} and {pair[1]} {found}, so a model might tell them apart without a response"
    note = "No classes are proposed" + (f": {fault}" if fault else "")
    return _PLACEHOLDERS | {"positive": "YOUR_OTHER_EVENT"}, [f"{note}. Name your conditions in `classes`"]


def _usable(recording: Recording) -> np.ndarray:
    """Which events could be trials. `bad` is a condition in stored epochs, or where there is a `good` too."""
    names = recording.events["event"]
    folded = set(names.str.casefold())
    opposed = {name for name in folded if name.startswith("bad") and name.replace("bad", "good", 1) in folded}
    return np.array([recording.epoched or is_event(name) or name.casefold() in opposed for name in names], dtype=bool)


def _labellings(events: pd.DataFrame, carried: tuple[str, ...]) -> Iterator[tuple[pd.Series, tuple[str, str] | None]]:
    """Each way to sort the events into kinds: by name, or else one event by a column, which are then named too."""
    yield events["event"].str.replace(r"^(B\d+)\(.*\)$", r"\1", regex=True), None  # ERPLAB's bin is the condition
    for name in events["event"].value_counts().index[:_MOST_KINDS]:
        for column in carried:
            values = events[column].where(events["event"] == name)
            if column not in _NO_CONDITIONS and values.nunique() <= _MOST_KINDS:
                yield values, (name, column)


def _pairs(kinds: pd.Series, fewest: int) -> list[tuple[str, str]]:
    """Pairs of kinds, with most trials first. Of each pair, the commoner kind comes first."""
    counts = kinds.value_counts().iloc[:_MOST_KINDS]
    names = list(counts.index[counts >= fewest])
    pairs = [
        (first, second)
        for first, second in itertools.combinations(names, 2)
        if not match_events(first, names) & match_events(second, names)
    ]
    return sorted(pairs, key=lambda pair: -counts[list(pair)].sum())


def _giveaway(events: pd.DataFrame, kinds: pd.Series, pair: tuple[str, str]) -> str | None:
    """What tells two kinds of event apart before any signal is seen, if anything does."""
    chosen = kinds.isin(pair)
    samples, is_second = events["sample"][chosen], (kinds[chosen] == pair[1]).to_numpy()
    if set(samples[is_second]) & set(samples[~is_second]):
        return "mark the same moments"
    if _foretold(is_second[:-1], is_second[1:]):
        return "alternate" if np.mean(is_second[1:] != is_second[:-1]) > 0.5 else "lie in separate blocks"
    moments = events.groupby("sample").agg(onset=("onset", "first"), names=("event", frozenset))
    before = moments.shift().assign(gap=moments["onset"].diff()).loc[samples]
    known = before["gap"].notna().to_numpy()
    if _foretold(before["names"].to_numpy()[known], is_second[known]):
        return "follow different events"
    if _separated(np.rint(before["gap"].to_numpy()[known] / _GAP_STEP), is_second[known]):
        return "come at different times after the event before"
    return None


def _foretold(before: np.ndarray, is_second: np.ndarray) -> bool:
    """Whether what comes before differs between the classes, by the total variation of its shares."""
    first, second = (pd.Series(before[rows]).value_counts(normalize=True) for rows in (~is_second, is_second))
    return bool(first.sub(second, fill_value=0).abs().sum() / 2 > _MOST_FORETOLD)


def _separated(gaps: np.ndarray, is_second: np.ndarray) -> bool:
    ranks = rankdata(gaps)
    return bool(abs(ranks[is_second].mean() - ranks[~is_second].mean()) / len(gaps) > _MOST_SEPARATED)


def _settings(pair: tuple[str, str], within: tuple[str, str] | None) -> dict[str, Any]:
    classes: dict[str, list[Any]] = {}
    for number, kind in enumerate(pair, 1):
        name = kind if re.fullmatch(r"[^\W\d][\w-]+", kind) else f"class_{number}"
        classes[name] = [{"event": within[0], "where": {within[1]: [kind]}} if within else kind]
    return {"classes": classes, "positive": list(classes)[-1]}
