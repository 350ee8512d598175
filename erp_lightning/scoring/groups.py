"""Scores of a study in which each subject has one class. A subject's evidence is the mean over their trials."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from erp_lightning.scoring import pooled
from erp_lightning.scoring.scores import by_subject

_COLUMNS = ["model", "seed", "subject", "n_trials", "label", "score", "predicted", "auroc", "balanced_accuracy"]


def subject_scores(predictions: pd.DataFrame, classes: Sequence[str]) -> pd.DataFrame:
    """A row for each model, seed and subject.

    A subject's `auroc` is the share of the other groups' subjects from whom they are ranked apart in the right order,
    so its mean is the AUROC over subjects. Their `balanced_accuracy` is 1 if they are put into the right group.
    """
    tables = []
    for (model, seed), trials in predictions.groupby(["model", "seed"], sort=False):
        table = trials.groupby("subject", sort=False).agg(
            n_trials=("trial", "nunique"), label=("label", "first"), score=("score", "mean")
        )
        evidence = pooled.class_evidence(trials, classes).groupby(trials["subject"], sort=False).mean().to_numpy()
        labels = table["label"].to_numpy()
        votes = trials.groupby("subject", sort=False)["predicted"].agg(lambda own: own.mode().iloc[0])
        table = table.assign(predicted=votes, balanced_accuracy=(votes == labels).astype(float))
        table = table.assign(auroc=_placements(evidence, labels), model=model, seed=seed)
        tables.append(table.reset_index()[_COLUMNS].join(pd.DataFrame(evidence).rank().add_prefix("rank_")))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=_COLUMNS)


def summarize(scores: pd.DataFrame, seeds: Mapping[str, Sequence[int]], cross_validated: bool) -> pd.DataFrame:
    """A row for each model: the AUROC and the balanced accuracy over subjects with their intervals, and a p-value."""
    placements, rows = by_subject(scores, seeds, "auroc"), []
    variance = pooled.CROSS_VALIDATED_VARIANCE if cross_validated else 1.0
    for model in seeds:
        own = scores[(scores["model"] == model) & scores["subject"].isin(placements.get(model, pd.Series()).index)]
        subjects = own.drop(columns=["model", "note"], errors="ignore").groupby("subject").mean()
        rows.append({"model": model, "n_subjects": len(subjects)} | _over_subjects(subjects, variance))
    return pd.DataFrame(rows)


def overlap_of_groups(sizes: Sequence[int], overlap: float) -> float:
    """The `overlap` under which a test of the subjects' `auroc` has DeLong's variance, Σ s²/size, and not s²/n."""
    n_subjects = sum(sizes)
    return float(np.sum(1 / np.asarray(sizes)) * (1 + n_subjects * overlap) - 1 / n_subjects)


def _placements(evidence: np.ndarray, labels: np.ndarray) -> list[float]:
    shares = []
    for own, label in zip(evidence, labels, strict=True):
        leads = np.sign(own[label] - evidence[labels != label, label])
        shares.append((leads.mean() + 1) / 2 if len(leads) else np.nan)
    return shares


def _over_subjects(subjects: pd.DataFrame, variance: float) -> dict[str, float]:
    names = [f"{metric}{end}" for metric in ("auroc", "balanced_accuracy") for end in ("", "_low", "_high")]
    groups = subjects.groupby("label")
    if len(groups) < 2:
        return dict.fromkeys([*names, "p_value"], np.nan)
    sizes, labels = groups.size().tolist(), subjects["label"].to_numpy(int)
    auroc, recall = subjects["auroc"].mean(), groups["balanced_accuracy"].mean().mean()
    values = [
        auroc,
        *pooled.auroc_interval(auroc, min(sizes), sum(sizes) - min(sizes), variance),
        recall,
        *pooled.recall_interval(recall, sizes, variance),
    ]
    p_value = pooled.permutation_p(subjects.filter(like="rank_").to_numpy(), labels, np.zeros(len(labels)), variance)
    return dict(zip(names, values, strict=True)) | {"p_value": p_value}
