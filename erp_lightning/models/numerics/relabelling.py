"""Shuffled labels, and the averages of trials that some labels call for."""

import zlib

import numpy as np
import pandas as pd
from scipy import sparse

from erp_lightning.data.folds.blocks import smallest_blocks
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.trials import Trials


def shuffled_labels(fold: Fold, numbers: range) -> np.ndarray:
    """The labels of the study's trials, shuffled within each of the fold's subjects: (permutation, trial).

    A permutation depends only on its number and the subject, so all folds together repeat one shuffled study. Each
    recording and block keeps its share of each class. Otherwise a scored session with few targets would get more of
    them, and its shuffled curves would scatter less than its true one does by chance.
    """
    trials = fold.trials
    labels = np.tile(trials.labels.astype(np.int16), (len(numbers), 1))
    present = {*fold.train.table["subject"].unique(), *fold.test.table["subject"].unique()}
    for subject, rows in trials.rows_by_subject().items():
        if subject not in present:
            continue
        blocks, seed = _blocks_to_shuffle(trials, rows), zlib.crc32(str(subject).encode())
        places = rows[np.argsort(blocks, kind="stable")]
        for shuffled, number in zip(labels, numbers, strict=True):
            drawn = np.random.default_rng([seed, number]).permutation(len(rows))
            shuffled[places] = trials.labels[rows[drawn[np.argsort(blocks[drawn], kind="stable")]]]
    return labels


def _blocks_to_shuffle(trials: Trials, rows: np.ndarray) -> np.ndarray:
    """Blocks of a single class, as when each class has its own file, count as one, or nothing in them could change."""
    blocks = smallest_blocks(trials, rows)
    n_classes = pd.Series(trials.labels[rows]).groupby(blocks).transform("nunique")
    return np.where(n_classes > 1, blocks, -1)


def averaging(owners: np.ndarray, labels: np.ndarray, size: int) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix (average, trial) that averages successive trials of one owner and class, and each average's label.

    No trial is dropped: those left over are spread over the averages, and fewer than `size` make a single one.
    """
    order = np.lexsort([labels, owners])
    is_first = (np.diff(owners[order], prepend=-1) != 0) | (np.diff(labels[order], prepend=-1) != 0)
    cells, starts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    n_trials = np.bincount(cells)
    n_averages = np.maximum(1, n_trials // size)
    places = np.arange(len(order)) - starts[cells]
    earlier_averages = np.cumsum(n_averages) - n_averages
    averages = earlier_averages[cells] + places * n_averages[cells] // n_trials[cells]
    shares = (1 / np.bincount(averages)[averages]).astype(np.float32)
    return sparse.csr_array((shares, (averages, order))), np.repeat(labels[order][starts], n_averages)
