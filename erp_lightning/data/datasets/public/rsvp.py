"""Rapid serial visual presentation (Grootswagers, Robinson and Carlson, 2019)."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.readers import sidecars
from erp_lightning.data.readers.mne_formats import open_signal
from erp_lightning.data.recording import Recording, Source, event_table

__all__ = ["RSVP"]


class RSVP(PublicDataset):
    """Rare boats and stars in image streams at 5 or 20 Hz: 16 subjects, 63 channels, 11 GB in all.

    Args:
        rate: The number of images shown each second.
    """

    rate: Literal[5, 20] = 5
    classes = {"nontarget": ["nontarget"], "boats": ["target/boats"], "stars": ["target/stars"]}

    folder = "rsvp"
    url = "https://s3.amazonaws.com/openneuro.org/ds004018"
    licence = "CC0"
    citation = "Grootswagers, Robinson and Carlson (2019), doi:10.1016/j.neuroimage.2018.12.046"

    def sources(self) -> Iterator[Source]:
        for number in range(1, 17):
            stem = f"sub-{number:02}/eeg/sub-{number:02}_task-rsvp_run-{1 if self.rate == 5 else 2:02}"
            ends = ("eeg.vhdr", "eeg.vmrk", "eeg.eeg", "events.tsv")
            yield Source(f"{number:02}", tuple(self.file(f"{stem}_{end}") for end in ends))

    def read(self, source: Source) -> Iterator[Recording]:
        raw, table = open_signal(source.files[0]), sidecars.read_event_table(source.files[-1])
        onsets = table.numbers("onset") / raw.info["sfreq"]  # against the BIDS rule, they are samples
        names = np.where(table.numbers("istarget") == 1, "target/" + table.text("condition"), "nontarget")
        yield Recording(raw, event_table(onsets, names, sequence=table.numbers("trialnumber").astype(int)))

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        return {source.subject: {"nontarget": 8000} for source in self.sources()}
