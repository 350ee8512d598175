"""What a dataset hands to the base class: where its recordings are, and one opened recording."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erp_lightning.data.names import looks_like_eeg
from erp_lightning.data.positions import scalp_positions
from erp_lightning.data.triggers import trigger_events
from erp_lightning.data.units import size_of

SIMULATED = "Simulated by erp-lightning"
"""The description by which a file says that it is simulated."""
GROUPS = ("session", "run", "block", "sequence", "character", "repetition", "flash", "symbol")
"""The columns of an events table, or of epochs' metadata, that go into the trial table."""
REMARKS = "\nRead by erp-lightning: "
"""In a file's description, what follows this is what was found when its epochs were first read, as JSON."""
BRAIN_TYPES = {"eeg", "csd", "mag", "grad", "ecog", "seeg", "dbs"}

_BREAK = r"(bad |edge |.*/)?boundary|new segment"
_BAD = r"bad(?! boundary)([ _/]|$)"
_MEG_SCALES = {"mag": 1e15, "grad": 1e13}  # to fT and fT/cm


@dataclass(frozen=True)
class Source:
    """One unit of reading and caching: usually one recording of one subject.

    Args:
        subject: The name of the person who was recorded.
        files: Every file that the result depends on, the main one first.
        session: The name of the session, if the dataset has sessions.
        run: The name of the run, if the dataset has runs.
    """

    subject: str
    files: tuple[Path, ...] = ()
    session: str = ""
    run: str = ""

    def __str__(self) -> str:
        return str(self.files[0]) if self.files else f"subject {self.subject}"


