"""One recording becomes trials, and every trial that is lost on the way is counted."""

import dataclasses
import hashlib
import itertools
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.configurable import plain
from erp_lightning.data.checks import typical_amplitude
from erp_lightning.data.names import channel_key, find_channels
from erp_lightning.data.positions import scalp_positions
from erp_lightning.data.preprocessing import selection
from erp_lightning.data.preprocessing.channels import Channels, read_channels
from erp_lightning.data.preprocessing.cleaning import clean
from erp_lightning.data.preprocessing.cutter import Cutter
from erp_lightning.data.preprocessing.filters import apply_filter, sample_offsets
from erp_lightning.data.preprocessing.rules import Classes, event_names
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.stuck import stuck_stretches, tally
from erp_lightning.data.trials import ReadingLog, Trials
from erp_lightning.errors import require

MARKED_BAD = "marked bad in the file"
_CHUNK_VALUES = 2_000_000
# The trial table and the predictions have columns of these names, so a carried one gets the suffix `_in_file`.
_OUR_COLUMNS = "subject session run trial label score probability predicted model seed fold note tmin".split()


def cut_trials(
    recording: Recording,
    source: Source,
    classes: Classes,
    channels: Sequence[str | int] | None,
    settings: Preprocessing,
) -> Trials:
    """Check and filter a recording, and cut an epoch at each event that belongs to a class."""
    recording = selection.with_classes(recording, event_names(classes))
    read = read_channels(recording, channels, settings, str(source))
    origin = {"subject": source.subject, "session": source.session, "run": source.run}
    selectable = dataclasses.replace(
        recording, events=recording.events.assign(**origin | dict(recording.events.items()))
    )
    chosen, labels, repeats = selection.label_events(selectable, classes, str(source))
    events = chosen[recording.events.columns]
    digest = hashlib.sha256(np.ascontiguousarray(read.signal).data).hexdigest()
    rate, times = settings.rate(recording.sfreq, recording.epoched), _epoch_times(recording, settings)
    cutter = Cutter(settings, read.names, times, rate, recording.sfreq, _start(recording))
    require(
        not recording.epoched or cutter.window[0] >= 0,
        f"data.preprocessing.baseline begins before the stored epochs, which start at {_start(recording):.3g} s. "
        "Let it begin at that time or later.",
    )
    stuck = stuck_stretches(*read.recorded, partial(_stretches, recording, events, cutter.window))
    signal, removed = prefilter(recording, read, settings)
    epochs, faults = _cut_epochs(recording, signal, events, cutter, (len(read.names), len(times)))

    dropped = Counter(recording.dropped) + Counter({"repeated event": repeats})
    keep = np.ones(len(events), dtype=bool)
    for reason, lost in faults.items():
        dropped[reason] += int((lost & keep).sum())
        keep &= ~lost
    low, high = settings.band(recording.sfreq, recording.epoched)
    resolved = {"l_freq": low, "h_freq": high, "sfreq": rate, "tmin": float(times[0]), "tmax": float(times[-1])}
    kinds = read.info.get_channel_types(find_channels(read.names, read.info.ch_names, str(source)))
    log = ReadingLog(
        subject=source.subject,
        events=dict(Counter(name for column in selection.name_columns(recording.events) for name in column)),
        dropped={reason: count for reason, count in dropped.items() if count > 0},
        notices=[*recording.notices, *read.notices, *_aliasing(recording, settings), *removed],
        amplitude_uv=typical_amplitude(epochs),
        signal_digest=digest,
        events_digest=hashlib.sha256(recording.events[["onset", "event"]].to_csv().encode()).hexdigest(),
        epoched=recording.epoched,
        steps=plain(settings) | resolved,
        unit={"mag": "fT", "grad": "fT/cm"}.get(kinds[0], "µV"),
        values=selection.column_values(selectable, classes, str(source)),
        timed=recording.timed,
        delay=recording.delay,
        projectors=[str(projector["desc"]) for projector in read.info["projs"]],
        stuck=tally(stuck, keep),
    )
    table, carried = _trial_table(events[keep], recording.carried, source)
    keys = set(map(channel_key, read.names))
    return Trials(
        data=cutter.clipped(epochs[keep]),
        labels=labels[keep],
        table=table,
        classes=tuple(classes),
        ch_names=tuple(read.names),
        sfreq=rate,
        tmin=float(times[0]),
        simulated=recording.simulated,
        logs=(log,),
        positions={key: place for key, place in scalp_positions(read.info).items() if key in keys},
        carried=carried,
    )


