"""One AUROC over single cases, where there is no mean over subjects: groups of people, or one person's trials.

In cross-validation each case trains the models that score the others, so every pair of cases enters the AUROC twice.
That doubles its variance under chance, as Nadeau and Bengio (2003) also find. The test and the interval allow for it.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

CROSS_VALIDATED_VARIANCE = 2.0
_PERMUTATIONS = 9999
_CASES_AT_ONCE = 200  # with more, the permutations are made in batches to save memory
_GRID = np.linspace(0, 1, 2001)


def class_evidence(predictions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """What speaks for each class, (trial, label)."""
    if len(classes) == 2:
        return pd.DataFrame({0: -predictions["score"], 1: predictions["score"]})
    return pd.DataFrame({label: predictions[f"probability_{name}"] for label, name in enumerate(classes)})


def permutation_p(ranks: np.ndarray, labels: np.ndarray, strata: np.ndarray, variance: float) -> float:
    """The one-sided p of shuffling the labels within each stratum, with the shuffled results' variance multiplied.

    `ranks` are those of each class's evidence, (case, label).
    """
    generator, shuffled = np.random.default_rng(0), np.zeros(_PERMUTATIONS)
    observed = 0.0
    for stratum in np.unique(strata):
        own = strata == stratum
        centred, places, own_labels = ranks[own] - ranks[own].mean(axis=0), np.arange(own.sum()), labels[own]
        observed += centred[places, own_labels].sum()
        for batch in np.array_split(np.arange(_PERMUTATIONS), 1 + len(places) // _CASES_AT_ONCE):
            orders = generator.permuted(np.tile(own_labels, (len(batch), 1)), axis=1)
            shuffled[batch] += centred[places, orders].sum(axis=1)
    return float((1 + np.sum(shuffled * np.sqrt(variance) >= observed - 1e-9)) / (1 + _PERMUTATIONS))


def auroc_interval(auroc: float, n_first: int, n_second: int, variance: float) -> tuple[float, float]:
    """Newcombe's (2006) 95% score interval, which has a width even at an AUROC of 1."""
    n_mean = (n_first + n_second) / 2
    shape = 1 + (n_mean - 1) * ((1 - _GRID) / (2 - _GRID) + _GRID / (1 + _GRID))
    return _score_interval(auroc, variance * shape / (n_first * n_second))


def recall_interval(mean_recall: float, counts: Sequence[int], variance: float) -> tuple[float, float]:
    """Wilson's 95% score interval for the mean of the classes' recalls."""
    return _score_interval(mean_recall, variance * np.sum(1 / np.asarray(counts)) / len(counts) ** 2)


def one_subject_p(predictions: pd.DataFrame, classes: Sequence[str]) -> float:
    """The permutation test of one model's predictions for one subject. Labels are shuffled within each fold."""
    ranks = class_evidence(predictions, classes).groupby([predictions["seed"], predictions["fold"]]).rank(pct=True)
    trials = predictions.groupby("trial")[["label", "fold"]].first()
    if trials["label"].nunique() < len(classes):
        return np.nan
    variance = CROSS_VALIDATED_VARIANCE if predictions["fold"].nunique() > 1 else 1.0
    mean_ranks = ranks.groupby(predictions["trial"]).mean().to_numpy()
    return permutation_p(mean_ranks, trials["label"].to_numpy(), trials["fold"].to_numpy(), variance)


def _score_interval(value: float, scale: np.ndarray | float) -> tuple[float, float]:
    """The true values t from which this one lies within 1.96 standard errors, where the variance is t (1 - t) scale."""
    fits = (_GRID - value) ** 2 <= stats.norm.ppf(0.975) ** 2 * _GRID * (1 - _GRID) * scale
    return float(_GRID[fits].min(initial=value)), float(_GRID[fits].max(initial=value))
