"""Decoding a signal as it arrives. Offline decoding runs through this too."""

import bisect
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike

from erp_lightning.data.checks import check_size
from erp_lightning.data.names import find_channels
from erp_lightning.data.preprocessing.alignment import RunningAlignment
from erp_lightning.data.preprocessing.filters import CausalFilter, sample_offsets, window_for
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import size_of
from erp_lightning.errors import InputError, require
from erp_lightning.models.core.classifier import Classifier, class_scores

HISTORY = 30.0
"""For how many seconds after its epoch's end a marker may still arrive."""
_HIGHEST_SFREQ = 100_000
_BLOCK = 4096  # samples that are taken in at once, so that a long chunk needs no long buffer


class Decision(NamedTuple):
    """What a decoder makes of one event.

    Args:
        onset: The event's time, in seconds of signal after the first sample.
        event: The event's name.
        probability: The probability of the positive class.
        score: The log odds of the positive class.
        decision: The name of the chosen class.
        details: Each class's probability if there are more than two, and the explanation if it was asked for.
    """

    onset: float
    event: str
    probability: float
    score: float
    decision: str
    details: dict[str, float]

    def row(self) -> dict[str, Any]:
        """Flatten the decision for a table.

        Returns:
            The fields by name, with the entries of `details` in place of that field.
        """
        fields = self._asdict()
        del fields["details"]
        return fields | self.details


