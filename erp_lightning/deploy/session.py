"""Decoding a signal as it arrives."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from erp_lightning.data.names import match_events, natural_order
from erp_lightning.data.preprocessing.rules import event_names
from erp_lightning.data.recording import is_event, marks_bad
from erp_lightning.deploy.decision import Decision, check_model, decide
from erp_lightning.deploy.epocher import Epocher, Marker
from erp_lightning.deploy.intake import Intake
from erp_lightning.deploy.learning.live import Learner, MarkerLabels
from erp_lightning.errors import log, require, unknown
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.training.isolation import one_thread

_LABEL = "label/"
_MOST_NAMES = 1000  # of events, kept for a message


class Origin(Protocol):
    """What a session needs of its decoder."""

    @property
    def model(self) -> Classifier: ...

    @property
    def events(self) -> Mapping[str, Sequence[Any]]: ...

    def with_model(self, model: Classifier, n_trials: int) -> Any: ...


class Session:
    """Takes chunks of signal and events in any order, and returns each decision as soon as its epoch is whole.

    `Decoder.start` makes one.
    """

    def __init__(
        self,
        decoder: Origin,
        intake: Intake,
        epocher: Epocher,
        wanted: Collection[str],
        explain: bool,
        learns_from_markers: bool,
    ) -> None:
        check_model(decoder.model, explain)
        self._decoder, self._intake, self._epocher, self._explain = decoder, intake, epocher, explain
        self._trained, self._wanted = event_names(decoder.events), wanted
        self._heard: set[str] = set()
        self._learner = Learner(decoder.model)
        self._label_of = MarkerLabels(decoder.events) if learns_from_markers else None
        self._early_labels: dict[float, int] = {}  # of events whose epochs are not yet whole
        self._last_onset = np.nan

    @property
    def skipped(self) -> Counter[str]:
        """How many events got no decision, by reason."""
        return self._epocher.skipped

    @property
    def seconds(self) -> float:
        """How many seconds of signal have been pushed."""
        return self._epocher.seconds

    @one_thread()
    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Add the next samples of the signal.

        Args:
            chunk: Any number of samples, (channel, sample), with the channels and unit that the session started with.

        Returns:
            The decisions for the events whose epochs are now whole, in time order.

        Raises:
            InputError: If the chunk has another shape.
        """
        return self._decisions(self._epocher.push(self._intake(np.asarray(chunk))))

    @one_thread()
    def mark(self, event: str, onset: float, duration: float = 0.0) -> list[Decision]:
        """Add an event. It may come before its samples, or up to 30 seconds after its epoch's end.

        Args:
            event: The event's name, which its decision carries. As in a file, a name such as `BAD_movement` marks a
                bad span instead, unless it is one of the decoder's own events.
            onset: Its time, in seconds of signal after the first sample.
            duration: The length of a bad span in seconds. No epoch that overlaps it is scored from then on.

        Returns:
            Its decision if its epoch is already whole and usable, and otherwise an empty list.

        Raises:
            InputError: If the onset is not finite.
        """
        require(np.isfinite(onset), f"The onset of {event!r} is {onset}.")
        event = str(event)
        if len(self._heard) < _MOST_NAMES:
            self._heard.add(event)
        if self._label_of and event.startswith(_LABEL):
            self._label_latest(event)
            return []
        of_a_class, is_named = _among(event, self._trained), _among(event, self._wanted)
        if not (is_event(event) or of_a_class or is_named):
            self._epocher.mark_bad(onset, duration if marks_bad(event) else 0)
            return []
        is_wanted = is_named or not self._wanted
        if is_wanted:
            self._last_onset = float(onset)
        return self._decisions(self._epocher.mark(Marker(float(onset), event, of_a_class, is_wanted)))

    def miss(self, event: str) -> None:
        """Add an event at whose time there is no signal. It gets no decision, but keeps its place among the markers.

        Args:
            event: The event's name.
        """
        if self._label_of and event.startswith(_LABEL):
            self._label_latest(event)
        elif _among(event, self._wanted) or (is_event(event) and not self._wanted):
            self._last_onset = np.nan

    @one_thread()
    def learn(self, event: Decision | float, label: str | int) -> bool:
        """Give the class of an earlier event. Later decisions gain from it, and the session's decoder stays as it is.

        Args:
            event: Its decision, or its onset in seconds. It must be among the last 1,000 events.
            label: The class's name, or its index in the decoder's classes.

        Returns:
            Whether there is an epoch to learn. There is none if the event was skipped, is too old, or has its label.

        Raises:
            InputError: If the class is unknown, or the decoder lacks what learning needs.
        """
        classes, onset = self._decoder.model.info.classes, event.onset if isinstance(event, Decision) else float(event)
        self._decoder.model.require_learning()
        if str(label) in classes:
            index = classes.index(str(label))
        elif isinstance(label, int | np.integer | np.bool_) and 0 <= label < len(classes):
            index = int(label)
        else:
            raise unknown("class", label, classes, "the decoder")
        if self._learner.label(onset, index, 1 / self._epocher.sfreq):
            return True
        self._early_labels = {time: own for time, own in self._early_labels.items() if self._epocher.waits_for(time)}
        if self._epocher.waits_for(onset):
            self._early_labels[onset] = index
            return True
        log.warning("The label of the event at %.3f s is not used: it was skipped, is too old, or has one.", onset)
        return False

    @one_thread()
    def decoder(self) -> Any:
        """Make a decoder of all that the session has learned.

        Returns:
            A new `Decoder`, which can be saved, or can start another session that learns on.
        """
        self._learner.catch_up()
        return self._decoder.with_model(self._learner.model, self._learner.n_learned)

    def save(self, path: str | Path) -> None:
        """Write `decoder()` as a file, which `load_decoder` opens.

        Args:
            path: The file to write. One that exists is replaced.
        """
        self.decoder().save(path)

    def gap(self) -> None:
        """Say that samples were lost before the next chunk. The filter starts anew, and no epoch spans the gap."""
        self._epocher.gap()

    def close(self) -> None:
        """End the signal, and count in `skipped` the events whose epochs will now never be whole."""
        self._intake.check()
        self._epocher.close()
        heard = sorted(self._heard, key=natural_order)
        for name in self._wanted:
            if not match_events(name, self._heard):
                log.warning("%s", unknown("event", name, heard, "the session"))

    def _label_latest(self, marker: str) -> None:
        if np.isfinite(self._last_onset):
            self.learn(self._last_onset, marker.removeprefix(_LABEL))
        else:
            log.warning("The marker %s is not used, since it follows no event that has a signal.", marker)

    def _decisions(self, epochs: Iterable[tuple[Marker, np.ndarray]]) -> list[Decision]:
        return [self._decide(marker, epoch) for marker, epoch in epochs]

    def _decide(self, marker: Marker, epoch: np.ndarray) -> Decision:
        """A decision is made before its own label is learned."""
        decision, tolerance = decide(self._learner.model, marker, epoch, self._explain), 1 / self._epocher.sfreq
        self._learner.remember(marker.onset, epoch)
        label = self._label_of(marker.event) if self._label_of else None
        for onset in [onset for onset in self._early_labels if abs(onset - marker.onset) <= tolerance]:
            label = self._early_labels.pop(onset)
        if label is not None:
            self._learner.label(marker.onset, label, tolerance)
        return decision


def _among(event: str, names: Collection[str]) -> bool:
    return any(match_events(name, [event]) for name in names)
