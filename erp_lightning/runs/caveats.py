"""What a reader must know about a run's results, from what any release has stored of it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from erp_lightning.errors import listing

_WITHIN_SUBJECTS = "within subjects"  # how the note of such a protocol starts
_CLEAR_LEAD = 0.1  # of an AUROC over chance
_LEAST_SHARE = 1 / 3  # of that lead. With the best threshold, balanced accuracy has about 0.7 of it


def model_notes(manifest: Mapping[str, Any]) -> dict[str, list[str]]:
    """Each model's marks. One that builds on other models has theirs too."""
    models = manifest["models"]

    def notes_of(name: str) -> list[str]:
        inherited = [note for member in models[name]["members"] for note in notes_of(member)]
        return list(dict.fromkeys([*models[name]["notes"], *inherited]))

    return {name: notes_of(name) for name in models}


def run_notes(manifest: Mapping[str, Any], predictions: pd.DataFrame) -> list[str]:
    """Every mark once, with the names of its models unless it belongs to all."""
    marks = model_notes(manifest)
    whose = {note: [name for name in marks if note in marks[name]] for own in marks.values() for note in own}
    notes = [note if len(names) == len(marks) else f"{', '.join(names)}: {note}" for note, names in whose.items()]
    started = predictions.groupby("subject", sort=False)["fold"].nunique()
    partial = [subject for subject, count in started.items() if count < manifest["n_folds"][subject]]
    if partial:
        notes.append(f"only some folds of subject {listing(partial, 6)} have run")
    return notes


def study_notices(manifest: Mapping[str, Any]) -> list[str]:
    """The notices of the data and the protocol. The first release stored only those of the data."""
    return list(manifest["notices"] if "notices" in manifest else manifest["data"]["notices"])


def job_notices(jobs: pd.DataFrame) -> list[str]:
    """Each notice, with the models that gave it and the folds in which they did."""
    each = jobs.explode("notices").dropna(subset="notices")
    models_of: dict[tuple[str, ...], list[str]] = {}
    for (model, notice), own in each.groupby(["model", "notices"], sort=False):
        models_of.setdefault((notice, *own["fold"].unique()), []).append(model)
    return [f"{listing(models)}, fold {listing(folds, 6)}: {notice}" for (notice, *folds), models in models_of.items()]


def score_notices(scores: pd.DataFrame) -> list[str]:
    """A notice of the subjects who have no score, if there are any."""
    undefined = scores.loc[scores.filter(["auroc"]).isna().any(axis=1), "subject"].unique()
    if not len(undefined):
        return []
    return [f"Subject {listing(undefined)} lacks a class, so its scores are undefined and left out of the means."]


def threshold_words(summary: pd.DataFrame) -> list[str]:
    """A sentence on the models that rank the trials well but decide poorly, if there are any."""
    if "balanced_accuracy" not in summary:
        return []
    ranking, deciding = summary["auroc"] - 0.5, summary["balanced_accuracy"] - 0.5
    poor = summary.loc[(ranking > _CLEAR_LEAD) & (deciding < _LEAST_SHARE * ranking), "model"]
    if not len(poor):
        return []
    return [
        f"The balanced accuracy of {listing(poor)} is low for the AUROC, as when a model seldom chooses a rare class. "
        "--calibrate=true fits a better threshold."
    ]


def fold_overlap(manifest: Mapping[str, Any]) -> float:
    """The overlap of the run's folds. The first release did not store it, so there it follows from their number."""
    if "overlap" in manifest["protocol"]:
        return float(manifest["protocol"]["overlap"])
    n_folds = len(manifest["folds"])
    notes = [note for model in manifest["models"].values() for note in model["notes"]]
    if n_folds == 1 or any(note.startswith(_WITHIN_SUBJECTS) for note in notes):
        return 0.0
    n_trained = len(manifest["subjects"]) * (n_folds - 1) / n_folds
    return 1 / n_trained