class Session:
    """Takes chunks of signal and events in any order, and returns each decision as soon as its epoch is whole.

    `Decoder.start` makes one.

    Args:
        model: The trained classifier.
        settings: The preprocessing that it was trained with.
        sfreq: The signal's sampling rate in Hz.
        ch_names: The signal's channels in their order. They must include the model's own.
        unit: The unit of the samples (`V`, `mV`, `uV` or `nV`), or one for each channel.
        explain: Whether to add the model's account of each score to the decision's `details`.
        filtered: Whether the signal has been filtered already.

    Raises:
        InputError: If the rate, channels or unit do not fit, or the model cannot explain single trials.
    """

    def __init__(
        self,
        model: Classifier,
        settings: Preprocessing,
        sfreq: float,
        ch_names: Sequence[str],
        unit: str | Sequence[str],
        explain: bool,
        filtered: bool = False,
    ) -> None:
        require(
            0 < sfreq <= _HIGHEST_SFREQ,
            f"The signal's rate is {sfreq} Hz, but must be above 0 and at most {_HIGHEST_SFREQ:,}.",
        )
        self.skipped: Counter[str] = Counter()
        """How many events got no decision, by reason."""
        self._model, self._settings, self._sfreq, self._explain = model, settings, sfreq, explain
        self._n_channels = len(ch_names)
        self._picks = find_channels(model.info.ch_names, list(ch_names), "the signal")
        self._scales = np.array([[size_of(unit if isinstance(unit, str) else unit[pick])] for pick in self._picks])
        self._sections = np.empty((0, 6)) if filtered else settings.sections(sfreq)
        self._filter = CausalFilter(self._sections)
        self._align = RunningAlignment(str(settings.align)) if settings.aligns else None
        self._times = model.info.times
        offsets = sample_offsets(self._times, sfreq)
        window = window_for(offsets)
        self._start, self._length = int(window[0]), len(window)
        self._positions = offsets - window[0]
        self._keep = round(HISTORY * sfreq) + self._length
        self._buffer = np.empty((len(self._picks), 2 * self._keep + _BLOCK))
        self._first = self._count = 0  # the sample at the buffer's start, and all samples so far
        self._gaps: list[int] = []
        self._pending: list[tuple[int, float, str]] = []
        self._size_checked = settings.aligns  # alignment removes the scale
        blank = torch.zeros(1, len(self._picks), len(self._times))
        require(
            not explain or model.explain_trials(blank), f"{type(model).__name__} has no explanation of single trials."
        )
        model.logits(blank)  # the first call is the slow one

    @property
    def seconds(self) -> float:
        """How many seconds of signal have been pushed."""
        return self._count / self._sfreq

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Add the next samples of the signal.

        Args:
            chunk: Any number of samples, (channel, sample), with the channels and unit that the session started with.

        Returns:
            The decisions for the events whose epochs are now whole, in time order.

        Raises:
            InputError: If the chunk has another shape.
        """
        samples = np.asarray(chunk)
        if samples.ndim != 2 or len(samples) != self._n_channels:
            raise InputError(
                f"A chunk must be (channel, sample) with {self._n_channels} channels, but is {samples.shape}."
            )
        decisions = []
        for start in range(0, samples.shape[1], _BLOCK):
            self._append(self._filter(samples[self._picks, start : start + _BLOCK] * self._scales))
            decisions += self._decide()
        return decisions

    def mark(self, event: str, onset: float) -> list[Decision]:
        """Add an event. It may come before its samples, or up to 30 seconds after its epoch's end.

        Args:
            event: The event's name, which its decision carries.
            onset: Its time, in seconds of signal after the first sample.

        Returns:
            Its decision if its epoch is already whole and usable, and otherwise an empty list.

        Raises:
            InputError: If the onset is not finite.
        """
        require(np.isfinite(onset), f"The onset of {event!r} is {onset}.")
        bisect.insort(self._pending, (round(onset * self._sfreq) + self._start, float(onset), str(event)))
        return self._decide()

    def gap(self) -> None:
        """Say that samples were lost before the next chunk. The filter starts anew, and no epoch spans the gap."""
        self._filter = CausalFilter(self._sections)
        self._gaps = [*(gap for gap in self._gaps if self._first <= gap < self._count), self._count]

    def close(self) -> None:
        """End the signal, and count in `skipped` the events whose epochs will now never be whole."""
        self.skipped += Counter({"too near the end": len(self._pending)})
        self._pending.clear()

    def _append(self, filtered: np.ndarray) -> None:
        used = self._count - self._first
        if used + filtered.shape[1] > self._buffer.shape[1]:
            self._buffer[:, : self._keep] = self._buffer[:, used - self._keep : used]
            self._first, used = self._count - self._keep, self._keep
        self._buffer[:, used : used + filtered.shape[1]] = filtered
        self._count += filtered.shape[1]

    def _decide(self) -> list[Decision]:
        decisions = []
        while self._pending and self._pending[0][0] + self._length <= self._count:
            start, onset, event = self._pending.pop(0)
            epoch = self._epoch(start)
            if isinstance(epoch, str):
                self.skipped[epoch] += 1
            else:
                decisions.append(self._decision(epoch, onset, event))
        return decisions

    def _epoch(self, start: int) -> np.ndarray | str:
        """The epoch whose samples begin there, as the model takes it; or why there is none."""
        if start < self._first:
            return "too near the start" if start < 0 else "marked too late"
        if any(start < gap < start + self._length for gap in self._gaps):
            return "across a gap"
        stretch = self._buffer[None, :, start - self._first : start - self._first + self._length]
        epoch = self._settings.shape_epochs(stretch, self._positions, self._times, self._sfreq).astype(np.float32)
        if np.isnan(epoch[0, 0, 0]):
            return "with missing samples"
        if not self._size_checked:
            check_size(epoch, self._model.info.std)
            self._size_checked = True
        epoch, rejected = self._settings.limit(epoch)
        if rejected[0]:
            return "beyond reject_uv"
        return self._align(epoch).astype(np.float32) if self._align else epoch

    def _decision(self, epoch: np.ndarray, onset: float, event: str) -> Decision:
        classes = self._model.info.classes
        values = class_scores(self._model.logits(torch.from_numpy(epoch)).numpy(), classes, self._model.priors)
        if self._explain:
            values |= self._model.explain_trials(torch.from_numpy(epoch))
        numbers = {name: float(value[0]) for name, value in values.items()}
        probability, score, label = (numbers.pop(name) for name in ("probability", "score", "predicted"))
        return Decision(onset, event, probability, score, classes[int(label)], numbers)
