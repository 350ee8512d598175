"""Measures of the data themselves, from what a run keeps of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from erp_lightning.analysis.statistics import correlation
from erp_lightning.runs.run import Run

OUTCOMES = {"TP": (True, True), "FP": (False, True), "TN": (False, False), "FN": (True, False)}
_SMOOTHED_TRIALS = 5
_BASELINE = 0.2  # seconds before the event
_STAND_IN_BASELINE = 0.05  # seconds from the epoch's start
_ROUNDING = 1e-9  # seconds


@dataclass(frozen=True, eq=False)
class Signals:
    """The scored subjects' data, in µV."""

    subjects: list[str]
    times: np.ndarray
    starts: np.ndarray
    """Each class's first time. They differ only between combined datasets, whose classes cannot be subtracted."""
    ch_names: np.ndarray
    positions: np.ndarray
    channel: np.ndarray
    means: np.ndarray
    """(subject, class, channel, sample); NaN where a subject lacks a class."""
    traces: np.ndarray
    """(trial, sample) at `channel`, subject by subject, with their `labels` and `owners`."""
    labels: np.ndarray
    owners: np.ndarray

    @classmethod
    def of(cls, run: Run) -> Self:
        return cls(run.subjects, **run.arrays(run.folder / "data.npz"))

    @property
    def channel_name(self) -> str:
        return str(self.ch_names[self.channel])

    @property
    def _classes_start_together(self) -> bool:
        return bool(np.ptp(self.starts) == 0)

    @cached_property
    def differences(self) -> np.ndarray:
        """Positive minus the other classes, for the subjects who have them all: (subject, channel, sample)."""
        differences = self.means[:, -1] - self.means[:, :-1].mean(axis=1)
        if not self._classes_start_together:
            return np.asarray(differences[:0])
        has_all_classes = np.isfinite(differences).all(axis=(1, 2))
        return np.asarray(differences[has_all_classes])

    def traces_of(self, predictions: pd.DataFrame) -> np.ndarray:
        """The trial behind each row of predictions."""
        firsts = np.searchsorted(self.owners, pd.Index(self.subjects).get_indexer(predictions["subject"]))
        return np.asarray(self.traces[firsts + predictions["trial"].to_numpy()])

    def latency_spread(self) -> float:
        """The standard deviation over subjects of the latency of the difference wave's largest peak, in seconds."""
        latencies = self.times[np.abs(self.differences[:, self.channel]).argmax(axis=1)]
        return float(latencies.std(ddof=1)) if len(latencies) > 1 else np.nan

    def erp_image(self) -> np.ndarray:
        """Positive trials minus their subject's mean other trial, in recorded order, smoothed over five trials."""
        images = []
        positive = self.labels == self.means.shape[1] - 1
        for owner in range(len(self.subjects)):
            own = self.owners == owner
            if (own & positive).any() and (own & ~positive).any() and self._classes_start_together:
                image = self.traces[own & positive] - self.traces[own & ~positive].mean(axis=0)
                images.append(ndimage.uniform_filter1d(image, _SMOOTHED_TRIALS, axis=0, mode="nearest"))
        return np.concatenate([self.traces[:0], *images])

    def spectra(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and each subject's mean power density of the first class in µV²/Hz: (subject, frequency)."""
        frequencies, power = signal.periodogram(self.traces, 1 / (self.times[1] - self.times[0]), "hann")
        return frequencies, self._by_subject(power)

    def baseline_noise(self) -> tuple[np.ndarray, tuple[float, float]]:
        """Each subject's RMS in the first class's baseline, and that window: the last 200 ms before the event.

        Epochs that start at the event have none, so their first 50 ms stand in. A subject who lacks the first class,
        as a patient does, is measured on all of their trials.
        """
        before = (self.times < 0) & (self.times >= -_BASELINE - _ROUNDING)
        window = before if before.sum() > 1 else self.times <= self.times[0] + _STAND_IN_BASELINE + _ROUNDING
        each = np.square(self.traces[:, window]).mean(axis=1)
        of_all_trials = pd.Series(each).groupby(self.owners).mean().reindex(range(len(self.subjects)))
        power = self._by_subject(each)
        power = np.where(np.isnan(power), of_all_trials, power)
        return np.sqrt(power), (float(self.times[window][0]), float(self.times[window][-1]))

    def outcome_waves(self, predictions: pd.DataFrame) -> dict[str, dict[str, np.ndarray]]:
        """For each of TP, FP, TN and FN, each subject's mean trial."""
        last, traces = self.means.shape[1] - 1, self.traces_of(predictions)
        actual, called = (predictions[column].to_numpy() == last for column in ("label", "predicted"))
        subjects = predictions["subject"].to_numpy()
        masks = {
            name: (actual == is_positive) & (called == is_called) for name, (is_positive, is_called) in OUTCOMES.items()
        }
        return {
            name: {subject: traces[mask & (subjects == subject)].mean(axis=0) for subject in pd.unique(subjects[mask])}
            for name, mask in masks.items()
        }

    def _by_subject(self, values: np.ndarray) -> np.ndarray:
        chosen = self.labels == 0
        means = pd.DataFrame(values[chosen]).groupby(self.owners[chosen]).mean().reindex(range(len(self.subjects)))
        return np.asarray(means.to_numpy().reshape(len(self.subjects), *values.shape[1:]))


def outcome_correlations(waves: dict[str, dict[str, np.ndarray]], other: str) -> list[float]:
    """For each subject who has both, Pearson's r between the true positives' wave and another outcome's."""
    return [
        correlation(wave, waves[other][subject]) for subject, wave in waves["TP"].items() if subject in waves[other]
    ]
