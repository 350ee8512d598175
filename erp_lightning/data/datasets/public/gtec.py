"""The g.tec P300 speller recordings."""

from collections.abc import Iterator

import numpy as np
from pymatreader import read_mat

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.recording import Recording, Source, event_table
from erp_lightning.data.triggers import code_onsets

__all__ = ["GTec"]

# The files name no channels. This is the Unicorn headset's order, which the authors do not confirm.
_CHANNELS = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
_CHECKSUMS = {
    "S1.mat": "0e38a4894f61ff4b8654a803fc15da10e97d588b570f4f160b44e0ca049aeff3",
    "S2.mat": "43d9077bf35d9bd34ab7beec68b42251e80b150f868bf697fcfb8216a9914084",
    "S3.mat": "541d567822d29f0127af362ca900bb0154acaa8a6f0d736ade779b61d9073bbc",
    "S4.mat": "358eadf82ec84c554592e040bd3cec17197138ca333ffe7d9c2f5a1f66c87c04",
    "S5.mat": "f96af4d49cc41ddba17f3e611d2759e1d68de009bb551fd514c96780067c0132",
}


class GTec(PublicDataset):
    """P300 speller from g.tec: 5 subjects, 8 channels, 19 MB."""

    classes = {"nontarget": ["nontarget"], "target": ["target"]}

    folder = "gtec"
    url = (
        "https://raw.githubusercontent.com/zhida-li/bci_P300_speller_hackathon/"
        "52c00cf5505dcd00cb589770fb6e964c63b1a014/p300_datasets"
    )
    licence = "none declared for the recordings; do not redistribute"
    citation = "g.tec medical engineering, recordings for the BR41N.IO hackathon (2022)"

    def sources(self) -> Iterator[Source]:
        for number, name in enumerate(_CHECKSUMS, 1):
            yield Source(f"{number:02}", (self.file(name),))

    def read(self, source: Source) -> Iterator[Recording]:
        content = read_mat(source.files[0], variable_names=["y", "fs", "trig"])
        flashes = code_onsets(content["trig"])
        names = np.where(content["trig"][flashes] > 0, "target", "nontarget")
        yield Recording.from_array(
            content["y"].T, _CHANNELS, content["fs"], event_table(flashes / content["fs"], names)
        )

    def known_checksums(self) -> dict[str, str]:
        return _CHECKSUMS

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        return {source.subject: {"target": 150, "nontarget": 1050} for source in self.sources()}
