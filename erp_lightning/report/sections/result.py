"""Which model wins."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from sklearn.calibration import calibration_curve
from sklearn.metrics import roc_curve

from erp_lightning.errors import counted
from erp_lightning.report import drawing
from erp_lightning.report.blocks import (
    MOST_UNFOLDED_ROWS,
    Block,
    Context,
    Plot,
    Table,
    figure_of,
    number,
    p_value,
    with_interval,
)
from erp_lightning.runs.caveats import threshold_words
from erp_lightning.runs.run import Run
from erp_lightning.scoring.uncertainty import interval, interval_words

_TRIALS_PER_BIN = 30
_FEWEST_BINS, _MOST_BINS = 2, 10


def section(context: Context) -> Iterator[Block]:
    run, scores = context.run, context.scores
    if run.task == "groups":
        yield from _groups(context)
        return
    is_one_person = len(run.subjects) == 1
    if len(scores) and is_one_person:
        best = scores.mean().idxmax()
        yield f"For subject {run.subjects[0]}, {best} reaches {scores[best].mean():.3f} {context.metric}."
    elif len(scores):
        best = scores.mean().idxmax()
        lead = (
            f"{best} has the highest mean {context.metric}:" if scores.shape[1] > 1 else f"The mean {context.metric} is"
        )
        yield f"{lead} {scores[best].mean():.3f}, over {len(scores)} of {counted(len(run.subjects), 'subject')}."
    if (run.summary[f"{next(iter(run.metrics))}_low"] <= run.chance).all():
        yield (
            f"Every model's interval reaches down to chance ({run.chance:g}), so this study does not show that any of "
            "them works. The figures of what the models use may then show only noise."
        )
    caption = f"Means over the subjects that every model has finished, with {interval_words(run.overlap)}."
    if is_one_person:
        caption = f"{run.summary_words.capitalize()}. One subject gives no interval."
    if any(run.summary.columns.str.startswith("published")):
        caption += " Published figures are the paper's own, and were not run here."
    yield Table("summary", summary_table(run), caption)
    yield from threshold_words(run.summary)
    if len(scores):
        if not is_one_person:
            yield _paired_points(context)
        cells = scores.map(number).rename_axis(index="Subject", columns=None).reset_index(allow_duplicates=True)
        yield Table("subjects", cells, f"Each subject's {context.metric}, as the mean over seeds.", folded=True)
    if len(scores) and "probability" in run.predictions:
        yield _curves(context)
    if "sessions" in run.tables:
        yield _sessions(context)
    if "speller" in run.tables:
        yield _speller_curves(context)
        yield _spelled_texts(run.tables["speller"])
    if "epoch_scores" in run.tables:
        means = (
            run.tables["epoch_scores"]
            .groupby(["model", "metric"], sort=False)[["last_5", "last_10", "best_optimistic"]]
            .mean()
        )
        cells = (
            means.map(number)
            .reset_index()
            .set_axis(["Model", "Score", "Last 5", "Last 10", "Best (optimistic)"], axis=1)
        )
        yield Table("epoch-scores", cells, "Held-out scores over the last epochs, and at the epoch that they favour.")


def summary_table(run: Run) -> pd.DataFrame:
    summary = run.summary
    columns = {"Model": summary["model"]}
    for metric, title in run.metrics.items():
        columns[title] = [with_interval(row) for row in summary[[metric, f"{metric}_low", f"{metric}_high"]].to_numpy()]
    if "p_value" in summary:
        columns["p"] = summary["p_value"].map(p_value)
    columns["Subjects"] = summary["n_subjects"].astype(str) + f" of {len(run.subjects)}"
    for metric, title in run.metrics.items():
        if f"published_{metric}" in summary:
            columns[f"Published {title}"] = summary[f"published_{metric}"].map(number)
    return pd.DataFrame(columns)


def _groups(context: Context) -> Iterator[Block]:
    yield "Each subject has one class, so this run compares groups of people. It scores subjects and not trials."
    yield Table("summary", summary_table(context.run), f"{context.run.summary_words.capitalize()}.")
    yield _group_points(context)


@figure_of("the groups")
def _group_points(context: Context) -> Plot:
    run = context.run
    means = run.scores.groupby(["model", "subject"], sort=False)[["label", "score"]].mean()
    figure, panels = drawing.panels(len(means.index.unique("model")), columns=3, height=2.4)
    for axes, (model, rows) in zip(panels, means.groupby("model", sort=False), strict=True):
        for label, own in rows.groupby("label")["score"]:
            places = label + np.linspace(-0.2, 0.2, len(own))
            axes.scatter(places, own, 16, drawing.class_colour(int(label), len(run.classes)), linewidths=0)
        axes.set_xticks(range(len(run.classes)), [drawing.short(name, 14) for name in run.classes])
        axes.set(title=drawing.short(model), ylabel="Mean score", xlim=(-0.5, len(run.classes) - 0.5))
    return Plot("subjects", figure, f"Each point is a held-out subject. A higher score speaks for {run.classes[-1]}.")


def _sessions(context: Context) -> Table:
    scores = context.run.tables["sessions"].pivot_table("auroc", ["subject", "session"], "model", sort=False)
    cells = scores.map(number).rename_axis(index=["Subject", "Session"], columns=None)
    caption = "Each scored session's AUROC, as the mean over seeds."
    return Table("sessions", cells.reset_index(allow_duplicates=True), caption, len(cells) > MOST_UNFOLDED_ROWS)


@figure_of("each subject's score")
def _paired_points(context: Context) -> Plot:
    scores = context.scores
    figure, (axes,) = drawing.panels(height=1.1 + 0.38 * scores.shape[1])
    offsets = np.linspace(-0.16, 0.16, len(scores)) if len(scores) > 1 else np.zeros(1)
    places = np.arange(scores.shape[1])[:, None] + offsets
    axes.plot(scores.to_numpy().T, places, color="#CCCCCC", linewidth=0.5, zorder=1)
    for place, (model, values) in zip(places, scores.items(), strict=True):
        axes.scatter(
            values,
            place,
            14,
            context.colour(model),
            marker=context.styles[model]["marker"],
            alpha=0.75,
            linewidths=0,
            zorder=2,
        )
        mean, low, high = interval(values, context.run.overlap)
        axes.errorbar(
            mean,
            place.mean() + 0.32,
            xerr=np.nan_to_num([[mean - low], [min(high, 1) - mean]]),
            fmt="o",
            color="black",
            markersize=4,
            capsize=2,
            linewidth=1,
        )
    axes.axvline(context.run.chance, color="#999999", linestyle="--", linewidth=0.8)
    axes.set_yticks(places.mean(axis=1), [drawing.short(model) for model in scores])
    axes.set(xlabel=context.metric, ylim=(scores.shape[1] - 0.4, -0.5))
    axes.margins(x=0.04)
    caption = "Each point is a subject, joined across models. Black: the mean and its 95% interval. Dashed: chance."
    return Plot("subjects", figure, caption)


@figure_of("the ROC and calibration curves")
def _curves(context: Context) -> Plot:
    run, grid = context.run, np.linspace(0, 1, 101)
    figure, (roc, calibration) = drawing.panels(2, height=3.2)
    scored = run.predictions[run.predictions["subject"].isin(context.scores.index)]
    for model, rows in scored.groupby("model", sort=False):
        positive, style = rows["label"] == len(run.classes) - 1, context.styles[model]
        each = [
            np.interp(grid, *roc_curve(positive[own.index], own["score"])[:2])
            for _, own in rows.groupby(["subject", "seed"])
        ]
        roc.plot(
            [0, *grid], [0, *np.mean(each, axis=0)], label=drawing.short(model), markevery=20, markersize=3, **style
        )
        n_bins = int(np.clip(len(rows) // _TRIALS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
        observed, predicted = calibration_curve(positive, rows["probability"], n_bins=n_bins, strategy="quantile")
        calibration.plot(predicted, observed, markersize=3, **style)
    for axes in (roc, calibration):
        axes.plot([0, 1], [0, 1], color="#999999", linestyle="--", linewidth=0.8, zorder=0)
    roc.set(xlabel="False-positive rate", ylabel="True-positive rate", title="ROC", ylim=(0, 1.01))
    calibration.set(xlabel="Predicted probability", ylabel="Observed share", title="Calibration", ylim=(0, 1.01))
    drawing.legend(figure, roc)
    whose = "the mean of the subjects' curves" if len(context.scores) > 1 else "the subject's curve"
    caption = (
        f"Detecting {run.classes[-1]}. Left: {whose}. Right: all trials in equally full bins. "
        "A model trained with class weights lies below the diagonal unless it is calibrated."
    )
    return Plot("roc-and-calibration", figure, caption)


@figure_of("spelling")
def _speller_curves(context: Context) -> Plot:
    table = context.run.tables["speller"]
    figure, (accuracy, rate) = drawing.panels(2)
    for model, rows in table.assign(percent=100 * table["correct"] / table["n_symbols"]).groupby("model", sort=False):
        means = rows.groupby("repetitions")[["percent", "itr"]].mean()
        accuracy.plot(
            means["percent"], label=drawing.short(model), markersize=3, clip_on=False, **context.styles[model]
        )
        rate.plot(means["itr"], markersize=3, clip_on=False, **context.styles[model])
    accuracy.set(xlabel="Repetitions", ylabel="Symbols correct (%)", ylim=(0, 102))
    rate.set(xlabel="Repetitions", ylabel="Information transfer (bits/min)", ylim=(0, None))
    for axes in (accuracy, rate):
        axes.locator_params("x", integer=True)
    drawing.legend(figure, accuracy)
    caption = (
        "Spelling after a fixed number of repetitions, with a model that does not learn the person, as means over "
        "subjects. The rate counts a pause of 2.5 s for each symbol."
    )
    return Plot("speller", figure, caption)


def _spelled_texts(table: pd.DataFrame) -> Table:
    last = table.groupby(["model", "seed", "subject"], sort=False).tail(1)
    cells = last.assign(asur=last["asur"].round(2))[["model", "seed", "subject", "correct", "asur", "text", "target"]]
    cells = cells.set_axis(["Model", "Seed", "Subject", "Correct", "ASUR", "Spelled", "Meant"], axis=1)
    caption = "The text after all repetitions. ASUR is the number of correct symbols, averaged over the repetitions."
    return Table("speller", cells, caption, folded=len(cells) > MOST_UNFOLDED_ROWS)
