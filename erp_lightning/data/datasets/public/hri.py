"""The HRI error-potential dataset."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.readers.mne_formats import open_signal
from erp_lightning.data.recording import Recording, Source, event_table

__all__ = ["HRI"]

_TARGETS = ("S1", "S2", "S3")
_FEEDBACKS = ("FB1", "FB2", "FB3")
_OUTCOMES = {"S4": "correct", "S5": "wrong key", "S6": "error"}
_BLOCK_TRIALS = 50
# A recording's stem, the git blob hashes of its .set and .fdt files, and its error and correct trials.
_FILES = """
cursor/s02_cursor 5b3ad11a6e87555c5a38d746bfde80397c35ff0f 4a0ef482481d22700069039cf7f527affd33994e 156 328
cursor/s03_cursor beb3dc8c0e4403cc74d443d0c0ed8c7f7fece4cc dfa41b0afc778ceafe78c16930ff355abfa35198 174 314
cursor/s04_cursor 7891877b673e188e8a5167abd8840aaae2696c36 1daf85b31ba72301f743784ee4bd42a46b4622ba 170 315
cursor/s05_cursor 157c1e1582dc5d0b2cc9f9e0650fada469d645c5 f0fbdfc8d74d63f1b56be74edf5462662eee5bf3 181 309
cursor/s06_cursor b1e2517fb5cbf2cb7d8eba1ed8a69e3ed2df540a a871a517bbbcad76c89b23264e40f96f417a9e1f 162 318
cursor/s07_cursor 8e2168cc28b54c029f3e1c134becc386a03b1cf2 10e616677dedf05e89c691d99711947423c7f67f 164 332
cursor/s08_cursor 7744785192b9e3f0bfcf2612d6f5767749554d1f 472edcc0ecdaefaf14601d596de61c6c2d9ff0fa 164 288
cursor/s09_cursor 6f9adcd247dd6152f8ca7c2ac6e42080d58e692e c2e40fa29be3274628d89d0f77c64fb997141744 162 302
cursor/s10_cursor 74350fcb33145e06e773fcf31820c380ae60d2f5 7ad9f3020d7eaa3aecb1600cc33bfb1d7fe32be8 168 329
cursor/s11_cursor 075280c3b52b224a0173b93606a91e428e758b75 022cd059aec105de3939ed6e52e1a138c10f8b40 154 329
robot/s12_cursor a664fd705782b3af3093a007f3d97085dc85fcf6 b84f3a6bad0985f17a600f2147e7051bec476013
cursor/s13_cursor 28ddee0d17c748ae0f9d07e2918247149d754b7d d3c1ffc1ae60cfc167a53313d25c56b5ca3a3a7c 153 345
robot/s02_robot c2b246a7ce91b8536f14f8cc891c7ca2e902c9a9 fd7d17ed91259971d1a9fadce3e2486f7f4af912 155 325
robot/s03_robot 1d21b41fe9a0aecfb41ac0cc28b3812c4aee315e ee0cc8bf77a34d5ba3443a1a2d7119857a16abf1 174 315
robot/s04_robot dccc519c175d91f42878cdf599c35c5f3f934ef9 47f4ba68f9f7487c2a7be04eefcb6c125e361148 188 308
robot/s05_robot 7a74fa102bc30e8733d80c1941f6d4be46ac30d7 dd62378b71bab1a72625e14e46d84aef6b1fa5ac 170 316
robot/s06_robot 7545f3cff7b7da14fd55fb6b5c80c69ed64dc24c f5a13429a3c8a709a777922ad5ffab008204d289 186 306
robot/s07_robot 7e0671c744b6329a586693a7335d0ddbfc237f24 77c61a9386de1af0da8a8b638c557caf515c6b96 158 330
robot/s08_robot 18a4fd8c1c32a91169292aaca145ac6abe54cb3b 4ce579f666c1f334ee6d4933f72699efb84ea6bf 182 300
robot/s09_robot 0ab21def35472dc14ddc55c775bd00d666b2c5f3 ea49c9deab16da83ebb1b36b0707daab05e0719e 164 303
robot/s10_robot 74ec7e803266b0cfe4fdb89cc66e79ecaaf3847e 1d9e49973c8269e41eb8784eb94b9af1ecddc1e8 164 322
robot/s11_robot 9606cc475d7dc8f713d682ddc620a1561c2bedf4 6f9820a315d3cde81f0e58c80f608b78cdc45477 165 307
robot/s12_robot 8cd2e99dbc917e0f838ef73e0173ace5c800860c e6a730be2f1e0db22d036ee841f6033c4c02d5c3 168 329
robot/s13_robot 3df80a85bf72cb0a8e9721dcd2599bcd20d18768 43b09e7540a69b11c7ad6623f8ad9b2d68e52641 181 306
"""
_ROWS = {stem: rest for stem, *rest in map(str.split, _FILES.strip().splitlines())}


class HRI(PublicDataset):
    """Error potentials while a cursor or a robot follows key presses: 12 subjects, 27 channels, 0.7 GB.

    Args:
        scenario: Whether a cursor or a robot gave the feedback.
    """

    scenario: Literal["cursor", "robot"] = "cursor"
    classes = {"correct": ["correct"], "error": ["error"]}

    folder = "hri"
    url = "https://github.com/stefan-ehrlich/dataset-ErrP-HRI/raw/4bc3e52469934aa0551a2261a6e4e899d156c28f"
    licence = "none declared; do not redistribute"
    citation = "Ehrlich and Cheng (2019), doi:10.1007/s12369-018-0501-8"

    def sources(self) -> Iterator[Source]:
        for subject, stem in self._stems().items():
            yield Source(subject, (self.file(f"{stem}.set"), self.file(f"{stem}.fdt")))

    def read(self, source: Source) -> Iterator[Recording]:
        raw = open_signal(source.files[0])
        raw.set_channel_types({name: "eog" for name in raw.ch_names if name.upper().startswith("EOG")})
        events, dropped = _feedback_events(Recording.from_mne(raw).events)
        yield Recording(raw, events, dropped)

    def known_checksums(self) -> dict[str, str]:
        return {f"{stem}.{end}": row[i] for stem, row in _ROWS.items() for i, end in enumerate(("set", "fdt"))}

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        return {
            subject: dict(zip(("error", "correct"), map(int, _ROWS[stem][2:]), strict=False))
            for subject, stem in self._stems().items()
        }

    def _stems(self) -> dict[str, str]:
        # The file's name tells the scenario, not its folder: subject 12's cursor recording is under robot/.
        return {stem.partition("/s")[2][:2]: stem for stem in _ROWS if stem.endswith(self.scenario)}


def _feedback_events(markers: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """Time each trial by its feedback and label it by its outcome marker, which may come before or after."""
    markers = markers.assign(event=markers["event"].str.replace(" ", ""))
    markers["trial"] = markers["event"].isin(_TARGETS).cumsum() - 1
    markers = markers[markers["trial"] >= 0]

    onsets = _only_marker(markers, _FEEDBACKS)["onset"]
    outcomes = _only_marker(markers, list(_OUTCOMES))["event"].map(_OUTCOMES)
    trials = pd.concat([onsets, outcomes], axis=1).dropna()
    wrong_key = trials["event"] == "wrong key"
    dropped = {
        "wrong key pressed": int(wrong_key.sum()),
        "not exactly one feedback and one outcome": markers["trial"].nunique() - len(trials),
    }
    trials = trials[~wrong_key]
    return event_table(trials["onset"], trials["event"], block=np.asarray(trials.index) // _BLOCK_TRIALS), dropped


def _only_marker(markers: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The marker with one of these names, by trial, for the trials that have exactly one."""
    return markers[markers["event"].isin(names)].drop_duplicates("trial", keep=False).set_index("trial")
