"""The Wadsworth Center's P300 spellers from BCI Competitions II and III."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.io

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.speller import flash_events
from erp_lightning.data.trials import Trials
from erp_lightning.data.triggers import code_onsets
from erp_lightning.errors import listing, require

__all__ = ["SpellerII", "SpellerIIb"]

_SFREQ = 240
_FLASH_SAMPLES = 24
_CHANNELS = (
    "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 "
    "F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz"
).split()
_WORDS = {
    "10": "CAT DOG FISH WATER BOWL",
    "11": "HAT HAT GLOVE SHOES FISH RAT",
    "12": "FOOD MOOT HAM PIE CAKE TUNA ZYGOT 4567",
}
_TEST_TEXTS = {
    "A": "WQXPLZCOMRKO97YFZDEZ1DPI9NNVGRQDJCUVRMEUOOOJD2UFYPOO6J7LDGYEGOA5VHNEHBTXOO1TDOILUEE5BFAEEXAW_K4R3MRU",
    "B": "MERMIROOMUHJPXJOHUVLEORZP3GLOO7AUFDKEFTWEOOALZOP9ROCGZET1Y19EWX65QUYU7NAK_4YCJDVDNGQXODBEV2B5EFDIDNR",
}


class SpellerIIb(PublicDataset):
    """P300 speller of BCI Competition II, set IIb: 1 subject, 64 channels. Placed by hand."""

    classes = {"nontarget": ["nontarget"], "target": ["target"]}

    folder = "speller_iib"
    url = "https://www.bbci.de/competition/ii/"
    licence = "the competition's terms"
    citation = "Wadsworth Center, data set IIb of BCI Competition II (2003)"
    unit_label = "amplifier counts"
    instructions = "Open that page, download data set IIb, and unpack it into the folder."

    def sources(self) -> list[Source]:
        """The runs that are there; sessions 10 and 11 are for training, and 12 is the test."""
        runs = [
            Source("AAS", (self.file(f"AAS0{session}R{run:02}.mat"),), session, str(run))
            for session, words in _WORDS.items()
            for run in range(1, len(words.split()) + 1)
        ]
        if self.can_download:
            return runs
        present = [run for run in runs if run.files[0].exists()]
        return present or runs  # with none there, the error lists them all

    def read(self, source: Source) -> Iterator[Recording]:
        content = scipy.io.loadmat(source.files[0], squeeze_me=True)
        starts = code_onsets((content["PhaseInSequence"] == 1).astype(int))
        word = _WORDS[source.session].split()[int(source.run) - 1]
        yield _recording(content["signal"], content, starts, word, source)

    def check_trials(self, trials: Trials) -> Iterable[str]:
        found = set(zip(trials.table["session"], trials.table["run"], strict=True))
        missing = [
            f"AAS0{session}R{run:02}"
            for session, words in _WORDS.items()
            for run in range(1, len(words.split()) + 1)
            if (session, str(run)) not in found
        ]
        if missing:
            yield f"These runs are not in {self.home}, so scores differ from published ones: {listing(missing, 5)}."
        else:
            yield from super().check_trials(trials)

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        return {"AAS": {"target": 1260 + 930, "nontarget": 6300 + 4650}}


class SpellerII(PublicDataset):
    """P300 speller of BCI Competition III, set II: 2 subjects, 64 channels."""

    classes = {"nontarget": ["nontarget"], "target": ["target"]}

    folder = "speller_ii"
    url = "https://www.bbci.de/competition/download/competition_iii/albany"
    licence = "the competition's terms; register at https://www.bbci.de/competition/iii/"
    citation = "Wadsworth Center, data set II of BCI Competition III (2004)"
    archives = {"BCI_Comp_III_Wads_2004.zip": "Subject_*.mat"}

    def sources(self) -> Iterator[Source]:
        for subject in _TEST_TEXTS:
            for part in ("Train", "Test"):
                yield Source(subject, (self.file(f"Subject_{subject}_{part}.mat"),), part.lower())

    def read(self, source: Source) -> Iterator[Recording]:
        content = scipy.io.loadmat(source.files[0])
        text = _TEST_TEXTS[source.subject] if source.session == "test" else "".join(content["TargetChar"].ravel())
        for index, signal in enumerate(content["Signal"]):  # each character was cut from the recording on its own
            markers = {
                key: content[key][index] for key in ("Flashing", "StimulusCode", "StimulusType") if key in content
            }
            recording = _recording(signal, markers, np.zeros(1), text[index], source)
            recording.events[["character", "run"]] = index, str(index + 1)
            yield recording

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        return {subject: {"target": 2550 + 3000, "nontarget": 12750 + 15000} for subject in _TEST_TEXTS}


def _recording(
    signal: np.ndarray, markers: dict[str, np.ndarray], starts: np.ndarray, text: str, source: Source
) -> Recording:
    """`starts` are the samples at which characters begin. The signal is in amplifier counts."""
    edges = np.flatnonzero(np.diff(markers["Flashing"].astype(int), prepend=0, append=0)).reshape(-1, 2)
    whole = edges[:, 1] - edges[:, 0] >= _FLASH_SAMPLES - 1  # one flash of AAS011R06 was cut short and shown again
    flashes = edges[whole, 0]
    _, characters = np.unique(np.searchsorted(starts, flashes, side="right"), return_inverse=True)
    events = flash_events(flashes / _SFREQ, markers["StimulusCode"][flashes].astype(int), characters, text)
    require(
        "StimulusType" not in markers
        or np.array_equal(markers["StimulusType"][flashes] == 1, events["event"] == "target"),
        f"The targets stored in {source} are not those of {text!r}. Check that the file has its original name.",
    )
    return Recording.from_array(signal.T, _CHANNELS, _SFREQ, events, dropped={"flash cut short": int(np.sum(~whole))})
