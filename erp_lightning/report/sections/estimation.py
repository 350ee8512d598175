"""ERPs that were estimated from few trials."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from erp_lightning.analysis.embedding import embed, probe
from erp_lightning.analysis.erp import ERP
from erp_lightning.data.folds.draws import COUNTS
from erp_lightning.data.measures import MEASURES
from erp_lightning.report import drawing
from erp_lightning.report.blocks import MOST_UNFOLDED_ROWS, Block, Context, Plot, Table, figure_of, number
from erp_lightning.runs.run import Explained

_MOST_EXAMPLES = 4
_MOST_EXAMPLE_MODELS = 3

_Questions = dict[str, tuple[np.ndarray, np.ndarray]]
"""For each thing that a probe is asked, the latents (average, feature) and the true answers (average,)."""


def section(context: Context) -> Iterator[Block]:
    examples = context.explained("examples")
    if not examples:
        return
    scores = context.run.scores
    yield (
        "Each estimate comes from trials drawn from one half of a person's trials, "
        "and is scored against the average of "
        "the other half. R² is not centred, so predicting zero scores 0, and a template can score well without looking."
    )
    yield _error_curves(context, scores)
    yield _examples(context, examples)
    if scores["sigma"].notna().any():
        yield _calibration(context, scores.dropna(subset="sigma"))
        yield _coverage(scores.dropna(subset="sigma"))
    if "measures" in context.run.tables:
        yield _measures(context, context.run.tables["measures"])
    if context.slow:
        for model, jobs in context.explained("latents").items():
            yield from _latents(context, model, jobs[0])


def plot_estimates(erps: Mapping[str, ERP], path: Path) -> None:
    """One person's ERPs with their bands, as a PNG file."""
    with matplotlib.rc_context(drawing.STYLE):
        figure, panels = drawing.panels(len(erps), sharey=True)
        for axes, (name, erp) in zip(panels, erps.items(), strict=True):
            table = erp.table()
            table = table[table["channel"] == erp.channel]
            axes.plot(1000 * table["time"], table["average"], color="#999999", linewidth=0.8, label="Plain average")
            _band(
                axes,
                1000 * table["time"],
                table["estimate"],
                table["sd"],
                "#0072B2",
                "Estimate ± 2 sd" if erp.std else "Estimate",
            )
            unit = table["unit"].iloc[0]
            title = f"{drawing.short(name)}, from {erp.mean.nave} trials"
            if "note" in table:
                unit = "arbitrary units"
                title += " (simulated)"
            axes.set(xlabel=drawing.TIME, ylabel=f"{erp.channel} ({unit})", title=title)
            drawing.zero_line(axes)
        drawing.legend(figure, panels[0])
        figure.savefig(path, format="png", dpi=200)


def _band(axes: Axes, x: np.ndarray, mean: np.ndarray, std: np.ndarray, colour: str, label: str) -> None:
    axes.plot(x, mean, color=colour, label=label)
    axes.fill_between(x, mean - 2 * std, mean + 2 * std, color=colour, alpha=0.2, linewidth=0)


@figure_of("the error by number of trials")
def _error_curves(context: Context, scores: pd.DataFrame) -> Plot:
    figure, (fit, error) = drawing.panels(2, height=2.8)
    sizes = scores.groupby("k")["n_trials"].mean().sort_values(kind="stable")
    for model, rows in scores.groupby("model", sort=False):
        means = rows.groupby("k")[["r2", "rmse"]].mean().loc[sizes.index]
        fit.plot(means["r2"].to_numpy(), label=drawing.short(model), markersize=4, **context.styles[model])
        error.plot(means["rmse"].to_numpy(), markersize=4, **context.styles[model])
    for axes in (fit, error):
        axes.set_xticks(range(len(sizes)), [f"{k}\n(about {size:.0f})" if "%" in k else k for k, size in sizes.items()])
        axes.set(xlabel="Trials", xlim=(-0.2, len(sizes) - 0.8))
    fit.set(ylabel="R²", ylim=(max(-1, fit.get_ylim()[0]), 1))
    error.set(ylabel=f"RMSE ({context.unit})", ylim=(0, None))
    drawing.zero_line(fit)
    drawing.legend(figure, fit)
    return Plot(
        "error-by-trials",
        figure,
        "Means over subjects and conditions. R² is cut off at −1; the table above has it all.",
    )


