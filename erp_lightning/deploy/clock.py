"""Joining a stream of samples and a stream of markers by their time stamps."""

from collections import Counter, deque

import numpy as np

from erp_lightning.deploy.decision import Decision
from erp_lightning.deploy.epocher import HISTORY
from erp_lightning.deploy.session import Session

_MOST_WAITING = 10_000
_SHORTEST_GAP = 2.5  # sampling periods
_STAMP_HISTORY = 3 * HISTORY  # seconds


class StampedSession:
    """A session fed with time stamps. It finds the gaps, and puts each marker on its nearest sample."""

    def __init__(self, session: Session, sfreq: float, longest_step: float) -> None:
        self._session, self._sfreq = session, sfreq
        self._longest_step = max(longest_step, _SHORTEST_GAP / sfreq)
        self._stamps = np.empty(0)
        self._first = 0  # the number of the sample that `_stamps` starts with
        self._markers: deque[tuple[float, str, float]] = deque()

    @property
    def skipped(self) -> Counter[str]:
        return self._session.skipped

    def push(self, samples: np.ndarray, stamps: np.ndarray) -> list[Decision]:
        """Add samples (sample, channel). In the decisions, `onset` is the stamp of the event's sample."""
        if not len(stamps):
            return []
        steps = np.diff(stamps, prepend=self._stamps[-1] if len(self._stamps) else stamps[0])
        breaks = np.flatnonzero(np.abs(steps) > self._longest_step)
        surplus = max(0, len(self._stamps) - round(_STAMP_HISTORY * self._sfreq))
        self._stamps = np.concatenate([self._stamps[surplus:], stamps])
        self._first += surplus
        decisions = self._place_markers()
        for index, stretch in enumerate(np.split(samples, breaks)):
            if index > 0:
                self._session.gap()
            decisions += self._session.push(stretch.T)
        return self._stamped(decisions)

    def mark(self, event: str, stamp: float, duration: float = 0.0) -> list[Decision]:
        self._markers.append((stamp, event, duration))
        if len(self._markers) > _MOST_WAITING:
            _, oldest, _ = self._markers.popleft()
            self._session.miss(oldest)
            self.skipped["with no signal"] += 1
        return self._stamped(self._place_markers())

    def gap(self) -> None:
        self._session.gap()

    def close(self) -> None:
        self.skipped.update(["with no signal"] * len(self._markers))
        self._markers.clear()
        self._session.close()

    def _place_markers(self) -> list[Decision]:
        """Hand on the markers whose time the samples have reached."""
        newest = self._stamps[-1] if len(self._stamps) else -np.inf
        due = [marker for marker in self._markers if marker[0] <= newest]
        self._markers = deque(marker for marker in self._markers if marker[0] > newest)
        decisions = []
        for stamp, event, duration in due:
            nearest = int(np.abs(self._stamps - stamp).argmin())
            if abs(self._stamps[nearest] - stamp) > self._longest_step / 2:
                forgotten = self._first > 0 and stamp < self._stamps[0]
                self.skipped["marked too late" if forgotten else "with no signal"] += 1
                self._session.miss(event)
            else:
                decisions += self._session.mark(event, (self._first + nearest) / self._sfreq, duration)
        return decisions

    def _stamped(self, decisions: list[Decision]) -> list[Decision]:
        places = [max(0, round(decision.onset * self._sfreq) - self._first) for decision in decisions]
        return [
            decision._replace(onset=float(self._stamps[place]))
            for decision, place in zip(decisions, places, strict=True)
        ]
