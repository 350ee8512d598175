"""A trained classifier with all that must go before it, as one file."""

import dataclasses
import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import torch

from erp_lightning import storage
from erp_lightning.configurable import plain
from erp_lightning.data.names import find_channels, match_events
from erp_lightning.data.preprocessing.epoching import prefilter
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.opening import read_recording, reading
from erp_lightning.data.recording import Recording, is_event
from erp_lightning.deploy.session import Decision, Session
from erp_lightning.errors import InputError, listing, log, require, unknown
from erp_lightning.models.core.checkpoint import read_tensors, revive
from erp_lightning.models.core.classifier import Classifier

DECODER_FORMAT = 2
_KEY = "erp_lightning_decoder"


@dataclasses.dataclass(frozen=True, eq=False)
class Decoder:
    """Scores the events of a person whom it has never seen.

    Args:
        model: The trained classifier, which takes epochs (trial, channel, sample) in µV.
        preprocessing: How the training signals were filtered and cut into epochs. New ones are treated alike.
        events: Each class's name, with the events that it was trained on. The positive class is last.
        origin: Where it came from: the experiment, the data, the package versions, and any notes.
    """

    model: Classifier
    preprocessing: Preprocessing
    events: Mapping[str, Sequence[str | int]]
    origin: Mapping[str, Any]

    @property
    def ch_names(self) -> tuple[str, ...]:
        """The channels that a signal must have, in the order that the model takes them."""
        return self.model.info.ch_names

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes, with the positive one last."""
        return self.model.info.classes

    @property
    def threshold(self) -> float:
        """With two classes, the probability above which the decision is the positive one."""
        return self.model.priors[-1] if self.model.priors else 0.5

    def start(
        self, sfreq: float, ch_names: Sequence[str], unit: str | Sequence[str] = "uV", explain: bool = False
    ) -> Session:
        """Begin to decode a signal as it arrives.

        Args:
            sfreq: The signal's sampling rate in Hz, which may differ from that of the training data.
            ch_names: The signal's channels in their order. They must include the decoder's own.
            unit: The unit of the samples (`V`, `mV`, `uV` or `nV`), or one for each channel.
            explain: Whether to add the model's account of each score to the decision's `details`.

        Returns:
            A session, which takes samples and events and gives decisions.

        Raises:
            InputError: If the filter looks ahead, the rate, channels or unit do not fit, or the model cannot explain.
        """
        self.require_causal()
        return Session(self.model, self.preprocessing, sfreq, ch_names, unit, explain)

    def require_causal(self) -> None:
        """Check that this decoder can run live.

        Raises:
            InputError: If it was trained with a filter that looks ahead.
        """
        require(
            self.preprocessing.causal,
            "This decoder was trained with a filter that looks ahead, so it cannot run live. "
            "Use `decode`, or export one with data.preprocessing.causal=true.",
        )

    def decode(
        self,
        recording: str | Path | mne.io.BaseRaw | mne.BaseEpochs,
        events: Collection[str | int] = (),
        explain: bool = False,
        unit: str | None = None,
    ) -> pd.DataFrame:
        """Score the events of a whole recording. Those with no usable epoch are skipped, with a notice.

        Args:
            recording: A file in any format that `train` reads, or an MNE object.
            events: Score only these. Default: every event.
            explain: Add the model's account of each score.
            unit: The unit of the stored numbers (`V`, `mV`, `uV` or `nV`), where the file has it wrong.

        Returns:
            A row for each scored event, with its `onset` in seconds, `event`, `probability`, `score` and `decision`.
            The details of each `Decision` follow, and any `note`.

        Raises:
            InputError: If the recording cannot be read, lacks a channel or a named event, or has nothing to score.
        """
        if isinstance(recording, str | Path):
            name, opened = str(recording), read_recording(Path(recording).expanduser())
        else:
            name, opened = "the recording", Recording.from_mne(recording)
        opened = dataclasses.replace(opened, unit=unit or opened.unit)
        chosen = _choose_events(opened.events, events, name)
        with reading(name):
            signal = opened.microvolts(find_channels(self.ch_names, opened.ch_names, name))
            # Only a filter that looks ahead, or one for stored epochs, has to run beforehand.
            ahead = opened.epoched or not self.preprocessing.causal
            if ahead:
                signal = prefilter(opened, signal, self.ch_names, self.preprocessing)[0]
        session = Session(self.model, self.preprocessing, opened.sfreq, self.ch_names, "uV", explain, filtered=ahead)
        feed = _feed_epochs if opened.epoched else _feed
        decisions = feed(session, opened, signal, chosen)
        session.close()
        skipped = listing(f"{count} {reason}" for reason, count in session.skipped.items())
        require(decisions, f"No event of {name} could be scored. Skipped: {skipped}.")
        log.log(logging.WARNING if session.skipped else logging.DEBUG, "Skipped events: %s.", skipped)
        if opened.epoched != self.origin["epoched"]:
            log.warning(
                "Only one of this recording and the training data came as epochs. Check that they were filtered alike."
            )
        table = pd.DataFrame([decision.row() for decision in decisions])
        notes = list(self.origin["notes"])
        if opened.simulated:
            notes.append("simulated recording")
        return table.assign(note="; ".join(notes)) if notes else table

    def save(self, path: str | Path) -> None:
        """Write the decoder as one file, which `load_decoder` opens.

        Args:
            path: The file to write. One that exists is replaced.
        """
        content = {
            "format": DECODER_FORMAT,
            "preprocessing": plain(self.preprocessing),
            "events": plain(self.events),
            "threshold": self.threshold,
            "origin": plain(self.origin),
            "model": self.model.description(),
        }
        with storage.atomic(Path(path).expanduser()) as partial, partial.open("wb") as stream:
            torch.save({_KEY: content, "state_dict": dict(self.model.state_dict())}, stream)


def load_decoder(path: str | Path, trust: Collection[str] = ()) -> Decoder:
    """Open a decoder file. The file can run no code of its own.

    Args:
        path: A file from `export` or `Decoder.save`.
        trust: The modules that may be imported for a model class that is not built in.

    Returns:
        The decoder, ready to `decode` a recording or to `start` a live session.

    Raises:
        InputError: If the file is missing, damaged or from a newer release, or needs a module that is not trusted.
    """
    stored = read_tensors(Path(path).expanduser(), _KEY, DECODER_FORMAT, "decoder")
    try:
        content = stored[_KEY]
        model = revive(
            content["model"], stored["state_dict"], content["format"], [trust] if isinstance(trust, str) else trust
        )
        assert isinstance(model, Classifier)
        origin = content["origin"] | {key: content["origin"][key] for key in ("notes", "epoched")}
        return Decoder(model, Preprocessing(**content["preprocessing"]), content["events"], origin)
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} does not fit this erp-lightning ({cause}). Upgrade, or export it again.") from error


def _choose_events(table: pd.DataFrame, wanted: Collection[str | int], where: str) -> pd.DataFrame:
    table = table.reset_index(drop=True)
    names = set(filter(is_event, table["event"]))
    require(names, f"{where} has no events to score. `erp-lightning inspect` says where they can come from.")
    chosen: set[str] = set()
    for event in wanted:
        matches = match_events(event, names)
        if not matches:
            raise unknown("event", str(event), sorted(names), where)
        chosen.update(matches)
    return table[table["event"].isin(chosen or names)]


def _feed(session: Session, recording: Recording, signal: np.ndarray, events: pd.DataFrame) -> list[Decision]:
    decisions = []
    for onset, event in zip(events["onset"], events["event"], strict=True):
        decisions += session.mark(event, onset)
    for stretch in np.split(signal, np.unique(recording.breaks), axis=1):
        session.gap()
        decisions += session.push(stretch)
    return decisions


def _feed_epochs(session: Session, recording: Recording, signal: np.ndarray, events: pd.DataFrame) -> list[Decision]:
    """Each stored epoch is a stretch of its own."""
    decisions = []
    for index, onset, event in zip(events.index, events["onset"], events["event"], strict=True):
        session.gap()
        session.mark(event, session.seconds - recording.signal.times[0])
        decisions += [decision._replace(onset=onset) for decision in session.push(signal[index])]
    return decisions
