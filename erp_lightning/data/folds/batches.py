"""Parts of the trials, and their batches."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from erp_lightning.data.trials import Trials, chunks


class Batch(NamedTuple):
    x: Tensor
    """(trial, channel, sample)"""
    y: Tensor
    rows: Tensor
    """Each trial's place in the study's `Trials`."""


class Part:
    """Some rows of the trials, such as a fold's training part. It holds no copy of their samples."""

    def __init__(self, trials: Trials, rows: np.ndarray) -> None:
        self._trials = trials
        self.rows = rows
        self.labels: np.ndarray = trials.labels[rows]
        self.shape = (len(rows), *trials.data.shape[1:])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: np.ndarray | slice) -> np.ndarray:
        """A copy of the chosen epochs, in µV."""
        return np.asarray(self._trials.data).take(self.rows[index], axis=0)

    @property
    def table(self) -> pd.DataFrame:
        return self._trials.table.iloc[self.rows]

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The epochs and their labels, a few megabytes at a time."""
        return ((self[index], self.labels[index]) for index in chunks(np.arange(len(self)), self))


@dataclass
class Batches:
    """A data loader that indexes whole batches, which is far faster than collating single trials.

    Under DDP each rank takes its share of every batch, so the batch size means the same on any number of devices.
    """

    part: Part
    size: int
    shuffle: np.random.Generator | None = None
    rank: int = 0
    world_size: int = 1

    def __len__(self) -> int:
        return math.ceil(len(self.part) / self.size)

    def __iter__(self) -> Iterator[Batch]:
        order = self.shuffle.permutation(len(self.part)) if self.shuffle else np.arange(len(self.part))
        for start in range(0, len(order), self.size):
            index = order[start : start + self.size]
            if len(index) >= self.world_size:  # else every rank takes it all, since none may skip a step
                index = index[self.rank :: self.world_size]
            yield Batch(
                x=torch.from_numpy(self.part[index]),
                y=torch.from_numpy(self.part.labels[index]),
                rows=torch.from_numpy(self.part.rows[index]),
            )
