"""EEG2ERP's training batches: a full grid of rounds, subjects and conditions."""

from collections.abc import Iterator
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
    """The chance of averaging 1 to `most` trials, which falls as 1/K."""
    weights = 1 / np.arange(1, most + 1)
    return np.asarray(weights / weights.sum())


class Grids:
    """A data loader. A grid is never shuffled or shared out: under DDP, each rank draws grids of its own."""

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
        self._part, self._sampling, self._random = part, sampling, np.random.default_rng([seed, rank])
        self._shape = shape[0], min(shape[1], len(self._cells)), min(shape[2], len(labels))
        self._steps = steps or max(1, len(part) // (2 * int(np.prod(self._shape))))

    def __len__(self) -> int:
        return self._steps

    def __iter__(self) -> Iterator[Grid]:
        for _ in range(self._steps):
            subjects = self._random.choice(len(self._cells), self._shape[1], replace=False)
            conditions = self._random.choice(len(self._cells[0]), self._shape[2], replace=False)
            pairs = [self.draw(self._cells[s][c]) for _ in range(self._shape[0]) for s in subjects for c in conditions]
            sides = list(zip(*pairs, strict=True))
            averages = [torch.from_numpy(np.array([self._part[rows].mean(axis=0) for rows in side])) for side in sides]
            counts = [torch.tensor([float(len(rows)) for rows in side]) for side in sides]
            yield Grid(*(values.unflatten(0, self._shape) for values in averages + counts))

    def draw(self, cell: Cell) -> tuple[np.ndarray, np.ndarray]:
        """The trials of one input and of its target, with replacement, from the cell's two halves."""
        random, half = self._random, len(cell.inputs)
        if self._sampling == "autoencoder":
            trial = random.choice(np.concatenate([cell.inputs, cell.targets]), 1)
            return trial, trial
        count = 1 if self._sampling == "single" else 1 + random.choice(half, p=count_chances(half))
        n_targets = random.integers(count, half + 1) if self._sampling == "code" else half
        return random.choice(cell.inputs, count), random.choice(cell.targets, n_targets)
