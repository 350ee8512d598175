"""BNCI Horizon 2020, dataset 013-2015."""

from collections.abc import Iterator

import numpy as np
import scipy.io

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.recording import Recording, Source, event_table

__all__ = ["BNCI013"]

# A code is a sum of bits: 1 and 2 for a target left and right, 4 and 8 for a move left and right.
_EVENTS = {5: "correct", 10: "correct", 6: "error", 9: "error"}
_COUNTS = {"01": (235, 809), "02": (242, 838), "03": (188, 848), "04": (211, 841), "05": (241, 882), "06": (205, 897)}


class BNCI013(PublicDataset):
    """Error potentials while watching a cursor (BNCI 013-2015): 6 subjects, 64 channels, 3.4 GB."""

    classes = {"correct": ["correct"], "error": ["error"]}

    folder = "bnci013"
    url = "https://lampx.tugraz.at/~bci/database/013-2015"
    licence = "CC BY-NC-ND 4.0"
    citation = "Chavarriaga and Millán (2010), doi:10.1109/TNSRE.2010.2053387"

    def sources(self) -> Iterator[Source]:
        for subject in _COUNTS:
            for session in "12":
                yield Source(subject, (self.file(f"Subject{subject}_s{session}.mat"),), session)

    def read(self, source: Source) -> Iterator[Recording]:
        for number, run in enumerate(np.atleast_1d(scipy.io.loadmat(source.files[0], simplify_cells=True)["run"]), 1):
            header, data = run["header"], run["eeg"].T
            samples, codes = (np.atleast_1d(header["EVENT"][key]).astype(int) for key in ("POS", "TYP"))
            names = [_EVENTS.get(code, code) for code in codes.tolist()]
            events = event_table((samples - 1) / header["SampleRate"], names, run=str(number))
            ch_names = [name.strip() for name in header["Label"][: len(data)]]  # the last label, Status, has no column
            yield Recording.from_array(data, ch_names, header["SampleRate"], events)

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        return {subject: {"error": errors, "correct": correct} for subject, (errors, correct) in _COUNTS.items()}
