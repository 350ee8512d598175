"""The quantities that Wyman and Hirshfield (2026) derive from routing maps (trial, patch, prototype)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial import distance

from erp_lightning.analysis.prototypes import Slot, match_slots
from erp_lightning.runs.run import Explained
from erp_lightning.scoring.scores import auroc

_FEWEST_RUNS = 3  # for a rank correlation


def entropy(routing: np.ndarray) -> float:
    """Of each trial's map scaled to sum 1, as a share of the most that it can be; the mean over trials."""
    flat = routing.reshape(len(routing), -1).astype(float)
    return float(np.mean(stats.entropy(flat, axis=1)) / np.log(flat.shape[1]))


def discriminability(routing: np.ndarray, positive: np.ndarray) -> float:
    """The cosine distance between the two classes' mean maps."""
    positive_map = routing[positive].mean(axis=0, dtype=float)
    other_map = routing[~positive].mean(axis=0, dtype=float)
    return float(distance.cosine(positive_map.ravel(), other_map.ravel()))


def patches_in(window: np.ndarray, patch_size: int, n_patches: int) -> np.ndarray:
    """The patches whose middles lie in a window of samples, or else the nearest one."""
    middles = (np.arange(n_patches) + 0.5) * patch_size
    inside = np.flatnonzero((middles >= window[0]) & (middles < window[1]))
    return inside if len(inside) else np.abs(middles - np.mean(window[:2])).argmin(keepdims=True)


@dataclass(frozen=True, eq=False)
class Routing:
    """One model's routing over all folds of a run."""

    jobs: Sequence[Explained]
    positive_label: int

    @cached_property
    def slots(self) -> list[Slot]:
        return match_slots(self.jobs)

    @cached_property
    def class_means(self) -> dict[str, np.ndarray]:
        """Each subject's mean maps of the others and of the positives: (2, patch, slot); NaN for a missing slot."""
        means: dict[str, list[np.ndarray]] = {}
        for subject, fold, rows, positive in self._subjects():
            maps = self.jobs[fold].arrays["routing"][rows].astype(float)
            by_prototype = np.array([maps[~positive].mean(axis=0), maps[positive].mean(axis=0)])
            by_slot = np.full((*by_prototype.shape[:2], len(self.slots)), np.nan)
            for number, index in self._prototypes_of(fold).items():
                by_slot[..., number] = by_prototype[..., index]
            means.setdefault(subject, []).append(by_slot)
        return {subject: np.ma.masked_invalid(maps).mean(axis=0).filled(np.nan) for subject, maps in means.items()}

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        """Positive minus other trials' routing within each prototype's own window: (subject, slot)."""
        records = []
        for subject, fold, rows, positive in self._subjects():
            arrays = self.jobs[fold].arrays
            maps = arrays["routing"][rows].astype(float)
            difference = maps[positive].mean(axis=0) - maps[~positive].mean(axis=0)
            record: dict[str | int, object] = {"subject": subject}
            for number, index in self._prototypes_of(fold).items():
                patches = patches_in(arrays["windows"][index], int(arrays["patch_size"]), len(difference))
                record[number] = difference[patches, index].mean()
            records.append(record)
        return pd.DataFrame(records, columns=["subject", *range(len(self.slots))]).groupby("subject", sort=False).mean()

    def quantities(self) -> dict[str, float]:
        """The four that are held against the interpretability cost."""
        records = []
        for subject, fold, rows, positive in self._subjects():
            maps = self.jobs[fold].arrays["routing"][rows]
            records.append((subject, entropy(maps), discriminability(maps, positive)))
        table = pd.DataFrame(records, columns=["subject", "entropy", "discriminability"])
        means = table.groupby("subject").mean().mean()
        return {
            **dict(means),
            "snr": float(np.mean([job.arrays["snr"].mean() for job in self.jobs])),
            "stability": float(pd.Series([slot.stability() for slot in self.slots]).mean()),
        }

    def reliance(self) -> pd.DataFrame:
        """Each subject's AUROC as trained, with noise for prototypes, and without each slot's prototype."""
        records = []
        for subject, fold, rows, positive in self._subjects():
            job = self.jobs[fold]
            scores: dict[str | int, np.ndarray] = {
                "trained": job.predictions["score"].to_numpy(),
                "noise": job.arrays["with_noise"],
            }
            for number, index in self._prototypes_of(fold).items():
                scores[number] = job.arrays["without"][:, index]
            areas = {name: auroc(positive, values[rows]) for name, values in scores.items()}
            records.append({"subject": subject, **areas})
        return pd.DataFrame(records).groupby("subject", sort=False).mean()

    def _prototypes_of(self, fold: int) -> dict[int, int]:
        """The number of each slot that a fold has, with the index of its prototype in that fold."""
        return {number: slot.members[fold] for number, slot in enumerate(self.slots) if fold in slot.members}

    def _subjects(self) -> Iterator[tuple[str, int, np.ndarray, np.ndarray]]:
        """Each subject who has both classes in a fold: that fold's number, their rows in it, and which are positive."""
        for fold, job in enumerate(self.jobs):
            for subject, rows in job.predictions.groupby("subject", sort=False).indices.items():
                positive = job.predictions["label"].to_numpy()[rows] == self.positive_label
                if 0 < positive.sum() < len(rows):
                    yield subject, fold, rows, positive


def cost_drivers(table: pd.DataFrame) -> pd.DataFrame:
    """Spearman's rho between `cost` and each other quantity, over the rows of each `montage` that has three."""
    rows = [
        {"montage": montage, "runs": len(group), **group.corr("spearman", numeric_only=True)["cost"].drop("cost")}
        for montage, group in table.groupby("montage", sort=False)
        if len(group) >= _FEWEST_RUNS
    ]
    return pd.DataFrame(rows)
