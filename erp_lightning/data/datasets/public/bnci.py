"""BNCI Horizon 2020, datasets 013-2015 and 003-2015."""

from collections.abc import Iterator

import numpy as np
import scipy.io

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.recording import Recording, Source, event_table
from erp_lightning.data.speller import flash_events, symbol_at
from erp_lightning.data.triggers import code_onsets
from erp_lightning.errors import require

__all__ = ["BNCI003", "BNCI013"]

# A code is a sum of bits: 1 and 2 for a target left and right, 4 and 8 for a move left and right.
_EVENTS = {5: "correct", 10: "correct", 6: "error", 9: "error"}
_COUNTS = {"01": (235, 809), "02": (242, 838), "03": (188, 848), "04": (211, 841), "05": (241, 882), "06": (205, 897)}
_SPELLER_SFREQ = 256
_SPELLER_CHANNELS = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")  # the paper's order; the files name none
_FLASHES_PER_SYMBOL = 15 * 12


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


class BNCI003(PublicDataset):
    """P300 speller (BNCI 003-2015): the 8 subjects who saw rows and columns flash, 8 channels."""

    classes = {"nontarget": ["nontarget"], "target": ["target"]}

    folder = "bnci003"
    url = "https://lampx.tugraz.at/~bci/database/003-2015"
    licence = "CC BY-NC-ND 4.0"
    citation = "Guger et al. (2009), doi:10.1016/j.neulet.2009.06.045"

    def sources(self) -> list[Source]:
        return [Source(f"{number:02}", (self.file(f"s{number}.mat"),)) for number in range(3, 11)]

    def read(self, source: Source) -> Iterator[Recording]:
        """A run's rows are the time, the EEG, the flash's code, and whether that flash is a target."""
        runs = scipy.io.loadmat(source.files[0], simplify_cells=True)[f"s{int(source.subject)}"]
        for name in ("train", "test"):
            eeg, codes, is_target = runs[name][1:9], runs[name][9].astype(int), runs[name][10] > 0
            samples = code_onsets(codes)
            characters = np.arange(len(samples)) // _FLASHES_PER_SYMBOL
            targets = [np.unique(codes[samples][is_target[samples] & (characters == c)]) for c in np.unique(characters)]
            require(
                all(len(pair) == 2 and pair[0] <= 6 < pair[1] <= 12 for pair in targets),
                f"In the {name} run of {source}, not every 180 flashes have one target column and row. Check the file.",
            )
            text = "".join(symbol_at(*pair) for pair in targets)
            events = flash_events(samples / _SPELLER_SFREQ, codes[samples], characters, text).assign(run=name)
            yield Recording.from_array(eeg, _SPELLER_CHANNELS, _SPELLER_SFREQ, events)
