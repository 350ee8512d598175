"""Several runs side by side."""

from collections.abc import Iterator, Mapping

import pandas as pd

from erp_lightning.analysis.routing import cost_drivers
from erp_lightning.analysis.statistics import compare_models
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Plot, Table, figure_of, number
from erp_lightning.report.sections.result import summary_table
from erp_lightning.report.sections.routing import baselines, cost, routings
from erp_lightning.report.sections.significance import pair_table
from erp_lightning.report.settings import differences

_ROWS_BETWEEN_RUNS = 1.5
_DRIVERS = {
    "entropy": "Attention entropy",
    "discriminability": "Routing discriminability",
    "snr": "SNR proxy",
    "stability": "Prototype stability (r)",
}


def section(contexts: Mapping[str, Context]) -> Iterator[Block]:
    tables = [summary_table(c.run).assign(Run=name, Marks="; ".join(c.run.notes)) for name, c in contexts.items()]
    cells = pd.concat(tables).fillna("")
    columns = ["Run", *cells.columns.drop(["Run", "Marks"])]
    if cells["Marks"].any():
        columns.append("Marks")
    yield Table("summary", cells[columns], "Means over each run's subjects, with 95% intervals.")
    settings = differences({name: context.run for name, context in contexts.items()})
    if len(settings):
        yield Table("settings", settings, "The settings in which the runs differ. A dash marks one that a run lacks.")
    else:
        yield "The runs have the same settings and the same recordings."
    yield _means(contexts)
    yield from _same_subjects(contexts)
    yield from _drivers(contexts)


@figure_of("the runs' means")
def _means(contexts: Mapping[str, Context]) -> Plot:
    rows = [(name, model, context) for name, context in contexts.items() for model in context.scores]
    figure, (axes,) = drawing.panels(height=1 + 0.13 * len(rows) + 0.2 * len(contexts))
    places: dict[str, list[float]] = {name: [] for name in contexts}
    labelled = set()
    for index, (name, model, context) in enumerate(rows):
        place = index + _ROWS_BETWEEN_RUNS * list(contexts).index(name)
        metric = next(iter(context.run.metrics))
        mean, low, high = context.run.summary.set_index("model").loc[model, [metric, f"{metric}_low", f"{metric}_high"]]
        axes.plot([low, min(high, 1)], [place, place], color=context.colour(model), linewidth=1)
        axes.plot(
            mean,
            place,
            label="" if model in labelled else drawing.short(model),
            markersize=5,
            **context.styles[model] | {"linestyle": ""},
        )
        places[name].append(place)
        labelled.add(model)
    shown = {name: sum(own) / len(own) for name, own in places.items() if own}
    axes.set_yticks(list(shown.values()), [drawing.short(name) for name in shown])
    axes.set_xlabel(" or ".join(dict.fromkeys(context.metric for context in contexts.values())))
    axes.margins(x=0.04)
    axes.invert_yaxis()
    drawing.legend(figure, axes)
    return Plot("means", figure, "Each model's mean and 95% interval, in each run.")


def _same_subjects(contexts: Mapping[str, Context]) -> Iterator[Table]:
    """Runs of the same recordings are paired, model by model. Equal subject names alone prove nothing."""
    families: dict[tuple[str, ...], dict[str, pd.Series]] = {}
    for name, context in contexts.items():
        for model, scores in context.scores.items():
            families.setdefault((context.run.manifest["data"]["origin"], context.metric, model), {})[name] = scores
    for (_, metric, model), runs in families.items():
        scores = pd.DataFrame(runs).dropna()
        if min(scores.shape) > 1:
            caption = f"{model} across runs of the same recordings: paired tests of {metric}, with Holm's correction."
            pairs = compare_models(scores, max(contexts[name].run.overlap for name in runs))
            yield Table(f"{model}-across-runs", pair_table(pairs, len(scores)), caption)


@figure_of("the cost's drivers")
def _driver_plot(table: pd.DataFrame) -> Plot:
    figure, panels = drawing.panels(4, columns=2, height=2.1, sharey=True)
    for axes, (column, title) in zip(panels, _DRIVERS.items(), strict=True):
        for index, (montage, rows) in enumerate(table.groupby("montage")):
            axes.scatter(rows[column], rows["cost"], 22, drawing.part_colour(index), marker="o^"[index], label=montage)
        axes.set(xlabel=title, ylabel="Cost (AUROC)")
        axes.margins(0.1)
        drawing.zero_line(axes)
    drawing.legend(figure, panels[0])
    return Plot("cost-drivers", figure, "The cost against what might drive it. Each point is a run.")


def _drivers(contexts: Mapping[str, Context]) -> Iterator[Block]:
    records = [
        {
            "run": name,
            "model": model,
            "montage": "up to 3 channels" if len(context.signals.ch_names) <= 3 else "more channels",
            "cost": cost(context, model),
            **routing.quantities(),
        }
        for name, context in contexts.items()
        for model, routing in routings(context).items()
        if baselines(context, model)
    ]
    if len(records) < 2:
        return
    table = pd.DataFrame(records)
    titles = {"run": "Run", "model": "Model", "montage": "Montage", "runs": "Runs", "cost": "Cost"} | _DRIVERS
    shown = table.assign(**{column: table[column].map(number) for column in ("cost", *_DRIVERS)})
    yield Table(
        "cost",
        shown.rename(columns=titles),
        "The interpretability cost: the best baseline's AUROC minus the routing model's.",
    )
    yield _driver_plot(table)
    drivers = cost_drivers(table)
    if len(drivers):
        shown = drivers.assign(**{column: drivers[column].map(lambda value: number(value, 2)) for column in _DRIVERS})
        yield Table(
            "cost-drivers",
            shown.rename(columns=titles),
            "Spearman's rho with the cost, within a montage. It is descriptive only.",
        )
