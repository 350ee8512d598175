"""A decoder as a speller: of a recording, or live, with the markers by which a stimulus program talks to it."""

import re
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import event_table, is_event
from erp_lightning.deploy.decision import Decision, decide
from erp_lightning.deploy.epocher import Epocher, Marker
from erp_lightning.deploy.intake import Intake
from erp_lightning.deploy.offline import NewRecording
from erp_lightning.deploy.session import Origin, Session
from erp_lightning.errors import InputError, require, unknown
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.spelling.flashes import SELECTION, flash_table, layout_of
from erp_lightning.spelling.selector import Choice, Selector
from erp_lightning.spelling.settings import Selection
from erp_lightning.spelling.speller import Speller, replay
from erp_lightning.training.isolation import one_thread

_BORDERS = ("select", "end")
_FLASH = re.compile(r"flash/(-?\d+)(?:/(\d+))?")
_MOST_REPLIES = 100


class _Border(NamedTuple):
    """A `select` or an `end` that waits for the epochs of the flashes before it."""

    onset: float
    event: str
    follows_flashes: bool


class SpellingSession(Session):
    """A session that also makes choices. `Decoder.start_spelling` makes one.

    `mark` takes `select` where a selection begins, `flash/CODE` for each flash, and `end` after the last flash if the
    selection did not stop by itself. Other events get no decision.

    Attributes:
        choices: The choices that have been made. Take them out as they come.
        replies: The latest markers for the stimulus program: `stop`, `choice/CONFIDENCE/OPTION` and `none`.
    """

    def __init__(self, decoder: Origin, intake: Intake, epocher: Epocher, speller: Speller, explain: bool) -> None:
        super().__init__(decoder, intake, epocher, (), explain, learns_from_markers=False)
        self.choices: deque[Choice] = deque()
        self.replies: deque[str] = deque(maxlen=_MOST_REPLIES)
        self._speller, self._has_flashes = speller, False
        self._first_repetition: int | None = None  # that this selection's usable flashes state
        self._borders: deque[_Border] = deque()
        self._last_flash, self._has_ended = -np.inf, False

    @property
    def selector(self) -> Selector:
        """The object that makes the choices, with the `posterior` and the `text` so far."""
        return self._speller.selector

    @one_thread()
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
        event = str(event)
        if event in _BORDERS:
            self._add_border(event, onset)
            return self._decisions(())
        if flash := _FLASH.fullmatch(event):
            if self._has_ended:
                self.skipped["between selections"] += 1
                return []
            self._take_flash(int(flash[1]))
            self._last_flash = onset
            return self._decisions(self._epocher.mark(Marker(float(onset), event, True)))
        if is_event(event):
            self.skipped["that are no flashes"] += 1
            return []
        return super().mark(event, onset, duration)

    def miss(self, event: str) -> None:
        if event in _BORDERS:
            self._add_border(event, self._last_flash)
        elif (flash := _FLASH.fullmatch(event)) and not self._has_ended:
            self._take_flash(int(flash[1]))

    def learn(self, event: Decision | float, label: str | int) -> bool:
        """A speller takes no labels, so this raises `InputError`. It learns from its own choices instead."""
        raise InputError("A speller learns from its own choices. To teach it labelled trials, personalize the decoder.")

    def decoder(self) -> Any:
        return self._decoder.with_model(self._speller.model, self._speller.n_learned)

    @one_thread()
    def close(self) -> None:
        """End the signal, and with it the last selection."""
        super().close()
        self._add_border("end", self._last_flash)
        self._decisions(())

    def _add_border(self, event: str, onset: float) -> None:
        """A border comes after the flashes that were marked before it, even if it falls on the same sample."""
        after_flashes = max(onset, np.nextafter(self._last_flash, np.inf))
        self._borders.append(_Border(after_flashes, event, self._has_flashes))
        self._has_flashes, self._has_ended = False, event == "end"

    def _take_flash(self, code: int) -> None:
        if code not in self.selector.layout.codes:
            raise unknown("flash", code, self.selector.layout.codes, "the layout")
        self._has_flashes = True

    def _from_one(self, repetition: int) -> int:
        """A stated repetition, counted from that of the selection's first usable flash, as in a table of flashes."""
        if self._first_repetition is None:
            self._first_repetition = repetition
        return repetition - self._first_repetition + 1

    def _decisions(self, epochs: Iterable[tuple[Marker, np.ndarray]]) -> list[Decision]:
        decisions = super()._decisions(epochs)
        while self._borders and not self._epocher.waits_before(self._borders[0].onset):
            self._pass_border()
        return decisions

    def _decide(self, marker: Marker, epoch: np.ndarray) -> Decision:
        while self._borders and self._borders[0].onset <= marker.onset:
            self._pass_border()
        decision = decide(self._speller.model, marker, epoch, self._explain)
        code, _, stated = marker.event.removeprefix("flash/").partition("/")
        repetition = self._from_one(int(stated)) if stated else None
        self._note(self._speller.add(int(code), repetition, epoch, decision.score))
        return decision

    def _pass_border(self) -> None:
        is_answered = self.selector.stopped or not self._borders[0].follows_flashes
        choice = self._speller.end()
        self._note(choice)
        if not (choice or is_answered):
            self.replies.append("none")
        self._borders.popleft()
        self._first_repetition = None

    def _note(self, choice: Choice | None) -> None:
        """Once the next selection has begun, a `stop` would cut that one short."""
        if choice:
            self.choices.append(choice)
            if not any(border.event == "select" for border in self._borders):
                self.replies.append("stop")
            self.replies.append(f"choice/{choice.confidence:.3f}/{choice.chosen}")


def spell(model: Classifier, settings: Selection, opened: NewRecording, preprocessing: Preprocessing) -> pd.DataFrame:
    """A row for each selection of a whole recording."""
    speller, events = Speller(model, settings), opened.recording.events.drop(columns="label", errors="ignore")
    flashes = flash_table(events, settings.flash, opened.name)
    layout_of(flashes, settings)
    markers = [Marker(onset, "flash", True, row=row) for row, onset in flashes["onset"].items()]
    epochs = {marker.row: epoch for marker, epoch in opened.epochs(markers, model.info, preprocessing)}
    usable = flash_table(events[events.index.isin(epochs)], settings.flash, opened.name)
    in_order = np.array([epochs[row] for row in usable.index])
    table = replay(speller, usable, in_order, float(model.info.times[-1]), opened.recording.timed)
    return opened.with_notes(table.drop(columns=["session", "run"]))


def speller_markers(flashes: pd.DataFrame, sfreq: float) -> pd.DataFrame:
    """The markers that a stimulus program would have sent for a table of `flash_table`."""
    tables = []
    for _, own in flashes.groupby(SELECTION, sort=False, dropna=False):
        names = "flash/" + own["flash"].astype(str)
        if "repetition" in own:
            names += "/" + own["repetition"].astype(str)
        onsets = own["onset"].tolist()
        tables.append(event_table([onsets[0], *onsets, onsets[-1] + 1 / sfreq], ["select", *names, "end"]))
    return pd.concat(tables, ignore_index=True)
