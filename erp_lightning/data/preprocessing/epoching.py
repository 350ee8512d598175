"""One recording becomes trials, and every trial that is lost on the way is counted."""

import hashlib
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.configurable import plain
from erp_lightning.data.checks import holds_codes, signal_problems, typical_amplitude
from erp_lightning.data.names import channel_key, find_channels, match_events
from erp_lightning.data.preprocessing.cleaning import clean
from erp_lightning.data.preprocessing.filters import apply_filter, sample_offsets, window_for
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.trials import ReadingLog, Trials
from erp_lightning.errors import InputError, listing, require

_CHUNK_VALUES = 2_000_000


def cut_trials(
    recording: Recording,
    source: Source,
    classes: Mapping[str, Sequence[str | int]],
    channels: Sequence[str | int] | None,
    settings: Preprocessing,
) -> Trials:
    """Filter a recording and cut an epoch at each event that belongs to a class."""
    names, picks, notices = _choose_channels(recording, channels, source)
    signal = recording.microvolts(picks)
    if not channels:
        coded = holds_codes(signal)
        if coded.any() and not coded.all():
            left_out = listing(np.array(names)[coded])
            notices.append(f"Left out {left_out}, which hold codes. To use them, set data.channels")
            names, signal = np.array(names)[~coded].tolist(), signal[..., ~coded, :]
    notices += signal_problems(signal, names) + _aliasing(recording, settings)
    events, repeats = _label_events(recording, classes, source)
    digest = hashlib.sha256(np.ascontiguousarray(signal).data).hexdigest()
    signal, removed = prefilter(recording, signal, names, settings)
    epochs, times, faults = _cut_epochs(recording, signal, events, settings)
    amplitude = typical_amplitude(epochs)
    epochs, faults["beyond reject_uv"] = settings.limit(epochs)

    dropped = Counter(recording.dropped) + Counter({"repeated event": repeats})
    keep = np.ones(len(events), dtype=bool)
    for reason, lost in faults.items():
        dropped[reason] += int((lost & keep).sum())
        keep &= ~lost
    table = events[keep].drop(columns=["event", "code", "label"], errors="ignore").reset_index(drop=True)
    origin = pd.DataFrame({"subject": source.subject, "session": source.session, "run": source.run}, table.index)
    low, high = settings.band(recording.sfreq, recording.epoched)
    rate, start, end = settings.rate(recording.sfreq, recording.epoched), float(times[0]), float(times[-1])
    log = ReadingLog(
        subject=source.subject,
        events=dict(Counter(name for column in _name_columns(recording.events) for name in column)),
        dropped={reason: count for reason, count in dropped.items() if count > 0},
        notices=[*recording.notices, *notices, *removed],
        amplitude_uv=amplitude,
        signal_digest=digest,
        events_digest=hashlib.sha256(recording.events[["onset", "event"]].to_csv().encode()).hexdigest(),
        epoched=recording.epoched,
        steps=plain(settings) | {"l_freq": low, "h_freq": high, "sfreq": rate, "tmin": start, "tmax": end},
        unit="fT" if recording.signal.get_channel_types()[picks[0]] == "mag" else "µV",
    )
    return Trials(
        data=epochs[keep],
        labels=events["label"].to_numpy(np.int64)[keep],
        table=origin.assign(**dict(table.items())),
        classes=tuple(classes),
        ch_names=tuple(names),
        sfreq=rate,
        tmin=start,
        simulated=recording.simulated,
        logs=(log,),
        positions={key: place for key, place in recording.positions.items() if key in map(channel_key, names)},
    )


