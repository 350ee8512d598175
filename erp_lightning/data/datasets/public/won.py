"""The P300 speller of Won et al. (2022)."""

import json
from collections.abc import Iterator
from typing import Any, ClassVar, Literal

import numpy as np
from pymatreader import read_mat

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.sources.download import download
from erp_lightning.data.speller import flash_events
from erp_lightning.data.triggers import code_onsets
from erp_lightning.errors import InputError

__all__ = ["Won2022"]

_CHANNELS = (
    "Fp1 AF3 F7 F3 FC1 FC5 T7 C3 CP1 CP5 P7 P3 Pz PO3 O1 Oz O2 PO4 P4 P8 CP6 CP2 C4 T8 FC6 FC2 F4 F8 AF4 Fp2 Fz Cz"
).split()
_PAGE_SIZE = 100
_FLASHES = 180  # for each character
_TARGET_FLASHES = 30
_TARGET, _NONTARGET = 1, 2
_CHARACTERS = {"train": 10, "test": 28}


class Won2022(PublicDataset):
    """P300 speller of Won et al.: 55 subjects, 32 channels.

    Args:
        sessions: The sessions to use: `train` has the two calibration runs, and `test` the four online runs.
    """

    sessions: list[Literal["train", "test"]] = ["train", "test"]
    classes = {"nontarget": ["nontarget"], "target": ["target"]}

    folder = "won2022"
    url = "https://doi.org/10.6084/m9.figshare.c.5769449"
    licence = "as stated on the dataset's figshare page"
    citation = "Won et al. (2022), doi:10.1038/s41597-022-01509-w"
    api: ClassVar[str] = "https://api.figshare.com/v2"

    def sources(self) -> list[Source]:
        return [Source(f"{number:02}", (self.file(f"s{number:02}.mat"),)) for number in range(1, 56)]

    def read(self, source: Source) -> Iterator[Recording]:
        content = read_mat(source.files[0], variable_names=self.sessions)
        for session in self.sessions:
            for number, run in enumerate(content[session], 1):
                yield _recording(run, session, number)

    def address(self, name: str) -> str:
        if self.mirror:
            return super().address(name)
        for article in self._list("collections/5769449/articles"):
            for file in self._list(f"articles/{article['id']}/files"):
                if file["name"] == name:
                    return str(file["download_url"])
        raise InputError(f"The collection on figshare has no file {name}.")

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        characters = sum(_CHARACTERS[session] for session in self.sessions)
        targets, flashes = _TARGET_FLASHES * characters, _FLASHES * characters
        return {source.subject: {"target": targets, "nontarget": flashes - targets} for source in self.sources()}

    def _list(self, question: str) -> Iterator[dict[str, Any]]:
        """Every entry of one of figshare's lists. Where a list has no pages, each page is the same."""
        page, previous = 1, None
        while (entries := self._ask(question, page)) and entries != previous:
            yield from entries
            page, previous = page + 1, entries

    def _ask(self, question: str, page: int) -> Any:
        path = self.home / "figshare" / f"{question.replace('/', '-')}-page-{page}.json"
        if not path.exists():
            download(f"{self.api}/{question}?page={page}&page_size={_PAGE_SIZE}", path)
        try:
            return json.loads(path.read_bytes())
        except ValueError as error:
            path.unlink()
            raise InputError(f"figshare's answer to {question} is not JSON.") from error


def _recording(run: dict[str, Any], session: str, number: int) -> Recording:
    """One run, labelled by its stored targets."""
    marks = np.ravel(run["markers_target"]).astype(int)
    flashes = code_onsets(np.where(np.isin(marks, (_TARGET, _NONTARGET)), marks, 0))
    # These files number the rows 1-6 and the columns 7-12. `flash_events` has them the other way round.
    codes = (np.ravel(run["markers_seq"])[flashes].astype(int) + 5) % 12 + 1
    text = str(run["text_to_spell"]).upper().replace(" ", "_")
    events = flash_events(flashes / run["srate"], codes, np.arange(len(flashes)) // _FLASHES, text)
    stored = np.where(marks[flashes] == _TARGET, "target", "nontarget")
    notices = []
    if (stored != events["event"]).any():
        notices.append(f"The stored targets are not those of the text in {session} run {number}; they were kept")
    events = events.assign(event=stored, session=session, run=str(number))
    return Recording.from_array(run["data"], _CHANNELS, run["srate"], events, notices=tuple(notices))
