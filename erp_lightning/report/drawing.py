"""The look of the figures, and what several of them draw."""

import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.05,
    "text.parse_math": False,  # names are text, whatever they hold
    "axes.formatter.use_mathtext": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "erp-lightning",
    "pdf.fonttype": 42,
}
WIDTH = 7.2
# Okabe and Ito's colours, then Paul Tol's. Beyond the first few, markers and dashes differ too.
_MODEL_COLOURS = (
    "#0072B2 #E69F00 #009E73 #CC79A7 #56B4E9 #D55E00 #000000 #882255 #999933 #332288 #44AA99 #AA4499 #117733 "
    "#888888 #661100 #6699CC"
).split()
PART_COLOURS = ("#4477AA", "#EE6677", "#228833", "#CCBB44", "#66CCEE", "#AA3377", "#EE7733", "#332288")
DIVERGING = "RdBu_r"
TIME = "Time after the event (ms)"
MOST_NAMED_ROWS = 45
_MODEL_MARKERS = "osD^vPX"
_MODEL_DASHES = ("-", "--", ":")
_MODELS_PER_DASH = 6
_POSITIVE_COLOUR = "#BB2255"
OTHER_CLASS_COLOURS = ("#555555", *PART_COLOURS[::2], *PART_COLOURS[3::2])
_LEGEND_WIDTH = 95  # in characters
_LEGEND_HANDLE_WIDTH = 8  # in characters
_MOST_LEGEND_COLUMNS = 5
_LEGEND_ROW_HEIGHT = 0.2  # inches
_MAPS_PER_ROW = 5
_FEWEST_MAPPED_CHANNELS = 4
_LEAST_SPREAD = 0.1  # of the channels across their main axis, in head radii
_NUDGE = 1e-3  # head radii: too little to see


def cycled(options: Sequence[str], index: int) -> str:
    """The option at an index, starting over after the last."""
    return options[index % len(options)]


def model_styles(models: Iterable[str]) -> dict[str, dict[str, Any]]:
    return {
        model: {
            "color": cycled(_MODEL_COLOURS, index),
            "marker": cycled(_MODEL_MARKERS, index),
            "linestyle": cycled(_MODEL_DASHES, index // _MODELS_PER_DASH),
        }
        for index, model in enumerate(dict.fromkeys(models))
    }


def class_colour(label: int, n_classes: int) -> str:
    return _POSITIVE_COLOUR if label == n_classes - 1 else cycled(OTHER_CLASS_COLOURS, label)


def part_colour(index: int) -> str:
    return cycled(PART_COLOURS, index)


def panels(count: int = 1, columns: int = 2, height: float = 2.6, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width, whose rows are each `height` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Figure((WIDTH, height * rows))
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).flat)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def legend(figure: Figure, axes: Axes) -> None:
    """One legend under the figure, which grows to make room."""
    # Matplotlib skips labels that start with an underscore, so they carry a leading space.
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        entry_width = max(map(len, labels)) + _LEGEND_HANDLE_WIDTH
        columns = int(np.clip(_LEGEND_WIDTH // entry_width, 1, _MOST_LEGEND_COLUMNS))
        rows = math.ceil(len(labels) / columns)
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_HEIGHT * rows + 0.1)
        figure.legend(handles, labels, loc="outside lower center", ncols=columns)


def short(name: object, most: int = 28) -> str:
    """A name that fits a label, and that Matplotlib shows even if it starts with an underscore."""
    text = str(name)
    shortened = text if len(text) <= most else text[: most - 1] + "…"
    return f" {shortened}" if text.startswith("_") else shortened


def title(axes: Axes, text: str, width: int = 34) -> None:
    axes.set_title(textwrap.fill(text, width))


def mean_and_error(
    axes: Axes, x: np.ndarray, curves: Sequence[np.ndarray] | np.ndarray, label: str, colour: str, **line: Any
) -> None:
    """The mean of some curves, in a band of one standard error."""
    values = np.reshape(curves, (-1, len(x)))
    values = values[np.isfinite(values).all(axis=1)]
    if len(values):
        mean = values.mean(axis=0)
        error = stats.sem(values) if len(values) > 1 else 0
        axes.plot(x, mean, color=colour, label=short(label, 40), **line)
        axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.18, linewidth=0)


def zero_line(axes: Axes, level: float = 0) -> None:
    axes.axhline(level, color="#999999", linewidth=0.6, zorder=0)


def heat_map(axes: Axes, values: np.ndarray, x: np.ndarray, limit: float, rows: Sequence[str] = ()) -> Any:
    """Values (row, x) on a scale that is symmetric about zero, with as many row names as fit."""
    half = (x[1] - x[0]) / 2 if len(x) > 1 else 0.5
    extent = (x[0] - half, x[-1] + half, len(values) - 0.5, -0.5)
    limit = limit if limit > 0 else 1
    image = axes.imshow(
        values,
        DIVERGING,
        aspect="auto",
        vmin=-limit,
        vmax=limit,
        extent=extent,
        interpolation="nearest" if len(rows) else "auto",
    )
    if len(rows):
        step = math.ceil(len(rows) / MOST_NAMED_ROWS)
        axes.set_yticks(range(0, len(rows), step), [short(row, 14) for row in rows[::step]], fontsize=7)
    return image


def can_map(positions: np.ndarray) -> bool:
    """Whether enough channels have a place, and not all in one line."""
    known = _flat(positions[np.isfinite(positions).all(axis=1)])
    if len(known) < _FEWEST_MAPPED_CHANNELS or len(np.unique(known, axis=0)) < len(known):
        return False
    _, spreads, _ = np.linalg.svd(known - known.mean(axis=0))
    return bool(spreads[1] > _LEAST_SPREAD)


def scalp_maps(values: np.ndarray, titles: Sequence[str], positions: np.ndarray, unit: str) -> Figure:
    """A map for each row of values (map, channel), on one scale. A channel with no place is left out."""
    # One more panel holds the colour bar. A full row keeps a few maps at their usual size.
    figure, axes = panels(max(len(values) + 1, _MAPS_PER_ROW), columns=_MAPS_PER_ROW, height=1.8)
    axes, spare = axes[: len(values)], axes[len(values) :]
    for unused in spare:
        unused.set_axis_off()
    known = np.isfinite(positions).all(axis=1)
    places = _flat(positions[known])
    # Points on one circle, such as C3, C4, P3 and P4, have no single triangulation, and Qhull refuses them.
    places += np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, places.shape)
    limit = float(np.abs(values).max()) or 1.0
    for panel, row, text in zip(axes, values, titles, strict=True):
        image, _ = mne.viz.plot_topomap(
            row[known],
            places,
            axes=panel,
            show=False,
            sphere=1.0,
            cmap=DIVERGING,
            vlim=(-limit, limit),
            contours=0,
            extrapolate="local",  # no colour far from any electrode
            image_interp="linear",
            res=48,
        )
        title(panel, text, 18)
    figure.colorbar(image, spare[0].inset_axes((0.1, 0.15, 0.07, 0.7)), label=unit)
    return figure


def _flat(directions: np.ndarray) -> np.ndarray:
    """The head seen from above, with the equator at a radius of 1."""
    radius = np.arccos(directions[:, 2].clip(-1, 1)) / (np.pi / 2)
    angle = np.arctan2(directions[:, 1], directions[:, 0])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
