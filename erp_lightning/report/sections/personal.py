"""How much calibration a new person needs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Plot, Table, figure_of, number, with_interval
from erp_lightning.runs.follow_ups import OWN_TRIALS
from erp_lightning.scoring.learning import enough_trials, learning_curves

_MOST_PEOPLE = 6
_NAME_HEIGHTS = (1, 0.92)  # in turn, so that the names of narrow prototypes do not collide


def section(context: Context) -> Iterator[Block]:
    tables = context.run.tables
    if "personal" not in tables:
        return
    if tables["personal"]["auroc"].isna().all():
        yield "There is no learning curve, since no one's second half has trials of every class."
        return
    curves = learning_curves(tables["personal"], context.run.overlap)
    for model, curve in curves.dropna(subset="gain").groupby("model", sort=False):
        yield _how_many(str(model), curve)
    yield _curves(context, curves)
    gains = curves[["gain", "gain_low", "gain_high"]].to_numpy()
    has_gain = curves["gain"].notna() & (curves["amount"] != "0")
    cells = {
        "Model": curves["model"],
        "Labelled trials": curves["amount"].replace("half", "first half"),
        "AUROC": [with_interval(row) for row in curves[["auroc", "low", "high"]].to_numpy()],
        "Gain": [with_interval(row) if shown else "" for row, shown in zip(gains, has_gain, strict=True)],
        "Subjects": curves["n_subjects"],
    }
    caption = (
        "Scores on the second half of each held-out person's trials, with 95% intervals. A model whose name ends in "
        f"{OWN_TRIALS} was trained on the person's labelled trials alone."
    )
    if curves["n_subjects"].nunique() > 1:
        caption += " Rows differ in their subjects. A gain compares the same people before and after learning."
    yield Table("personal-curves", pd.DataFrame(cells), caption)
    if "personal_waves" in tables:
        for model, waves in tables["personal_waves"].groupby("model", sort=False):
            yield _waves(context, str(model), waves[waves["seed"] == waves["seed"].iloc[0]])


def _how_many(model: str, curve: pd.DataFrame) -> str:
    best = curve.loc[curve["gain"].idxmax()]
    if best["gain"] <= 0:
        return f"{model} gained nothing from the people's own trials."
    if not best["gain_low"] > 0:
        return (
            f"For {model}, the largest gain is {number(best['gain'])} AUROC, at {best['n_labelled']:.0f} trials. "
            "It is not clear of chance, so this study cannot say how many trials reach 90% of it."
        )
    trials, seconds = enough_trials(curve)
    time = f", or {seconds / 60:.1f} minutes of recording," if np.isfinite(seconds) else ""
    return (
        f"For {model}, about {trials:.0f} labelled trials{time} reach 90% of the largest gain that was measured, "
        f"{number(best['gain'])} AUROC at {best['n_labelled']:.0f} trials."
    )


@figure_of("the learning curves")
def _curves(context: Context, curves: pd.DataFrame) -> Plot:
    figure, (axes,) = drawing.panels(height=3.2)
    for model, curve in curves.groupby("model", sort=False):
        is_own = model not in context.styles
        style = context.styles[str(model).removesuffix(OWN_TRIALS) if is_own else model]
        style = style | {"linestyle": ":", "markerfacecolor": "white"} if is_own else style | {"linestyle": "-"}
        axes.plot(curve["n_labelled"], curve["auroc"], label=drawing.short(model, 34), markersize=4, **style)
        if not is_own:
            axes.fill_between(curve["n_labelled"], curve["low"], curve["high"], color=style["color"], alpha=0.12, lw=0)
    ticks = sorted({round(count) for count in curves["n_labelled"]})
    axes.set_xscale("symlog", linthresh=max(1, min((tick for tick in ticks if tick), default=1)))
    halves = set(curves.loc[curves["amount"] == "half", "n_labelled"].round())
    axes.set_xticks(ticks, [f"{tick}\n(half)" if tick in halves else str(tick) for tick in ticks])
    axes.minorticks_off()
    axes.margins(x=0.03)
    axes.set(xlabel="The person's labelled trials (logarithmic)", ylabel="AUROC")
    drawing.legend(figure, axes)
    caption = "Solid: the generic model after learning, with its 95% interval. Dotted: trained on those trials alone."
    return Plot("personal-curves", figure, caption)


@figure_of("the people's own prototypes")
def _waves(context: Context, model: str, waves: pd.DataFrame) -> Plot:
    subjects = waves["subject"].unique()[:_MOST_PEOPLE]
    figure, panels = drawing.panels(len(subjects), columns=3, height=2.1, sharey=True)
    half_sample = np.diff(np.unique(waves["time"])).min() / 2
    for axes, subject in zip(panels, subjects, strict=True):
        own = waves[waves["subject"] == subject]
        group = own[own["amount"] == "0"]
        person = own[own["amount"] == own["amount"].iloc[own["n_labelled"].argmax()]]
        for index, (name, window) in enumerate(group.groupby("prototype", sort=False)):
            start, stop = 1000 * (window["time"].min() - half_sample), 1000 * (window["time"].max() + half_sample)
            axes.axvspan(start, stop, color=drawing.part_colour(index), alpha=0.12, linewidth=0)
            height = _NAME_HEIGHTS[index % len(_NAME_HEIGHTS)]
            place = axes.get_xaxis_transform()
            axes.text((start + stop) / 2, height, name, transform=place, ha="center", va="top", size=6.5)
        axes.plot(1000 * group["time"], group["value"], color="#888888", linestyle="--", label="The training people")
        axes.plot(1000 * person["time"], person["value"], color=context.colour(model), label="This person")
        axes.set(title=f"{drawing.short(subject, 14)}, after {person['n_labelled'].iloc[0]} trials", xlabel="Time (ms)")
        axes.margins(y=0.3)
        drawing.zero_line(axes)
    panels[0].set_ylabel("Robust z-score")
    drawing.legend(figure, panels[0])
    caption = (
        f"The difference wave that {model} looks for at the detection channel, before and after learning, for the "
        f"first {len(subjects)} people. Each shaded stretch is one prototype."
    )
    return Plot(f"{model}-personal-prototypes", figure, caption)
