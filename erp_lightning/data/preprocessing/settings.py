"""The settings under `data.preprocessing`, and the steps that act within one epoch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal as dsp

from erp_lightning.data.preprocessing.filters import apply_filter, interpolate, steep_lowpass
from erp_lightning.errors import require

_MOST_SAMPLES = 100_000


@dataclass(frozen=True)
class Preprocessing:
    """How recordings become trials. `auto` leaves files that are already epoched as they are.

    Args:
        l_freq: High-pass edge in Hz; `auto` is 1.
        h_freq: Low-pass edge in Hz; `auto` is 10.
        causal: Filter forward only, as a live decoder must. False filters in both directions.
        sfreq: Rate of the epochs in Hz; `auto` is 256, and null keeps the recording's.
        tmin: Start of an epoch, in seconds after its event.
        tmax: End of an epoch, included.
        clip_uv: Limit filtered samples to ± this many µV.
        reject_uv: Drop a trial that has a filtered sample beyond ± this many µV.
        align: Whiten, or only scale, each subject by their own unlabelled trials so far. It is marked in every table.
        order: Of the Butterworth filter.
        notch: The mains frequency to remove, in Hz.
        reference: Subtract the mean of the chosen channels.
        detrend: Remove each epoch's linear trend.
        epoch_h_freq: A steep low-pass edge in Hz, applied within each epoch in both directions. It needs no later
            sample.
        baseline: Subtract each epoch's mean between these times. As in MNE, null stands for the epoch's start or end.
        clean: Artefact cleaning, fitted on each whole recording. It needs causal: false, and is marked in every table.
    """

    l_freq: float | Literal["auto"] | None = "auto"
    h_freq: float | Literal["auto"] | None = "auto"
    causal: bool = True
    sfreq: float | Literal["auto"] | None = "auto"
    tmin: float = 0.0
    tmax: float = 0.8
    clip_uv: float | None = None
    reject_uv: float | None = None
    align: Literal["none", "euclidean", "zscore"] | None = "none"
    order: int = 4
    notch: float | None = None
    reference: Literal["average"] | None = None
    detrend: bool = False
    epoch_h_freq: float | None = None
    baseline: tuple[float | None, float | None] | None = None
    clean: Sequence[Literal["bad_channels", "asr", "ica"]] = ()

    def __post_init__(self) -> None:
        for name in ("l_freq", "h_freq", "sfreq", "clip_uv", "reject_uv", "notch", "epoch_h_freq"):
            value = getattr(self, name)
            require(
                value in ("auto", None) or 0 < value < np.inf,
                f"data.preprocessing.{name} is {value}, but must be above 0. Use null to switch the step off.",
            )
        require(self.tmin < self.tmax, f"data.preprocessing.tmin ({self.tmin}) must be below tmax ({self.tmax}).")
        for name, limit in (("clip_uv", self.clip_uv), ("reject_uv", self.reject_uv)):
            require((limit or 1) >= 1e-3, f"data.preprocessing.{name} is {limit}, but is in µV and not in volts.")
        require(1 <= self.order <= 12, f"data.preprocessing.order is {self.order}, but must be from 1 to 12.")
        require(not (self.clean and self.causal), "data.preprocessing.clean looks ahead, so it needs causal: false.")
        object.__setattr__(self, "clean", tuple(self.clean))

    @property
    def aligns(self) -> bool:
        return self.align not in ("none", None)

    def notes(self) -> list[str]:
        """What every table of scores must say, because held-out signals were looked at."""
        notes = {
            f"aligned on each subject's own unlabelled trials ({self.align})": self.aligns,
            "cleaned with each subject's own whole recording": self.clean,
        }
        return [note for note, applies in notes.items() if applies]

    def band(self, sfreq: float, epoched: bool = False) -> tuple[float | None, float | None]:
        """The filter's edges for a signal at this rate."""
        low = (None if epoched else 1.0) if self.l_freq == "auto" else self.l_freq
        high = (None if epoched or sfreq <= 20 else 10.0) if self.h_freq == "auto" else self.h_freq
        for name, edge in (
            ("l_freq", low),
            ("h_freq", high),
            ("notch", self.notch),
            ("epoch_h_freq", self.epoch_h_freq),
        ):
            require(
                edge is None or edge < sfreq / 2,
                f"data.preprocessing.{name} is {edge} Hz, but a recording at {sfreq:g} Hz holds only "
                f"frequencies below {sfreq / 2:g} Hz. Lower it, or set it to null.",
            )
        require(
            low is None or high is None or low < high,
            f"data.preprocessing.l_freq ({low}) must be below h_freq ({high}).",
        )
        return low, high

    def sections(self, sfreq: float, epoched: bool = False) -> np.ndarray:
        """The Butterworth filter and the notch as second-order sections, (section, 6); there may be none."""
        low, high = self.band(sfreq, epoched)
        kind, edges = ("bandpass", [low, high]) if low and high else ("highpass", low) if low else ("lowpass", high)
        sections = [dsp.butter(self.order, edges, kind, fs=sfreq, output="sos")] if edges else []
        sections += [dsp.tf2sos(*dsp.iirnotch(self.notch, 30, sfreq))] if self.notch else []
        return np.vstack([np.empty((0, 6)), *sections])

    def rate(self, sfreq: float, epoched: bool = False) -> float:
        """The rate of the epochs cut from a signal at this rate."""
        return float((sfreq if epoched else 256) if self.sfreq == "auto" else self.sfreq or sfreq)

    def times(self, rate: float) -> np.ndarray:
        """The times of an epoch's samples. As in MNE, they lie on a grid through 0 and include both ends."""
        require(
            (self.tmax - self.tmin) * rate <= _MOST_SAMPLES,
            f"An epoch from {self.tmin} to {self.tmax} s at {rate:g} Hz has over {_MOST_SAMPLES:,} samples. "
            "data.preprocessing.tmin and tmax are in seconds.",
        )
        return np.arange(round(self.tmin * rate), round(self.tmax * rate) + 1) / rate

    def shape_epochs(self, windows: np.ndarray, positions: np.ndarray, times: np.ndarray, sfreq: float) -> np.ndarray:
        """From stretches of filtered signal (trial, channel, sample) to epochs, read at `positions` within them."""
        missing = ~np.isfinite(windows).all(axis=(1, 2))
        windows = np.where(missing[:, None, None], 0, windows) if missing.any() else windows
        if self.reference:
            require(windows.shape[1] > 1, "An average reference leaves nothing of a single channel.")
            windows = windows - windows.mean(axis=1, keepdims=True)
        if self.detrend and len(windows):
            windows = dsp.detrend(windows)
        if self.epoch_h_freq and len(windows):
            windows = apply_filter(windows, steep_lowpass(self.epoch_h_freq, sfreq), causal=False)
        epochs = interpolate(windows, positions)
        if self.baseline:
            epochs -= epochs[..., _baseline_mask(self.baseline, times)].mean(axis=2, keepdims=True)
        epochs[missing] = np.nan
        return epochs

    def limit(self, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Clip epochs (trial, channel, sample), and say which trials to reject."""
        rejected = np.abs(epochs).max(axis=(1, 2), initial=0) > (self.reject_uv or np.inf)
        return (epochs.clip(-self.clip_uv, self.clip_uv) if self.clip_uv else epochs), rejected


def _baseline_mask(baseline: Sequence[float | None], times: np.ndarray) -> np.ndarray:
    start, stop = (edge if given is None else given for given, edge in zip(baseline, times[[0, -1]], strict=True))
    inside, step = (times >= start - 1e-9) & (times <= stop + 1e-9), np.ptp(times[:2])
    require(
        inside.any() and times[0] - step <= start and stop <= times[-1] + step,
        f"data.preprocessing.baseline, {start:g} to {stop:g} s, must lie within the epoch, which runs from "
        f"{times[0]:.3g} to {times[-1]:.3g} s. Change it, or data.preprocessing.tmin and tmax.",
    )
    return np.asarray(inside)
