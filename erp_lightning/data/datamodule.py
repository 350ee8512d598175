"""The base class of every dataset: it preprocesses, caches and yields folds."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol

from lightning.pytorch import LightningDataModule

from erp_lightning.configurable import Configurable, code_digest, plain
from erp_lightning.console import progress
from erp_lightning.data.checks import study_notices
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.folds.split import Split, choose_fold, leave_one_subject_out
from erp_lightning.data.joining import noting_left_out, shared_channels
from erp_lightning.data.names import find_channels, find_subjects, match_events, natural_order
from erp_lightning.data.preprocessing.alignment import aligned
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.opening import reading
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.sources.cache import allow_open_entries, cache_key, cached, file_digest
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, log, require, unknown

# These say where the files are and which fold to run. They do not change the trials.
PLACE_SETTINGS = frozenset({"files", "root", "download", "mirror", "checksums", "fold"})


class Splitter(Protocol):
    """What a dataset needs of an evaluation protocol to make its folds."""

    def trials(self, data: Any) -> Trials: ...

    def splits(self, trials: Trials) -> list[Split]: ...


class ERPDataModule(Configurable, LightningDataModule):
    """A dataset. A subclass says only where its recordings are (`sources`) and how to open them (`read`).

    Args:
        classes: Each class's name, with the events that belong to it.
        positive: The class to detect. Default: the last one.
        subjects: The subjects to use. Default: all.
        channels: The channels to use. Default: every EEG channel that all recordings have.
        detection_channel: The channel in which prototypes are looked for. Default: the one where the training fold's
            difference wave is largest.
        preprocessing: How the recordings are filtered and cut into epochs.
        fold: Run only this fold. Under LeaveOneSubjectOut, a fold has its held-out subject's name.
    """

    classes: dict[str, list[str | int] | str | int] = {}
    positive: str | int | None = None
    subjects: list[str | int] | None = None
    channels: list[str | int] | None = None
    detection_channel: str | int | None = None
    preprocessing: Preprocessing = Preprocessing()
    fold: str | int | None = None

    citation: ClassVar[str] = ""
    unit_label: ClassVar[str] = ""
    """For the axes of figures, where the samples are in no physical unit."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.notices: list[str] = []
        self.use_protocol(None)

    def sources(self) -> Iterable[Source]:
        """List the recordings, without opening or downloading any. A subclass must define this.

        Returns:
            A source for every recording of the dataset.
        """
        raise NotImplementedError

    def read(self, source: Source) -> Iterable[Recording]:
        """Open a source. A subclass must define this.

        Args:
            source: One of `sources()`, whose files are there.

        Yields:
            An unfiltered recording for each stretch that was recorded without a pause.
        """
        raise NotImplementedError

    def fetch(self, sources: list[Source]) -> None:
        """Make sure that the files are there. A public dataset downloads and checks them.

        Args:
            sources: The sources that are about to be read.

        Raises:
            InputError: If a file is missing and cannot be fetched, or has the wrong checksum.
        """
        for source in sources:
            for path in source.files:
                require(path.is_file(), f"Subject {source.subject} needs the file {path}, which is missing.")

    def default_classes(self) -> dict[str, Any]:
        """Give the classes of a dataset whose other settings decide them.

        Returns:
            The events of each class by its name, which are used when `classes` is empty.
        """
        return {}

    def version(self) -> str:
        """Say what else, besides files and settings, the cached trials depend on.

        Returns:
            A text whose change makes them stale. By default it is a hash of the code of a user's own class.
        """
        return code_digest(type(self))

    def check_trials(self, trials: Trials) -> Iterable[str]:
        """Compare the trials with what is known of the dataset.

        Args:
            trials: The trials of all chosen subjects.

        Returns:
            A sentence for each difference, which is shown as a notice.
        """
        return ()

    def check_settings(self) -> None:
        """Check the settings when the dataset is made.

        Raises:
            InputError: If a setting cannot work, such as fewer than two classes or an empty list of subjects.
        """
        require(
            len(self.classes or self.default_classes()) >= 2,
            "data.classes must name at least two classes and their events, as in {correct: [S4], error: [S6, S7]}.",
        )
        for name, events in self.class_events.items():
            require(events, f"data.classes gives no event for {name!r}.")
        for name in ("subjects", "channels"):
            require(getattr(self, name) != [], f"data.{name} is empty. Use null for all of them.")

    @property
    def class_events(self) -> dict[str, list[str | int]]:
        """The events of each class, in the order of the labels: the positive class comes last."""
        classes = self.classes or self.default_classes()
        events = {str(name): value if isinstance(value, list) else [value] for name, value in classes.items()}
        if self.positive is not None:
            if str(self.positive) not in events:
                raise unknown("class", str(self.positive), events, "data.positive")
            events[str(self.positive)] = events.pop(str(self.positive))
        return events

    @cached_property
    def trials(self) -> Trials:
        """All trials, from the cache if they are there. Otherwise one recording is open at a time."""
        sources = self.chosen_sources()
        self.fetch(sources)
        keys = [self._key(source) for source in sources]
        trials = cached(cache_key(keys), lambda: self._pieces(sources, keys))
        self._check_events(trials)
        self.notices = [*study_notices(trials), *self.check_trials(trials)]
        for notice in self.notices:
            log.warning("%s", notice)
        if self.preprocessing.aligns:
            return cached(cache_key(keys, "aligned"), lambda: aligned(trials, str(self.preprocessing.align)))
        return trials

    def readings(self) -> list[dict[str, Any]]:
        """Say how a new recording becomes trials like these, which a decoder needs to know.

        Returns:
            Plain values for each kind of recording: `classes`, `preprocessing`, the filter's `band` in Hz, and whether
            the files were `epoched`.
        """
        trials, first = self.trials, self.trials.logs[0]
        settings = dataclasses.replace(
            self.preprocessing, sfreq=trials.sfreq, tmin=trials.tmin, tmax=float(trials.times[-1])
        )
        band = first.steps["l_freq"], first.steps["h_freq"]
        if first.epoched:  # what `auto` meant here must hold for continuous recordings too
            settings = dataclasses.replace(settings, l_freq=band[0], h_freq=band[1])
        return [
            {
                "classes": self.class_events,
                "preprocessing": plain(settings),
                "band": band,
                "epoched": first.epoched,
            }
        ]

    def folds(self, protocol: Splitter | None = None, validation_fraction: float = 0, seed: int = 42) -> Iterator[Fold]:
        """Make the folds of a protocol, or only the one that `fold` names.

        Args:
            protocol: Who is trained on and who is scored. Default: leave one subject out.
            validation_fraction: The share of the training trials that is set aside for validation, from 0 to 1.
            seed: The seed for choosing the validation trials and for shuffling batches.

        Yields:
            Each fold, as a LightningDataModule.

        Raises:
            InputError: If the data do not suit the protocol, `fold` names no fold, or a fold lacks a class.
        """
        trials = protocol.trials(self) if protocol else self.trials
        splits = protocol.splits(trials) if protocol else leave_one_subject_out(trials)
        for split in choose_fold(splits, self.fold):
            yield Fold(trials, split, self.detection_name(trials), validation_fraction, seed)

    def detection_name(self, trials: Trials) -> str | None:
        """Find `detection_channel` among the channels of some trials.

        Args:
            trials: The trials whose spelling is wanted.

        Returns:
            The channel's name, or None if each fold is to find its own.

        Raises:
            InputError: If the trials have no such channel.
        """
        if self.detection_channel is None:
            return None
        try:
            (index,) = find_channels([self.detection_channel], trials.ch_names, "data.detection_channel")
        except InputError as error:
            raise InputError(f"{error} With --data.detection_channel=null, each fold finds its own.") from None
        return trials.ch_names[index]

    # Handed straight to a Trainer, a dataset acts as one of its folds.

    def use_protocol(self, protocol: Splitter | None, validation_fraction: float = 0.15, seed: int = 42) -> None:
        """Choose how the fold is made that a Trainer gets from this object.

        Args:
            protocol: Who is trained on and who is scored. None leaves one subject out.
            validation_fraction: The share of the training trials that is set aside for validation, from 0 to 1.
            seed: The seed for choosing the validation trials and for shuffling batches.
        """
        self._fold_settings = (protocol, validation_fraction, seed)
        vars(self).pop("current_fold", None)

    @cached_property
    def current_fold(self) -> Fold:
        """The fold that a Trainer gets: the one that `fold` names, or else the first."""
        fold = next(self.folds(*self._fold_settings))
        if self.fold is None:
            log.warning("Using the first fold, %s. Choose another with data.fold.", fold.name)
        return fold

    def setup(self, stage: str) -> None:
        self.current_fold.trainer = self.trainer

    def train_dataloader(self) -> Any:
        return self.current_fold.train_dataloader()

    def val_dataloader(self) -> Any:
        return self.current_fold.val_dataloader()

    def test_dataloader(self) -> Any:
        return self.current_fold.test_dataloader()

    def predict_dataloader(self) -> Any:
        return self.current_fold.predict_dataloader()

    def chosen_sources(self) -> list[Source]:
        """List the recordings of the subjects that `subjects` names.

        Returns:
            Their sources, sorted by subject so that s2 comes before s10.

        Raises:
            InputError: If the dataset has no recordings, or lacks one of the subjects.
        """
        sources = sorted(self.sources(), key=lambda source: natural_order(source.subject))
        require(sources, f"{type(self).__name__} has no recordings.")
        known = list(dict.fromkeys(source.subject for source in sources))
        chosen = find_subjects(self.subjects or known, known, "data.subjects")
        return [source for source in sources if source.subject in chosen]

    def _key(self, source: Source) -> str:
        unread = PLACE_SETTINGS | {"subjects", "detection_channel"}
        settings = {name: value for name, value in self.settings.items() if name not in unread}
        files = [(path.name, file_digest(path)) for path in source.files]
        origin = (source.subject, source.session, source.run)
        return cache_key(type(self).__name__, self.version(), settings, origin, files)

    def _pieces(self, sources: list[Source], keys: list[str]) -> Iterator[Trials]:
        allow_open_entries(2 * len(sources))
        with progress() as bar:
            pairs = bar.track(list(zip(sources, keys, strict=True)), description="Reading")
            pieces = [cached(key, partial(self._cut, source, self.channels)) for source, key in pairs]
        shared = shared_channels(pieces)
        for source, key, piece in zip(sources, keys, pieces, strict=True):
            if len(piece.ch_names) > len(shared):  # a channel that is left out must not count in a reference or a limit
                again = cached(cache_key(key, shared), partial(self._cut, source, shared))
                piece = noting_left_out(again, piece.ch_names, shared)
            yield piece

    def _cut(self, source: Source, channels: Sequence[str | int] | None) -> Iterator[Trials]:
        with reading(source):
            for recording in self.read(source):
                yield cut_trials(recording, source, self.class_events, channels, self.preprocessing)

    def _check_events(self, trials: Trials) -> None:
        found = sorted({name for entry in trials.logs for name in entry.events}, key=natural_order)
        for label, (name, events) in enumerate(self.class_events.items()):
            for event in events:
                if not match_events(event, found):
                    raise unknown("event", str(event), found, f"data.classes.{name}")
            if label not in trials.labels:
                reasons = listing({reason for entry in trials.logs for reason in entry.dropped})
                raise InputError(f"Every trial of {name!r} was dropped ({reasons}). Check data.preprocessing.")
