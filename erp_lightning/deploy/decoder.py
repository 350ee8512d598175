"""A trained classifier with all that must go before it, as one file."""

import dataclasses
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from erp_lightning.data.checks import delay_of_new_recording
from erp_lightning.data.preprocessing.rules import event_names
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.deploy.decision import check_model, decide
from erp_lightning.deploy.decoder_file import read_decoder, write_decoder
from erp_lightning.deploy.epocher import Epocher
from erp_lightning.deploy.intake import Intake, unrepeated_steps
from erp_lightning.deploy.learning.recordings import cross_validated, labelled_trials, summary
from erp_lightning.deploy.offline import Given, NewRecording
from erp_lightning.deploy.session import Session
from erp_lightning.deploy.spelling import SpellingSession, spell
from erp_lightning.errors import log, require
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.spelling.settings import Selection
from erp_lightning.spelling.speller import Speller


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
        learn: bool = False,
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
            learn: Take labels from the markers. An event of one of the decoder's classes is learned after its decision,
                and `label/CLASS` labels the latest event. `Session.learn` works either way.

        Returns:
            A session, which takes samples and events and gives decisions.

        Raises:
            InputError: If the filter looks ahead, the rate, channels or unit do not fit, or the model cannot explain.
        """
        if learn:
            self.model.require_learning()
        return Session(self, *self._live(sfreq, ch_names, unit, delay, bads), _names(events), explain, learn)

    def start_spelling(
        self,
        sfreq: float,
        ch_names: Sequence[str],
        unit: str | Sequence[str] = "uV",
        explain: bool = False,
        *,
        selection: Mapping[str, Any] | None = None,
        delay: float | None = None,
        bads: Sequence[str] = (),
    ) -> SpellingSession:
        """Begin to make a speller's choices from a signal as it arrives. The other arguments are those of `start`.

        Args:
            selection: Settings as under an experiment's `selection`, which replace those that the decoder was exported
                with. Here `layout` may be a `Layout`, and `prior` a function from the text so far to the weights.

        Returns:
            A session that takes the markers `select`, `flash/CODE` and `end`, and has `choices`.

        Raises:
            InputError: If `start` would, or the layout is not known.
        """
        speller = Speller(self.model, self.selection(selection))
        return SpellingSession(self, *self._live(sfreq, ch_names, unit, delay, bads), speller, explain)

    def spell(
        self,
        recording: Given,
        selection: Mapping[str, Any] | None = None,
        unit: str | None = None,
        *,
        delay: float | None = None,
    ) -> pd.DataFrame:
        """Make the choices of a whole recording, as a live speller would have. The other arguments are `decode`'s.

        Args:
            recording: Its events, or its epochs' metadata, have the column `flash`, and `character` if there are
                several selections.
            selection: As in `start_spelling`.

        Returns:
            A row for each selection, with the `symbol` that was meant if the events have it, `chosen`, `confidence`,
            `repetitions` and `seconds`.

        Raises:
            InputError: If `decode` would, the events have no flashes, or the layout is not known.
        """
        return spell(self.model, self.selection(selection), self._opened(recording, unit, delay), self.preprocessing)

    def selection(self, changes: Mapping[str, Any] | None = None) -> Selection:
        """Work out how this decoder would spell.

        Args:
            changes: Settings as under an experiment's `selection`.

        Returns:
            The settings that it was exported with, and these in their place.

        Raises:
            InputError: If a setting is unknown or out of its range.
        """
        return Selection.of({**self.origin.get("selection", {}), **(changes or {})})

    def personalize(
        self,
        recording: Given | Sequence[Given],
        classes: Mapping[str, Any] | None = None,
        unit: str | None = None,
        *,
        delay: float | None = None,
    ) -> "Decoder":
        """Learn a person from their labelled trials, and print the AUROC before and after. This decoder stays as it is.

        Args:
            recording: A file in any format that `train` reads, or an MNE object; or a list of them.
            classes: The recording's events for each class, where they differ from those of the training data.
            unit: The unit of the stored numbers (`V`, `mV`, `uV` or `nV`), where the file has it wrong.
            delay: How many seconds each stimulus lags its marker. Default: as in the training data.

        Returns:
            The person's decoder. Its `origin["personalized"]` has the two cross-validated scores.

        Raises:
            InputError: If a recording cannot be read or has no trial, or the decoder lacks what learning needs.
        """
        self.model.require_learning()
        given = recording if isinstance(recording, list | tuple) else [recording]
        recordings = [self._opened(one, unit, delay) for one in given]
        trials = labelled_trials(recordings, self.events, classes or {}, self.model.info, self.preprocessing)
        before, after = cross_validated(self.model, trials)
        print(summary(len(trials), before, after))
        decoder = self.with_model(self.model.personalized(trials.data, trials.labels), len(trials), trials.simulated)
        decoder.origin["personalized"].update(auroc=after, generic_auroc=before)
        return decoder

    def with_model(self, model: Classifier, n_trials: int, simulated: bool = False) -> "Decoder":
        """Make the decoder of a model that has gone on from this one's.

        Args:
            model: What `self.model.personalized` returned.
            n_trials: How many of the person's trials it learned.
            simulated: Whether those were simulated.

        Returns:
            A decoder whose notes say that it is personalized, if it learned any trial.
        """
        if not n_trials:
            return dataclasses.replace(self, model=model)
        notes = [*self.origin["notes"], f"personalized to one {'simulated ' if simulated else ''}person"]
        learned = {"n_trials": n_trials + self.origin.get("personalized", {}).get("n_trials", 0)}
        origin = {**self.origin, "notes": list(dict.fromkeys(notes)), "personalized": learned}
        return dataclasses.replace(self, model=model, origin=origin)

    def notices(self, epoched: bool = False, projected: bool = False) -> list[str]:
        """Say which steps the training data had been through that this decoder cannot repeat.

        Args:
            epoched: Whether the new signal comes as stored epochs. The defaults describe a live signal.
            projected: Whether it has projectors of its own.

        Returns:
            A sentence for each difference.
        """
        return unrepeated_steps(self.origin, epoched, projected)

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
        recording: Given,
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
        opened = self._opened(recording, unit, delay)
        epochs = opened.event_epochs(event_names(self.events), _names(events), self.model.info, self.preprocessing)
        decisions = [decide(self.model, marker, epoch, explain) for marker, epoch in epochs]
        return opened.with_notes(pd.DataFrame([decision.row() for decision in decisions]))

    def save(self, path: str | Path) -> None:
        """Write the decoder as one file, which `load_decoder` opens.

        Args:
            path: The file to write. One that exists is replaced.
        """
        write_decoder(path, self.model, self.preprocessing, self.events, self.origin, self.threshold)

    def _live(
        self, sfreq: float, ch_names: Sequence[str], unit: str | Sequence[str], delay: float | None, bads: Sequence[str]
    ) -> tuple[Intake, Epocher]:
        self.require_causal()
        intake = Intake(self.ch_names, self.preprocessing, sfreq, ch_names, unit, _names(bads))
        for notice in self.notices():
            log.warning("%s", notice)
        return intake, Epocher(self.model.info, self.preprocessing, sfreq, self._delay(delay))

    def _opened(self, recording: Given, unit: str | None, delay: float | None) -> NewRecording:
        return NewRecording.of(recording, unit, self._delay(delay), self.origin)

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
    return Decoder(*read_decoder(path, [trust] if isinstance(trust, str) else trust))


def _names(given: Collection[str | int]) -> list[str]:
    return [given] if isinstance(given, str) else [str(name) for name in given]
