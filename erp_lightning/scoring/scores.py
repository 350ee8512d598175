"""Scores for each subject, and their means over subjects."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from erp_lightning.models.numerics.people import aurocs
from erp_lightning.scoring.uncertainty import interval

SCORE_COLUMNS = [
    "model",
    "seed",
    "subject",
    "n_trials",
    "n_positive",
    "auroc",
    "balanced_accuracy",
    "uar",
    "accuracy",
    "tpr",
    "tnr",
]
EPOCH_METRICS = ("auroc", "balanced_accuracy", "accuracy")


def subject_scores(predictions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """A row for each model, seed and subject. A score that needs a class the subject lacks is NaN."""
    groups = predictions.groupby(["model", "seed", "subject"], sort=False)
    rows = [dict(zip(SCORE_COLUMNS, key, strict=False)) | score_trials(trials, classes) for key, trials in groups]
    return pd.DataFrame(rows, columns=SCORE_COLUMNS)


def session_scores(predictions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """A row for each model, seed, subject and session."""
    keys = ["model", "seed", "subject", "session"]
    groups = predictions.groupby(keys, sort=False)
    return pd.DataFrame([dict(zip(keys, key, strict=True)) | score_trials(trials, classes) for key, trials in groups])


def auroc(positive: np.ndarray, scores: np.ndarray) -> float:
    """The chance that a positive trial outscores another, from the rank sum; NaN with one class."""
    if positive.all() or not positive.any():
        return np.nan
    return float(aurocs(positive, scores))


def score_trials(trials: pd.DataFrame, classes: Sequence[str]) -> dict[str, float]:
    """Every score of some predictions. With more than two classes, AUROC is the mean of each class against the rest."""
    labels, predicted, last = trials["label"].to_numpy(), trials["predicted"].to_numpy(), len(classes) - 1
    columns = {last: "score"} if len(classes) == 2 else {k: f"probability_{name}" for k, name in enumerate(classes)}
    distinct = trials.drop_duplicates("trial") if "trial" in trials else trials  # repeated folds score a trial again
    recall = float(np.mean([_share(predicted[labels == k] == k) for k in range(len(classes))]))
    return {
        "n_trials": len(distinct),
        "n_positive": int(np.sum(distinct["label"] == last)),
        "auroc": float(np.mean([auroc(labels == k, trials[column].to_numpy()) for k, column in columns.items()])),
        "balanced_accuracy": recall,
        "uar": recall,  # the unweighted average recall is the same thing by another name
        "accuracy": _share(predicted == labels),
        "tpr": _share(predicted[labels == last] == last),
        "tnr": _share(predicted[labels != last] != last),
    }


def _share(hits: np.ndarray) -> float:
    return float(hits.mean()) if len(hits) else np.nan


def epoch_table(curves: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
    """The held-out curves' means over their last 5 and 10 epochs, and their maxima.

    Folds that score the same subjects have their curves averaged first.
    """
    subjects = predictions.groupby("fold")["subject"].agg(lambda names: "+".join(names.unique()))
    curves = curves.dropna(subset="test_accuracy").assign(subject=lambda table: table["fold"].map(subjects))
    curves = curves[curves["phase"] == curves.groupby("model")["phase"].transform("last")]
    keys = ["model", "seed", "subject", "metric"]
    long = curves.melt(["model", "seed", "subject", "epoch"], [f"test_{name}" for name in EPOCH_METRICS], "metric")
    means = (
        long.assign(metric=long["metric"].str.removeprefix("test_"))
        .groupby([*keys, "epoch"], sort=False)["value"]
        .mean()
    )
    summaries = {"last_5": lambda v: v.tail(5).mean(), "last_10": lambda v: v.tail(10).mean(), "best_optimistic": "max"}
    return means.groupby(keys, sort=False).agg(**summaries).reset_index()


def by_subject(scores: pd.DataFrame, seeds: Mapping[str, Sequence[int]], metric: str) -> pd.DataFrame:
    """A metric as (subject, model), averaged over seeds, on the subjects that every started model has finished."""
    groups = scores.groupby(["subject", "model"], sort=False)[metric]
    table = groups.mean()
    finished = groups.count() == [len(seeds[model]) for _, model in table.index]
    wide = table[finished].unstack("model", sort=False) if finished.any() else pd.DataFrame()
    return wide.dropna().reindex(columns=[model for model in seeds if model in wide])


def summarize(
    scores: pd.DataFrame,
    seeds: Mapping[str, Sequence[int]],
    metrics: Sequence[str],
    lowest: float = 0,
    overlap: float = 0,
) -> pd.DataFrame:
    """A row for each model: each metric's mean and interval over subjects, cut to its range, and their number."""
    tables = {metric: by_subject(scores, seeds, metric) for metric in metrics}
    rows = []
    for model in seeds:
        row: dict[str, object] = {"model": model}
        for metric, table in tables.items():
            values = table.get(model, pd.Series(dtype=float))
            row.setdefault("n_subjects", len(values))
            mean, low, high = np.clip(interval(values, overlap), lowest, 1)
            row |= {metric: mean, f"{metric}_low": low, f"{metric}_high": high}
        rows.append(row)
    return pd.DataFrame(rows)
