"""The kinds of study, and how each is scored."""

import abc
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from erp_lightning.scoring import estimation_scores, groups, pooled, scores
from erp_lightning.scoring.uncertainty import interval_words


@dataclass(frozen=True)
class Task(abc.ABC):
    """How one run's predictions become tables."""

    metrics: ClassVar[dict[str, str]] = {"auroc": "AUROC", "balanced_accuracy": "Balanced accuracy"}
    """The columns that the summary shows, the main one first, with their titles."""
    chance: ClassVar[float] = 0.5
    """The main metric of a model that knows nothing."""
    lowest: ClassVar[float] = 0.0
    """The least that a metric can be. The most is 1."""

    classes: Sequence[str]
    seeds: Mapping[str, Sequence[int]]
    n_subjects: int
    n_folds: int
    overlap: float

    @abc.abstractmethod
    def score(self, predictions: pd.DataFrame) -> pd.DataFrame:
        """The table of `scores.csv`."""

    def per_subject(self, scored: pd.DataFrame) -> pd.DataFrame:
        """Those scores as a row for each model, seed and subject, with the metrics as columns."""
        return scored

    def summarize(self, per_subject: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
        """A row for each model."""
        return scores.summarize(per_subject, self.seeds, list(self.metrics), self.lowest, self.overlap)

    def summary_words(self) -> str:
        """What the summary's figures are, as a phrase for a caption."""
        if self.n_subjects == 1:
            return "scores on one subject's held-out trials"
        return f"means over held-out subjects, with {interval_words(self.overlap)}"

    def further_tables(self, predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """The tables that only this kind of study has, by name."""
        return {}


class _Classification(Task):
    def score(self, predictions: pd.DataFrame) -> pd.DataFrame:
        return scores.subject_scores(predictions, self.classes)

    def summarize(self, per_subject: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
        summary = super().summarize(per_subject, predictions)
        if self.n_subjects == 1:
            p_values = {name: pooled.one_subject_p(own, self.classes) for name, own in predictions.groupby("model")}
            summary["p_value"] = summary["model"].map(p_values)
        return summary

    def further_tables(self, predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        has_sessions = "session" in predictions and predictions["session"].any()
        return {"sessions": scores.session_scores(predictions, self.classes)} if has_sessions else {}


class _Groups(Task):
    def score(self, predictions: pd.DataFrame) -> pd.DataFrame:
        return groups.subject_scores(predictions, self.classes)

    def summarize(self, per_subject: pd.DataFrame, predictions: pd.DataFrame) -> pd.DataFrame:
        return groups.summarize(per_subject, self.seeds, cross_validated=self.n_folds > 1)

    def summary_words(self) -> str:
        return "scores over subjects, each judged by the mean of their trials, with 95% score intervals"


class _Estimation(Task):
    metrics = {"r2_5": "R² at 5 trials", "r2_1": "R² at 1", "r2_10%": "R² at 10%", "r2_100%": "R² at 100%"}
    chance = 0.0
    lowest = -math.inf

    def score(self, predictions: pd.DataFrame) -> pd.DataFrame:
        return estimation_scores.cell_scores(predictions)

    def per_subject(self, scored: pd.DataFrame) -> pd.DataFrame:
        return estimation_scores.per_subject(scored)

    def further_tables(self, predictions: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {"measures": estimation_scores.measure_table(predictions)} if "contrast" in predictions else {}


TASKS: dict[str, type[Task]] = {"classification": _Classification, "groups": _Groups, "estimation": _Estimation}