def _cut_epochs(
    recording: Recording, filtered: np.ndarray, events: pd.DataFrame, settings: Preprocessing
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Epochs (event, channel, sample), their times, and a mask of the events lost for each reason."""
    sfreq, length = recording.sfreq, filtered.shape[-1]
    times = settings.times(settings.rate(sfreq, recording.epoched))
    offsets = sample_offsets(times - (recording.signal.times[0] if recording.epoched else 0), sfreq)
    if recording.epoched:
        inside = (offsets >= 0) & (offsets <= length - 1)
        require(
            inside.sum() > 1,
            f"The stored epochs cover {recording.signal.times[0]:.3g} to {recording.signal.times[-1]:.3g} s, which "
            f"leaves nothing of {settings.tmin} to {settings.tmax} s. Change data.preprocessing.tmin and tmax.",
        )
        times, offsets = times[inside], offsets[inside]
    window, onsets = window_for(offsets), np.rint(events["onset"].to_numpy(float) * sfreq).astype(np.int64)

    def stretches(rows: np.ndarray) -> np.ndarray:
        if recording.epoched:
            return filtered[events.index[rows]][..., window]
        return filtered[:, (onsets[rows, None] + window).clip(0, length - 1)].swapaxes(0, 1)

    epochs = np.empty((len(events), filtered.shape[-2], len(times)), dtype=np.float32)
    n_chunks = 1 + len(events) * len(window) * epochs.shape[1] // _CHUNK_VALUES
    for rows in np.array_split(np.arange(len(events)), n_chunks):
        epochs[rows] = settings.shape_epochs(stretches(rows), offsets - window[0], times, sfreq)
    faults = {} if recording.epoched else _faults(recording, onsets[:, None] + window[0], onsets[:, None] + window[-1])
    return epochs, times, faults | {"missing samples": np.asarray(np.isnan(epochs).any(axis=(1, 2)))}


def _faults(recording: Recording, first: np.ndarray, last: np.ndarray) -> dict[str, np.ndarray]:
    joins, bad = recording.breaks, recording.bad_spans
    return {
        "too near the recording's start or end": ((first < 0) | (last >= recording.signal.n_times))[:, 0],
        "across a break in the recording": ((first < joins) & (joins <= last)).any(axis=1),
        "marked bad in the file": ((first < bad[:, 1]) & (bad[:, 0] <= last)).any(axis=1),
    }


def prefilter(
    recording: Recording, signal: np.ndarray, names: Sequence[str], settings: Preprocessing
) -> tuple[np.ndarray, list[str]]:
    """Filter in place, never across a break or between stored epochs, and clean. Returns notices too."""
    sections = settings.sections(recording.sfreq, recording.epoched)
    pieces: list[Any]
    if recording.epoched:  # side by side, one epoch's missing samples would count as missing in all
        whole = np.isfinite(signal).all(axis=(1, 2))
        pieces = [whole, *np.flatnonzero(~whole)] if whole.any() else []
    else:
        pieces = [np.s_[:, a:b] for a, b in itertools.pairwise(np.unique([0, *recording.breaks, signal.shape[1]]))]
    for piece in pieces:
        signal[piece] = apply_filter(signal[piece], sections, settings.causal)
    if settings.clean:
        return clean(signal, names, recording.positions, recording.sfreq, settings.clean)
    return signal, []


def _choose_channels(
    recording: Recording, channels: Sequence[str | int] | None, source: Source
) -> tuple[list[str], list[int], list[str]]:
    """The trials' channel names, their places in the recording, and notices."""
    names = [str(name) for name in channels] if channels else recording.eeg_names
    require(names, f"{source} has no EEG channel among {listing(recording.ch_names)}. Name them in data.channels.")
    picks = find_channels(names, recording.ch_names, str(source))
    require(len(set(picks)) == len(picks), f"data.channels names a channel twice: {listing(names)}.")
    types = dict(zip(recording.ch_names, recording.signal.get_channel_types(), strict=True))
    others = [name for name, kind in types.items() if kind == "eeg" and name not in names and not channels]
    notices = []
    if others:
        notices.append(f"Left out {listing(others)}: not EEG, going by the name. To use such, set data.channels")
    bad = [recording.ch_names[pick] for pick in picks if recording.ch_names[pick] in recording.signal.info["bads"]]
    if bad:
        notices.append(f"The file marks {listing(bad)} as bad. To leave them out, set data.channels")
    return names, picks, notices


def _aliasing(recording: Recording, settings: Preprocessing) -> list[str]:
    rate = settings.rate(recording.sfreq, recording.epoched)
    highest = (
        settings.epoch_h_freq
        or settings.band(recording.sfreq, recording.epoched)[1]
        or recording.signal.info["lowpass"]
    )
    if rate < recording.sfreq and highest > rate / 2:
        return [f"At {rate:g} Hz, activity up to {highest:g} Hz is aliased. Lower data.preprocessing.h_freq"]
    return []


def _name_columns(events: pd.DataFrame) -> list[pd.Series]:
    """Codes are second names, unless names are numbers too and the two could be confused."""
    numeric = r"(?:.*/)?\s*\d+(?:\.0*)?(?:/.*)?"
    with_codes = "code" in events and not events["event"][events["code"].notna()].str.fullmatch(numeric).any()
    return [events["event"], events["code"].dropna()] if with_codes else [events["event"]]


def class_members(events: pd.DataFrame, classes: Mapping[str, Sequence[str | int]]) -> pd.DataFrame:
    """A column for each class that says which events belong to it."""
    members = pd.DataFrame(False, index=events.index, columns=list(classes))
    for column, (name, wanted) in itertools.product(_name_columns(events), classes.items()):
        matched = set().union(*(match_events(event, column.unique()) for event in wanted))
        members.loc[column.index[column.isin(matched)], name] = True
    return members


def _label_events(
    recording: Recording, classes: Mapping[str, Sequence[str | int]], source: Source
) -> tuple[pd.DataFrame, int]:
    """The events that belong to a class, indexed by their place in the recording, and the count of repeats."""
    events = recording.events.reset_index(drop=True)
    rows, labels = np.nonzero(class_members(events, classes).to_numpy())
    events = events.iloc[rows].assign(label=labels)
    moments = rows if recording.epoched else np.rint(events["onset"].to_numpy(float) * recording.sfreq)
    repeated = pd.DataFrame({"moment": moments, "label": labels}).duplicated().to_numpy()
    clashing = pd.Series(moments[~repeated]).duplicated(keep=False).to_numpy()
    events = events[~repeated]
    if clashing.any():
        clash = events[clashing].sort_values("onset").iloc[:2]
        both = " and ".join(repr(list(classes)[label]) for label in sorted(clash["label"]))
        raise InputError(
            f"{source}: the moment {clash['onset'].iloc[0]:.3f} s ({listing(clash['event'].unique())}) "
            f"belongs to both {both}. Give each class its own events in data.classes, or mend the markers."
        )
    return (events if recording.epoched else events.sort_values("onset", kind="stable")), int(repeated.sum())
