"""Models whose score is a sum of matches to prototypes."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from erp_lightning.analysis.prototypes import Slot, match_slots
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Plot, Table, figure_of, number
from erp_lightning.report.sections.routing import confident_trials, prototype_plot
from erp_lightning.runs.run import Explained


def section(context: Context) -> Iterator[Block]:
    for model, jobs in context.explained("matches").items():
        slots = match_slots(jobs)
        yield (
            f"{model}'s logit is exactly a bias plus one term for each prototype. A term grows with how strongly the "
            "trial holds that deflection, and shrinks the further from its usual latency it comes."
        )
        if examples := list(confident_trials(context, jobs)):
            yield _examples(context, model, jobs, slots, examples)
            yield _in_words(context, jobs, *examples[0])
        yield prototype_plot(context, model, slots)
        yield _slot_table(context, model, jobs, slots)


@figure_of("two trials' terms")
def _examples(
    context: Context, model: str, jobs: Sequence[Explained], slots: Sequence[Slot], examples: list[tuple[str, int, int]]
) -> Plot:
    figure, times = Figure((drawing.WIDTH, 4.6)), context.signals.times
    rows = figure.subplots(len(examples), 2, squeeze=False, sharex="col", width_ratios=[3, 2])
    for (trace, bars), (title, fold, row) in zip(rows, examples, strict=True):
        arrays = jobs[fold].arrays
        colours = {slot.members[fold]: drawing.part_colour(n) for n, slot in enumerate(slots) if fold in slot.members}
        trace.plot(1000 * times, context.signals.traces_of(jobs[fold].predictions.iloc[[row]])[0], color="black")
        labels = []
        for index, (start, stop, _) in enumerate(arrays["windows"]):
            shift = arrays["latency"][row, index]
            trace.axvspan(*(1000 * (times[[start, stop - 1]] + shift)), color=colours[index], alpha=0.22, linewidth=0)
            labels.append(
                f"{_name(arrays, index, times)}: {arrays['strength'][row, index]:z.1f}×, {1000 * shift:+.0f} ms"
            )
        terms = [*arrays["term"][row], arrays["bias"]]
        bars.barh(
            range(len(terms)),
            terms,
            color=[*(colours[index] for index in range(len(labels))), "#AAAAAA"],
            tick_label=[*labels, "bias"],
        )
        bars.axvline(0, color="#999999", linewidth=0.6)
        bars.set_xlabel("Added to the logit")
        bars.set_title(f"Sum: {sum(terms):+.2f}")
        bars.margins(x=0.05)
        bars.invert_yaxis()
        trace.set(
            title=title,
            xlabel=drawing.TIME,
            ylabel=f"{drawing.short(context.signals.channel_name)} ({context.unit})",
            xlim=1000 * times[[0, -1]],
        )
        drawing.zero_line(trace)
    caption = (
        "Two confident trials. Shading is where each prototype fitted best, over all channels. Each bar is its term, "
        "labelled with its strength and its shift. The prototype alone has a strength of 1. Noise adds to that, "
        "most of all for a faint prototype, so compare a strength with those in the table below."
    )
    return Plot(f"{model}-examples", figure, caption)


def _in_words(context: Context, jobs: Sequence[Explained], title: str, fold: int, row: int) -> str:
    arrays = jobs[fold].arrays
    index = int(np.abs(arrays["term"][row]).argmax())
    shift = 1000 * arrays["latency"][row, index]
    when = "on time" if abs(shift) < 0.5 else f"{abs(shift):.0f} ms {'late' if shift > 0 else 'early'}"
    return (
        f"In the {title.partition(':')[0].lower()}, {_name(arrays, index, context.signals.times)} had "
        f"a strength of {arrays['strength'][row, index]:.1f}, came {when}, "
        f"and added {arrays['term'][row, index]:.2f}."
    )


def _slot_table(context: Context, model: str, jobs: Sequence[Explained], slots: Sequence[Slot]) -> Table:
    rows = []
    for slot in slots:
        terms, strengths = (
            pd.Series(np.concatenate([jobs[fold].arrays[kind][:, index] for fold, index in slot.members.items()]))
            for kind in ("term", "strength")
        )
        positive = (
            np.concatenate([jobs[fold].predictions["label"] for fold in slot.members]) == len(context.run.classes) - 1
        )
        width = np.median([jobs[fold].arrays["widths"][index] for fold, index in slot.members.items()])
        rows.append(
            {
                "Prototype": slot.label(context.signals.times),
                "Folds": f"{len(slot.members)} of {len(jobs)}",
                "Learned latency sd (ms)": number(1000 * width, 0),
                "Mean term, positive trials": number(terms[positive].mean(), 2),
                "Mean term, other trials": number(terms[~positive].mean(), 2),
                "Mean strength, positive trials": number(strengths[positive].mean(), 1),
                "Mean strength, other trials": number(strengths[~positive].mean(), 1),
            }
        )
    return Table(
        f"{model}-terms",
        pd.DataFrame(rows),
        "What each prototype adds on held-out trials. The wider the gap, the more it matters.",
    )


def _name(arrays: dict[str, np.ndarray], index: int, times: np.ndarray) -> str:
    peak = arrays["windows"][index, 2]
    return f"{'P' if arrays['waves'][index, peak] > 0 else 'N'}{1000 * times[peak]:.0f}"
