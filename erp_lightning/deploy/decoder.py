"""A trained classifier with all that must go before it, as one file."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from erp_lightning import storage
from erp_lightning.config.layers import as_list
from erp_lightning.configurable import plain
from erp_lightning.data.checks import delay_of_new_recording
from erp_lightning.data.preprocessing.rules import event_names
from erp_lightning.data.preprocessing.selection import check_names, with_classes
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.signal_tables.layout import TableLayout
from erp_lightning.data.recording import Recording
from erp_lightning.deploy import offline
from erp_lightning.deploy.decision import check_model, decide
from erp_lightning.deploy.epocher import Epocher, Marker
from erp_lightning.deploy.intake import Intake
from erp_lightning.deploy.personalizing import cross_validated, labelled_trials
from erp_lightning.deploy.session import Session
from erp_lightning.deploy.spelling import SpellingSession
from erp_lightning.errors import InputError, counted, listing, log, require, unknown
from erp_lightning.models.core.checkpoint import read_tensors, revive
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.spelling.flashes import flash_table, layout_of
from erp_lightning.spelling.settings import Selection
from erp_lightning.spelling.speller import Speller, replay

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
        recording: offline.Given,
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
        settings, (opened, name) = self.selection(selection), self._opened(recording, unit, delay)
        speller = Speller(self.model, settings)
        flashes = flash_table(opened.events.drop(columns="label", errors="ignore"), settings.flash, name)
        layout_of(flashes, settings)
        markers = [Marker(onset, "flash", True, row=row) for row, onset in flashes["onset"].items()]
        epochs = {marker.row: epoch for marker, epoch in self._epochs(opened, markers, name)}
        usable = flashes[flashes.index.isin(epochs)]
        table = replay(speller, usable, np.array([epochs[row] for row in usable.index]), self.preprocessing.tmax)
        return self._with_notes(table.drop(columns=["session", "run"]), opened)

    def selection(self, changes: Mapping[str, Any] | None = None) -> Selection:
        """Work out how this decoder would spell.

        Args:
            changes: Settings as under an experiment's `selection`.

        Returns:
            The settings that it was exported with, and these in their place.

        Raises:
            InputError: If a setting is unknown or out of its range.
        """
        known = [field.name for field in dataclasses.fields(Selection)]
        for name in set(changes or ()) - set(known):
            raise unknown("setting", name, known, "selection")
        return Selection(**self.origin.get("selection", {}) | dict(changes or {}))

    def personalize(
        self,
        recording: offline.Given | Sequence[offline.Given],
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
        for name in set(classes or ()) - set(self.classes):
            raise unknown("class", name, self.classes, "the decoder")
        given = recording if isinstance(recording, list | tuple) else [recording]
        require(given, "Give at least one recording.")
        events = {name: as_list((classes or {}).get(name, self.events[name])) for name in self.classes}
        recordings = [self._opened(one, unit, delay) for one in given]
        trials = labelled_trials(recordings, events, self.model.info, self.preprocessing)
        if classes:
            check_names(trials, {name: events[name] for name in classes})
        before, after = cross_validated(self.model, trials)
        scores = f"Cross-validated AUROC: {after:.3f}, against {before:.3f} for the generic decoder."
        print(f"Learned {counted(len(trials), 'trial')}.", "They are too few to score." if np.isnan(after) else scores)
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
        opened, name = self._opened(recording, unit, delay)
        trained, wanted = event_names(self.events), _names(events)
        opened = with_classes(opened, [*trained, *wanted])
        epochs = self._epochs(opened, offline.markers_of(opened, trained, wanted, name), name)
        decisions = [decide(self.model, marker, epoch, explain) for marker, epoch in epochs]
        return self._with_notes(pd.DataFrame([decision.row() for decision in decisions]), opened)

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

    def _live(
        self, sfreq: float, ch_names: Sequence[str], unit: str | Sequence[str], delay: float | None, bads: Sequence[str]
    ) -> tuple[Intake, Epocher]:
        self.require_causal()
        intake = Intake(self.ch_names, self.preprocessing, sfreq, ch_names, unit, bads)
        for notice in self.notices():
            log.warning("%s", notice)
        return intake, Epocher(self.model.info, self.preprocessing, sfreq, self._delay(delay))

    def _opened(self, recording: offline.Given, unit: str | None, delay: float | None) -> tuple[Recording, str]:
        """A table is read by the layout that the training data's tables had."""
        table = TableLayout(**self.origin["table"]) if self.origin.get("table") else None
        opened, name = offline.opened(recording, unit, self._delay(delay), table)
        for notice in self.notices(opened.epoched, projected=bool(opened.signal.info["projs"])):
            log.warning("%s", notice)
        return opened, name

    def _epochs(self, recording: Recording, markers: list[Marker], name: str) -> Iterator[tuple[Marker, np.ndarray]]:
        """Each marker that has a usable epoch, and afterwards a notice of the others."""
        skipped, found = Counter[str](), False
        for pair in offline.epochs_of(recording, markers, self.model.info, self.preprocessing, skipped, name):
            found = True
            yield pair
        reasons = listing(f"{count} {reason}" for reason, count in (+skipped).items())
        require(found, f"No event of {name} could be scored. Skipped: {reasons}.")
        if skipped.total():
            log.warning("Skipped events: %s.", reasons)

    def _with_notes(self, table: pd.DataFrame, recording: Recording) -> pd.DataFrame:
        notes = [*self.origin["notes"], *(["simulated recording"] if recording.simulated else [])]
        return table.assign(note="; ".join(notes)) if notes else table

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
