"""Making subjects alike from their own unlabelled trials."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from erp_lightning.data.sources.cache import stored
from erp_lightning.data.trials import Trials, chunks

_SHRINKAGE = 0.01
_SIZE_UV = 10.0
_LEAST_POWER = 1e-30  # keeps a flat signal from being divided by zero


class RunningAlignment:
    """Whitens each epoch by the mean covariance of that person's epochs so far, itself included.

    This is Euclidean alignment (He and Wu, 2020) in a form that needs no later trial. `zscore` uses only the diagonal.
    """

    def __init__(self, kind: str) -> None:
        self._diagonal = kind == "zscore"
        self._sum: np.ndarray | float = 0.0
        self._count = 0

    def __call__(self, epochs: np.ndarray) -> np.ndarray:
        """Align the next epochs (trial, channel, sample) of one person."""
        if not len(epochs):
            return epochs
        epochs, identity = epochs.astype(float), np.eye(epochs.shape[1])
        sums = self._sum + np.cumsum(epochs @ epochs.mT / epochs.shape[2], axis=0)
        means = sums / (self._count + np.arange(1, len(epochs) + 1))[:, None, None]
        self._sum, self._count = sums[-1], self._count + len(epochs)
        level = np.einsum("ncc->n", means)[:, None, None] / len(identity)
        if self._diagonal:
            means = means * identity
        shrunk = (1 - _SHRINKAGE) * means + (_SHRINKAGE * level + _LEAST_POWER) * identity
        power, axes = np.linalg.eigh(shrunk)
        whitening = _SIZE_UV * (axes / np.sqrt(power)[:, None]) @ axes.mT
        return np.asarray(whitening @ epochs)


def aligned(trials: Trials, kind: str) -> Iterator[Trials]:
    """Each subject's trials, aligned in the order in which they were recorded."""
    for subject, rows in trials.rows_by_subject().items():
        running = RunningAlignment(kind)
        piece = dataclasses.replace(
            trials,
            data=np.concatenate(
                [running(trials.data[chunk]).astype(np.float32) for chunk in chunks(rows, trials.data)]
            ),
            labels=trials.labels[rows],
            table=trials.table.iloc[rows],
            logs=tuple(entry for entry in trials.logs if entry.subject == subject),
        )
        yield stored([piece])
