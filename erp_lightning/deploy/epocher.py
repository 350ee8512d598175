"""Cutting epochs from a signal as it arrives."""

import bisect
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from erp_lightning.data.checks import check_size
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.preprocessing.alignment import RunningAlignment
from erp_lightning.data.preprocessing.channels import with_judged
from erp_lightning.data.preprocessing.cutter import MISSING, Cutter
from erp_lightning.data.preprocessing.filters import CausalFilter
from erp_lightning.data.preprocessing.settings import Preprocessing

HISTORY = 30.0
"""For how many seconds after its epoch's end a marker may still arrive."""
MARKED_BAD = "marked bad"
_BLOCK = 4096  # samples that are taken in at once, so that a long chunk needs no long buffer


class Marker(NamedTuple):
    """An event that waits for its samples."""

    onset: float
    event: str
    of_a_class: bool
    """Whether training cut trials at such events. Only those are aligned together."""
    wanted: bool = True
    """False for an event that only the alignment needs."""
    row: int = -1
    """Its place among a recording's events."""


class Epocher:
    """Filters a signal in µV, and gives each marker's epoch as the model takes it as soon as the epoch is whole."""

    def __init__(
        self, info: FoldInfo, settings: Preprocessing, sfreq: float, delay: float, filtered: bool = False
    ) -> None:
        self.skipped: Counter[str] = Counter()
        self.sfreq, self._delay = sfreq, delay
        self._cutter = Cutter(settings, info.ch_names, info.times, info.sfreq, sfreq)
        self._length = len(self._cutter.window)
        self._sections = np.empty((0, 6)) if filtered else settings.sections(sfreq)
        self._filter = CausalFilter(self._sections)
        self._shaper = Shaper(self._cutter, info, settings)
        self._keep = round(HISTORY * sfreq) + self._length
        self._buffer = np.empty((len(with_judged(info.ch_names, settings)), 2 * self._keep + _BLOCK))
        self._first = self._count = 0  # the sample at the buffer's start, and all samples so far
        self._gaps: list[int] = []
        self._bad_spans: list[tuple[float, float]] = []
        self._pending: list[tuple[int, Marker]] = []

    @property
    def seconds(self) -> float:
        return self._count / self.sfreq

    def waits_for(self, onset: float) -> bool:
        """Whether the epoch of an event at about this time is not yet whole."""
        return any(abs(marker.onset - onset) <= 1 / self.sfreq for _, marker in self._pending)

    def waits_before(self, onset: float) -> bool:
        """Whether the epoch of any earlier event is not yet whole."""
        return bool(self._pending) and self._pending[0][1].onset < onset

    def push(self, signal: np.ndarray) -> Iterator[tuple[Marker, np.ndarray]]:
        for start in range(0, signal.shape[1], _BLOCK):
            self._append(self._filter(signal[:, start : start + _BLOCK]))
            yield from self._ready()

    def mark(self, marker: Marker) -> Iterator[tuple[Marker, np.ndarray]]:
        first = round((marker.onset + self._delay) * self.sfreq) + int(self._cutter.window[0])
        bisect.insort(self._pending, (first, marker))
        return self._ready()

    def mark_bad(self, onset: float, duration: float) -> None:
        self._bad_spans = [span for span in self._bad_spans if span[1] >= self._first]
        self._bad_spans.append((onset * self.sfreq, (onset + duration) * self.sfreq))

    def gap(self) -> None:
        self._filter = CausalFilter(self._sections)
        self._gaps = [*(gap for gap in self._gaps if self._first <= gap < self._count), self._count]

    def close(self) -> None:
        self.skipped.update("too near the end" for _, marker in self._pending if marker.wanted)
        self._pending.clear()

    def _append(self, filtered: np.ndarray) -> None:
        used = self._count - self._first
        if used + filtered.shape[1] > self._buffer.shape[1]:
            self._buffer[:, : self._keep] = self._buffer[:, used - self._keep : used]
            self._first, used = self._count - self._keep, self._keep
        self._buffer[:, used : used + filtered.shape[1]] = filtered
        self._count += filtered.shape[1]

    def _ready(self) -> Iterator[tuple[Marker, np.ndarray]]:
        while self._pending and self._pending[0][0] + self._length <= self._count:
            start, marker = self._pending.pop(0)
            epoch = self._epoch(start, marker)
            if not marker.wanted:
                continue
            if isinstance(epoch, str):
                self.skipped[epoch] += 1
            else:
                yield marker, epoch

    def _epoch(self, start: int, marker: Marker) -> np.ndarray | str:
        """The epoch whose samples begin there, or why there is none."""
        last = start + self._length - 1
        if start < self._first:
            return "too near the start" if start < 0 else "marked too late"
        if any(start < gap <= last for gap in self._gaps):
            return "across a gap"
        if any(start < end and begin <= last for begin, end in self._bad_spans):
            return MARKED_BAD
        return self._shaper(self._buffer[:, start - self._first : last + 1 - self._first], marker)


class Shaper:
    """The steps of training that follow the filter, for one epoch after another."""

    def __init__(self, cutter: Cutter, info: FoldInfo, settings: Preprocessing) -> None:
        self._cutter, self._std, self._aligns = cutter, info.std, settings.aligns
        self._alignments = {of_a_class: RunningAlignment(str(settings.align)) for of_a_class in (True, False)}
        self._size_checked = settings.aligns  # alignment removes the scale

    def __call__(self, stretch: np.ndarray, marker: Marker) -> np.ndarray | str:
        """From the samples (channel, sample) of the cutter's window to an epoch, or the reason why there is none."""
        epochs, faults = self._cutter(stretch[None])
        if faults[MISSING][0]:
            return "with missing samples"
        if not self._size_checked:
            check_size(epochs, self._std)
            self._size_checked = True
        for reason, lost in faults.items():
            if lost[0]:
                return reason
        epochs = self._cutter.clipped(epochs)
        return (self._alignments[marker.of_a_class](epochs).astype(np.float32) if self._aligns else epochs)[0]
