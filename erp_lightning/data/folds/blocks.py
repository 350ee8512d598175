"""Epochs of one recording overlap and drift together, so they are split in blocks, never one by one."""

import numpy as np

from erp_lightning.data.trials import Trials
from erp_lightning.errors import require, unknown

_NATURAL_GROUPS = ("character", "sequence", "block")
_ROUNDING = 1e-6  # seconds


def blocks_of(trials: Trials, rows: np.ndarray, column: str | None, least: int) -> np.ndarray:
    """Number the blocks of one subject's rows from 0, in recorded order.

    Without a `column`, they are characters, sequences or blocks if there are enough, or else equal stretches.
    """
    table = trials.table.iloc[rows]
    if column and column not in table:
        raise unknown("column", column, table.columns.drop(["subject", "onset"]), "protocol.group")
    candidates = [column] if column else [name for name in _NATURAL_GROUPS if name in table]
    for name in candidates:
        keys = ["session"] if name == "session" else list(dict.fromkeys(["session", "run", name]))
        blocks = table.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()
        if blocks.max() + 1 >= least:
            return np.asarray(blocks)
    subject = table["subject"].iloc[0]
    require(not column, f"Subject {subject} has fewer than {least} values of {column!r}. Lower protocol.n_folds.")
    require(len(rows) >= least, f"Subject {subject} has only {len(rows)} trials, too few for {least} folds.")
    return np.arange(len(rows)) * least // len(rows)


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
