"""Balance perturbations (Peterson and Ferris, 2018)."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.readers import sidecars
from erp_lightning.data.readers.mne_formats import open_signal
from erp_lightning.data.recording import Recording, Source, event_table

__all__ = ["WaistPull"]

_REST_LEAD = 2.5
_RESPONSE = 1.5
_FEWER_WHILE_WALKING = {"005": 136, "020": 140, "028": 30}


class WaistPull(PublicDataset):
    """Pulls at the waist against rest, standing or walking: 30 subjects, 128 channels, 3 GB each.

    Args:
        task: Whether the subjects stood or walked while they were pulled.
        overlapping_rest: Keep the half of the rest epochs that begin within 1.5 s of an earlier pull.
    """

    task: Literal["stand", "walk"] = "stand"
    overlapping_rest: bool = False
    classes = {"rest": ["rest"], "pull": ["pull"]}

    folder = "waist_pull"
    url = "https://s3.amazonaws.com/openneuro.org/ds003739"
    licence = "CC0"
    citation = "Peterson and Ferris (2018), doi:10.1523/ENEURO.0207-18.2018"

    def sources(self) -> Iterator[Source]:
        session = "ses-01" if self.task == "stand" else "ses-02"
        for number in range(1, 31):
            stem = f"sub-{number:03}/{session}/eeg/sub-{number:03}_{session}_task-pull{self.task}"
            ends = ("eeg.set", "eeg.fdt", "events.tsv", "channels.tsv")
            yield Source(f"{number:03}", tuple(self.file(f"{stem}_{end}") for end in ends))

    def read(self, source: Source) -> Iterator[Recording]:
        raw, table = open_signal(source.files[0]), sidecars.read_event_table(source.files[2])
        sidecars.apply_channel_table(raw, source.files[3])  # the load cells and the EMG would give the label away
        raw.set_montage("biosemi128", on_missing="ignore")  # C3 and the like are BioSemi's labels, not 10-20 sites
        pulls = np.sort(table.numbers("onset")[table.text("value").str.startswith("pull", na=False)])
        # Rest has no marker. It is the epoch that starts 2.5 s before each pull.
        if self.overlapping_rest:
            quiet = np.ones(len(pulls), dtype=bool)
        else:
            quiet = np.diff(pulls, prepend=-np.inf) >= _REST_LEAD + _RESPONSE
        rests = pulls[quiet] - _REST_LEAD
        events = event_table([*pulls, *rests], ["pull"] * len(pulls) + ["rest"] * len(rests))
        yield Recording(raw, events, {"rest that overlaps an earlier pull": int(np.sum(~quiet))})

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        fewer = _FEWER_WHILE_WALKING if self.task == "walk" else {}
        return {source.subject: {"pull": fewer.get(source.subject, range(146, 152))} for source in self.sources()}
