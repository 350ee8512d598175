"""The user's own files."""

import dataclasses
from collections.abc import Iterator
from typing import Literal

from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.names import find_subjects
from erp_lightning.data.readers.opening import read_recording
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.sources.finding import find_sources

__all__ = ["Recordings"]

Unit = Literal["V", "mV", "uV", "nV"]


class Recordings(ERPDataModule):
    """Your own files, continuous or epoched, or a BIDS folder.

    Args:
        files: A pattern such as study/{subject}/*.vhdr, which may also hold {session} and {run}; or a BIDS root.
        task: The task to use, in a BIDS folder that has several.
        unit: The unit of the stored numbers, for all subjects or by subject, where the files have it wrong.
    """

    files: str
    task: str | None = None
    unit: Unit | dict[str, Unit] | None = None

    def sources(self) -> list[Source]:
        return find_sources(self.files, self.task)

    def read(self, source: Source) -> Iterator[Recording]:
        recording = read_recording(source.files[0])
        unit = self._unit_of(source.subject)
        yield dataclasses.replace(recording, unit=unit) if unit else recording

    def _unit_of(self, subject: str) -> Unit | None:
        if not isinstance(self.unit, dict):
            return self.unit
        subjects = find_subjects(self.unit, list({source.subject for source in self.sources()}), "data.unit")
        return dict(zip(subjects, self.unit.values(), strict=True)).get(subject)
