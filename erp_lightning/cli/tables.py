"""Tables for the terminal."""

from collections.abc import Iterable, Sequence

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table

from erp_lightning.errors import counted
from erp_lightning.runs.caveats import threshold_words
from erp_lightning.runs.run import Run
from erp_lightning.scoring.learning import learning_curves, spelling_scores

_UNWRAPPED_WIDTH = 1000  # characters, for output to a file or a pipe
_MOST_SPELLED = 20  # symbols


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "", notes: Sequence[str] = ()
) -> None:
    """Print a table with a line above it and notes below."""
    out = Console(highlight=False, markup=False)
    if not out.is_terminal:
        out.width = _UNWRAPPED_WIDTH
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in header:
        table.add_column(name, overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    if title:
        out.print(f"\n{title}\n", style="bold", soft_wrap=True)
    out.print(table)
    if notes:
        out.print("\n" + "\n".join(notes), soft_wrap=True)


def show_results(run: Run) -> None:
    """Print each model's mean scores."""
    summary = run.summary
    columns = {"Model": summary["model"]}
    for metric, title in run.metrics.items():
        columns[title] = summary.apply(_with_interval, axis=1, metric=metric)
    columns["Subjects"] = summary["n_subjects"].astype(str) + f" of {len(run.subjects)}"
    notes = [f"{run.summary_words.capitalize()}."]
    if "p_value" in summary:
        columns["p"] = summary["p_value"].map(lambda p: "< 0.001" if p < 0.001 else _number(p))
        notes.append("p: a one-sided permutation test against chance.")
    if published := [f"published_{metric}" for metric in run.metrics if f"published_{metric}" in summary]:
        columns["Published"] = summary[published].apply(lambda row: " / ".join(map(_number, row)), axis=1)
        notes.append("Published: the paper's own means for this experiment, in the same order. They were not run here.")
    notes += threshold_words(summary)
    notes += [f"Note: {note}." for note in run.notes]
    page = run.folder / "report.html"
    where = f"Results are in {run.folder}."
    if page.exists():
        where += f" Open {page} to see more."
    notes.append(where)
    title = f"{run.name} (simulated data)" if run.simulated else run.name
    _show_speller(run.tables.get("speller"))
    _show_learning(run)
    _show_choices(run.tables.get("selections"))
    _show_epoch_scores(run.tables.get("epoch_scores"))
    show_table(list(columns), zip(*columns.values(), strict=True), title, notes)


def _show_speller(table: pd.DataFrame | None) -> None:
    if table is None:
        return
    rows = []
    for model, runs in table.groupby("model", sort=False):
        means = runs.groupby("repetitions")[["correct", "n_symbols", "itr", "asur"]].mean()
        steps = [step for step in (1, 5, 10) if step < means.index[-1]] + [means.index[-1]]
        counts = " / ".join(f"{means['correct'][step]:.3g}" for step in steps) + f" of {means['n_symbols'].iloc[0]:.3g}"
        text = runs.groupby(["seed", "subject"], sort=False)["text"].last().iloc[0]
        if len(text) > _MOST_SPELLED:
            text = text[:_MOST_SPELLED] + "…"
        rows.append([model, counts, f"{means['asur'].iloc[-1]:.1f}", f"{means['itr'].max():.1f}", text])
    header = [
        "Model",
        f"Correct after {' / '.join(map(str, steps))}",
        "Mean correct (ASUR)",
        "Best bits/min",
        "The first person spelled",
    ]
    show_table(header, rows, "Speller, by repetitions (means over subjects)")


def _show_learning(run: Run) -> None:
    if "personal" not in run.tables:
        return
    curves = learning_curves(run.tables["personal"], run.overlap)
    everyone = curves["n_subjects"].max()
    cells = [
        _number(auroc) + ("" if count == everyone else f" ({counted(count, 'subject')})")
        for auroc, count in zip(curves["auroc"], curves["n_subjects"], strict=True)
    ]
    means = curves.assign(cell=cells).pivot_table("cell", "model", "amount", "first", "n/a", sort=False)
    title = "AUROC on each person's second half, by the number of their first trials that were learned"
    show_table(["Model", *means.columns], means.reset_index().to_numpy(), title)


def _show_choices(selections: pd.DataFrame | None) -> None:
    if selections is None:
        return
    rows = [
        [
            model,
            _number(own["accuracy"].mean()),
            *(f"{own[name].mean():.1f}" for name in ("repetitions", "per_minute")),
            own["spelled"].iloc[0][:_MOST_SPELLED],
        ]
        for model, own in spelling_scores(selections).groupby("model", sort=False)
    ]
    header = ["Model", "Share right", "Repetitions", "Right a minute", "The first person spelled"]
    show_table(header, rows, "Choices (means over subjects)")


def _show_epoch_scores(table: pd.DataFrame | None) -> None:
    if table is None:
        return
    means = table.groupby(["model", "metric"], sort=False)[["last_5", "last_10", "best_optimistic"]].mean().map(_number)
    header = ["Model", "Score", "Last 5", "Last 10", "Best (optimistic)"]
    show_table(header, means.reset_index().to_numpy(), "Held-out scores by epoch")


def _number(value: float) -> str:
    return "n/a" if pd.isna(value) else f"{value:.3f}"


def _with_interval(row: pd.Series, metric: str) -> str:
    low, high = row[f"{metric}_low"], row[f"{metric}_high"]
    return _number(row[metric]) + ("" if pd.isna(low) else f" [{low:.3f}, {high:.3f}]")
