"""The one container for epoched, labelled EEG."""

import hashlib
import json
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.errors import counted

_CHUNK_VALUES = 1_000_000
_LEFT_OUT = "dropped: no fold uses this subject"


@dataclass(frozen=True)
class ReadingLog:
    """What happened when one recording became trials."""

    subject: str
    events: dict[str, int] = field(default_factory=dict)
    """Every event name in the recording, with its count."""
    dropped: dict[str, int] = field(default_factory=dict)
    """How many trials were left out, by reason."""
    notices: Sequence[str] = ()
    amplitude_uv: float = 0.0
    """The typical size of the signal, which shows a wrong unit."""
    signal_digest: str = ""
    """A hash of the samples, which shows a copied file."""
    events_digest: str = ""
    """A hash of all events and their times, by which a recording is known under any settings."""
    epoched: bool = False
    """Whether the file held epochs."""
    steps: dict[str, Any] = field(default_factory=dict)
    """The preprocessing that was applied, with every `auto` resolved."""
    unit: str = "µV"
    values: dict[str, list[str]] = field(default_factory=dict)
    """The values that occur in each column by which a class selects."""
    timed: bool = False
    """Whether the onsets are true times, and not only a count of the epochs."""
    delay: float = 0.0
    projectors: Sequence[str] = ()
    stuck: dict[str, tuple[list[str], int]] = field(default_factory=dict)
    """For flat and for saturated signal: the channels, and the number of kept trials that have it."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Epochs with their labels, and who and when they came from.

    Args:
        data: The epochs as float32, (trial, channel, sample), in µV.
        labels: Each trial's index into `classes`, (trial,).
        table: A row for each trial: `subject`, `session`, `run`, `onset` in seconds, and any grouping such as `block`.
        classes: The class names. The last is the positive class.
        ch_names: The names of the channels, in the order of the data.
        sfreq: The sampling rate in Hz.
        tmin: The time of the first sample, in seconds after the event.
        simulated: Whether the data are simulated, which is then said wherever they show.
        logs: For each recording, what happened when it became trials.
        positions: Unit vectors from the head's centre, by lower-case name, for the channels whose place is known.
        carried: The columns of `table` that only travel with the trials into the predictions, and decide no result.
    """

    data: np.ndarray
    labels: np.ndarray
    table: pd.DataFrame
    classes: tuple[str, ...]
    ch_names: tuple[str, ...]
    sfreq: float
    tmin: float
    simulated: bool = False
    logs: tuple[ReadingLog, ...] = ()
    positions: dict[str, list[float]] = field(default_factory=dict)
    carried: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.labels)

    def __repr__(self) -> str:
        return f"<Trials: {self.describe()}>"

    @property
    def times(self) -> np.ndarray:
        """Seconds from the event, for each sample."""
        return np.asarray(self.tmin + np.arange(self.data.shape[2]) / self.sfreq)

    @property
    def subjects(self) -> list[str]:
        """The subjects' names, in the order of their first trials."""
        return list(self.table["subject"].unique())

    @property
    def numbers(self) -> np.ndarray:
        """Each trial's number among those of its subject, from 0, which is the column `trial` of the predictions."""
        return np.asarray(self.table.groupby("subject").cumcount())

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that a model or a protocol can see."""
        digest = hashlib.sha256(json.dumps(self.header(), sort_keys=True).encode())
        for rows in chunks(np.arange(len(self)), self.data):
            digest.update(np.ascontiguousarray(self.data[rows[0] : rows[-1] + 1]).data)
        return digest.hexdigest()

    def rows_by_subject(self) -> dict[str, np.ndarray]:
        """Find each subject's trials.

        Returns:
            The indices of the trials, (trial,), by the subject's name.
        """
        return dict(self.table.groupby("subject", sort=False).indices)

    def describe(self, rows: np.ndarray | slice = slice(None)) -> str:
        """Describe the size of the data in one line.

        Args:
            rows: The trials to describe. Default: all.

        Returns:
            The numbers of trials, subjects and channels, with the epochs' times and rate.
        """
        owners = self.table["subject"].iloc[rows]
        kind = "simulated trials" if self.simulated else "trials"
        return (
            f"{len(owners):,} {kind} of {counted(owners.nunique(), 'subject')}, "
            f"{counted(len(self.ch_names), 'channel')}, "
            f"{self.times[0]:.3g} to {self.times[-1]:.3g} s at {self.sfreq:g} Hz"
        )

    def counts(self, left_out: Collection[str] = ()) -> pd.DataFrame:
        """Count the trials that were kept and dropped.

        Args:
            left_out: The subjects whom no fold uses. Their trials count as dropped.

        Returns:
            A row for each subject, with a column for each class and one for each reason to drop a trial.
        """
        kept = pd.crosstab(self.table["subject"].to_numpy(), self.labels)
        kept = kept.reindex(columns=range(len(self.classes))).set_axis(list(self.classes), axis=1)
        subjects = list(dict.fromkeys([entry.subject for entry in self.logs] + self.subjects))
        dropped = pd.DataFrame([entry.dropped for entry in self.logs], index=[entry.subject for entry in self.logs])
        counts = pd.concat([kept, dropped.groupby(level=0).sum().add_prefix("dropped: ")], axis=1)
        counts = counts.reindex(subjects).fillna(0).astype(int).rename_axis(index="subject", columns=None)
        if unused := [subject for subject in self.subjects if subject in left_out]:
            counts[_LEFT_OUT] = 0
            counts.loc[unused, _LEFT_OUT] = counts.loc[unused, list(self.classes)].sum(axis=1)
            counts.loc[unused, list(self.classes)] = 0
        return counts

    def header(self) -> dict[str, Any]:
        """Collect everything that decides a result, except the samples.

        Returns:
            Plain values that JSON can hold, by the name of their field.
        """
        return {
            "labels": self.labels.tolist(),
            "table": {column: values.tolist() for column, values in self.table.items() if column not in self.carried},
            "classes": self.classes,
            "ch_names": self.ch_names,
            "sfreq": self.sfreq,
            "tmin": self.tmin,
            "simulated": self.simulated,
        }


def chunks(rows: np.ndarray, data: Any) -> Iterator[np.ndarray]:
    """Cut rows of `data` into pieces of a few megabytes, so that no pass over it needs a copy of it all."""
    size = max(1, _CHUNK_VALUES // max(1, int(np.prod(data.shape[1:]))))
    return (rows[start : start + size] for start in range(0, len(rows), size))
