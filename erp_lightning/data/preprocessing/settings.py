"""The settings under `data.preprocessing`, and the steps that act within one epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, Self

import numpy as np
from scipy import signal as dsp

from erp_lightning.data.preprocessing.filters import apply_filter, interpolate, steep_lowpass
from erp_lightning.errors import require

MODEL_CHANNELS = "eeg"
"""In a mapping of limits, the key for all the channels that the model sees."""
_AUTO_L_FREQ, _AUTO_H_FREQ, _AUTO_SFREQ = 1.0, 10.0, 256.0  # Hz
_NOTCH_QUALITY = 30  # the notch's frequency over its width
_LEAST_LIMIT_UV = 1e-3  # a smaller limit was surely meant in volts
_MOST_SAMPLES = 100_000
_ROUNDING = 1e-9  # seconds


@dataclass(frozen=True)
class _KnowsItsArguments:
    """A base of its own, since jsonargparse would read the settings from a `__new__` in the class itself."""

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        instance = super().__new__(cls)
        in_order = [field.name for field in fields(cls)][: len(args)]
        object.__setattr__(instance, "_given", frozenset([*in_order, *kwargs]))
        return instance


@dataclass(frozen=True)
class Preprocessing(_KnowsItsArguments):
    """How recordings become trials. Under `auto`, files of epochs keep their own filter and rate.

    Args:
        l_freq: The high-pass edge in Hz. `auto` is 1, and null switches it off.
        h_freq: The low-pass edge in Hz. `auto` is 10, and null switches it off.
        causal: Filter forward only, as a live decoder must. False filters in both directions.
        sfreq: The rate of the epochs in Hz. `auto` is 256, and null keeps the recording's.
        tmin: The start of an epoch, in seconds after its event.
        tmax: The end of an epoch, in seconds after its event. That sample is included.
        clip_uv: Limit filtered samples to ± this many µV.
        reject_uv: Drop a trial that has a filtered sample beyond ± this many µV. A mapping such as {VEOG: 75, eeg: 150}
            gives a limit for each channel that it names, which the model need not see. `eeg` means the model's
            channels.
        align: `euclidean` whitens each subject's epochs by their own unlabelled trials so far, and `zscore` only scales
            each channel. Every table of scores then has a note.
        order: The order of the Butterworth filter, from 1 to 12.
        notch: The mains frequency to remove, in Hz.
        reference: `average` subtracts the mean of the chosen channels from each of them. A list such as [M1, M2]
            subtracts the mean of those channels, which need not be among the chosen ones.
        detrend: Remove each epoch's linear trend.
        epoch_h_freq: A steep low-pass edge in Hz, applied within each epoch in both directions. It needs no later
            sample.
        baseline: Subtract each epoch's mean between these two times, in seconds. As in MNE, null stands for the epoch's
            start or end. It may begin before `tmin`.
        clean: Artefact cleaning, fitted on each whole recording. It needs causal: false, and is marked in every table.
        reject_peak_to_peak_uv: Drop a trial in which a channel's largest and smallest samples differ by more µV than
            this. It takes a mapping too, as `reject_uv` does.
        interpolate_bads: Replace each channel that a file marks as bad by a mix of the others. False leaves it out.
        rename: New names for channels, as in {EEG 1: Fz}.
        montage: Where the channels lie: the name of one of MNE's montages, a file that MNE reads as one, or a list of
            standard names. Numbered channels such as `EEG 1` get its names in order.
        reject_flat_uv: Drop a trial in which one of the model's channels spans fewer µV than this, after filtering.

    Raises:
        InputError: If a setting is out of its range, or `clean` is combined with a causal filter.
    """

    l_freq: float | Literal["auto"] | None = "auto"
    h_freq: float | Literal["auto"] | None = "auto"
    causal: bool = True
    sfreq: float | Literal["auto"] | None = "auto"
    tmin: float = 0.0
    tmax: float = 0.8
    clip_uv: float | None = None
    reject_uv: float | dict[str, float] | None = None
    align: Literal["none", "euclidean", "zscore"] | None = "none"
    order: int = 4
    notch: float | None = None
    reference: Literal["average"] | list[str] | None = None
    detrend: bool = False
    epoch_h_freq: float | None = None
    baseline: tuple[float | None, float | None] | None = None
    clean: Sequence[Literal["bad_channels", "asr", "ica"]] = ()
    reject_peak_to_peak_uv: float | dict[str, float] | None = None
    interpolate_bads: bool = True
    rename: dict[str, str] | None = None
    montage: str | list[str] | dict[str, list[float]] | None = None
    reject_flat_uv: float | None = None

    def __post_init__(self) -> None:
        for name in ("l_freq", "h_freq", "sfreq", "clip_uv", "notch", "epoch_h_freq", "reject_flat_uv"):
            value = getattr(self, name)
            require(
                value in ("auto", None) or 0 < value < np.inf,
                f"data.preprocessing.{name} is {value}, but must be above 0. Use null to switch the step off.",
            )
        require(self.tmin < self.tmax, f"data.preprocessing.tmin ({self.tmin}) must be below tmax ({self.tmax}).")
        for name in ("clip_uv", "reject_uv", "reject_peak_to_peak_uv"):
            for limit in by_channel(getattr(self, name)).values():
                require(limit > 0, f"data.preprocessing.{name} is {limit}, but must be above 0. Use null for no limit.")
                require(
                    limit >= _LEAST_LIMIT_UV,
                    f"data.preprocessing.{name} is {limit}, but is in µV and not in volts. For 100 µV, write 100.",
                )
        require(self.reference != [], "data.preprocessing.reference is empty. Use null to keep the recording's own.")
        require(1 <= self.order <= 12, f"data.preprocessing.order is {self.order}, but must be from 1 to 12.")
        require(
            not (self.clean and self.causal),
            "data.preprocessing.clean looks at the whole recording, so it needs causal: false. "
            "Set that too, or remove `clean`.",
        )
        object.__setattr__(self, "clean", tuple(self.clean))

    @property
    def given(self) -> frozenset[str]:
        """The names of the settings that were written, even where they have their default values."""
        return vars(self)["_given"]

    @property
    def aligns(self) -> bool:
        """Whether each subject's trials are aligned."""
        return self.align not in ("none", None)

    def notes(self) -> list[str]:
        """Say which steps look at the held-out signals.

        Returns:
            A phrase for each, which every table of scores must show.
        """
        notes = []
        if self.aligns:
            notes.append(f"aligned on each subject's own unlabelled trials ({self.align})")
        if self.clean:
            notes.append("cleaned with each subject's own whole recording")
        return notes

    def band(self, sfreq: float, epoched: bool = False) -> tuple[float | None, float | None]:
        """Work out the filter's edges, with `auto` resolved.

        Args:
            sfreq: The recording's rate in Hz.
            epoched: Whether the recording is already cut into epochs.

        Returns:
            The high-pass and the low-pass edge in Hz. An edge that is switched off is None.

        Raises:
            InputError: If a frequency is not below half the rate, or `l_freq` is not below `h_freq`.
        """
        auto_low = None if epoched else _AUTO_L_FREQ
        auto_high = None if epoched or sfreq / 2 <= _AUTO_H_FREQ else _AUTO_H_FREQ
        low = auto_low if self.l_freq == "auto" else self.l_freq
        high = auto_high if self.h_freq == "auto" else self.h_freq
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
        """Design the Butterworth filter and the notch.

        Args:
            sfreq: The recording's rate in Hz.
            epoched: Whether the recording is already cut into epochs.

        Returns:
            Second-order sections, (section, 6). There are none if nothing is filtered.

        Raises:
            InputError: If a frequency is not below half the rate, or `l_freq` is not below `h_freq`.
        """
        low, high = self.band(sfreq, epoched)
        sections = [np.empty((0, 6))]
        if low and high:
            sections.append(dsp.butter(self.order, [low, high], "bandpass", fs=sfreq, output="sos"))
        elif low:
            sections.append(dsp.butter(self.order, low, "highpass", fs=sfreq, output="sos"))
        elif high:
            sections.append(dsp.butter(self.order, high, "lowpass", fs=sfreq, output="sos"))
        if self.notch:
            sections.append(dsp.tf2sos(*dsp.iirnotch(self.notch, _NOTCH_QUALITY, sfreq)))
        return np.vstack(sections)

    def rate(self, sfreq: float, epoched: bool = False) -> float:
        """Work out the rate of the epochs, with `auto` resolved.

        Args:
            sfreq: The recording's rate in Hz.
            epoched: Whether the recording is already cut into epochs.

        Returns:
            The rate in Hz.
        """
        if self.sfreq == "auto":
            return float(sfreq) if epoched else _AUTO_SFREQ
        return float(self.sfreq or sfreq)

    def times(self, rate: float) -> np.ndarray:
        """Work out the times of an epoch's samples.

        Args:
            rate: The rate of the epochs in Hz.

        Returns:
            Seconds after the event, (sample,). As in MNE, they lie on a grid through 0 and include both ends.

        Raises:
            InputError: If an epoch would have over 100,000 samples.
        """
        require(
            (self.tmax - self.tmin) * rate <= _MOST_SAMPLES,
            f"An epoch from {self.tmin} to {self.tmax} s at {rate:g} Hz has over {_MOST_SAMPLES:,} samples. "
            "data.preprocessing.tmin and tmax are in seconds.",
        )
        return np.arange(round(self.tmin * rate), round(self.tmax * rate) + 1) / rate

    def shape_epochs(self, windows: np.ndarray, positions: np.ndarray, times: np.ndarray, sfreq: float) -> np.ndarray:
        """Turn stretches of signal into epochs: re-reference, detrend, low-pass, resample and subtract the baseline.

        Args:
            windows: The stretches of filtered signal, (trial, channel, recorded sample), in µV.
            positions: Where each of an epoch's samples lies within a stretch, (sample,), in fractional samples.
            times: The times of those samples, (sample,), in seconds after the event.
            sfreq: The recording's rate in Hz.

        Returns:
            The epochs, (trial, channel, sample), in µV. One that had a missing sample is all NaN.

        Raises:
            InputError: If the baseline lies outside the epoch, or a single channel is to get an average reference.
        """
        missing = ~np.isfinite(windows).all(axis=(1, 2))
        windows = np.where(missing[:, None, None], 0, windows) if missing.any() else windows
        if self.reference == "average":
            require(
                windows.shape[1] > 1,
                "An average reference leaves nothing of a single channel. Set data.preprocessing.reference to null.",
            )
            windows = windows - windows.mean(axis=1, keepdims=True)
        if self.detrend and len(windows):
            windows = dsp.detrend(windows)
        if self.epoch_h_freq and len(windows):
            windows = apply_filter(windows, steep_lowpass(self.epoch_h_freq, sfreq), causal=False)
        epochs = interpolate(windows, positions)
        if self.baseline:
            epochs -= epochs[..., baseline_mask(self.baseline, times)].mean(axis=2, keepdims=True)
        epochs[missing] = np.nan
        return epochs

    def limit(self, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Apply `clip_uv` and `reject_uv`.

        Args:
            epochs: The epochs, (trial, channel, sample), in µV.

        Returns:
            The clipped epochs, and a mask (trial,) of those to reject, which are judged before clipping.
        """
        rejected = np.abs(epochs).max(axis=(1, 2), initial=0) > by_channel(self.reject_uv).get(MODEL_CHANNELS, np.inf)
        return (epochs.clip(-self.clip_uv, self.clip_uv) if self.clip_uv else epochs), rejected


def by_channel(limits: float | dict[str, float] | None) -> dict[str, float]:
    """A limit in its long form, as a mapping from channels."""
    if not isinstance(limits, dict):
        return {} if limits is None else {MODEL_CHANNELS: limits}
    return {MODEL_CHANNELS if name.casefold() == MODEL_CHANNELS else name: limit for name, limit in limits.items()}


def baseline_mask(baseline: Sequence[float | None], times: np.ndarray) -> np.ndarray:
    """Which of these times lie in the baseline."""
    first, last = baseline
    start = times[0] if first is None else first
    stop = times[-1] if last is None else last
    inside = (times >= start - _ROUNDING) & (times <= stop + _ROUNDING)
    step = np.ptp(times[:2])
    require(
        inside.any() and times[0] - step <= start and stop <= times[-1] + step,
        f"data.preprocessing.baseline, {start:g} to {stop:g} s, must end within the epoch, which runs from "
        f"{times[0]:.3g} to {times[-1]:.3g} s. Change it, or data.preprocessing.tmin and tmax.",
    )
    return np.asarray(inside)
