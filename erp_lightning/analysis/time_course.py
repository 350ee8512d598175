"""The curve of scores over time, and its cluster permutation test (Maris and Oostenveld, 2007)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from erp_lightning.runs.run import Explained
from erp_lightning.runs.time_scores import mean_of_defined, over_folds

LEVEL = 0.05
CHANCE = 0.5


class Cluster(NamedTuple):
    samples: slice
    mass: float
    """The sum of the AUROC's lead over chance."""
    p: float


def cluster_thresholds(curve: np.ndarray, shuffled: np.ndarray) -> np.ndarray:
    """What 5% of the curves exceed at each time. The true curve counts as one of them, which keeps the test exact."""
    return np.asarray(np.quantile(np.vstack([curve, shuffled]), 1 - LEVEL, axis=0))


def find_clusters(curve: np.ndarray, shuffled: np.ndarray) -> list[Cluster]:
    """The curve's stretches above the threshold, heaviest first, each against every shuffled curve's heaviest."""
    thresholds = cluster_thresholds(curve, shuffled)

    def stretches(values: np.ndarray) -> list[tuple[slice, float]]:
        numbered, _ = ndimage.label(values > thresholds)
        return [(samples, float(np.sum(values[samples] - CHANCE))) for (samples,) in ndimage.find_objects(numbered)]

    heaviest = np.array([max((mass for _, mass in stretches(values)), default=0) for values in shuffled])
    clusters = [
        Cluster(samples, mass, float(1 + np.sum(heaviest >= mass)) / (1 + len(shuffled)))
        for samples, mass in stretches(curve)
    ]
    return sorted(clusters, key=lambda cluster: -cluster.mass)


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """One model's results at each time, for the subjects who have a score."""

    times: np.ndarray
    curves: np.ndarray
    """(subject, time)"""
    shuffled: np.ndarray | None
    """The mean over subjects with shuffled labels: (permutation, time)."""
    generalization: np.ndarray | None
    """The mean over subjects: (time of training, time of scoring)."""
    patterns: np.ndarray
    """The mean over folds: (time, output, channel)."""
    average: int
    """The number of trials in an average."""
    left_out: list[str]
    """The subjects whom no fold scores on trials of every class."""

    @classmethod
    def of(cls, scores: Sequence[Explained], details: Sequence[Explained]) -> Self:
        """From the explanations `time_scores` and `time_details` of the same jobs."""
        subjects = [job.arrays["subjects"] for job in scores]
        curves = over_folds(subjects, [job.arrays["auroc"] for job in scores])
        scored = [subject for subject, curve in curves.items() if np.isfinite(curve).all()]

        def over_subjects(name: str) -> np.ndarray | None:
            if name not in details[0].arrays or not scored:
                return None
            each = over_folds(subjects, [job.arrays[name] for job in details])
            return np.nan_to_num(mean_of_defined([each[subject] for subject in scored]), nan=CHANCE)

        return cls(
            times=scores[0].arrays["times"],
            curves=np.array([curves[subject] for subject in scored]),
            shuffled=over_subjects("shuffled"),
            generalization=over_subjects("generalization"),
            patterns=np.mean([job.arrays["patterns"] for job in details], axis=0),
            average=int(details[0].arrays["average"]),
            left_out=[subject for subject in curves if subject not in scored],
        )

    @property
    def mean(self) -> np.ndarray:
        return np.asarray(self.curves.mean(axis=0))

    @property
    def clusters(self) -> list[Cluster]:
        """Those that pass the test."""
        found = [] if self.shuffled is None else find_clusters(self.mean, self.shuffled)
        return [cluster for cluster in found if cluster.p <= LEVEL]