@figure_of("some estimates")
def _examples(context: Context, examples: dict[str, list[Explained]]) -> Plot:
    best_first = context.scores.mean().sort_values(ascending=False).index
    models = [model for model in best_first if model in examples] or list(examples)
    models = models[:_MOST_EXAMPLE_MODELS]
    first = next(iter(examples.values()))[0].arrays
    times = context.signals.times
    chosen = np.unique(np.linspace(0, len(first["labels"]) - 1, _MOST_EXAMPLES).astype(int))
    figure, panels = drawing.panels(len(chosen) * len(models), columns=len(models), height=1.7, sharey="row")
    for index, axes in enumerate(panels):
        row, column = divmod(index, len(models))
        cell, model = chosen[row], models[column]
        arrays, ms = examples[model][0].arrays, 1000 * (times - times[0] + first["tmins"][cell])
        axes.plot(ms, arrays["targets"][cell], color="#555555", linewidth=0.9)
        _band(axes, ms, arrays["means"][cell], arrays["stds"][cell], context.colour(model), "")
        if row == 0:
            axes.set_title(drawing.short(model))
        if row == len(chosen) - 1:
            axes.set_xlabel("Time (ms)")
        if column == 0:
            axes.set_ylabel(
                f"{drawing.short(first['subjects'][cell], 8)}, "
                f"{drawing.short(context.run.classes[first['labels'][cell]], 14)}\n({context.unit})"
            )
    return Plot(
        "examples",
        figure,
        "The best models' estimates from one draw of five trials, with ±2σ. Grey is the target. "
        "Rows are subjects and conditions.",
    )


@figure_of("the predicted uncertainty")
def _calibration(context: Context, scores: pd.DataFrame) -> Plot:
    figure, (axes,) = drawing.panels(height=3)
    for model, rows in scores.groupby("model", sort=False):
        axes.scatter(
            rows["sigma"],
            rows["rmse"],
            12,
            context.colour(model),
            marker=context.styles[model]["marker"],
            label=drawing.short(model),
            alpha=0.7,
            linewidths=0,
        )
    axes.axline((0, 0), slope=1, color="#999999", linestyle="--", linewidth=0.8)
    axes.set(xlabel=f"Predicted σ ({context.unit})", ylabel=f"RMSE ({context.unit})")
    axes.margins(0.03)
    drawing.legend(figure, axes)
    return Plot(
        "uncertainty",
        figure,
        "Each point is a subject, condition and number of trials. A well-calibrated model lies on the line.",
    )


def _coverage(scores: pd.DataFrame) -> Table:
    coverage = scores.pivot_table("coverage", "model", "k", sort=False).reindex(columns=COUNTS)
    caption = (
        "The share of the target's samples inside ±2σ, by number of trials. The target is noisy too, "
        "so a band for the true ERP covers less than 0.95."
    )
    return Table(
        "coverage",
        coverage.map(lambda value: number(value, 2)).rename_axis(index="Model", columns=None).reset_index(),
        caption,
    )


