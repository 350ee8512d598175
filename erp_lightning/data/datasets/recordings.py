"""The user's own files."""

import dataclasses
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from erp_lightning.data.checks import checked_delay
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.names import find_subjects, subject_key
from erp_lightning.data.readers.opening import files_of, read_recording
from erp_lightning.data.readers.signal_tables.layout import ENDINGS, TableLayout
from erp_lightning.data.readers.signal_tables.trials import PARTICIPANT, participants_of
from erp_lightning.data.readers.trial_logs import TrialLog
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.sources.cache import file_digest
from erp_lightning.data.sources.finding import find_sources, matching_files
from erp_lightning.errors import listing, require

__all__ = ["Recordings"]

Unit = Literal["V", "mV", "uV", "nV"]


class Recordings(ERPDataModule):
    """Your own files, continuous or epoched, or a BIDS folder.

    Args:
        files: A pattern such as study/{subject}/*.vhdr, which may also hold {session} and {run}; or a BIDS root; or
            one table with a row for each participant, trial and electrode.
        task: The task to use, in a BIDS folder that has several.
        unit: The true unit of files that are read in the wrong one, for all subjects or by subject. Use uV if the
            signals come out a million times too large, and V for a table that holds volts.
        table: The rate, channels and marker column of tables that do not state them.
        log: The stimulus program's logs, whose columns are joined to the markers.
        delay: How many seconds each stimulus lags its marker, for all subjects or by subject.
    """

    files: str
    task: str | None = None
    unit: Unit | dict[str, Unit] | None = None
    delay: float | dict[str, float] | None = None
    table: TableLayout = TableLayout()
    log: TrialLog = TrialLog()

    def sources(self) -> list[Source]:
        if self._shared_table:
            people = participants_of(self._everyone(self._shared_table))
            if people:
                return [Source(person, files_of(self._shared_table)) for person in people]
        logs = self._logs()
        return [
            dataclasses.replace(source, files=tuple(dict.fromkeys([*source.files, *_logs_of(source, logs)])))
            for source in find_sources(self.files, self.task)
            if source.files[0] not in logs
        ]

    def read(self, source: Source) -> Iterator[Recording]:
        if self._shared_table:
            recording = _of_participant(self._everyone(self._shared_table), source.subject)
        else:
            recording = read_recording(source.files[0], self.table, self._log_of(source))
            require(
                source.files[0].suffix.lower() not in ENDINGS or len(participants_of(recording)) < 2,
                f"{source} holds several participants. Give its path as data.files, without {{subject}}.",
            )
        unit = self._for_subject(source.subject, "unit") or recording.unit
        delay = checked_delay(self._for_subject(source.subject, "delay") or 0.0, "data.delay")
        yield dataclasses.replace(recording, unit=unit, delay=delay)

    def _for_subject(self, subject: str, name: str) -> Any:
        """The value of a setting that is written for all subjects or by subject."""
        setting = getattr(self, name)
        if not isinstance(setting, dict):
            return setting
        subjects = find_subjects(setting, list({source.subject for source in self.sources()}), f"data.{name}")
        return dict(zip(subjects, setting.values(), strict=True)).get(subject)

    @property
    def _shared_table(self) -> Path | None:
        """The one table that holds every subject, if `files` names such a thing."""
        path = Path(self.files).expanduser()
        return path if path.suffix.lower() in ENDINGS and path.is_file() else None

    def _everyone(self, path: Path) -> Recording:
        require(
            not self.log.files, "data.log does not apply to one table of all subjects. Add its columns to the table."
        )
        return _read_once(path, file_digest(path), json.dumps(dataclasses.asdict(self.table)))

    def _logs(self) -> dict[Path, dict[str, str]]:
        """Each log, with the subject, session and run that its path names."""
        if not self.log.files:
            return {}
        require("{subject}" in self.log.files, "data.log.files must say whose each log is, as logs/{subject}.csv does.")
        return matching_files(Path(self.log.files).expanduser().as_posix())

    def _log_of(self, source: Source) -> tuple[Path, TrialLog] | None:
        if not self.log.files:
            return None
        found = _logs_of(source, self._logs())
        require(
            len(found) == 1,
            f"{source} needs one log, but data.log.files, {self.log.files!r}, finds for it: {listing(found)}. "
            "Both patterns must give the same {subject}, and the same {session} and {run} if there are several.",
        )
        return found[0], self.log


def _logs_of(source: Source, logs: dict[Path, dict[str, str]]) -> list[Path]:
    return [
        path
        for path, fields in logs.items()
        if all(subject_key(value) == subject_key(getattr(source, name)) for name, value in fields.items())
    ]


@functools.lru_cache(maxsize=1)
def _read_once(path: Path, digest: str, layout: str) -> Recording:
    """A table that every subject is read from. Its digest and its layout, as JSON, make a changed one count anew."""
    return read_recording(path, TableLayout(**json.loads(layout)))


def _of_participant(recording: Recording, person: str) -> Recording:
    rows = np.flatnonzero(recording.events[PARTICIPANT] == person)
    return dataclasses.replace(
        recording,
        signal=recording.signal[rows],
        events=recording.events.iloc[rows].drop(columns=PARTICIPANT).reset_index(drop=True),
        carried=tuple(name for name in recording.carried if name != PARTICIPANT),
    )
