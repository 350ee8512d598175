"""What the other models use: attribution, spatial patterns, learned features, and learning curves."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from erp_lightning.analysis.embedding import cluster_scores, embed
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Plot, Table, figure_of, number
from erp_lightning.report.sections.data import strongest_moments
from erp_lightning.runs.run import Explained

_MOST_CHANNEL_NAMES = 16
_MOST_FOLD_CURVES = 40


def section(context: Context) -> Iterator[Block]:
    for model, jobs in context.explained("attribution").items():
        yield _grad_cam(context, model, jobs)
        if drawing.can_map(context.signals.positions):
            yield _attribution_maps(context, model, jobs)
    patterns = context.explained("patterns")
    if patterns and len(context.signals.ch_names) > 1:
        yield _patterns(context, patterns)
    if context.slow and context.explained("features"):
        yield from _embeddings(context, context.explained("features"))
    if "train_loss" in context.run.curves:
        yield _learning_curves(context)


def class_maps(jobs: Sequence[Explained]) -> dict[str, np.ndarray]:
    """Each map's mean over the correctly classified trials of all folds: (class, channel or 1, sample)."""
    counts = np.sum([job.arrays["counts"] for job in jobs], axis=0).clip(1)[:, None, None]
    return {
        name: np.sum([job.arrays[name] for job in jobs], axis=0) / counts for name in jobs[0].arrays if name != "counts"
    }


