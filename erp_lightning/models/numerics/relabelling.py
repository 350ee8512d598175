"""Shuffled labels, and the averages of trials that some labels call for."""

import zlib

import numpy as np
from scipy import sparse

from erp_lightning.data.folds.fold import Fold


def shuffled_labels(fold: Fold, numbers: range) -> np.ndarray:
    """The labels of the study's trials, shuffled within each of the fold's subjects: (permutation, trial).

    A permutation depends only on its number and the subject, so all folds together repeat one shuffled study.
    """
    trials = fold.trials
    labels = np.tile(trials.labels.astype(np.int16), (len(numbers), 1))
    present = {*fold.train.table["subject"].unique(), *fold.test.table["subject"].unique()}
    for subject, rows in trials.rows_by_subject().items():
        if subject in present:
            own, seed = trials.labels[rows], zlib.crc32(str(subject).encode())
            labels[:, rows] = [np.random.default_rng([seed, number]).permutation(own) for number in numbers]
    return labels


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
