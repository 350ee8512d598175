"""Decoding live over Lab Streaming Layer."""

import re
import time
from collections import Counter
from collections.abc import Collection, Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from erp_lightning.console import console
from erp_lightning.data.names import looks_like_eeg
from erp_lightning.data.recording import marks_bad
from erp_lightning.data.triggers import code_onsets
from erp_lightning.data.units import microvolts_per
from erp_lightning.deploy.clock import StampedSession
from erp_lightning.deploy.decision import Decision
from erp_lightning.deploy.decoder import Decoder
from erp_lightning.deploy.session import Session
from erp_lightning.deploy.spelling import SpellingSession
from erp_lightning.errors import import_extra, listing, log, require
from erp_lightning.spelling.selector import Choice
from erp_lightning.spelling.speller import check_speller

_POLL = 0.002
_SEARCH = 1.5  # known peers are asked only after half a second of waiting for multicast answers
_PATIENCE = 5.0  # seconds for a stream to answer
_BUFFERED = 360  # seconds that an inlet holds
_MOST_SAMPLES = 1024  # in one pull
_MOST_MARKERS = 64


@dataclass(frozen=True)
class StreamSettings:
    eeg: str | None = None
    markers: str | None = None
    name: str = "erp-lightning"
    events: Collection[str] = ()
    unit: str | None = None
    gap: float = 0.1
    timeout: float | None = None
    explain: bool = False
    delay: float | None = None
    bads: Sequence[str] = ()
    learn: bool = False
    selection: Mapping[str, Any] | None = None
    """With these settings, even if there are none, the markers are a speller's."""


def library() -> Any:
    return import_extra("mne_lsl.lsl", "lsl")


class _Source:
    """An inlet that is found by name or type, and found again whenever it is lost."""

    def __init__(self, name: str | None, kind: str, flag: str) -> None:
        self._name, self._kind, self._flag = name, kind, flag
        self.inlet: Any = None
        self.info: Any = None
        self._heard = time.monotonic()
        self._searcher = ThreadPoolExecutor(1)  # searching takes seconds, which must not hold up decisions
        self._search: Future[tuple[Any, Any] | None] | None = None

    def connect(self) -> bool:
        """Keep looking for the stream while it is not open, and say whether it has just been opened.

        A sender that hangs or loses its cable never closes the connection, so a long silence starts a search too.
        """
        if self._search and not self._search.done():
            return False
        opened = self._search.result() if self._search else None
        self._search = None
        if opened:
            self.inlet, self.info = opened
            self._name, self._heard = self.info.name, time.monotonic()
            console.print(f"Connected to the {self._kind} stream {self._name}.")
            return True
        if not self.inlet or time.monotonic() - self._heard > _PATIENCE:
            self._search = self._searcher.submit(self._open, self.info.uid if self.inlet else None)
        return False

    def _open(self, current: str | None) -> tuple[Any, Any] | None:
        """An inlet and its description, unless there is no such stream or the current one still answers."""
        found = library().resolve_streams(timeout=_SEARCH)
        if any(stream.uid == current for stream in found):
            return None
        fitting = [stream for stream in found if self._fits(stream)]
        names = sorted({stream.name for stream in fitting})
        require(
            len(names) < 2, f"There are several {self._kind} streams: {listing(names)}. Choose one with {self._flag}."
        )
        for stream in fitting:
            try:
                inlet = library().StreamInlet(
                    stream, max_buffered=_BUFFERED, recover=False, processing_flags=["clocksync"]
                )
                inlet.time_correction(_PATIENCE)
                inlet.open_stream(_PATIENCE)
                return inlet, inlet.get_sinfo(_PATIENCE)
            except (RuntimeError, TimeoutError) as error:
                log.warning("The stream %s did not open (%s). Trying again.", stream.name, error)
        return None

    def _fits(self, stream: Any) -> bool:
        if self._name:
            return bool(stream.name == self._name)
        return bool(stream.stype.lower() == self._kind.lower())

    def pull(self) -> tuple[Any, np.ndarray]:
        if self.inlet:
            try:
                samples, stamps = self.inlet.pull_chunk(0, _MOST_SAMPLES if self.info.sfreq else _MOST_MARKERS)
                if len(stamps):
                    self._heard = time.monotonic()
                return samples, stamps
            except (RuntimeError, TimeoutError):
                log.warning("The %s stream %s was lost. Waiting for it to return.", self._kind, self._name)
                self.inlet = None
        return [], np.empty(0)


