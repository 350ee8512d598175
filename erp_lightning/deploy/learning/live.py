"""A model that learns its user while it decodes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from erp_lightning.data.names import match_events
from erp_lightning.data.preprocessing.rules import rules_of
from erp_lightning.errors import require
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.learning.memory import capacity, is_due

_MOST_RECENT = 1000  # epochs that wait for a label


class Learner:
    """Keeps the latest epochs until their labels come, and teaches them to the model."""

    def __init__(self, model: Classifier) -> None:
        self.model, self.n_learned = model, 0
        size = min(_MOST_RECENT, capacity(model.info.n_channels, model.info.n_times))
        # A ring of one size from the start. An empty place has an infinite onset.
        self._epochs = np.empty((size, model.info.n_channels, model.info.n_times), np.float32)
        self._onsets, self._next = np.full(size, np.inf), 0
        self._new: list[tuple[np.ndarray, int]] = []

    def remember(self, onset: float, epoch: np.ndarray) -> None:
        self._onsets[self._next], self._epochs[self._next] = onset, epoch
        self._next = (self._next + 1) % len(self._onsets)

    def label(self, onset: float, label: int, tolerance: float) -> bool:
        """Learn the epoch of the event at this time, once, and say whether there is one."""
        distances = np.abs(self._onsets - onset)
        place = int(distances.argmin())
        if not distances[place] <= tolerance:
            return False
        self._new.append((self._epochs[place].copy(), label))
        self._onsets[place] = np.inf
        if is_due(self.model, len(self._new), self.n_learned):
            self.catch_up()
        return True

    def catch_up(self) -> None:
        """Learn the labelled epochs that were waiting for an update."""
        if self._new:
            epochs, labels = zip(*self._new, strict=True)
            self.model = self.model.personalized(np.array(epochs), labels)
            self.n_learned += len(labels)
            self._new = []


class MarkerLabels:
    """The class that an event's name stands for."""

    def __init__(self, events: Mapping[str, Sequence[Any]]) -> None:
        rules = list(rules_of(events).values())
        self._names = [
            [name for rule in own if not (rule.where or rule.next or rule.previous) for name in rule.event]
            for own in rules
        ]

    def __call__(self, event: str) -> int | None:
        found = [label for label, names in enumerate(self._names) if any(match_events(n, [event]) for n in names)]
        require(
            len(found) < 2,
            f"The event {event!r} belongs to two classes, so it cannot be learned. Give it a name that has only one.",
        )
        return found[0] if found else None
