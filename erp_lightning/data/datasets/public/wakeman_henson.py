"""Famous, unfamiliar and scrambled faces (Wakeman and Henson, 2015)."""

from collections.abc import Iterator
from typing import Literal

import mne
import numpy as np

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.readers import sidecars
from erp_lightning.data.readers.mne_formats import open_signal
from erp_lightning.data.recording import Recording, Source, event_table
from erp_lightning.errors import require

__all__ = ["WakemanHenson"]

_CODES = {"scrambled": (17, 18, 19), "unfamiliar": (13, 14, 15), "famous": (5, 6, 7)}
_NOT_EEG = {"EEG061": "eog", "EEG062": "eog", "EEG063": "ecg", "EEG064": "misc"}
# What subjects 01 to 16 are called in the EEG-only copy. Its two others have poor EEG.
_LIGHT_NUMBERS = (2, 3, 4, 11, 6, 7, 8, 9, 10, 12, 13, 14, 15, 17, 18, 19)


class WakemanHenson(PublicDataset):
    """Three kinds of faces, as EEG or MEG: 16 subjects, 70 or 102 channels, 4 GB as EEG and 80 GB with MEG.

    Args:
        modality: The sensors to use. `meg` gives the magnetometers, in fT.
        accession: The copy on OpenNeuro to use. Default: ds002718 for EEG, which is 20 times smaller, and ds000117 for
            MEG.
    """

    modality: Literal["eeg", "meg"] = "eeg"
    accession: Literal["ds002718", "ds000117"] | None = None
    classes = {name: [name] for name in _CODES}

    folder = "wakeman_henson"
    url = "https://s3.amazonaws.com/openneuro.org"
    licence = "CC0"
    citation = "Wakeman and Henson (2015), doi:10.1038/sdata.2015.1"

    def check_settings(self) -> None:
        super().check_settings()
        require(
            (self.modality, self.accession) != ("meg", "ds002718"), "ds002718 has no MEG. Leave data.accession out."
        )

    @property
    def _light(self) -> bool:
        return self.modality == "eeg" and self.accession != "ds000117"

    def sources(self) -> Iterator[Source]:
        for number, light in enumerate(_LIGHT_NUMBERS, 1):
            subject = f"{number:02}"
            if self._light:
                stem = f"ds002718/sub-{light:03}/eeg/sub-{light:03}_task-FaceRecognition"
                yield Source(subject, (self.file(f"{stem}_eeg.set"), self.file(f"{stem}_events.tsv")))
                continue
            for run in range(1, 7):
                stem = f"ds000117/sub-{subject}/ses-meg/meg/sub-{subject}_ses-meg_task-facerecognition_run-{run:02}"
                yield Source(subject, (self.file(f"{stem}_meg.fif"), self.file(f"{stem}_events.tsv")), run=str(run))

    def read(self, source: Source) -> Iterator[Recording]:
        raw = (
            open_signal(source.files[0]) if self._light else mne.io.read_raw_fif(source.files[0], allow_maxshield="yes")
        )
        raw.set_channel_types({name: kind for name, kind in _NOT_EEG.items() if name in raw.ch_names})
        raw.pick("mag" if self.modality == "meg" else "eeg")
        # The tables' onsets include the projector's delay of 34 ms; the raw triggers do not.
        table = sidecars.read_event_table(source.files[1])
        codes = table.text(table.column("trigger", "value", "trial_value"))
        kinds = {str(code): name for name, group in _CODES.items() for code in group}
        names = codes.str.removesuffix(".0").map(kinds)
        shown = names.notna().to_numpy()
        yield Recording(raw, event_table(table.numbers("onset")[shown], np.asarray(names)[shown]))

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        return {source.subject: dict.fromkeys(_CODES, range(289, 300)) for source in self.sources()}
