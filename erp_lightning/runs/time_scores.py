"""Scores at each time of the epoch, gathered from the jobs that stored them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from erp_lightning.runs import job_folder

_TIME_DIGITS = 9  # so that 0.1 s is written as 0.1


def mean_of_defined(values: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """The mean over the first axis, without the scores that are NaN for lack of a class."""
    return np.asarray(np.ma.masked_invalid(np.asarray(values, dtype=float)).mean(axis=0).filled(np.nan))


def over_folds(subjects: Sequence[np.ndarray], scores: Sequence[np.ndarray]) -> dict[str, np.ndarray]:
    """Each subject's mean over the folds that score them, from each fold's subjects and their scores."""
    found: dict[str, list[np.ndarray]] = {}
    for names, rows in zip(subjects, scores, strict=True):
        for name, row in zip(names, rows, strict=True):
            found.setdefault(str(name), []).append(row)
    return {name: mean_of_defined(rows) for name, rows in found.items()}


def time_table(jobs: pd.DataFrame, read: Callable[[Path, str], dict[str, np.ndarray]]) -> pd.DataFrame | None:
    """A row for each model, seed, subject and time, or None if no model scores each time."""
    tables = []
    for (model, seed), folders in jobs.groupby(["model", "seed"], sort=False)["folder"]:
        stored = [arrays for folder in folders if (arrays := read(folder / job_folder.EXPLANATIONS, "time_scores/"))]
        curves = over_folds([fold["subjects"] for fold in stored], [fold["auroc"] for fold in stored])
        for subject, curve in curves.items():
            times = stored[0]["times"].round(_TIME_DIGITS)
            tables.append(
                pd.DataFrame({"model": model, "seed": seed, "subject": subject, "time": times, "auroc": curve})
            )
    return pd.concat(tables, ignore_index=True) if tables else None
