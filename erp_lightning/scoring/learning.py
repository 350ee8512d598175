"""Learning curves from `personal.csv`, and a speller's scores from `selections.csv`."""

import numpy as np
import pandas as pd

from erp_lightning.scoring.uncertainty import interval

_ENOUGH = 0.9  # of the gain


def learning_curves(personal: pd.DataFrame, overlap: float) -> pd.DataFrame:
    """A row for each model and amount: the mean AUROC with its interval, and the gain over no calibration.

    The gain is paired, so it holds even where only some subjects have so many trials.
    """
    keys = ["model", "amount", "subject"]
    means = personal.dropna(subset="auroc").groupby(keys, sort=False)[["auroc", "n_labelled", "seconds"]].mean()
    generic, rows = means["auroc"].xs("0", level="amount"), []
    for (model, amount), own in means.groupby(keys[:2], sort=False):
        scores = own["auroc"].droplevel(keys[:2])
        gains = (scores - generic.get(model, np.nan)).dropna()
        row = {"model": model, "amount": amount, "n_subjects": len(own), **own[["n_labelled", "seconds"]].median()}
        row |= dict(zip(["auroc", "low", "high"], np.clip(interval(scores, overlap), 0, 1), strict=True))
        rows.append(row | dict(zip(["gain", "gain_low", "gain_high"], interval(gains, overlap), strict=True)))
    columns = ["model", "amount", "n_subjects", "n_labelled", "seconds", "auroc", "low", "high"]
    curves = pd.DataFrame(rows, columns=[*columns, "gain", "gain_low", "gain_high"])
    return curves.iloc[np.lexsort([curves["n_labelled"], curves["model"].factorize()[0]])].reset_index(drop=True)


def enough_trials(curve: pd.DataFrame) -> tuple[float, float]:
    """The trials and seconds at which one model's curve first reaches 90% of its best gain, by linear interpolation."""
    wanted = _ENOUGH * curve["gain"].max()
    reached = int(np.argmax(curve["gain"].to_numpy() >= wanted))
    around = curve.iloc[max(0, reached - 1) : reached + 1].fillna({"gain": 0})
    seconds = around["seconds"].where(around["n_labelled"] > 0, 0)
    return float(np.interp(wanted, around["gain"], around["n_labelled"])), float(
        np.interp(wanted, around["gain"], seconds)
    )


def spelling_scores(selections: pd.DataFrame) -> pd.DataFrame:
    """A row for each model, seed and subject: the share of right choices, their cost, and the texts."""
    right = (selections["chosen"] == selections["symbol"]).astype(float).where(selections["symbol"] != "")
    scores = (
        selections.assign(right=right)
        .groupby(["model", "seed", "subject"], sort=False)
        .agg(
            accuracy=("right", "mean"),
            repetitions=("repetitions", "mean"),
            seconds=("seconds", "mean"),
            spelled=("chosen", "".join),
            meant=("symbol", "".join),
        )
    )
    return scores.assign(per_minute=60 * scores["accuracy"] / scores["seconds"]).reset_index()
