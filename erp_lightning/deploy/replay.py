"""Playing a recording as LSL streams, so that live decoding can be tried with no amplifier."""

import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd

from erp_lightning.data.preprocessing.channels import mended
from erp_lightning.data.readers.opening import read_recording
from erp_lightning.data.readers.signal_tables.layout import TableLayout
from erp_lightning.data.recording import Recording, event_table, is_event, marks_bad
from erp_lightning.deploy.lsl import library
from erp_lightning.deploy.spelling import speller_markers
from erp_lightning.errors import require
from erp_lightning.spelling.flashes import flash_table

_CHUNK = 0.04  # seconds
_POLL = 0.05  # seconds between looks for a reader
_LINGER = 2.0  # LSL discards what a reader has not yet taken when a stream closes
_PAUSE = 1.0  # stands for a break in the recording


class Replay:
    """The streams NAME, of EEG in µV with the file's projectors and bad channels obeyed, and NAME-markers.

    Where `flash` names the column of a speller's codes, the markers are those of a speller.
    """

    def __init__(
        self, path: Path, name: str, speed: float = 1, flash: str | None = None, table: TableLayout | None = None
    ) -> None:
        self._recording, self._speed = read_recording(path, table), speed
        require(
            not self._recording.epoched,
            f"{path} holds epochs, but a replay needs a continuous recording. Score epochs with `decode`.",
        )
        require(speed > 0, f"--speed is {speed}, but must be above 0.")
        events = self._recording.events[self._recording.events["event"].map(is_event).astype(bool)]
        if flash:
            events = speller_markers(flash_table(events, flash, str(path)), self._recording.sfreq)
        self._events = _with_bad_spans(events, self._recording)
        lsl, ch_names = library(), self._recording.ch_names
        self._signal = mended(self._recording).T
        eeg = lsl.StreamInfo(name, "EEG", len(ch_names), self._recording.sfreq, "float64", name)
        eeg.set_channel_names(ch_names)
        eeg.set_channel_units("microvolts")
        markers = lsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "string", f"{name}-markers")
        self._eeg, self._markers = lsl.StreamOutlet(eeg), lsl.StreamOutlet(markers)

    def play(self, stop: threading.Event) -> None:
        """Wait until both streams have a reader, then play once. Time stamps are the recording's at any speed."""
        while not (self._eeg.has_consumers and self._markers.has_consumers):
            if stop.wait(_POLL):
                return
        sfreq, events, samples = self._recording.sfreq, self._events, np.arange(len(self._signal))
        breaks_before = np.searchsorted(np.sort(self._recording.breaks), samples, "right")
        stamps = library().local_clock() + samples / sfreq + _PAUSE * breaks_before
        onsets, names = np.rint(events["onset"].to_numpy() * sfreq).astype(int), events["event"].to_numpy()
        begun, size = time.monotonic(), max(2, round(_CHUNK * sfreq * self._speed))
        for chunk in np.array_split(samples, max(1, len(samples) // size)):
            if stop.wait(max(0, begun + chunk[-1] / sfreq / self._speed - time.monotonic())):
                return
            for index in range(*np.searchsorted(onsets, [chunk[0], chunk[-1] + 1])):
                self._markers.push_sample([names[index]], float(stamps[onsets[index]]))
            self._eeg.push_chunk(self._signal[chunk], stamps[chunk])
        stop.wait(_LINGER)


def _with_bad_spans(events: pd.DataFrame, recording: Recording) -> pd.DataFrame:
    """The events in time order, with each bad span as `NAME:SECONDS`. Breaks show in the time stamps instead."""
    notes = recording.signal.annotations
    bad = [note for note in notes if marks_bad(note["description"])]
    spans = event_table(
        [note["onset"] - recording.signal.first_time for note in bad],
        [f"{note['description']}:{note['duration']:.6f}" for note in bad],
    )
    return pd.concat([spans, events]).sort_values("onset", kind="stable")
