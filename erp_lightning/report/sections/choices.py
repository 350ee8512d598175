"""What each person spelled, how fast, and whether the confidence can be believed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from erp_lightning.report import drawing
from erp_lightning.report.blocks import (
    MOST_UNFOLDED_ROWS,
    Block,
    Context,
    Plot,
    Table,
    figure_of,
    number,
    with_interval,
)
from erp_lightning.scoring.learning import spelling_scores
from erp_lightning.scoring.uncertainty import interval

_CONFIDENCE_BINS = [0, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 1]
_SHARES = (-0.05, 1.05)  # with room for points at 0 and 1


def section(context: Context) -> Iterator[Block]:
    run = context.run
    if "selections" not in run.tables:
        return
    selections, settings = run.tables["selections"], run.manifest["follow_ups"]["selection"]
    most, confidence = settings["max_repetitions"], settings["confidence"]
    stop = f"at a confidence of {confidence:g}, or after" if confidence else "after"
    learning = "learned each person from their own choices, with no label" if settings["learn"] else "stayed fixed"
    yield (
        f"Each person's selections were replayed in order. Flashing stopped {stop} {most} repetitions. "
        f"The decoder {learning}."
    )
    scores = spelling_scores(selections)
    people = scores.groupby(["model", "subject"], sort=False)[
        ["accuracy", "repetitions", "seconds", "per_minute"]
    ].mean()
    rows = [
        [
            model,
            with_interval(np.clip(interval(own["accuracy"].dropna(), run.overlap), 0, 1).tolist()),
            *(number(own[name].mean(), 1) for name in ("repetitions", "seconds", "per_minute")),
        ]
        for model, own in people.groupby("model", sort=False)
    ]
    header = ["Model", "Share right", "Repetitions", "Seconds for a choice", "Right symbols a minute"]
    times = "Times are the recordings' own, and include their usual pause between selections."
    caption = f"Means over people. {times if scores['seconds'].notna().any() else 'These epochs hold no true times.'}"
    yield Table("choices", pd.DataFrame(rows, columns=header), caption)
    if scores["accuracy"].notna().any():
        yield _speed_and_confidence(context, people, selections[selections["symbol"] != ""])
    texts = scores[["model", "seed", "subject", "spelled", "meant"]].rename(columns=str.capitalize)
    yield Table("spelled", texts, "The text that each person spelled.", folded=len(texts) > MOST_UNFOLDED_ROWS)


@figure_of("the choices")
def _speed_and_confidence(context: Context, people: pd.DataFrame, selections: pd.DataFrame) -> Plot:
    figure, (speed, trust) = drawing.panels(2, height=3)
    cost = "seconds" if people["seconds"].notna().all() else "repetitions"
    for model, own in selections.groupby("model", sort=False):
        style, points = context.styles[model], people.loc[model]
        look = {"color": style["color"], "marker": style["marker"], "alpha": 0.7, "clip_on": False}
        speed.scatter(points[cost], points["accuracy"], 25, label=drawing.short(model), **look)
        bins = pd.cut(own["confidence"], _CONFIDENCE_BINS, include_lowest=True)
        groups = own.assign(right=own["chosen"] == own["symbol"]).groupby(bins, observed=True)
        stated, right = groups["confidence"].mean(), groups["right"].mean()
        trust.scatter(stated, right, 10 + 150 * groups.size() / len(own), **look)
    trust.plot([0, 1], [0, 1], color="#999999", linestyle="--", linewidth=0.8, zorder=0)
    speed.set(
        xlabel=f"{cost.capitalize()} for a choice",
        ylabel="Share right",
        xlim=(0, 1.1 * people[cost].max()),
        ylim=_SHARES,
    )
    trust.set(xlabel="Confidence", ylabel="Share right", xlim=_SHARES, ylim=_SHARES)
    drawing.legend(figure, speed)
    caption = (
        "Left: each point is a person. Right: choices grouped by their confidence, where a larger point holds more of "
        "them. On the diagonal, the confidence means what it says."
    )
    return Plot("choices", figure, caption)
