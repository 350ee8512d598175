"""Simulated subjects, by default with the error potential of Xavier Fidêncio et al. (2024)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from erp_lightning.data.simulation.head import Head, directions
from erp_lightning.data.simulation.signals import brown_noise, deviate, peaks
from erp_lightning.errors import require


@dataclass(frozen=True)
class Component:
    """The response of one source in one condition: one or more Gaussian peaks.

    Args:
        condition: The name of the condition in whose trials the component occurs.
        centre: The source's place, as MNI coordinates in mm.
        latency: The time of each peak, in seconds after the event.
        width: The width of each peak in seconds, which spans six standard deviations.
        amplitude: The height of each peak at the source, in arbitrary units.
        probability: The share of trials in which the component occurs. `random` draws it for each subject.
        orientation: The dipole's direction, along the axes to the right, to the front and up.

    Raises:
        InputError: If the peaks' lists differ in length, or a latency, width or probability is out of its range.
    """

    condition: str
    centre: tuple[float, float, float]
    latency: Sequence[float]
    width: Sequence[float]
    amplitude: Sequence[float]
    probability: float | Literal["random"] = 1.0
    orientation: tuple[float, float, float] = (0.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        require(
            len(self.latency) == len(self.width) == len(self.amplitude) > 0,
            f"A component of {self.condition!r} needs one latency, width and amplitude for each of its peaks.",
        )
        require(
            all(-0.5 <= latency < 1 for latency in self.latency) and all(0 < width <= 6 for width in self.width),
            f"A component of {self.condition!r} needs latencies from -0.5 to 1 and widths from 0 to 6, in seconds.",
        )
        require(
            self.probability == "random" or 0 <= self.probability <= 1,
            f"The probability of a component of {self.condition!r} must lie from 0 to 1, or be `random`.",
        )


@dataclass(frozen=True)
class Variability:
    """How subjects and trials differ. Each deviation is a three-sigma bound.

    Args:
        position: The radius in mm within which a source's place varies between subjects.
        orientation: How far a dipole's direction varies between subjects, on each axis.
        peaks: How far each latency, width and amplitude varies between trials, as a share of its value.
        shift: How far all latencies shift together between trials, in seconds.
        shared_shift: Whether a trial's components share one shift. False draws it anew for each, as SEREEGA does.
    """

    position: float = 10.0
    orientation: float = 0.2
    peaks: float = 0.2
    shift: float = 0.1
    shared_shift: bool = True


@dataclass(frozen=True)
class Noise:
    """Brown noise from sources all over the brain.

    Args:
        gain: A factor on all of the noise.
        sources: The number of noise sources.
        spacing: The least distance between sources, in mm.
        amplitude: The largest absolute value of a source's noise in an epoch, in the components' units.
        deviation: How far that amplitude varies between trials and sources, as a three-sigma bound.
    """

    gain: float = 1.0
    sources: int = 80
    spacing: float = 25.0
    amplitude: float = 37.5
    deviation: float = 0.5


ERROR_POTENTIAL = [
    Component("correct", (0, -3, 58), [0.27, 0.35], [0.2, 0.25], [20, 10], "random"),
    Component("correct", (-6, 10, 73), [0.45], [0.15], [-40], "random"),
    Component("error", (-1, -8, 55), [0.2], [0.05], [20]),
    Component("error", (-1, -2, 43), [0.25], [0.05], [-40]),
    Component("error", (-1, 2, 55), [0.32], [0.12], [50]),
    Component("error", (-1, -14, 61), [0.45], [0.15], [-40]),
]


def source_activity(
    generator: np.random.Generator,
    conditions: np.ndarray,
    times: np.ndarray,
    components: Sequence[Component],
    variability: Variability,
) -> np.ndarray:
    """Each component's signal in each trial: (trial, component, sample)."""
    count = len(conditions)
    activity = np.zeros((count, len(components), len(times)))
    shift = deviate(generator, variability.shift, count)
    for index, component in enumerate(components):
        if not variability.shared_shift:
            shift = deviate(generator, variability.shift, count)
        for peak in zip(component.latency, component.width, component.amplitude, strict=True):
            latency, width, amplitude = (value + deviate(generator, variability.peaks * value, count) for value in peak)
            activity[:, index] += peaks(times, latency + shift, width, amplitude)
        chance = generator.uniform() if component.probability == "random" else component.probability
        occurs = (conditions == component.condition) & (generator.uniform(size=count) < chance)
        activity[~occurs, index] = 0
    return activity


def simulate_subject(
    generator: np.random.Generator,
    head: Head,
    conditions: np.ndarray,
    times: np.ndarray,
    components: Sequence[Component],
    variability: Variability,
    noise: Noise,
) -> np.ndarray:
    """One subject's epochs at the scalp, (trial, electrode, sample), in arbitrary units."""
    count = len(components)
    offsets = directions(generator, count) * variability.position * np.cbrt(generator.uniform(size=(count, 1)))
    points = head.displaced(np.array([component.centre for component in components]), offsets)
    tilts = deviate(generator, variability.orientation, (count, 3))
    orientations = np.array([component.orientation for component in components]) + tilts
    maps = head.project(
        np.vstack([points, head.spaced_points(generator, noise.sources, noise.spacing)]),
        np.vstack([orientations, directions(generator, noise.sources)]),
    ).astype(np.float32)
    activity = source_activity(generator, conditions, times, components, variability).astype(np.float32)
    amplitudes = noise.gain * (noise.amplitude + deviate(generator, noise.deviation, (len(conditions), noise.sources)))
    return np.asarray(maps[:count].T @ activity + maps[count:].T @ brown_noise(generator, amplitudes, len(times)))
