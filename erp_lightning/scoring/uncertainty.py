"""How far a mean over subjects may be from the truth.

In cross-validation over subjects, each scored subject also trains the others' models, so their scores rise and fall
together. Nadeau and Bengio (2003) allow for that: the variance of the mean is s² (1/n + overlap), and not s²/n. With a
subject as the unit, the overlap is 1 over the number of subjects that a fold trains on. It is 0 where each subject has
models of their own, and where one trained model scores them all.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from erp_lightning.data.folds.split import Split

_ROUNDING = 1e-10  # scores that are closer than this are equal


def overlap_of(splits: Sequence[Split], subjects: np.ndarray) -> float:
    """The overlap of some folds, given each trial's subject."""
    owners = pd.factorize(subjects)[0]
    scored = np.zeros(len(owners), dtype=bool)
    for split in splits:
        scored[split.test] = True
    overlaps = []
    for split in splits:
        trained = np.unique(owners[split.train])
        is_personal = len(np.union1d(trained, owners[split.test])) == 1
        overlaps.append(1 / len(trained) if scored[split.train].any() and not is_personal else 0.0)
    return float(np.mean(overlaps))


def spread(values: ArrayLike) -> float:
    """The standard deviation, which is exactly 0 for values that differ only by rounding."""
    array = np.asarray(values, dtype=float)
    return 0.0 if np.ptp(array) < _ROUNDING else float(array.std(ddof=1))


def standard_error(values: ArrayLike, overlap: float) -> float:
    """The corrected standard error of the mean of the subjects' values."""
    return spread(values) * math.sqrt(1 / np.size(values) + overlap)


def interval(values: pd.Series | np.ndarray, overlap: float = 0.0) -> tuple[float, float, float]:
    """The mean with its 95% t interval, which needs two values."""
    mean = float(values.mean())
    if len(values) < 2:
        return mean, np.nan, np.nan
    margin = float(stats.t.ppf(0.975, len(values) - 1)) * standard_error(values, overlap)
    return mean, mean - margin, mean + margin


def interval_words(overlap: float) -> str:
    """What a caption calls the intervals."""
    return "95% t intervals, widened because the folds share training subjects" if overlap else "95% t intervals"
