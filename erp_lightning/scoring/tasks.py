"""The two kinds of study, and how each is scored."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from erp_lightning.scoring import estimation_scores, scores


@dataclass(frozen=True)
class Task:
    metrics: dict[str, str]
    """The columns that the summary shows, the main one first, with their titles."""
    chance: float
    """The main metric of a model that knows nothing."""
    lowest: float
    """The least that a metric can be. The most is 1."""
    score: Callable[[pd.DataFrame, Sequence[str]], pd.DataFrame]
    """From predictions and class names to `scores.csv`."""
    per_subject: Callable[[pd.DataFrame], pd.DataFrame]
    """From those scores to a row for each model, seed and subject, with the metrics as columns."""


TASKS = {
    "classification": Task(
        {"auroc": "AUROC", "balanced_accuracy": "Balanced accuracy"},
        0.5,
        0.0,
        scores.subject_scores,
        lambda table: table,
    ),
    "estimation": Task(
        {"r2_5": "R² at 5 trials", "r2_1": "R² at 1", "r2_10%": "R² at 10%", "r2_100%": "R² at 100%"},
        0.0,
        -math.inf,
        estimation_scores.cell_scores,
        estimation_scores.per_subject,
    ),
}
