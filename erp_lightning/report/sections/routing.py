"""Models that route attention to prototypes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from erp_lightning.analysis.prototypes import Slot, commonest_count
from erp_lightning.analysis.routing import Routing
from erp_lightning.analysis.signals import outcome_correlations
from erp_lightning.analysis.statistics import bootstrap_mean
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Plot, Table, figure_of, number, with_interval
from erp_lightning.runs.run import Explained
from erp_lightning.scoring.uncertainty import interval

_MOST_SLOTS = 4
_CONFIDENCE_QUANTILE = 0.9
_OUTCOMES = {
    "TP": ("True positives", "#BB2255", "-"),
    "FP": ("False positives", "#BB2255", "--"),
    "TN": ("True negatives", "#555555", "-"),
    "FN": ("False negatives", "#555555", "--"),
}


def section(context: Context) -> Iterator[Block]:
    for model, routing in routings(context).items():
        labels = [slot.label(context.signals.times) for slot in routing.slots]
        # Deflections that few folds have stay in the tables, but would crowd the figures.
        commonest_first = sorted(range(len(labels)), key=lambda n: -len(routing.slots[n].members))
        shown = sorted(commonest_first[:_MOST_SLOTS])
        yield (
            f"{model} scores a trial only by how each stretch of it shares its attention among prototypes, which are "
            "deflections of the training difference wave. The routing explains the score exactly. It does not show "
            "that the trial resembles a prototype."
        )
        yield prototype_plot(context, model, routing.slots)
        yield _slot_table(model, routing, labels)
        yield _reliance_table(model, routing, labels, context.run.overlap)
        if examples := list(confident_trials(context, routing.jobs)):
            yield _examples(context, model, routing, examples)
        yield _routing_curves(context, model, routing, {n: labels[n] for n in shown})
        yield _routing_contrasts(context, model, routing, {n: labels[n] for n in shown})
        waves = context.signals.outcome_waves(pd.concat([job.predictions for job in routing.jobs]))
        yield _outcome_plot(context, model, waves)
        yield _quantity_table(context, model, routing, waves)


def routings(context: Context) -> dict[str, Routing]:
    found = {model: Routing(jobs, len(context.run.classes) - 1) for model, jobs in context.explained("routing").items()}
    return {model: routing for model, routing in found.items() if routing.class_means}


def baselines(context: Context, model: str) -> list[str]:
    """The models that the interpretability cost is measured against: black boxes that build on no other model."""
    if model not in context.scores:
        return []
    transparent = context.explained("routing").keys() | context.explained("matches").keys()
    plain = [name for name, entry in context.run.manifest["models"].items() if not entry["members"]]
    return [other for other in plain if other in context.scores and other not in transparent]


def cost(context: Context, model: str) -> float:
    """The best baseline's mean score minus a model's."""
    return float(context.scores[baselines(context, model)].mean().max() - context.scores[model].mean())


@figure_of("the prototypes")
def prototype_plot(context: Context, model: str, slots: Sequence[Slot]) -> Plot:
    figure, (axes,) = drawing.panels(height=2.6)
    ms = 1000 * context.signals.times
    for index, slot in enumerate(slots):
        colour, waves = drawing.part_colour(index), np.array(slot.waves)
        axes.plot(ms, np.where(waves != 0, waves, np.nan).T, color=colour, linewidth=0.4, alpha=0.5)
        inside = slice(*np.rint(slot.window).astype(int))
        axes.plot(
            ms[inside], waves.mean(axis=0)[inside], color=colour, linewidth=2.2, label=slot.label(context.signals.times)
        )
        axes.axvspan(*(ms[0] + (slot.window - 0.5) * (ms[1] - ms[0])), color=colour, alpha=0.1, linewidth=0)
    axes.set(xlabel=drawing.TIME, ylabel="Difference wave (z-score)", xlim=ms[[0, -1]])
    drawing.zero_line(axes)
    drawing.legend(figure, axes)
    caption = (
        f"{model}'s prototypes at the detection channel: thin for each fold, thick for their mean, "
        "in shaded windows. P is positive and N negative."
    )
    return Plot(f"{model}-prototypes", figure, caption)


def confident_trials(context: Context, jobs: Sequence[Explained]) -> Iterator[tuple[str, int, int]]:
    """A true positive and a true negative, each as a title, a fold and a row of it.

    They lie at the 90th percentile of confidence, since the very highest scores are often artefacts.
    """
    rows = pd.concat([job.predictions.reset_index(drop=True) for job in jobs], keys=range(len(jobs)))
    last = len(context.run.classes) - 1
    for name, positive in (("True positive", True), ("True negative", False)):
        right = rows[((rows["label"] == last) == positive) & (rows["predicted"] == rows["label"])]
        if len(right):
            by_confidence = right.sort_values("score", ascending=positive)
            fold, row = by_confidence.index[int(_CONFIDENCE_QUANTILE * (len(right) - 1))]
            trial = rows.loc[fold, row]
            yield f"{name}: subject {drawing.short(trial['subject'], 12)}, p = {trial['probability']:.2f}", fold, row


def _slot_table(model: str, routing: Routing, labels: Sequence[str]) -> Table:
    contrasts = routing.contrasts
    largest = contrasts.abs().idxmax(axis=1).value_counts()
    rows = [
        {
            "Prototype": label,
            "Folds": f"{len(slot.members)} of {len(routing.jobs)}",
            "Stability (r)": number(slot.stability(), 2),
            "Routing contrast": number(contrasts[index].mean()),
            "Positive in": f"{(contrasts[index] > 0).sum()} of {contrasts[index].count()}",
            "Largest in": largest.get(index, 0),
        }
        for index, (label, slot) in enumerate(zip(labels, routing.slots, strict=True))
    ]
    caption = (
        "Stability is the mean correlation between folds. The contrast is the routing of positive minus other trials "
        "within the prototype's own window; the last two columns count subjects."
    )
    return Table(f"{model}-prototypes", pd.DataFrame(rows), caption)


def _reliance_table(model: str, routing: Routing, labels: Sequence[str], overlap: float) -> Table:
    scores = routing.reliance()
    names: dict[str | int, str] = {"trained": "As trained", "noise": "All replaced by noise"}
    for index, label in enumerate(labels):
        names[index] = f"Without {label}"
    rows = []
    for key, name in names.items():
        if key not in scores:
            continue
        changes = (scores[key] - scores["trained"]).dropna()
        rows.append(
            {
                "Prototypes": name,
                "AUROC": number(scores[key].mean()),
                "Change [95%]": "" if key == "trained" else with_interval(interval(changes, overlap)),
                "Subjects": scores[key].count(),
            }
        )
    caption = (
        "Does the trained model need its prototypes? Noise has each prototype's window and size. If it costs little, "
        "their shapes do not matter. A removed prototype leaves the softmax."
    )
    return Table(f"{model}-reliance", pd.DataFrame(rows), caption)


def _patch_times(context: Context, routing: Routing) -> np.ndarray:
    arrays, times = routing.jobs[0].arrays, context.signals.times
    middles = (np.arange(arrays["routing"].shape[1]) + 0.5) * arrays["patch_size"] - 0.5
    return np.asarray(1000 * (times[0] + middles * (times[1] - times[0])))


@figure_of("two trials' routing")
def _examples(context: Context, model: str, routing: Routing, examples: list[tuple[str, int, int]]) -> Plot:
    figure, ms = Figure((drawing.WIDTH, 4.6)), 1000 * context.signals.times
    columns = figure.subplots(3, len(examples), sharex=True, sharey="row", squeeze=False).T
    for (shapes, trace, attention), (title, fold, row) in zip(columns, examples, strict=True):
        job = routing.jobs[fold]
        colours = {
            slot.members[fold]: drawing.part_colour(n) for n, slot in enumerate(routing.slots) if fold in slot.members
        }
        for index, wave in enumerate(job.arrays["waves"]):
            colour = colours.get(index, "#BBBBBB")
            shapes.plot(ms, np.where(wave != 0, wave, np.nan), color=colour)
            attention.plot(
                _patch_times(context, routing),
                job.arrays["routing"][row, :, index],
                color=colour,
                drawstyle="steps-mid",
            )
        trace.plot(ms, context.signals.traces_of(job.predictions.iloc[[row]])[0], color="black")
        shapes.set_title(title)
        attention.set_xlabel(drawing.TIME)
        drawing.zero_line(shapes)
        drawing.zero_line(trace)
    names = (
        "Prototypes (z-score)",
        f"{drawing.short(context.signals.channel_name, 10)}\n({context.unit})",
        "Routing (share)",
    )
    for axes, name in zip(columns[0], names, strict=True):
        axes.set_ylabel(name)
    return Plot(
        f"{model}-examples", figure, "Two confident trials: their fold's prototypes, the trial itself, and its routing."
    )


@figure_of("the mean routing")
def _routing_curves(context: Context, model: str, routing: Routing, labels: dict[int, str]) -> Plot:
    ms, classes = _patch_times(context, routing), context.run.classes
    means = np.array(list(routing.class_means.values()))
    figure, panels = drawing.panels(len(labels), _MOST_SLOTS, height=2.1, sharey=True)
    for axes, (slot, label) in zip(panels, labels.items(), strict=True):
        for side, name in enumerate([classes[0] if len(classes) == 2 else "others", classes[-1]]):
            drawing.mean_and_error(axes, ms, means[:, side, :, slot], name, drawing.class_colour(side, 2))
        axes.set(title=label, xlabel="Time (ms)")
    panels[0].set_ylabel("Routing (share)")
    drawing.legend(figure, panels[0])
    return Plot(f"{model}-routing", figure, "Routing to each prototype: means over subjects, with one standard error.")


@figure_of("each subject's routing")
def _routing_contrasts(context: Context, model: str, routing: Routing, labels: dict[int, str]) -> Plot:
    ms = _patch_times(context, routing)
    order = routing.reliance()["trained"].sort_values(ascending=False).index
    means = np.array([routing.class_means[subject] for subject in order])
    contrast = (means[:, 1] - means[:, 0])[..., list(labels)]
    height = 1.3 + 0.11 * min(len(order), drawing.MOST_NAMED_ROWS)
    figure, panels = drawing.panels(len(labels), _MOST_SLOTS, height=height, sharey=True)
    for index, (axes, label) in enumerate(zip(panels, labels.values(), strict=True)):
        image = drawing.heat_map(
            axes, contrast[..., index], ms, float(np.nanpercentile(np.abs(contrast), 95)), list(order)
        )
        axes.set(title=label, xlabel="Time (ms)")
    panels[0].set_ylabel("Subject")
    figure.colorbar(image, ax=panels, label="Routing contrast (share)", shrink=0.8, aspect=40)
    caption = (
        "Positive minus other trials' routing. Subjects are sorted by AUROC, best on top; "
        "colours are clipped at the 95th percentile. A blank row's fold has no such prototype."
    )
    return Plot(f"{model}-contrast", figure, caption)


@figure_of("the trials by outcome")
def _outcome_plot(context: Context, model: str, waves: dict[str, dict[str, np.ndarray]]) -> Plot:
    signals = context.signals
    figure, (axes,) = drawing.panels(height=2.6)
    for name, (words, colour, dashes) in _OUTCOMES.items():
        drawing.mean_and_error(axes, 1000 * signals.times, list(waves[name].values()), words, colour, linestyle=dashes)
    axes.set(xlabel=drawing.TIME, ylabel=f"{drawing.short(signals.channel_name)} ({context.unit})")
    drawing.zero_line(axes)
    drawing.legend(figure, axes)
    return Plot(
        f"{model}-outcomes",
        figure,
        f"Trials by how {model} classified them: means over subjects, with one standard error.",
    )


def _likeness(waves: dict[str, dict[str, np.ndarray]], other: str, overlap: float) -> str:
    """How the true positives' wave correlates with another outcome's, with an interval in the range of r."""
    return with_interval(np.clip(bootstrap_mean(outcome_correlations(waves, other), overlap), -1, 1).tolist())


def _quantity_table(context: Context, model: str, routing: Routing, waves: dict[str, dict[str, np.ndarray]]) -> Table:
    signals, scores, overlap = context.signals, context.scores, context.run.overlap
    quantities = routing.quantities()
    count, share = commonest_count(routing.jobs)
    others = baselines(context, model)
    title = "Interpretability cost (best baseline's AUROC minus this model's)"
    rows = {title: number(cost(context, model))} if others else {}
    rows |= {
        f"Paired cost against {other} [95%]": with_interval(interval(scores[other] - scores[model], overlap))
        for other in others
    }
    rows |= {
        "Attention entropy (1 is uniform)": number(quantities["entropy"]),
        "Routing discriminability (cosine distance)": number(quantities["discriminability"], 4),
        "Prototype stability (mean r)": number(quantities["stability"], 2),
        "Commonest number of prototypes": f"{count}, in {share:.0%} of folds",
        "SNR proxy (peak over single-trial sd)": number(quantities["snr"], 2),
        "Latency spread of the largest peak (ms)": number(1000 * signals.latency_spread(), 0),
        "r(true positive, false positive) [bootstrap 95%]": _likeness(waves, "FP", overlap),
        "r(true positive, true negative) [bootstrap 95%]": _likeness(waves, "TN", overlap),
    }
    cells = pd.DataFrame(rows.items(), columns=["Quantity", "Value"])
    return Table(f"{model}-quantities", cells, f"{model} in the measures of Wyman and Hirshfield (2026).")
