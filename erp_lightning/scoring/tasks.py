"""The kinds of study, and how each is scored."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from erp_lightning.scoring import estimation_scores, groups, scores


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


_CLASSIFICATION = Task(
    metrics={"auroc": "AUROC", "balanced_accuracy": "Balanced accuracy"},
    chance=0.5,
    lowest=0.0,
    score=scores.subject_scores,
    per_subject=lambda table: table,
)
TASKS = {
    "classification": _CLASSIFICATION,
    "groups": replace(_CLASSIFICATION, score=groups.subject_scores),
    "estimation": Task(
        metrics={"r2_5": "R² at 5 trials", "r2_1": "R² at 1", "r2_10%": "R² at 10%", "r2_100%": "R² at 100%"},
        chance=0.0,
        lowest=-math.inf,
        score=estimation_scores.cell_scores,
        per_subject=estimation_scores.per_subject,
    ),
}
