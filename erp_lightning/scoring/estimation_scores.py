"""Scores of estimated ERPs (Nørskov et al., 2025)."""

import numpy as np
import pandas as pd

from erp_lightning.data.folds.draws import COUNTS
from erp_lightning.data.measures import MEASURES

_CELL = ["model", "seed", "subject", "condition", "k"]


def cell_scores(predictions: pd.DataFrame) -> pd.DataFrame:
    """A row for each model, seed, subject, condition and number of trials.

    R² is not centred: predicting zero scores 0.
    """
    columns = ["n_trials", "squared_error", "target_power", "sigma", "coverage"]
    means = predictions.reindex(columns=[*_CELL, *columns]).groupby(_CELL, sort=False).mean().astype(float)
    table = means.assign(r2=1 - means["squared_error"] / means["target_power"], rmse=np.sqrt(means["squared_error"]))
    return table[["n_trials", "r2", "rmse", "sigma", "coverage"]].astype({"n_trials": int}).reset_index()


def per_subject(scores: pd.DataFrame) -> pd.DataFrame:
    """R² as the mean over conditions, with a column `r2_K` for each number of trials."""
    wide = scores.groupby(["model", "seed", "subject", "k"], sort=False)["r2"].mean().unstack("k", sort=False)
    return wide.reindex(columns=COUNTS).add_prefix("r2_").reset_index()


def measure_table(predictions: pd.DataFrame) -> pd.DataFrame:
    """The ERP measures of each difference wave, as means over draws, beside those of the target."""
    columns = [f"{prefix}{name}" for name in MEASURES for prefix in ("", "target_")]
    measured = predictions[predictions["contrast"] != ""]
    return measured.groupby(["model", "seed", "subject", "contrast", "k"], sort=False)[columns].mean().reset_index()
