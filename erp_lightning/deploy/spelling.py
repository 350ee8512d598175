"""A live speller, and the markers by which a stimulus program talks to it."""

import re
from collections import deque
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.data.recording import event_table, is_event
from erp_lightning.deploy.decision import Decision, decide
from erp_lightning.deploy.epocher import Epocher, Marker
from erp_lightning.deploy.intake import Intake
from erp_lightning.deploy.session import Origin, Session
from erp_lightning.errors import InputError, require, unknown
from erp_lightning.spelling.flashes import SELECTION
from erp_lightning.spelling.selector import Choice, Selector
from erp_lightning.spelling.speller import Speller

_BORDERS = ("select", "end")
_FLASH = re.compile(r"flash/(-?\d+)(?:/(\d+))?")


class SpellingSession(Session):
    """A session that also makes choices. `Decoder.start_spelling` makes one.

    `mark` takes `select` where a selection begins, `flash/CODE` for each flash, and `end` after the last flash if the
    selection did not stop by itself. Other events get no decision.

    Attributes:
        choices: The choices that have been made. Take them out as they come.
    """

    def __init__(self, decoder: Origin, intake: Intake, epocher: Epocher, speller: Speller, explain: bool) -> None:
        super().__init__(decoder, intake, epocher, (), explain, learns_from_markers=False)
        self.choices: deque[Choice] = deque()
        self._speller, self._n_flashes = speller, 0
        self._borders: deque[float] = deque()

    @property
    def selector(self) -> Selector:
        """The object that makes the choices, with the `posterior` and the `text` so far."""
        return self._speller.selector

    def mark(self, event: str, onset: float, duration: float = 0.0) -> list[Decision]:
        """Add a marker of the speller, in the order of time.

        Args:
            event: `select`, `flash/CODE`, `flash/CODE/REPETITION` or `end`; or a name that marks a bad span.
            onset: Its time, in seconds of signal after the first sample.
            duration: The length of a bad span in seconds.

        Returns:
            A flash's decision if its epoch is already whole, and otherwise an empty list.

        Raises:
            InputError: If the onset is not finite, or the layout has no such code.
        """
        require(np.isfinite(onset), f"The onset of {event!r} is {onset}.")
        event, codes = str(event), self.selector.layout.codes
        if event in _BORDERS:
            self._borders.append(onset)
            self._n_flashes = 0
            return self._decisions(())
        if flash := _FLASH.fullmatch(event):
            if int(flash[1]) not in codes:
                raise unknown("flash", int(flash[1]), codes, "the layout")
            repetition = int(flash[2] or self._n_flashes // len(codes) + 1)
            self._n_flashes += 1
            return self._decisions(self._epocher.mark(Marker(float(onset), event, True, row=repetition)))
        if is_event(event):
            self.skipped["that are no flashes"] += 1
            return []
        return super().mark(event, onset, duration)

    def learn(self, event: Decision | float, label: str | int) -> bool:
        """A speller takes no labels, so this raises `InputError`. It learns from its own choices instead."""
        raise InputError("A speller learns from its own choices. To teach it labelled trials, personalize the decoder.")

    def decoder(self) -> Any:
        return self._decoder.with_model(self._speller.model, self._speller.n_learned)

    def close(self) -> None:
        """End the signal, and with it the last selection."""
        super().close()
        self._note(self._speller.end())

    def _decisions(self, epochs: Iterable[tuple[Marker, np.ndarray]]) -> list[Decision]:
        decisions = super()._decisions(epochs)
        while self._borders and not self._epocher.waits_before(self._borders[0]):
            self._pass_border()
        return decisions

    def _decide(self, marker: Marker, epoch: np.ndarray) -> Decision:
        while self._borders and self._borders[0] <= marker.onset:
            self._pass_border()
        decision = decide(self._speller.model, marker, epoch, self._explain)
        self._note(self._speller.add(int(marker.event.split("/")[1]), marker.row, epoch, decision.score))
        return decision

    def _pass_border(self) -> None:
        self._borders.popleft()
        self._note(self._speller.end())

    def _note(self, choice: Choice | None) -> None:
        if choice:
            self.choices.append(choice)


def speller_markers(flashes: pd.DataFrame, sfreq: float) -> pd.DataFrame:
    """The markers that a stimulus program would have sent for a table of `flash_table`."""
    tables = []
    for _, own in flashes.groupby(SELECTION, sort=False, dropna=False):
        names = [f"flash/{code}/{repetition}" for code, repetition in zip(own["flash"], own["repetition"], strict=True)]
        onsets = own["onset"].tolist()
        tables.append(event_table([onsets[0], *onsets, onsets[-1] + 1 / sfreq], ["select", *names, "end"]))
    return pd.concat(tables, ignore_index=True)
