"""Whether the data are sound."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from erp_lightning.report import drawing
from erp_lightning.report.blocks import MOST_UNFOLDED_ROWS, Block, Context, Plot, Table, figure_of, number
from erp_lightning.runs.manifest import trial_counts

_PEAK_DISTANCE = 0.05  # seconds
_HIGHEST_FREQUENCY = 64  # Hz
_LEAST_POWER = 1e-12  # keeps the logarithm finite


def section(context: Context) -> Iterator[Block]:
    run, signals = context.run, context.signals
    counts = trial_counts(run.manifest)
    noise, (start, stop) = signals.baseline_noise()
    kept, dropped = counts[run.classes].sum(), counts.drop(columns=run.classes).to_numpy().sum()
    yield f"Kept: {', '.join(f'{count:,} {name}' for name, count in kept.items())}. Dropped: {dropped:,.0f}."
    if context.aligned:
        yield (
            "Alignment has rescaled each subject's channels, and its Euclidean form also mixes them. Amplitudes on "
            f"this page are therefore in {context.unit}, which cannot be compared with those of a recording."
        )
    counts[f"Baseline RMS ({context.unit})"] = (
        pd.Series(noise, signals.subjects).reindex(counts.index).map(lambda v: number(v, 1))
    )
    caption = (
        f"Trials of each subject, and the noise at {signals.channel_name} from {1000 * start:.0f} to "
        f"{1000 * stop:.0f} ms."
    )
    if start >= 0:
        caption += " The epochs hold no time before the event, so their start serves as the baseline."
    yield Table(
        "trials",
        counts.rename_axis("Subject").reset_index(allow_duplicates=True),
        caption,
        folded=len(counts) > MOST_UNFOLDED_ROWS,
    )
    yield _averages(context)
    if any(reading["preprocessing"]["causal"] and any(reading["band"]) for reading in run.manifest["data"]["readings"]):
        yield (
            "The causal filter shifts and reshapes every wave on this page. It delays sharp peaks, and its high-pass "
            "can move a slow wave earlier and add one of the opposite sign. Before you name a wave or quote its "
            "latency, run with data.preprocessing.causal=false and a lower data.preprocessing.l_freq, such as 0.1."
        )
    if len(signals.differences) and drawing.can_map(signals.positions):
        yield _difference_maps(context)
    yield _trials_and_noise(context)


def strongest_moments(wave: np.ndarray, times: np.ndarray, most: int = 4) -> np.ndarray:
    """The samples at which a wave (channel, sample) peaks over all channels, in time order."""
    size = np.square(wave).mean(axis=0)
    padded = np.pad(size, 1, constant_values=-1)  # so that the first and the last sample can be peaks
    peaks, _ = find_peaks(padded, distance=max(1, _PEAK_DISTANCE / (times[1] - times[0])))
    samples = peaks - 1
    return np.sort(samples[np.argsort(size[samples])[-most:]])


@figure_of("the class averages")
def _averages(context: Context) -> Plot:
    signals, classes, ms = context.signals, context.run.classes, 1000 * context.signals.times
    waves = signals.differences[:, signals.channel]
    figure, panels = drawing.panels(2 if len(waves) else 1)
    averages = panels[0]
    for label, (name, start) in enumerate(zip(classes, signals.starts, strict=True)):
        colour = drawing.class_colour(label, len(classes))
        dashes = drawing.cycled(("-", "--"), label // len(drawing.OTHER_CLASS_COLOURS))
        means = signals.means[:, label, signals.channel]
        drawing.mean_and_error(averages, ms - ms[0] + 1000 * start, means, name, colour, linestyle=dashes)
    if len(waves):
        difference = panels[1]
        difference.plot(ms, waves.T, color="#BBBBBB", linewidth=0.5)
        drawing.mean_and_error(difference, ms, waves, "", "black")
    titles = (
        "Class averages",
        f"{drawing.short(classes[-1], 20)} minus {drawing.short(classes[0], 20) if len(classes) == 2 else 'the rest'}",
    )
    for axes, title in zip(panels, titles, strict=False):
        axes.set(xlabel=drawing.TIME, ylabel=f"{drawing.short(signals.channel_name)} ({context.unit})", title=title)
        drawing.zero_line(axes)
    drawing.legend(figure, averages)
    if len(signals.subjects) == 1:
        return Plot("averages", figure, "Means over this subject's trials.")
    caption = "Means over subjects, with one standard error."
    if len(waves):
        caption += " On the right, each thin line is a subject."
    return Plot("averages", figure, caption)


@figure_of("the difference wave on the scalp")
def _difference_maps(context: Context) -> Plot:
    signals = context.signals
    wave = signals.differences.mean(axis=0)
    samples = strongest_moments(wave, signals.times)
    titles = [f"{1000 * signals.times[sample]:.0f} ms" for sample in samples]
    figure = drawing.scalp_maps(wave[:, samples].T, titles, signals.positions, context.unit)
    return Plot("difference-maps", figure, "The difference wave on the scalp, at its largest deflections.")


@figure_of("the ERP image and the spectrum")
def _trials_and_noise(context: Context) -> Plot:
    signals = context.signals
    values = signals.erp_image()
    figure, panels = drawing.panels(2 if len(values) else 1, height=2.9)
    spectrum = panels[-1]
    if len(values):
        image = panels[0]
        shown = drawing.heat_map(image, values, 1000 * signals.times, float(np.percentile(np.abs(values), 98)))
        figure.colorbar(shown, ax=image, label=context.unit)
        image.set(xlabel=drawing.TIME, ylabel="Trial", title="ERP image")
    frequencies, power = signals.spectra()
    decibels = 10 * np.log10(power[:, 1:].clip(_LEAST_POWER))
    spectrum.plot(frequencies[1:], decibels.T, color="#BBBBBB", linewidth=0.5)
    drawing.mean_and_error(spectrum, frequencies[1:], decibels, "", "black")
    spectrum.set(
        xlabel="Frequency (Hz)",
        ylabel=f"Power (dB, {context.unit}²/Hz)",
        title="Spectrum",
        xlim=(0, min(_HIGHEST_FREQUENCY, frequencies[-1])),
    )
    classes = context.run.classes
    caption = f"At {signals.channel_name}. The spectrum is of the {classes[0]} trials after preprocessing."
    if len(values):
        caption += (
            f" Each row of the image is one {classes[-1]} trial, minus the mean of that subject's other classes. The "
            "rows run subject by subject in recorded order, and are smoothed over five trials."
        )
    return Plot("erp-image-and-spectrum", figure, caption)