@dataclass(frozen=True, eq=False)
class Recording:
    """A continuous or already epoched signal, with its events.

    Args:
        signal: The samples, as MNE's `Raw` or `Epochs`.
        events: A row for each event, or for each epoch, with its `onset` in seconds from the first sample and its name
            in `event`. An optional `code` is a second name. Other columns, such as `block`, go into the trial table.
        dropped: How many trials the reader left out, by reason.
        notices: What the user should be told about this recording, as sentences without a full stop.
        unit: The unit of the numbers in `signal`: V, mV, uV or nV.
        carried: The columns of `events` that only travel with the trials into the predictions, and decide no result.
        delay: How many seconds each stimulus lags its marker.
        timed: Whether the onsets are true times. Some files of epochs only count them.
        class_names: Annotations with these names are events, although such a name would mark a bad span or a break.
    """

    signal: mne.io.BaseRaw | mne.BaseEpochs
    events: pd.DataFrame
    dropped: dict[str, int] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    unit: str = "V"
    carried: tuple[str, ...] = ()
    delay: float = 0.0
    timed: bool = True
    class_names: frozenset[str] = frozenset()

    @classmethod
    def from_array(
        cls,
        data_uv: ArrayLike,
        ch_names: Sequence[str],
        sfreq: float,
        events: pd.DataFrame,
        breaks: Sequence[int] | np.ndarray = (),
        dropped: dict[str, int] | None = None,
        notices: tuple[str, ...] = (),
    ) -> Self:
        """Make a continuous EEG recording from an array.

        Args:
            data_uv: The signal, (channel, sample), in µV.
            ch_names: The names of the channels, in the order of the data.
            sfreq: The sampling rate in Hz.
            events: A row for each event, with its `onset` in seconds from the first sample and its name in `event`.
            breaks: The samples that follow a pause. Nothing is filtered or cut across them.
            dropped: How many trials the reader left out, by reason.
            notices: What the user should be told about this recording.

        Returns:
            The recording, in which every channel has the type EEG.
        """
        info = mne.create_info(list(ch_names), float(sfreq), "eeg")
        raw = mne.io.RawArray(np.asarray(data_uv, dtype=float), info, verbose="error")
        raw.set_annotations(mne.Annotations(np.divide(breaks, sfreq), 0, "boundary"))
        if len(breaks):
            notices = (*notices, "The recording has pauses, across which nothing is filtered or cut")
        return cls(raw, events, dropped or {}, notices, unit="uV")

    @classmethod
    def from_mne(cls, signal: mne.io.BaseRaw | mne.BaseEpochs) -> Self:
        """Make a recording from an MNE object and the events that it holds.

        Args:
            signal: `Epochs`, whose events are their names in `event_id`, or `Raw`, whose events are its annotations and
                the codes in its trigger channel.

        Returns:
            The recording, which shares its samples with `signal`.
        """
        if isinstance(signal, mne.BaseEpochs):
            events, carried = _epoch_events(signal)
            remarks = {"timed": not _only_counted(signal) or "onset" in _metadata(signal)} | _remarks(signal.info)
            return cls(signal, events, carried=carried, **remarks)
        notes = signal.annotations
        events = event_table(notes.onset - signal.first_time, list(notes.description))
        events = pd.concat([events, _trigger_events(signal, events)])
        return cls(signal, events.sort_values("onset", kind="stable", ignore_index=True))

    @property
    def epoched(self) -> bool:
        """Whether the signal is already cut into epochs."""
        return isinstance(self.signal, mne.BaseEpochs)

    @property
    def simulated(self) -> bool:
        """Whether the signal's description says that this package simulated it."""
        return SIMULATED in (self.signal.info["description"] or "")

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return float(self.signal.info["sfreq"])

    @property
    def ch_names(self) -> list[str]:
        """The names of all channels, whether they are EEG or not."""
        return list(self.signal.ch_names)

    @property
    def eeg_names(self) -> list[str]:
        """The channels that both their type and their name call EEG; in a file with none, MEG or the like."""
        return eeg_names(self.signal.info)

    def microvolts(self, picks: Sequence[int]) -> np.ndarray:
        """Read some channels in µV.

        Args:
            picks: The channels' places in `ch_names`.

        Returns:
            A new array, (channel, sample) or (epoch, channel, sample). MEG channels are in fT or fT/cm.

        Raises:
            InputError: If `unit` is not a known unit.
        """
        data: np.ndarray = self.signal.get_data(picks=list(picks), verbose="error")
        types = self.signal.get_channel_types()
        data *= np.array([_MEG_SCALES.get(types[pick], size_of(self.unit)) for pick in picks])[:, None]
        return data

    @cached_property
    def positions(self) -> dict[str, list[float]]:
        """The unit vector from the head's centre to each channel whose place is known, by lower-case name."""
        return scalp_positions(self.signal.info)

    @property
    def breaks(self) -> np.ndarray:
        """The samples of a continuous recording that follow a pause or a cut."""
        onsets = self._spans(_BREAK)[:, 0]
        return np.asarray(np.ceil(np.round(onsets * self.sfreq, 3)).astype(int).clip(0, self.signal.n_times))

    @property
    def bad_spans(self) -> np.ndarray:
        """Start and end in samples, (span, 2), of what a continuous recording marks as bad."""
        return self._spans(_BAD) * self.sfreq

    @property
    def bad_epochs(self) -> np.ndarray:
        """A mask of the stored epochs that overlap a span which is marked as bad."""
        if not self.signal.annotations:
            return np.zeros(len(self.events), dtype=bool)
        marks = {name for name in self.signal.annotations.description if marks_bad(name)} - self.class_names
        return np.array([any(name in marks for *_, name in notes) for notes in self.signal.get_annotations_per_epoch()])

    def _spans(self, pattern: str) -> np.ndarray:
        notes = self.signal.annotations
        chosen = pd.Series(list(notes.description), dtype=str).str.match(pattern, case=False).to_numpy(bool)
        chosen = chosen & ~np.isin(list(notes.description), list(self.class_names))
        starts = notes.onset[chosen] - self.signal.first_time
        return np.column_stack([starts, starts + notes.duration[chosen]])


def is_event(name: str) -> bool:
    """False for the annotations that mark breaks and bad stretches."""
    return not re.match(f"{_BREAK}|{_BAD}", name, re.IGNORECASE)


