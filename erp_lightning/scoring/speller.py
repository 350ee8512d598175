"""Scores of a row and column speller (Wang et al., 2024)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy

from erp_lightning.data.speller import SYMBOLS, symbol_at

_PAUSE = 2.5  # seconds between symbols
_SIDE = 6  # the matrix has so many columns, and so many rows
_FLASHES = 2 * _SIDE  # in one repetition


def itr(accuracy: float, repetitions: int, repetition_seconds: float = 2.1) -> float:
    """The information transfer rate in bits a minute. The formula rises again below chance, where this gives 0."""
    n = len(SYMBOLS)
    if accuracy <= 1 / n:
        return 0.0
    nats = np.log(n) + xlogy(accuracy, accuracy) + xlogy(1 - accuracy, (1 - accuracy) / (n - 1))
    return float(60 * nats / np.log(2) / (_PAUSE + repetition_seconds * repetitions))


def evidence(scores: pd.Series, temperature: float | None) -> pd.Series:
    """What a flash adds to its row or column: its softened probability, or without a temperature its score."""
    return expit(scores / temperature) if temperature else scores


def spell(flashes: pd.DataFrame, temperature: float | None) -> pd.DataFrame:
    """For one model, seed and subject: the text and its scores after each number of repetitions."""
    flashes = flashes.assign(evidence=evidence(flashes["score"], temperature))
    characters = flashes.groupby(["session", "run", "character"], sort=False)
    shape = (characters.ngroups, int(flashes["repetition"].max()), _FLASHES)
    place = (
        characters.ngroup().to_numpy(),
        flashes["repetition"].to_numpy(int) - 1,
        flashes["flash"].to_numpy(int) - 1,
    )
    sums, counts = np.zeros(shape), np.zeros(shape)
    np.add.at(sums, place, flashes["evidence"].to_numpy())
    np.add.at(counts, place, 1)
    # Means rank like sums, but do not punish a row or column for a dropped trial.
    means = np.where(counts.cumsum(axis=1) > 0, sums.cumsum(axis=1) / counts.cumsum(axis=1).clip(1), -np.inf)
    target = "".join(characters["symbol"].first().astype(str))
    seconds = _FLASHES * characters["onset"].diff().abs().median()
    rows = []
    for repetitions, votes in enumerate(means.swapaxes(0, 1), 1):
        text = "".join(_best_symbol(vote) for vote in votes)
        correct = sum(ours == theirs for ours, theirs in zip(text, target, strict=True))
        rate = itr(correct / len(target), repetitions, seconds)
        rows.append(
            {"repetitions": repetitions, "correct": correct, "n_symbols": len(target), "itr": rate, "text": text}
        )
    table = pd.DataFrame(rows).assign(target=target)
    table.insert(4, "asur", asur(table["correct"]))
    return table


def _best_symbol(votes: np.ndarray) -> str:
    """Where the best column and the best row cross. Votes are in the order of the flash codes, which start at 1."""
    column_code = int(votes[:_SIDE].argmax()) + 1
    row_code = _SIDE + int(votes[_SIDE:].argmax()) + 1
    return symbol_at(column_code, row_code)


def asur(correct: pd.Series) -> pd.Series:
    """For each number of repetitions, the mean count of correct symbols up to there."""
    return correct.expanding().mean()


def speller_table(predictions: pd.DataFrame, temperatures: Mapping[str, float | None]) -> pd.DataFrame:
    """A row for each model, seed, subject and number of repetitions."""
    keys = ["model", "seed", "subject"]
    tables = {key: spell(flashes, temperatures[key[0]]) for key, flashes in predictions.groupby(keys, sort=False)}
    return pd.concat(tables, names=keys).reset_index(keys).reset_index(drop=True)
