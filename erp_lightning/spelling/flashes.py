"""Finding the selections, the flashes and the layout in a table of events or trials."""

import numpy as np
import pandas as pd

from erp_lightning.data.speller import Layout, infer_layout
from erp_lightning.errors import InputError, listing, log, require, unknown
from erp_lightning.spelling.settings import Selection, layout_from

SELECTION = ["session", "run", "character"]


def flash_table(events: pd.DataFrame, column: str, where: str) -> pd.DataFrame:
    """The rows that are flashes, under their own index and in the order of recording, with the columns of a speller.

    Without `character`, each recording is one selection. `symbol` is empty where it is not known. `repetition` counts
    from 1 in each selection, and is left out unless every flash has one and the codes come in whole rounds.
    """
    if column not in events:
        problem = unknown("column", column, events.columns, f"the events of {where}")
        raise InputError(f"{problem} selection.flash names the column that holds each flash's code.")
    defaults = {"subject": "", "session": "", "run": "", "character": 0, "symbol": ""}
    table = events.assign(**{name: value for name, value in defaults.items() if name not in events})
    table = table.assign(flash=pd.to_numeric(table[column], errors="coerce")).dropna(subset=["flash", "character"])
    require(
        len(table) and (table["flash"] % 1 == 0).all(),
        f"The column {column!r} of {where} must hold each flash's code, as a whole number.",
    )
    recordings = table.groupby(["subject", "session", "run"], sort=False, dropna=False).ngroup()
    table = table.iloc[np.lexsort([table["onset"], recordings])]
    table = table.assign(flash=table["flash"].astype(int), symbol=table["symbol"].map(_as_symbol))
    table = _with_repetitions_from_one(table) if "repetition" in table else table
    return table.filter(["subject", *SELECTION, "onset", "flash", "repetition", "symbol", "label"])


def layout_of(flashes: pd.DataFrame, settings: Selection) -> Layout:
    """The stated layout, with a notice if labelled flashes contradict it; or else the one that they show."""
    labelled = flashes[flashes["symbol"] != ""] if "label" in flashes else flashes.iloc[:0]
    if settings.layout is None:
        found = infer_layout(labelled) if len(labelled) else None
        require(
            found,
            "The events' columns flash and symbol do not settle which options each flash shows. State it, as in "
            "selection.layout: {rows: [ABC, DEF]} or {options: [1, 2, 3]}.",
        )
        assert found
        return found
    layout = layout_from(settings.layout)
    strangers = sorted(set(flashes["flash"]) - set(layout.codes))
    require(
        not strangers,
        f"The events have the flash {listing(strangers)}, but selection.layout has {listing(layout.codes)}. "
        "Check its size and its first_code.",
    )
    if len(labelled) and len(wrong := layout.contradictions(labelled)):
        symbol, flash, label = wrong.iloc[0]
        log.warning(
            "The labels contradict selection.layout: for the symbol %s, flash %s is %s. The layout is used as stated, "
            "so check its order, `first` and `first_code`.",
            symbol,
            flash,
            "a target" if label else "no target",
        )
    return layout


def with_symbols(flashes: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Where a selection has no symbol, it gets the option that its target flashes show, if there is one."""
    by_codes = {layout.codes_of(option): option for option in layout.options}
    selections = flashes.groupby(["subject", *SELECTION], sort=False, dropna=False).ngroup()
    targets = (
        flashes["flash"][flashes["label"] == 1].groupby(selections).agg(lambda codes: by_codes.get(frozenset(codes)))
    )
    return flashes.assign(symbol=flashes["symbol"].where(flashes["symbol"] != "", selections.map(targets).fillna("")))


def _with_repetitions_from_one(flashes: pd.DataFrame) -> pd.DataFrame:
    stated = pd.to_numeric(flashes["repetition"], errors="coerce")
    by_selection = stated.groupby(flashes.groupby(["subject", *SELECTION], sort=False, dropna=False).ngroup())
    if stated.isna().any() or (by_selection.diff() < 0).any():
        return flashes.drop(columns="repetition")
    return flashes.assign(repetition=(stated - by_selection.transform("min") + 1).astype(int))


def _as_symbol(cell: object) -> str:
    if pd.isna(cell):
        return ""
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell)