def marks_bad(name: str) -> bool:
    """Whether an annotation with this name marks a bad stretch."""
    return bool(re.match(_BAD, name, re.IGNORECASE))


def eeg_names(info: mne.Info) -> list[str]:
    """The channels that both their type and their name call EEG; in a file with none, MEG or the like."""
    types = info.get_channel_types()
    wanted = {"eeg"} if "eeg" in types else BRAIN_TYPES
    return [name for name, kind in zip(info.ch_names, types, strict=True) if kind in wanted and looks_like_eeg(name)]


def event_table(onsets: ArrayLike, names: ArrayLike | Sequence[object], **columns: object) -> pd.DataFrame:
    """The `events` of a recording."""
    texts = pd.Series([str(name) for name in np.asarray(names, dtype=object)], dtype=str)
    return pd.DataFrame({"onset": np.asarray(onsets, dtype=float), "event": texts, **columns})


def _epoch_events(epochs: mne.BaseEpochs) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each epoch with the columns of its metadata, and the names of those that are only carried."""
    names = {code: name for name, code in epochs.event_id.items()}
    codes, metadata = epochs.events[:, 2], _metadata(epochs)
    if _only_counted(epochs):
        onsets = np.arange(len(codes)) * len(epochs.times) / epochs.info["sfreq"]
    else:
        onsets = _epoch_onsets(epochs)
    groups = {name: metadata[name].to_numpy() for name in ("onset", *GROUPS) if name in metadata}
    others = {
        f"{name}_in_file" if name in ("event", "code") else str(name): cells.astype(str).where(cells.notna()).to_numpy()
        for name, cells in metadata.items()
        if name not in groups
    }
    events = event_table(onsets, [names[code] for code in codes])
    return events.assign(code=codes.astype(str), **groups, **others), tuple(others)


def _metadata(epochs: mne.BaseEpochs) -> pd.DataFrame:
    return pd.DataFrame() if epochs.metadata is None else epochs.metadata


def _only_counted(epochs: mne.BaseEpochs) -> bool:
    """Whether the events' samples merely number the epochs."""
    return len(epochs.events) > 1 and bool(np.median(np.diff(epochs.events[:, 0])) <= 1)


def _remarks(info: mne.Info) -> dict[str, Any]:
    """The `dropped`, `notices` and `timed` that were written with epochs which came from memory."""
    text = (info["description"] or "").partition(REMARKS)[2]
    if not text:
        return {}
    found = json.loads(text)
    return {"dropped": dict(found["dropped"]), "notices": tuple(found["notices"]), "timed": bool(found["timed"])}


def _epoch_onsets(epochs: mne.BaseEpochs) -> np.ndarray:
    """The time of each epoch's event, in seconds.

    Resampling leaves the events' samples at the original rate, which MNE does not tell. It does tell how long before
    each event an annotation began, so a copy gets one that begins at time 0 and never ends.
    """
    endless = mne.Annotations(onset=0, duration=np.inf, description="recording")
    annotated = epochs.copy().set_annotations(endless, verbose="error")
    onsets: np.ndarray = epochs.events[:, 0] / epochs.info["sfreq"]  # stays only for an epoch that ends before time 0
    for index, annotations in enumerate(annotated.get_annotations_per_epoch()):
        for relative_onset, _duration, _description in annotations:
            onsets[index] = endless.onset[0] - relative_onset
    return onsets


def _trigger_events(raw: mne.io.BaseRaw, annotated: pd.DataFrame) -> pd.DataFrame:
    """The events in the trigger channel that the annotations do not hold already."""
    samples, codes = trigger_events(raw)
    events = event_table(samples / raw.info["sfreq"], codes)
    known = set(zip(np.rint(annotated["onset"] * raw.info["sfreq"]), annotated["event"], strict=True))
    return events[np.array([pair not in known for pair in zip(samples, events["event"], strict=True)], dtype=bool)]
