"""Tests over subjects. Seeds are averaged first, and trials are never the unit."""

import itertools
import warnings

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

_RESAMPLES = 9999


def holm(p_values: ArrayLike) -> np.ndarray:
    """Holm's adjustment of a family of p-values. Undefined ones stay so, and do not count."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def paired(first: ArrayLike, second: ArrayLike) -> dict[str, float]:
    """Two-sided paired tests of first minus second, with Cohen's dz and the rank-biserial correlation."""
    differences = np.round(np.asarray(first) - np.asarray(second), 12)  # so that equal differences tie
    moved = differences[differences != 0]
    ranks, spread = stats.rankdata(np.abs(moved)), differences.std(ddof=1)
    with warnings.catch_warnings(action="ignore"):
        t_test = stats.ttest_1samp(differences, 0)
        low, high = t_test.confidence_interval() if spread else (differences[0], differences[0])
    return {
        "difference": differences.mean(),
        "low": low,
        "high": high,
        "wins": int(np.sum(differences > 0)),
        "t": t_test.statistic if spread else np.nan,
        "p_t": t_test.pvalue if spread else np.nan,
        "p_wilcoxon": stats.wilcoxon(moved).pvalue if len(moved) else 1.0,
        "dz": differences.mean() / spread if spread else np.nan,
        "rank_biserial": np.sum(ranks * np.sign(moved)) / ranks.sum() if len(moved) else 0.0,
    }


def compare_models(scores: pd.DataFrame) -> pd.DataFrame:
    """Every pair of the columns of (subject, model), the better one first, with Holm's correction over the pairs."""
    ranked = scores.mean().sort_values(ascending=False, kind="stable").index
    pairs = itertools.combinations(ranked, 2)
    table = pd.DataFrame([{"better": a, "worse": b} | paired(scores[a], scores[b]) for a, b in pairs])
    return table.assign(p_t_holm=holm(table["p_t"]), p_wilcoxon_holm=holm(table["p_wilcoxon"]))


def above_chance(scores: ArrayLike, chance: float) -> float:
    """The p-value of a one-sided permutation test that flips each subject's lead over chance.

    Exact up to 13 subjects.
    """
    leads = np.subtract(scores, chance)
    test = stats.permutation_test(
        (leads,), np.mean, permutation_type="samples", alternative="greater", n_resamples=_RESAMPLES, rng=0
    )
    return float(test.pvalue)


def bootstrap_mean(values: ArrayLike) -> tuple[float, float, float]:
    """The mean of the finite values, with its 95% percentile bootstrap interval."""
    finite = np.asarray(values, dtype=float)[np.isfinite(values)]
    if len(finite) < 2:
        mean = float(finite.mean()) if len(finite) else np.nan
        return mean, np.nan, np.nan
    low, high = stats.bootstrap(
        (finite,), np.mean, n_resamples=_RESAMPLES, method="percentile", rng=0
    ).confidence_interval
    return float(finite.mean()), float(low), float(high)


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r; NaN for a constant."""
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) > 0 and np.ptp(second) > 0 else np.nan
