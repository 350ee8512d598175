"""Tests over subjects. Seeds are averaged first, and trials are never the unit.

Each test takes the `overlap` of the run's folds, which `scoring/uncertainty.py` explains.
"""

import itertools
import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from erp_lightning.scoring.uncertainty import interval, spread, standard_error

_RESAMPLES = 9999


def holm(p_values: ArrayLike) -> np.ndarray:
    """Holm's adjustment of a family of p-values. Undefined ones stay so, and do not count."""
    p = np.asarray(p_values, dtype=float)
    order = np.argsort(p)[: np.isfinite(p).sum()]
    adjusted = np.full(len(p), np.nan)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted


def paired(first: ArrayLike, second: ArrayLike, overlap: float = 0.0) -> dict[str, float]:
    """Two-sided paired tests of first minus second, with Cohen's dz and the rank-biserial correlation.

    Ranks cannot be corrected for folds that overlap, so there Wilcoxon's p is never below the corrected t-test's.
    Equal differences have no t-test and no dz.
    """
    differences = np.round(np.asarray(first) - np.asarray(second), 12)  # so that equal differences tie
    moved = differences[differences != 0]
    signed_ranks = stats.rankdata(np.abs(moved)) * np.sign(moved)
    mean, low, high = interval(differences, overlap)
    varies = spread(differences) > 0
    p_wilcoxon = stats.wilcoxon(moved).pvalue if len(moved) else 1.0
    t = _t(differences, overlap)
    p_t = float(2 * stats.t.sf(abs(t), len(differences) - 1))
    return {
        "difference": mean,
        "low": low,
        "high": high,
        "wins": int(np.sum(differences > 0)),
        "t": t if varies else np.nan,
        "p_t": p_t if varies else np.nan,
        "p_wilcoxon": max(p_wilcoxon, p_t) if overlap else p_wilcoxon,
        "dz": mean / spread(differences) if varies else np.nan,
        "rank_biserial": signed_ranks.sum() / np.abs(signed_ranks).sum() if len(moved) else 0.0,
    }


def _t(values: np.ndarray, overlap: float) -> float:
    """The mean over its corrected standard error. For equal values it is infinite, unless they are 0."""
    mean, error = float(values.mean()), standard_error(values, overlap)
    if error:
        return mean / error
    return math.copysign(math.inf, mean) if mean else 0.0


def compare_models(scores: pd.DataFrame, overlap: float = 0.0) -> pd.DataFrame:
    """Every pair of the columns of (subject, model), the better one first, with Holm's correction over the pairs."""
    ranked = scores.mean().sort_values(ascending=False, kind="stable").index
    pairs = itertools.combinations(ranked, 2)
    table = pd.DataFrame([{"better": a, "worse": b} | paired(scores[a], scores[b], overlap) for a, b in pairs])
    return table.assign(p_t_holm=holm(table["p_t"]), p_wilcoxon_holm=holm(table["p_wilcoxon"]))


def above_chance(scores: ArrayLike, chance: float, overlap: float = 0.0) -> float:
    """The p-value of a one-sided permutation test that flips each subject's lead over chance.

    It is exact up to 13 independent subjects. Where folds overlap, a corrected t-test's p is given if it is larger.
    """
    leads = np.subtract(scores, chance)
    test = stats.permutation_test(
        (leads,), np.mean, permutation_type="samples", alternative="greater", n_resamples=_RESAMPLES, rng=0
    )
    corrected = stats.t.sf(_t(leads, overlap), len(leads) - 1) if overlap else 0.0
    return float(max(test.pvalue, corrected))


def bootstrap_mean(values: ArrayLike, overlap: float = 0.0) -> tuple[float, float, float]:
    """The mean of the finite values, with its 95% percentile bootstrap interval, widened as a t interval would be."""
    finite = np.asarray(values, dtype=float)[np.isfinite(values)]
    if len(finite) < 2:
        mean = float(finite.mean()) if len(finite) else np.nan
        return mean, np.nan, np.nan
    low, high = stats.bootstrap(
        (finite,), np.mean, n_resamples=_RESAMPLES, method="percentile", rng=0
    ).confidence_interval
    mean, widening = float(finite.mean()), math.sqrt(1 + len(finite) * overlap)
    return mean, float(mean + widening * (low - mean)), float(mean + widening * (high - mean))


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's r; NaN for a constant."""
    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) > 0 and np.ptp(second) > 0 else np.nan
