"""Scores of a speller (Wang et al., 2024)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from erp_lightning.data.speller import COLUMNS, SYMBOLS, USUAL_LAYOUT, Layout, infer_layout
from erp_lightning.errors import listing

_PAUSE = 2.5  # seconds between symbols
_MOST_REPETITIONS = 1000
_SELECTION = ["session", "run", "character"]


class Spelling(NamedTuple):
    """The scores of the subjects who can be spelled for, and why any others cannot."""

    table: pd.DataFrame | None
    notices: list[str]


def itr(accuracy: float, repetitions: int, repetition_seconds: float = 2.1, n: int = len(SYMBOLS)) -> float:
    """The information transfer rate in bits a minute, with `n` options.

    The formula rises again below chance, where this gives 0.
    """
    if accuracy <= 1 / n:
        return 0.0
    nats = np.log(n) + xlogy(accuracy, accuracy) + xlogy(1 - accuracy, (1 - accuracy) / (n - 1))
    return float(60 * nats / np.log(2) / (_PAUSE + repetition_seconds * repetitions))


def evidence(scores: pd.Series, temperature: float | None) -> pd.Series:
    """What a flash adds to the options that it shows: its softened probability, or without a temperature its score."""
    return expit(scores / temperature) if temperature else scores


def spell(flashes: pd.DataFrame, temperature: float | None, layout: Layout = USUAL_LAYOUT) -> pd.DataFrame:
    """For one model, seed and subject: the text and its scores after each number of repetitions."""
    flashes = flashes.assign(evidence=evidence(flashes["score"], temperature))
    characters = flashes.groupby(_SELECTION, sort=False)
    shape = (characters.ngroups, int(flashes["repetition"].max()), len(layout.codes))
    place = (
        characters.ngroup().to_numpy(),
        flashes["repetition"].to_numpy(int) - 1,
        pd.Index(layout.codes).get_indexer(flashes["flash"].to_numpy(int)),
    )
    sums, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(sums, place, flashes["evidence"].to_numpy())
    np.add.at(counts, place, 1)
    # Means rank like sums, but do not punish a flash for a dropped trial.
    means = np.where(counts.cumsum(axis=1) > 0, sums.cumsum(axis=1) / counts.cumsum(axis=1).clip(1), np.nan)
    target = characters["symbol"].first().astype(str).tolist()
    seconds = len(layout.codes) * characters["onset"].diff().abs().median()
    membership, rows = layout.membership(), []
    for repetitions, votes in enumerate(means.swapaxes(0, 1), 1):
        chosen = [layout.options[_best_option(vote, membership)] for vote in votes]
        correct = sum(ours == theirs for ours, theirs in zip(chosen, target, strict=True))
        rate = itr(correct / len(target), repetitions, seconds, len(layout.options))
        text = "".join(chosen)
        rows.append(
            {"repetitions": repetitions, "correct": correct, "n_symbols": len(target), "itr": rate, "text": text}
        )
    table = pd.DataFrame(rows).assign(target="".join(target))
    table.insert(4, "asur", asur(table["correct"]))
    return table


def _best_option(votes: np.ndarray, membership: np.ndarray) -> int:
    """The option whose flashes stand out most, among those that miss the fewest flashes. A missed one's vote is NaN."""
    seen = np.isfinite(votes)
    if not seen.any():
        return 0
    # Centred, so that an option gains nothing from being shown by more flashes than another.
    support = (votes[seen] - votes[seen].mean()) @ membership[seen]
    missed = membership[~seen].sum(axis=0)
    return int(np.where(missed == missed.min(), support, -np.inf).argmax())


def asur(correct: pd.Series) -> pd.Series:
    """For each number of repetitions, the mean count of correct symbols up to there."""
    return correct.expanding().mean()


def score_speller(predictions: pd.DataFrame, n_classes: int, temperatures: Mapping[str, float | None]) -> Spelling:
    """Spell by the layout that the labels show, with a row for each model, seed, subject and number of repetitions."""
    if not {"flash", "symbol"} <= set(predictions):
        return Spelling(None, [])
    if missing := [name for name in COLUMNS if name not in predictions]:
        return _unscored(f"the events lack the column {listing(missing)}")
    numbers = {name: pd.to_numeric(predictions[name], errors="coerce") for name in ("repetition", "flash")}
    flashes = predictions.assign(**numbers)[predictions["symbol"] != ""].dropna(subset=list(COLUMNS))
    if obstacle := _obstacle(flashes, n_classes):
        return _unscored(obstacle)

    common = infer_layout(flashes)
    layouts = {subject: common or infer_layout(own) for subject, own in flashes.groupby("subject", sort=False)}
    keys, tables = ["model", "seed", "subject"], {}
    for (model, seed, subject), own in flashes.groupby(keys, sort=False):
        if layout := layouts[subject]:
            tables[model, seed, subject] = spell(own, temperatures[model], layout)
    table = pd.concat(tables, names=keys).reset_index(keys).reset_index(drop=True) if tables else None
    unsettled = [subject for subject, layout in layouts.items() if layout is None]
    notice = (
        f"Subject {listing(unsettled, 6)} has no speller scores, since the target flashes do not settle the layout. "
        "They fit neither the 6 × 6 matrix of A to Z, 1 to 9 and _, with its columns or its rows numbered first, nor "
        "one symbol for each flash. Check the events' columns flash and symbol, and that data.positive is the targets."
    )
    return Spelling(table, [notice] if unsettled else [])


def _obstacle(flashes: pd.DataFrame, n_classes: int) -> str:
    """Why these flashes cannot be spelled from under any layout, if that is so."""
    if n_classes != 2:
        return f"data.classes has {n_classes} classes, and a speller has two"
    if flashes.empty:
        return "no event has a symbol and a character, with numbers for its flash and repetition"
    if not flashes["repetition"].between(1, _MOST_REPETITIONS).all():
        return f"the events' column repetition must count from 1 to at most {_MOST_REPETITIONS}"
    if flashes.groupby(["subject", *_SELECTION])["symbol"].nunique().max() > 1:
        return "one number in the events' column character has several symbols within a run"
    return ""


def _unscored(reason: str) -> Spelling:
    return Spelling(None, [f"There are no speller scores, since {reason}."])
