"""A trained classifier with all that must go before it, as one file."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from erp_lightning import storage
from erp_lightning.configurable import plain
from erp_lightning.data.checks import delay_of_new_recording
from erp_lightning.data.preprocessing.rules import event_names
from erp_lightning.data.preprocessing.selection import with_classes
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.deploy import offline
from erp_lightning.deploy.epocher import Epocher
from erp_lightning.deploy.intake import Intake
from erp_lightning.deploy.session import Session, check_model, decide
from erp_lightning.errors import InputError, listing, log, require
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
    events: Mapping[str, Sequence[Any]]
    origin: Mapping[str, Any]

    def __post_init__(self) -> None:
        self.model.require_fitted()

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
        self,
        sfreq: float,
        ch_names: Sequence[str],
        unit: str | Sequence[str] = "uV",
        explain: bool = False,
        *,
        events: Collection[str | int] = (),
        delay: float | None = None,
        bads: Sequence[str] = (),
    ) -> Session:
        """Begin to decode a signal as it arrives.

        Args:
            sfreq: The signal's sampling rate in Hz, which may differ from that of the training data.
            ch_names: The signal's channels in their order. They must include the decoder's own.
            unit: The unit of the samples (`V`, `mV`, `uV` or `nV`), or one for each channel.
            explain: Whether to add the model's account of each score to the decision's `details`.
            events: Score only these. Default: every event.
            delay: How many seconds each stimulus lags its marker. Default: as in the training data.
            bads: Channels to replace by a mix of the others, as if a file had marked them as bad.

        Returns:
            A session, which takes samples and events and gives decisions.

        Raises:
            InputError: If the filter looks ahead, the rate, channels or unit do not fit, or the model cannot explain.
        """
        self.require_causal()
        intake = Intake(self.ch_names, self.preprocessing, sfreq, ch_names, unit, bads)
        epocher = Epocher(self.model.info, self.preprocessing, sfreq, self._delay(delay))
        for notice in self.notices():
            log.warning("%s", notice)
        return Session(self.model, intake, epocher, event_names(self.events), _names(events), explain)

    def notices(self, epoched: bool = False, projected: bool = False) -> list[str]:
        """Say which steps the training data had been through that this decoder cannot repeat.

        Args:
            epoched: Whether the new signal comes as stored epochs. The defaults describe a live signal.
            projected: Whether it has projectors of its own.

        Returns:
            A sentence for each difference.
        """
        notices = []
        if self.origin["epoched"] and not epoched:
            notices.append(
                "This decoder was trained on stored epochs. Whatever filter, reference or baseline they had been given "
                "elsewhere is not part of it, so a raw signal will not be treated alike. For live use, export it from "
                "the continuous recordings, or prepare the signal in the same way first."
            )
        if epoched and not self.origin["epoched"]:
            notices.append(
                "These are stored epochs, but the decoder was trained on continuous recordings. Its filter now starts "
                "anew in each epoch, on top of any that they had. Decode the continuous recording if you have it."
            )
        if self.origin.get("projected") and not projected:
            notices.append("The training recordings had projectors, which a signal without its own will not get.")
        return notices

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
        recording: offline.Given,
        events: Collection[str | int] = (),
        explain: bool = False,
        unit: str | None = None,
        *,
        delay: float | None = None,
    ) -> pd.DataFrame:
        """Score the events of a whole recording. Those with no usable epoch are skipped, with a notice.

        Args:
            recording: A file in any format that `train` reads, or an MNE object.
            events: Score only these. Default: every event.
            explain: Add the model's account of each score.
            unit: The unit of the stored numbers (`V`, `mV`, `uV` or `nV`), where the file has it wrong.
            delay: How many seconds each stimulus lags its marker. Default: as in the training data.

        Returns:
            A row for each scored event, with its `onset` in seconds, `event`, `probability`, `score` and `decision`.
            The details of each `Decision` follow, and any `note`.

        Raises:
            InputError: If the recording cannot be read, lacks a channel or a named event, or has nothing to score.
        """
        check_model(self.model, explain)
        opened, name = offline.opened(recording, unit, self._delay(delay))
        trained, wanted = event_names(self.events), _names(events)
        opened = with_classes(opened, [*trained, *wanted])
        markers, skipped = offline.markers_of(opened, trained, wanted, name), Counter[str]()
        for notice in self.notices(opened.epoched, projected=bool(opened.signal.info["projs"])):
            log.warning("%s", notice)
        epochs = offline.epochs_of(opened, markers, self.model.info, self.preprocessing, skipped, name)
        decisions = [decide(self.model, marker, epoch, explain) for marker, epoch in epochs]
        reasons = listing(f"{count} {reason}" for reason, count in (+skipped).items())
        require(decisions, f"No event of {name} could be scored. Skipped: {reasons}.")
        if skipped.total():
            log.warning("Skipped events: %s.", reasons)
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

    def _delay(self, given: float | None) -> float:
        return delay_of_new_recording(given, self.origin.get("delays", [0.0]))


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


def _names(events: Collection[str | int]) -> list[str]:
    return [events] if isinstance(events, str) else [str(event) for event in events]
