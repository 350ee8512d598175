"""Epochs of one recording overlap and drift together, so they are split in blocks, never one by one."""

import numpy as np

from erp_lightning.data.trials import Trials
from erp_lightning.errors import require, unknown

_NATURAL_GROUPS = ("character", "sequence", "block")
_ROUNDING = 1e-6  # seconds


def blocks_of(trials: Trials, rows: np.ndarray, column: str | None, least: int) -> np.ndarray:
    """Number the blocks of one subject's rows from 0, in recorded order.

    Without a `column`, they are characters, sequences or blocks if there are `least` of them, or else equal stretches.
    """
    if column:
        return numbered_by(trials, rows, column)
    for name in _NATURAL_GROUPS:
        if name in trials.table and name not in trials.carried:
            blocks = numbered_by(trials, rows, name)
            if blocks.max() + 1 >= least:
                return blocks
    subject = trials.table["subject"].iloc[rows[0]]
    require(
        len(rows) >= least,
        f"Subject {subject} has only {len(rows)} trials, too few for {least} folds. "
        "Use fewer folds, or leave that subject out of data.subjects.",
    )
    return np.arange(len(rows)) * least // len(rows)


def numbered_by(trials: Trials, rows: np.ndarray, column: str) -> np.ndarray:
    """Number a column's values in one subject's rows from 0. They count anew in each recording."""
    if column not in trials.table:
        raise unknown("column", column, trials.table.columns.drop(["subject", "onset"]), "protocol.group")
    keys = ["session"] if column == "session" else list(dict.fromkeys(["session", "run", column]))
    return np.asarray(trials.table.iloc[rows].groupby(keys, sort=False, dropna=False).ngroup())


def smallest_blocks(trials: Trials, rows: np.ndarray) -> np.ndarray:
    """Number the recordings of one subject's rows or, if they have any, their characters, sequences and blocks."""
    groups = [name for name in _NATURAL_GROUPS if name in trials.table and name not in trials.carried]
    return np.asarray(trials.table.iloc[rows].groupby(["session", "run", *groups], sort=False, dropna=False).ngroup())


def clear_of(trials: Trials, train: np.ndarray, test: np.ndarray) -> np.ndarray:
    """A mask of the training rows that start at least one epoch away from every test row of their recording."""
    recordings = trials.table.groupby(["subject", "session", "run"], dropna=False).ngroup().to_numpy()
    onsets, length = trials.table["onset"].to_numpy(float), len(trials.times) / trials.sfreq
    # Lay the recordings on one time line, too far apart for their epochs to meet.
    moments = onsets + recordings * (np.ptp(onsets) + 2 * length)
    scored = np.sort(moments[test])
    margin = length - _ROUNDING
    return np.asarray(
        np.searchsorted(scored, moments[train] - margin) == np.searchsorted(scored, moments[train] + margin)
    )


def in_recorded_order(trials: Trials, rows: np.ndarray) -> np.ndarray:
    """One subject's rows, recording by recording and by time within each."""
    table = trials.table.iloc[rows]
    recordings = table.groupby(["session", "run"], sort=False, dropna=False).ngroup()
    return np.asarray(rows[np.lexsort([table["onset"], recordings])])