def prefilter(recording: Recording, read: Channels, settings: Preprocessing) -> tuple[np.ndarray, list[str]]:
    """Filter in place, never across a break or between stored epochs, and clean. Returns notices too."""
    signal, sections = read.signal, settings.sections(recording.sfreq, recording.epoched)
    pieces: list[Any]
    if recording.epoched:  # side by side, one epoch's missing samples would count as missing in all
        whole = np.isfinite(signal).all(axis=(1, 2))
        pieces = [whole, *np.flatnonzero(~whole)] if whole.any() else []
    else:
        pieces = [np.s_[:, a:b] for a, b in itertools.pairwise(np.unique([0, *recording.breaks, signal.shape[1]]))]
    for piece in pieces:
        signal[piece] = apply_filter(signal[piece], sections, settings.causal)
    if not settings.clean:
        return signal, []
    seen = np.s_[..., : len(read.names), :]
    signal[seen], notices = clean(signal[seen], read.names, scalp_positions(read.info), recording.sfreq, settings.clean)
    return signal, notices


def _start(recording: Recording) -> float:
    """For stored epochs, how long after the stimulus their first sample lies."""
    return float(recording.signal.times[0]) - recording.delay if recording.epoched else 0.0


def _epoch_times(recording: Recording, settings: Preprocessing) -> np.ndarray:
    """The times of an epoch's samples. Stored epochs give as much of the window as they cover."""
    times = settings.times(settings.rate(recording.sfreq, recording.epoched))
    if not recording.epoched:
        return times
    offsets = sample_offsets(times - _start(recording), recording.sfreq)
    inside = (offsets >= 0) & (offsets <= len(recording.signal.times) - 1)
    require(
        inside.sum() > 1,
        f"The stored epochs cover {recording.signal.times[0]:.3g} to {recording.signal.times[-1]:.3g} s, which "
        f"leaves nothing of {settings.tmin} to {settings.tmax} s. Change data.preprocessing.tmin and tmax.",
    )
    return times[inside]


def _cut_epochs(
    recording: Recording, filtered: np.ndarray, events: pd.DataFrame, cutter: Cutter, shape: tuple[int, int]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Epochs (event, channel, sample), and a mask of the events lost for each reason."""
    window = cutter.window
    if recording.epoched:
        faults = {MARKED_BAD: recording.bad_epochs[events.index]}
    else:
        onsets = _onsets(recording, events)
        faults = _faults(recording, onsets[:, None] + window[0], onsets[:, None] + window[-1])
    epochs = np.empty((len(events), *shape), dtype=np.float32)
    n_chunks = 1 + len(events) * len(window) * filtered.shape[-2] // _CHUNK_VALUES
    for rows in np.array_split(np.arange(len(events)), n_chunks):
        epochs[rows], found = cutter(_stretches(recording, events.iloc[rows], window, filtered))
        for reason, lost in found.items():
            faults.setdefault(reason, np.zeros(len(events), dtype=bool))[rows] = lost
    return epochs, faults


def _onsets(recording: Recording, events: pd.DataFrame) -> np.ndarray:
    """The sample at which each event's stimulus came."""
    return np.rint((events["onset"].to_numpy(float) + recording.delay) * recording.sfreq).astype(np.int64)


def _stretches(recording: Recording, events: pd.DataFrame, window: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The samples that each event's epoch needs of the signal or of one channel: (event, [channel,] sample)."""
    if recording.epoched:
        return np.asarray(signal[events.index][..., window])
    samples = (_onsets(recording, events)[:, None] + window).clip(0, signal.shape[-1] - 1)
    return np.moveaxis(signal[..., samples], -2, 0)


def _faults(recording: Recording, first: np.ndarray, last: np.ndarray) -> dict[str, np.ndarray]:
    joins, bad = recording.breaks, recording.bad_spans
    return {
        "too near the recording's start or end": ((first < 0) | (last >= recording.signal.n_times))[:, 0],
        "across a break in the recording": ((first < joins) & (joins <= last)).any(axis=1),
        MARKED_BAD: ((first < bad[:, 1]) & (bad[:, 0] <= last)).any(axis=1),
    }


def _trial_table(events: pd.DataFrame, carried: Sequence[str], source: Source) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each trial, and the names of the columns that are only carried."""
    new_names = {name: f"{name}_in_file" if name in _OUR_COLUMNS else name for name in carried if name in events}
    table = events.rename(columns=new_names).drop(columns=["event", "code", "label"], errors="ignore")
    table = table.reset_index(drop=True)
    origin = pd.DataFrame({"subject": source.subject, "session": source.session, "run": source.run}, table.index)
    return origin.assign(**dict(table.items())), tuple(name for name in new_names.values() if name in table)


def _aliasing(recording: Recording, settings: Preprocessing) -> list[str]:
    rate = settings.rate(recording.sfreq, recording.epoched)
    highest = (
        settings.epoch_h_freq
        or settings.band(recording.sfreq, recording.epoched)[1]
        or recording.signal.info["lowpass"]
    )
    if rate < recording.sfreq and highest > rate / 2:
        return [
            f"At {rate:g} Hz, activity up to {highest:g} Hz is aliased: it shows as false, slower waves. "
            f"Lower data.preprocessing.h_freq to under {rate / 2:g}, or raise data.preprocessing.sfreq"
        ]
    return []
