"""The epochs of a whole recording, cut by the code that cuts them live."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, Self, TypeAlias

import mne
import numpy as np
import pandas as pd

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.names import natural_order
from erp_lightning.data.preprocessing import selection
from erp_lightning.data.preprocessing.channels import read_channels
from erp_lightning.data.preprocessing.cutter import Cutter
from erp_lightning.data.preprocessing.epoching import prefilter
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.opening import read_recording, reading
from erp_lightning.data.readers.signal_tables.layout import TableLayout
from erp_lightning.data.recording import Recording
from erp_lightning.data.stuck import recording_notices
from erp_lightning.deploy.epocher import MARKED_BAD, Epocher, Marker, Shaper
from erp_lightning.deploy.intake import unrepeated_steps
from erp_lightning.errors import listing, log, require, unknown

Given: TypeAlias = str | Path | mne.io.BaseRaw | mne.BaseEpochs


@dataclasses.dataclass(frozen=True)
class NewRecording:
    """A recording that a decoder was given, with its name for messages and the notes that its results carry."""

    recording: Recording
    name: str
    notes: list[str]

    @classmethod
    def of(cls, given: Given, unit: str | None, delay: float, origin: Mapping[str, Any]) -> Self:
        """Open it for a decoder of this origin."""
        recording, name = _opened(given, unit, delay, table_layout(origin))
        for notice in unrepeated_steps(origin, recording.epoched, projected=bool(recording.signal.info["projs"])):
            log.warning("%s", notice)
        return cls(recording, name, [*origin["notes"], *(["simulated recording"] if recording.simulated else [])])

    def event_epochs(
        self, trained: Collection[str], wanted: Collection[str], info: FoldInfo, settings: Preprocessing
    ) -> Iterator[tuple[Marker, np.ndarray]]:
        """The `epochs` of the wanted events, or of every event if none is named."""
        named = dataclasses.replace(self, recording=selection.with_classes(self.recording, [*trained, *wanted]))
        return named.epochs(_markers_of(named.recording, trained, wanted, self.name), info, settings)

    def epochs(
        self, markers: list[Marker], info: FoldInfo, settings: Preprocessing
    ) -> Iterator[tuple[Marker, np.ndarray]]:
        """Each marker that has a usable epoch, and afterwards a notice of the others."""
        skipped, found = Counter[str](), False
        for pair in _epochs_of(self.recording, markers, info, settings, skipped, self.name):
            found = True
            yield pair
        reasons = listing(f"{count} {reason}" for reason, count in (+skipped).items())
        require(found, f"No event of {self.name} could be scored. Skipped: {reasons}.")
        if skipped.total():
            log.warning("Skipped events: %s.", reasons)

    def with_notes(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(note="; ".join(self.notes)) if self.notes else table


def table_layout(trained: Mapping[str, Any]) -> TableLayout | None:
    """How the training data's tables were read, from a decoder's origin or a dataset's settings. New ones follow it."""
    return TableLayout(**trained["table"]) if trained.get("table") else None


def _opened(recording: Given, unit: str | None, delay: float, table: TableLayout | None) -> tuple[Recording, str]:
    """A file or an MNE object as a recording, with its name for messages."""
    if isinstance(recording, str | Path):
        name, found = str(recording), read_recording(Path(recording).expanduser(), table)
    else:
        require(
            isinstance(recording, mne.io.BaseRaw | mne.BaseEpochs),
            f"The recording is a {type(recording).__name__}. Give a file's path, or MNE's Raw or Epochs.",
        )
        is_lazy = isinstance(recording, mne.BaseEpochs) and not recording.preload
        whole = recording.copy().drop_bad(verbose="error") if is_lazy else recording  # or its events could still change
        name, found = "the recording", Recording.from_mne(whole)
    events = found.events.reset_index(drop=True)
    return dataclasses.replace(found, events=events, unit=unit or found.unit, delay=delay), name


def _markers_of(recording: Recording, trained: Collection[str], wanted: Collection[str], where: str) -> list[Marker]:
    """Each event to score, and each other one that training would have aligned."""
    events = recording.events[selection.are_events(recording)]
    require(len(events), f"{where} has no events to score. `erp-lightning inspect` says where they can come from.")
    for name in wanted:
        if not selection.named(events, [name]).any():
            known = sorted(set(events["event"]), key=natural_order)
            raise unknown("event", name, known, where)
    of_a_class = selection.named(events, trained)
    is_wanted = selection.named(events, wanted) if wanted else pd.Series(True, events.index)
    fields = zip(events["onset"], events["event"], of_a_class, is_wanted, events.index, strict=True)
    return [marker for marker in map(Marker._make, fields) if marker.of_a_class or marker.wanted]


def _epochs_of(
    recording: Recording,
    markers: list[Marker],
    info: FoldInfo,
    settings: Preprocessing,
    skipped: Counter[str],
    where: str,
) -> Iterator[tuple[Marker, np.ndarray]]:
    """Each wanted marker with its epoch, in time order. `skipped` gains the reason for each one that has none."""
    with reading(where):
        read = read_channels(recording, info.ch_names, settings, where)
        stuck = recording_notices(*read.recorded)
        # Only a filter that looks ahead, or one for stored epochs, has to run beforehand.
        ahead = recording.epoched or not settings.causal
        signal, removed = prefilter(recording, read, settings) if ahead else (read.signal, [])
    for notice in (*recording.notices, *read.notices, *stuck, *removed):
        log.warning("%s.", notice)
    skipped.update(recording.dropped)
    if recording.epoched:
        yield from _stored(recording, signal, markers, info, settings, skipped, where)
        return
    epocher = Epocher(info, settings, recording.sfreq, recording.delay, filtered=ahead)
    for start, end in recording.bad_spans / recording.sfreq:
        epocher.mark_bad(start, end - start)
    for marker in markers:
        yield from epocher.mark(marker)
    for stretch in np.split(signal, np.unique(recording.breaks), axis=1):
        epocher.gap()
        yield from epocher.push(stretch)
    epocher.close()
    skipped.update(epocher.skipped)


def _stored(
    recording: Recording,
    signal: np.ndarray,
    markers: list[Marker],
    info: FoldInfo,
    settings: Preprocessing,
    skipped: Counter[str],
    where: str,
) -> Iterator[tuple[Marker, np.ndarray]]:
    times = recording.signal.times - recording.delay
    cutter = Cutter(settings, info.ch_names, info.times, info.sfreq, recording.sfreq, times[0])
    require(
        cutter.window[0] >= 0 and cutter.window[-1] < len(times),
        f"The epochs of {where} cover {times[0]:.3g} to {times[-1]:.3g} s, but the decoder needs "
        f"{times[0] + cutter.window[0] / recording.sfreq:.3g} to {info.times[-1]:.3g} s. "
        "Cut them longer, or give the continuous recording.",
    )
    shaper, is_bad = Shaper(cutter, info, settings), recording.bad_epochs
    for marker in markers:
        epoch = MARKED_BAD if is_bad[marker.row] else shaper(signal[marker.row][:, cutter.window], marker)
        if not marker.wanted:
            continue
        if isinstance(epoch, str):
            skipped[epoch] += 1
        else:
            yield marker, epoch