def _measures(context: Context, measures: pd.DataFrame) -> Table:
    rows = measures[measures["k"] == "5"]
    targets = (
        rows.drop(columns=list(MEASURES))
        .rename(columns=lambda name: name.removeprefix("target_"))
        .assign(model="(target)")
    )
    means = (
        pd.concat([targets, rows])
        .groupby(["contrast", "model"], sort=False)[list(MEASURES)]
        .mean()
        .sort_index(level=0, sort_remaining=False)
    )
    cells = {}
    for name, values in means.items():
        title = name.replace("_", " ").capitalize()
        if "latency" in name:
            cells[f"{title} (ms)"] = (1000 * values).map("{:.0f}".format)
        else:
            cells[f"{title} ({context.unit})"] = values.map("{:.2f}".format)
    table = pd.DataFrame(cells).rename_axis(["Difference", "Model"]).reset_index()
    return Table(
        "measures",
        table,
        "Measures of the difference wave from five trials, as means over draws and subjects.",
        folded=len(table) > MOST_UNFOLDED_ROWS,
    )


def _latents(context: Context, model: str, job: Explained) -> Iterator[Block]:
    rows = []
    for size in ("1", "5"):
        if f"{size}/labels" not in job.arrays:
            continue
        questions = _questions(job, size, context.run.classes)
        matrices = {}
        for name, (latents, truth) in questions.items():
            matrix = probe(latents, truth)
            if matrix is not None:
                matrices[name] = matrix
                rows.append((name, size, number(matrix.diagonal().mean()), number(1 / len(matrix))))
        if size == "5" and matrices:
            yield _latent_plot(model, questions, matrices)
    if rows:
        cells = pd.DataFrame(rows, columns=["Probe", "Trials averaged", "Balanced accuracy", "Chance"])
        yield Table(
            f"{model}-probes",
            cells,
            "Boosted trees on the latents. Folds mix a person's trials, so this shows separability, not transfer.",
        )


def _questions(job: Explained, size: str, classes: list[str]) -> _Questions:
    """What to ask of the latents of averages of `size` trials."""
    subject_latents, task_latents = job.arrays[f"{size}/subject"], job.arrays[f"{size}/task"]
    conditions = np.array(classes)[job.arrays[f"{size}/labels"]]
    questions = {"Subject": (subject_latents, job.arrays[f"{size}/owners"]), "Condition": (task_latents, conditions)}
    paradigms = np.char.partition(conditions, "/")[:, 0]  # a condition may be named PARADIGM/CLASS
    if 1 < len(set(paradigms)) < len(set(conditions)):
        questions["Paradigm"] = (task_latents, paradigms)
    return questions


@figure_of("the latents")
def _latent_plot(model: str, questions: _Questions, matrices: dict[str, np.ndarray]) -> Plot:
    figure, panels = drawing.panels(2 * len(matrices), height=3)
    for (name, matrix), left, right in zip(matrices.items(), panels[::2], panels[1::2], strict=True):
        latents, truth = questions[name]
        _draw_embedding(left, latents, truth, f"Coloured by {name.lower()}")
        _draw_confusion(figure, right, matrix, np.unique(truth))
    caption = f"{model}'s subject and task latents of averages of five trials, and what probes read from them."
    return Plot(f"{model}-latents", figure, caption)


def _draw_embedding(axes: Axes, latents: np.ndarray, truth: np.ndarray, title: str) -> None:
    embedded = embed(latents)
    for index, value in enumerate(np.unique(truth)):
        points = embedded[truth == value]
        marker = drawing.cycled("o^s", index // len(drawing.PART_COLOURS))  # a new one once the colours run out
        axes.scatter(points[:, 0], points[:, 1], 10, drawing.part_colour(index), marker=marker, linewidths=0)
    axes.set(title=title, xlabel="t-SNE 1 (no unit)", ylabel="t-SNE 2 (no unit)", xticks=[], yticks=[])


def _draw_confusion(figure: Figure, axes: Axes, matrix: np.ndarray, names: np.ndarray) -> None:
    figure.colorbar(axes.imshow(matrix, "Blues", vmin=0, vmax=1), ax=axes, label="Share")
    labels = [drawing.short(name, 14) for name in names]
    axes.set_yticks(range(len(names)), labels, fontsize=7)
    axes.set_xticks(range(len(names)), labels, fontsize=7, rotation=90)
    axes.set(xlabel="Predicted", ylabel="True")