class LiveDecoder:
    """An EEG stream and a marker stream in, a stream of probabilities out."""

    def __init__(self, decoder: Decoder, settings: StreamSettings) -> None:
        decoder.require_causal()
        self._decoder, self._settings = decoder, settings
        self._eeg = _Source(settings.eeg, "EEG", "--eeg")
        self._markers = _Source(settings.markers, "Markers", "--markers")
        self._session: StampedSession | None = None
        self._layout: tuple[Any, ...] = ()
        self._held = 0.0
        self.skipped: Counter[str] = Counter()
        names = decoder.classes[-1:] if len(decoder.classes) == 2 else decoder.classes
        info = library().StreamInfo(settings.name, "Probabilities", len(names), 0, "float64", settings.name)
        info.set_channel_names(list(names))
        info.desc.append_child_value("notes", "; ".join(decoder.origin["notes"]))
        self._outlet = library().StreamOutlet(info)
        self.session: Session | None = None
        self.choices: list[Choice] = []
        if settings.learn:
            decoder.model.require_learning()
        if settings.selection is not None:
            check_speller(decoder.model, decoder.selection(settings.selection))
            name = f"{settings.name}-choices"
            self._choice_outlet = library().StreamOutlet(library().StreamInfo(name, "Choices", 1, 0, "string", name))

    def decisions(self) -> Generator[Decision, None, None]:
        """Publish and yield each decision, until no sample has come for `timeout` seconds.

        Its onset is on LSL's clock.
        """
        heard = time.monotonic()
        try:
            while self._settings.timeout is None or time.monotonic() - heard < self._settings.timeout:
                self._markers.connect()
                if self._eeg.connect():
                    self._begin()
                    heard = time.monotonic()
                samples, stamps = self._eeg.pull()
                if len(stamps):
                    heard = time.monotonic()
                decisions = self._step(samples, stamps)
                self._publish_choices()
                for decision in decisions:
                    self._publish(decision)
                    yield decision
                time.sleep(0 if len(stamps) else _POLL)
            require(
                self._session, f"No EEG stream appeared within {self._settings.timeout:g} s. Start it, or try --replay."
            )
        finally:
            self._end()

    def _publish(self, decision: Decision) -> None:
        """Send the positive class's probability, or each class's if there are more than two."""
        each = [decision.details.get(f"probability_{name}") for name in self._decoder.classes]
        probabilities = [decision.probability] if None in each else each
        self._outlet.push_sample(np.array(probabilities), decision.onset)

    def _publish_choices(self) -> None:
        if isinstance(self.session, SpellingSession):
            while self.session.replies:
                self._choice_outlet.push_sample([self.session.replies.popleft()])
            while self.session.choices:
                self.choices.append(self.session.choices.popleft())

    def _step(self, samples: np.ndarray, stamps: np.ndarray) -> list[Decision]:
        if not self._session:
            return []
        decisions = []
        for event, stamp in self._new_events():
            span = re.fullmatch(r"(.+):(\d+\.?\d*)", event) if marks_bad(event.partition(":")[0]) else None
            decisions += (
                self._session.mark(span[1], stamp, float(span[2])) if span else self._session.mark(event, stamp)
            )
        return decisions + self._session.push(samples, stamps)

    def _new_events(self) -> list[tuple[str, float]]:
        """A regularly sampled stream is a trigger channel: it idles at zero, and may hold a code for many samples."""
        markers, stamps = self._markers.pull()
        values = [marker[0] for marker in markers]
        if not values or isinstance(values[0], str):
            return list(zip(values, stamps.tolist(), strict=True))
        codes = np.array(values, dtype=float)
        onsets = code_onsets(codes, self._held) if self._markers.info.sfreq else np.flatnonzero(codes)
        self._held = codes[-1]
        return [(f"{codes[sample]:.12g}", float(stamps[sample])) for sample in onsets]

    def _begin(self) -> None:
        """Go on after a gap if the stream is as it was; otherwise start anew."""
        info = self._eeg.info
        names = info.get_channel_names()
        require(names and all(names), f"The stream {info.name} does not name its channels, so they cannot be matched.")
        require(info.sfreq > 0 and info.dtype != "string", f"The stream {info.name} is not a regularly sampled signal.")
        own_units = info.get_channel_units() or [""] * len(names)
        stated = [self._settings.unit or unit or "" for unit in own_units]
        units = [unit if microvolts_per(unit) else "uV" for unit in stated]
        if unstated := [
            name for name, unit in zip(names, stated, strict=True) if looks_like_eeg(name) and not microvolts_per(unit)
        ]:
            message = "The stream %s states no known unit for %s, so µV is assumed. Set another with --unit."
            log.warning(message, info.name, listing(unstated, 4))
        if self._session and self._layout == (info.sfreq, names, units):
            self._session.gap()
            return
        self._end()
        given = self._settings
        decoder: Any = self.session.decoder() if self.session else self._decoder  # with what it has learned
        signal, options = (info.sfreq, names, units, given.explain), {"delay": given.delay, "bads": given.bads}
        if given.selection is None:
            session = decoder.start(*signal, events=given.events, learn=given.learn, **options)
        else:
            session = decoder.start_spelling(*signal, selection=given.selection, **options)
        self.session, self._session = session, StampedSession(session, info.sfreq, given.gap)
        self._layout = (info.sfreq, names, units)

    def _end(self) -> None:
        if self._session:
            self._session.close()
            self._publish_choices()
            self.skipped += self._session.skipped
