"""EEG2ERP's training batches: a full grid of rounds, subjects and conditions."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.draws import Cell, cells
from erp_lightning.errors import require

Sampling = Literal["paper", "code", "single", "autoencoder"]


class Grid(NamedTuple):
    """Averages (round, subject, condition, channel, sample) in µV, and how many trials are in each."""

    inputs: Tensor
    targets: Tensor
    n_inputs: Tensor
    n_targets: Tensor


def count_chances(most: int) -> np.ndarray:
    """The chance of averaging K trials, which falls as 1/K.

    Args:
        most: The largest K.

    Returns:
        (most,), for K from 1 upward. They sum to 1.
    """
    weights = 1 / np.arange(1, most + 1)
    return np.asarray(weights / weights.sum())


class Grids:
    """A data loader. A grid is never shuffled or shared out: under DDP, each rank draws grids of its own.

    Args:
        part: The training trials.
        shape: The rounds of a grid, and the most subjects and conditions.
        steps: Grids in an epoch. Default: the trials over twice the size of a grid.
        sampling: Which variant of EEG2ERP to draw for.
        seed: The fold's.
        rank: This process's, under DDP.

    Raises:
        InputError: Unless two subjects each have two trials of every condition.
    """

    def __init__(
        self, part: Part, shape: tuple[int, int, int], steps: int | None, sampling: Sampling, seed: int, rank: int
    ) -> None:
        by_subject: dict[str, dict[int, Cell]] = {}
        for cell in cells(part, seed):
            by_subject.setdefault(cell.subject, {})[cell.label] = cell
        labels = np.unique(part.labels)
        self._cells = [[own[label] for label in labels] for own in by_subject.values() if len(own) == len(labels)]
        require(
            len(self._cells) > 1, "EEG2ERP needs two training subjects who each have two trials of every condition."
        )
        self._part = part
        self._sampling = sampling
        self._random = np.random.default_rng([seed, rank])
        n_rounds, most_subjects, most_conditions = shape
        self._shape = (n_rounds, min(most_subjects, len(self._cells)), min(most_conditions, len(labels)))
        self._steps = steps or max(1, len(part) // (2 * math.prod(self._shape)))

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[Grid]:
        n_rounds, n_subjects, n_conditions = self._shape
        for _ in range(self._steps):
            subjects = self._random.choice(len(self._cells), n_subjects, replace=False)
            conditions = self._random.choice(len(self._cells[0]), n_conditions, replace=False)
            one_round = [self._cells[subject][condition] for subject in subjects for condition in conditions]
            pairs = [self.draw(cell) for _ in range(n_rounds) for cell in one_round]
            inputs, targets = zip(*pairs, strict=True)
            yield Grid(self._averages(inputs), self._averages(targets), self._counts(inputs), self._counts(targets))

    def draw(self, cell: Cell) -> tuple[np.ndarray, np.ndarray]:
        """Draw one input and its target, with replacement, from a cell's two halves.

        Args:
            cell: One subject's trials of one condition.

        Returns:
            The input's trials and the target's, as indices into the part. An autoencoder gets the same trial twice.
        """
        if self._sampling == "autoencoder":
            trial = self._random.choice(np.concatenate([cell.inputs, cell.targets]), 1)
            return trial, trial
        half = len(cell.inputs)
        n_inputs = 1 if self._sampling == "single" else 1 + self._random.choice(half, p=count_chances(half))
        n_targets = self._random.integers(n_inputs, half + 1) if self._sampling == "code" else half
        return self._random.choice(cell.inputs, n_inputs), self._random.choice(cell.targets, n_targets)

    def _averages(self, drawn: Sequence[np.ndarray]) -> Tensor:
        averages = np.array([self._part[rows].mean(axis=0) for rows in drawn])
        return torch.from_numpy(averages).unflatten(0, self._shape)

    def _counts(self, drawn: Sequence[np.ndarray]) -> Tensor:
        return torch.tensor([float(len(rows)) for rows in drawn]).unflatten(0, self._shape)