def _attributions(context: Context, jobs: Sequence[Explained]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each layer's Grad-CAM, and the positive class's gradient × input as a share of its peak."""
    maps, prefix = class_maps(jobs), "signed/" if context.signed_cam else "cam/"
    layers = {name.removeprefix(prefix): values for name, values in maps.items() if name.startswith(prefix)}
    return layers, maps["input"][-1] / (np.abs(maps["input"][-1]).max() or 1)


@figure_of("Grad-CAM")
def _grad_cam(context: Context, model: str, jobs: Sequence[Explained]) -> Plot:
    signals, classes, ms = context.signals, context.run.classes, 1000 * context.signals.times
    layers, evidence = _attributions(context, jobs)
    figure, panels = drawing.panels(len(layers) + 1, columns=2, height=2.4)
    for axes, (name, values) in zip(panels, layers.items(), strict=False):
        curves = values.mean(axis=1)
        for label, curve in enumerate(curves / (np.abs(curves).max() or 1)):
            axes.plot(ms, curve, color=drawing.class_colour(label, len(classes)), label=drawing.short(classes[label]))
        axes.set(title=f"Grad-CAM: {name}", xlabel=drawing.TIME, ylabel="Weight (share of the peak)")
    step = math.ceil(len(evidence) / _MOST_CHANNEL_NAMES)
    names = [name if index % step == 0 else "" for index, name in enumerate(signals.ch_names)]
    figure.colorbar(drawing.heat_map(panels[-1], evidence, ms, 1, names), ax=panels[-1], label="Share of the peak")
    panels[-1].set(title="Gradient × input", xlabel=drawing.TIME, ylabel="Channel")
    drawing.legend(figure, panels[0])
    caption = f"{model}, on correctly classified held-out trials. In the map, red is evidence for {classes[-1]}."
    if not layers:
        return Plot(f"{model}-gradient", figure, caption)
    caption += " Filters can move Grad-CAM in time, while the map keeps the true times."
    return Plot(f"{model}-grad-cam", figure, caption)


@figure_of("the attribution on the scalp")
def _attribution_maps(context: Context, model: str, jobs: Sequence[Explained]) -> Plot:
    signals, positive = context.signals, context.run.classes[-1]
    layers, evidence = _attributions(context, jobs)
    by_electrode = [(f"Grad-CAM of the {name}", values[-1]) for name, values in layers.items() if values.shape[1] > 1]
    kind, values = by_electrode[0] if by_electrode else ("Gradient × input", evidence)
    samples = strongest_moments(values, signals.times)
    titles = [f"{1000 * signals.times[sample]:.0f} ms" for sample in samples]
    shares = values[:, samples].T / (np.abs(values).max() or 1)
    figure = drawing.scalp_maps(shares, titles, signals.positions, "Share of the peak")
    return Plot(f"{model}-scalp", figure, f"{model}: {kind} for {positive} on the scalp, where it is strongest.")


@figure_of("the xDAWN patterns")
def _patterns(context: Context, explained: dict[str, list[Explained]]) -> Plot:
    signals, means = context.signals, {}
    for model, jobs in explained.items():
        patterns = np.array([job.arrays["pattern"] for job in jobs])
        patterns *= np.sign(patterns @ patterns[0])[:, None]  # a filter's sign is arbitrary
        mean = (patterns / np.linalg.norm(patterns, axis=1, keepdims=True).clip(1e-30)).mean(axis=0)
        means[model] = mean / (mean[np.abs(mean).argmax()] or 1)
    if drawing.can_map(signals.positions):
        figure = drawing.scalp_maps(
            np.array(list(means.values())), list(map(drawing.short, means)), signals.positions, "Share of the peak"
        )
    else:
        figure, (axes,) = drawing.panels(height=2)
        for model, mean in means.items():
            axes.plot(mean, label=drawing.short(model), **context.styles[model] | {"linestyle": ""})
        step = math.ceil(len(signals.ch_names) / _MOST_CHANNEL_NAMES)
        axes.set_xticks(
            range(0, len(signals.ch_names), step), [drawing.short(name, 7) for name in signals.ch_names[::step]]
        )
        axes.set(xlabel="Channel", ylabel="Share of the peak", xlim=(-0.5, len(signals.ch_names) - 0.5))
        drawing.zero_line(axes)
        drawing.legend(figure, axes)
    return Plot(
        "xdawn-patterns", figure, f"The first xDAWN pattern of {context.run.classes[-1]}, as the mean over folds."
    )


def _can_embed(labels: np.ndarray) -> bool:
    """Whether there are several classes, with more than three trials each on average."""
    return 1 < len(set(labels)) < len(labels) / 3


def _embeddings(context: Context, explained: dict[str, list[Explained]]) -> Iterator[Block]:
    # Each fold's model has a feature space of its own, so folds cannot be pooled.
    usable = {model: [job for job in jobs if _can_embed(job.arrays["labels"])] for model, jobs in explained.items()}
    firsts = {model: jobs[0] for model, jobs in usable.items() if jobs}
    if not firsts:
        return
    embedded = {model: embed(job.arrays["values"]) for model, job in firsts.items()}
    yield _embedding_plot(context.run.classes, firsts, embedded)
    rows = []
    for model, job in firsts.items():
        for space, values in (("t-SNE", embedded[model]), ("features", job.arrays["values"])):
            scores = {name: number(value, 2) for name, value in cluster_scores(values, job.arrays["labels"]).items()}
            rows.append({"Model": model, "Fold": job.fold, "Space": space, **scores})
    yield Table(
        "cluster-scores", pd.DataFrame(rows), "How well the classes cluster. For Davies-Bouldin, lower is better."
    )


@figure_of("the last layer's features")
def _embedding_plot(classes: list[str], firsts: dict[str, Explained], embedded: dict[str, np.ndarray]) -> Plot:
    figure, panels = drawing.panels(len(firsts), columns=3)
    for axes, (model, job) in zip(panels, firsts.items(), strict=True):
        points, labels = embedded[model], job.arrays["labels"]
        for label, name in enumerate(classes):
            axes.scatter(
                points[labels == label, 0],
                points[labels == label, 1],
                7,
                drawing.class_colour(label, len(classes)),
                marker=drawing.cycled("o^s", label),
                label=drawing.short(name),
                linewidths=0,
            )
        axes.set(
            title=drawing.short(model), xlabel="t-SNE 1 (no unit)", ylabel="t-SNE 2 (no unit)", xticks=[], yticks=[]
        )
    drawing.legend(figure, panels[0])
    return Plot("t-sne", figure, "What the last layer sees of one fold's held-out trials.")


@figure_of("the learning curves")
def _learning_curves(context: Context) -> Plot:
    curves = context.run.curves
    titles = {"train_loss": "Training loss", "val_auroc": "Validation AUROC", "val_r2": "Validation R²"}
    titles = {column: title for column, title in titles.items() if column in curves}
    curves = curves.dropna(subset="train_loss")
    curves = curves[curves["phase"] == curves.groupby("model")["phase"].transform("first")]
    figure, panels = drawing.panels(len(titles))
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for model, rows in curves.dropna(subset=column).groupby("model", sort=False):
            table = rows.pivot(index="epoch", columns=["seed", "fold"], values=column)
            axes.plot(table.iloc[:, :_MOST_FOLD_CURVES], color=context.colour(model), linewidth=0.4, alpha=0.4)
            mean = table[table.count(axis=1) >= table.shape[1] / 2].mean(axis=1)
            axes.plot(
                mean,
                label=drawing.short(model),
                markersize=3,
                markevery=max(1, len(mean) // 6),
                **context.styles[model],
            )
        axes.set(xlabel="Epoch", ylabel=title)
        axes.locator_params("x", integer=True)
    drawing.legend(figure, panels[0])
    caption = "Thin lines are folds, and thick lines their mean while at least half still train."
    if "val_auroc" in titles:
        caption += " Validation trials come from the training subjects, so they score higher than unseen people do."
    return Plot("learning-curves", figure, caption)
