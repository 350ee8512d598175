"""Drawing a few trials of a person, to be scored against the average of their other trials."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from erp_lightning.data.folds.batches import Part

COUNTS = ("1", "5", "10%", "100%")


@dataclass(frozen=True)
class Contrast:
    """A difference wave to measure: the first condition minus the second.

    Args:
        first: The name of the condition to subtract from.
        second: The name of the condition that is subtracted.
        window: The start and end of the stretch that is measured, in seconds after the event.
        sign: Whether the peak is positive or negative.
        channel: The channel at which both conditions are scored. Default: the detection channel.
    """

    first: str
    second: str
    window: tuple[float, float]
    sign: Literal["+", "-"]
    channel: str | None = None


@dataclass(frozen=True)
class Draws:
    count: int
    contrasts: Sequence[Contrast]


@dataclass(frozen=True, eq=False)
class Cell:
    """One subject's trials of one condition, in two halves that share no trial. Both index into a `Part`."""

    subject: str
    label: int
    inputs: np.ndarray
    targets: np.ndarray
    seed: int

    def size(self, count: str) -> int:
        """How many trials one of `COUNTS` means here."""
        if not count.endswith("%"):
            return int(count)
        percent = int(count.removesuffix("%"))
        return max(1, round(len(self.inputs) * percent / 100))

    def draw(self, count: str, n_draws: int) -> np.ndarray:
        """Sets of places in `inputs`, with replacement: (draw, trial). Every model gets the same."""
        generator = np.random.default_rng([self.seed, COUNTS.index(count)])
        return generator.integers(len(self.inputs), size=(n_draws, self.size(count)))


def cells(part: Part, seed: int) -> Iterator[Cell]:
    """Halve each cell that has two trials. The halves depend only on the seed, the subject and the condition."""
    for (subject, label), members in part.table.groupby(["subject", part.labels], sort=False).indices.items():
        own = zlib.crc32(f"{seed}/{subject}/{label}".encode())
        shuffled = np.random.default_rng(own).permutation(members)
        if len(members) > 1:
            yield Cell(subject, int(label), shuffled[: len(members) // 2], shuffled[len(members) // 2 :], own)
