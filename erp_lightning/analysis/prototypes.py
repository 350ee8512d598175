"""Prototypes across folds. They are ordered in time, so the second may be another deflection in another fold."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from erp_lightning.analysis.statistics import correlation
from erp_lightning.runs.run import Explained


@dataclass
class Slot:
    """One deflection, and which prototype stands for it in each fold that has it."""

    sign: float
    members: dict[int, int] = field(default_factory=dict)
    windows: list[np.ndarray] = field(default_factory=list)
    waves: list[np.ndarray] = field(default_factory=list)

    @property
    def window(self) -> np.ndarray:
        """The median start and stop, in samples."""
        return np.asarray(np.median(self.windows, axis=0))

    def stability(self) -> float:
        """The mean Pearson r between folds, at the detection channel."""
        pairs = [correlation(*pair) for pair in itertools.combinations(self.waves, 2)]
        return float(np.mean(pairs)) if pairs else np.nan

    def label(self, times: np.ndarray) -> str:
        start, stop = 1000 * (times[0] + self.window * (times[1] - times[0]))
        return f"{'P' if self.sign > 0 else 'N'}, {start:.0f} to {stop:.0f} ms"


def match_slots(jobs: Sequence[Explained]) -> list[Slot]:
    """Group the folds' prototypes by polarity and overlap, in time order."""
    slots: list[Slot] = []
    for fold, job in enumerate(jobs):
        for index, ((start, stop, peak), wave) in enumerate(
            zip(job.arrays["windows"], job.arrays["waves"], strict=False)
        ):
            sign = float(np.sign(wave[peak]))
            free = [slot for slot in slots if slot.sign == sign and fold not in slot.members]
            overlaps = [min(stop, slot.window[1]) - max(start, slot.window[0]) for slot in free]
            if max(overlaps, default=0) > 0:
                slot = free[int(np.argmax(overlaps))]
            else:
                slot = Slot(sign)
                slots.append(slot)
            slot.members[fold] = index
            slot.windows.append(np.array([start, stop]))
            slot.waves.append(wave)
    return sorted(slots, key=lambda slot: slot.window.mean())


def commonest_count(jobs: Sequence[Explained]) -> tuple[int, float]:
    """The commonest number of prototypes, and its share of the folds."""
    count, folds = Counter(len(job.arrays["windows"]) for job in jobs).most_common(1)[0]
    return count, folds / len(jobs)
