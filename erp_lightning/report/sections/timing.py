"""Models that are scored at each time of the epoch."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import ndimage

from erp_lightning.analysis.time_course import CHANCE, LEVEL, TimeCourse, cluster_thresholds, find_clusters
from erp_lightning.errors import counted, listing
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Plot, Table, figure_of, number, p_value
from erp_lightning.scoring.uncertainty import interval, interval_words

_DISTORTING_HIGH_PASS = 0.3  # Hz. From here on, Tanner et al. (2015, doi:10.1111/psyp.12437) found false effects
_MAPS = 4
_MAP_SPACING = 0.06  # seconds
_TIE_SMOOTHING = 0.05  # as a share of the epoch
_BAR_HEIGHT = 0.03  # as a share of the panel
_LEAST_COLOUR_RANGE = 0.01  # of AUROC


def section(context: Context) -> Iterator[Block]:
    for model, jobs in context.explained("time_scores").items():
        course = TimeCourse.of(jobs, context.explained("time_details")[model])
        if not len(course.curves):
            yield f"{model} has no curve, since no fold scores a subject on trials of every class. Use fewer folds."
            continue
        peak = _peak(course.times, course.mean)
        where = "several times, so it has no single peak" if peak is None else f"{peak:z.0f} ms"
        yield (
            f"{model} fits a discriminant over the channels at each time. Its curve is highest at {where}. "
            f"The AUROC there is {number(course.mean.max())}, which as the highest of many is optimistic."
        )
        if course.left_out:
            yield (
                f"The curve and its test leave out subject {listing(course.left_out)}, since no fold scores them on "
                "trials of every class."
            )
        yield from _filter_words(context)
        yield _curve(context, model, course)
        yield from _test(model, course)
        classes = context.run.classes[-course.patterns.shape[1] :]
        for output, name in enumerate(classes):
            yield _patterns(context, model, course, output, name)
        if course.generalization is not None:
            yield _generalization(model, course.times, course.generalization)


def _peak(seconds: np.ndarray, scores: np.ndarray) -> float | None:
    """The time of the highest score in ms, or None if several have it. The first of those would be read as an onset."""
    (highest,) = np.nonzero(scores == scores.max())
    return float(1000 * seconds[highest[0]]) if len(highest) == 1 else None


def _filter_words(context: Context) -> Iterator[str]:
    readings = context.run.manifest["data"]["readings"]
    directions = {reading["preprocessing"]["causal"] for reading in readings if any(reading["band"])}
    if True in directions:
        yield (
            "A causal filter has delayed and reshaped this curve, so the information was in the EEG earlier than it "
            "shows. For times to quote, run with data.preprocessing.causal=false and a lower "
            "data.preprocessing.l_freq, such as 0.1."
        )
    if False in directions:
        yield "The filter ran in both directions. It adds no delay, but it spreads an effect to earlier times too."
    if (l_freq := max((reading["band"][0] or 0 for reading in readings), default=0)) >= _DISTORTING_HIGH_PASS:
        yield (
            f"The high-pass at {l_freq:g} Hz flanks a slow wave with lobes of the opposite sign. They can be decoded "
            "too, so the curve may rise at times at which the EEG itself has no effect."
        )


@figure_of("the scores over time")
def _curve(context: Context, model: str, course: TimeCourse) -> Plot:
    figure, (axes,) = drawing.panels(height=3.0)
    times, colour, overlap = 1000 * course.times, context.colour(model), context.run.overlap
    n_subjects = len(course.curves)
    axes.plot(times, course.mean, color=colour, label=drawing.short(model))
    unit = "single trials" if course.average == 1 else f"averages of {course.average} trials"
    caption = f"The AUROC on held-out {unit} at each time"
    if n_subjects > 1:
        _, low, high = np.clip([interval(values, overlap) for values in course.curves.T], 0, 1).T
        axes.fill_between(times, low, high, color=colour, alpha=0.18, linewidth=0, label="95% interval")
        caption += f": the mean of {n_subjects} subjects, with {interval_words(overlap)}."
        caption += " The intervals are not corrected for the number of times."
    else:
        caption += ". One subject gives no interval over subjects."
    if course.shuffled is not None:
        thresholds = cluster_thresholds(course.mean, course.shuffled)
        axes.plot(times, thresholds, ":", color="#555555", linewidth=0.9, label="Threshold")
        caption += f" With shuffled labels, {LEVEL:.0%} of the curves exceed the threshold at each time."
    if clusters := course.clusters:
        step = 1000 * np.ptp(course.times) / max(1, len(times) - 1)
        spans = [(times[own.samples][0] - step / 2, step * len(times[own.samples])) for own in clusters]
        place = axes.get_xaxis_transform()
        axes.broken_barh(spans, (0, _BAR_HEIGHT), transform=place, color="#888888", label=f"Cluster, p ≤ {LEVEL}")
        caption += " A bar marks a cluster. Its edges are not the start and the end of the effect."
    axes.margins(y=0.1)
    drawing.zero_line(axes, CHANCE)
    axes.set(xlabel=drawing.TIME, ylabel="AUROC")
    drawing.legend(figure, axes)
    return Plot(f"{model}-over-time", figure, caption)


def _test(model: str, course: TimeCourse) -> Iterator[Block]:
    if course.shuffled is None:
        yield "The curve was not tested against chance, since model.n_permutations is 0."
        return
    method = (
        f"For a cluster permutation test, the labels were shuffled {len(course.shuffled)} times within each subject's "
        "recordings and blocks, and every fold was fitted and scored anew."
    )
    if not (clusters := course.clusters):
        found = find_clusters(course.mean, course.shuffled)
        smallest = f" (the smallest p is {p_value(found[0].p)})" if found else ""
        yield f"{method} No cluster passed the test{smallest}. That does not show that the classes are alike."
        if cluster_thresholds(course.mean, course.shuffled).max() >= 1:
            yield (
                "So few trials or averages are scored that even shuffled labels often reach an AUROC of 1. The test "
                "can then miss any effect, however large. Lower model.average, or use more trials."
            )
        return
    yield (
        f"{method} {counted(len(clusters), 'cluster')} passed the test, so the classes can be told apart somewhere in "
        "the epoch. The test does not say when: no single time in a cluster is thereby significant, and its edges move "
        "with the noise and the number of trials. Do not report them as an onset or an end. Nor does the test say "
        "that every subject has the effect."
    )
    rows = []
    for cluster in clusters:
        values = course.mean[cluster.samples]
        peak = _peak(course.times[cluster.samples], values)
        rows.append(
            {
                "Highest at (ms)": "several times" if peak is None else number(peak, 0),
                "AUROC there": number(values.max()),
                "Mass": number(cluster.mass, 2),
                "p": p_value(cluster.p),
            }
        )
    caption = (
        "A cluster is a stretch of the curve above the threshold, and its mass is the sum of its lead over 0.5. "
        f"Its p allows for all times of the epoch, and cannot be below 1/{len(course.shuffled) + 1}."
    )
    yield Table(f"{model}-clusters", pd.DataFrame(rows), caption)


@figure_of("the patterns over time")
def _patterns(context: Context, model: str, course: TimeCourse, output: int, name: str) -> Plot:
    signals, patterns = context.signals, course.patterns[:, output]
    if drawing.can_map(signals.positions):
        samples = _best_samples(course)
        titles = [f"{1000 * course.times[k]:z.0f} ms ({course.mean[k]:.2f})" for k in samples]
        figure = drawing.scalp_maps(patterns[samples], titles, signals.positions, context.unit)
        shown = "where the curve is highest, with its AUROC in brackets"
    else:
        figure, (axes,) = drawing.panels()
        limit = float(np.abs(patterns).max())
        image = drawing.heat_map(axes, patterns.T, 1000 * course.times, limit, signals.ch_names.tolist())
        axes.set_xlabel(drawing.TIME)
        figure.colorbar(image, label=context.unit)
        shown = "by channel, since their places give no scalp map"
    caption = (
        f"The patterns (Haufe et al., 2014) of {name} against the other trials, {shown}. They are means over folds. "
        "Unlike a discriminant's weights, a pattern shows where the decoded activity is. Where the curve is at "
        "chance, it shows noise."
    )
    return Plot(f"{model}-patterns-{name}", figure, caption)


def _best_samples(course: TimeCourse) -> list[int]:
    """The samples with the highest scores that keep some distance from each other, in order of time."""
    chosen: list[int] = []
    smoothed = ndimage.gaussian_filter1d(course.mean, _TIE_SMOOTHING * len(course.mean))
    for sample in np.lexsort([-smoothed, -course.mean]):  # of a stretch at the ceiling, the middle comes first
        if len(chosen) < _MAPS and np.all(np.abs(course.times[chosen] - course.times[sample]) >= _MAP_SPACING):
            chosen.append(int(sample))
    return sorted(chosen)


@figure_of("generalisation across time")
def _generalization(model: str, seconds: np.ndarray, scores: np.ndarray) -> Plot:
    figure, (axes,) = drawing.panels(height=4.0)
    times, reach = 1000 * seconds, max(np.abs(scores - CHANCE).max(), _LEAST_COLOUR_RANGE)
    image = axes.pcolormesh(
        times, times, scores, cmap=drawing.DIVERGING, vmin=CHANCE - reach, vmax=CHANCE + reach, rasterized=True
    )
    axes.plot(times[[0, -1]], times[[0, -1]], color="#555555", linewidth=0.5)
    axes.set(xlabel="Scored at (ms)", ylabel="Trained at (ms)", aspect="equal")
    figure.colorbar(image, axes.inset_axes((1.04, 0, 0.04, 1)), label="AUROC")
    caption = (
        "Generalisation across time: the discriminant of each time, scored at every time. The diagonal is the curve "
        "above. A square means that one pattern lasts, and values below 0.5 that it returns with the opposite sign. "
        "This matrix is not tested against chance."
    )
    return Plot(f"{model}-generalization", figure, caption)
