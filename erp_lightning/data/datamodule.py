"""The base class of every dataset: it preprocesses, caches and yields folds."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol

from lightning.pytorch import LightningDataModule

from erp_lightning.configurable import Configurable, plain
from erp_lightning.console import progress
from erp_lightning.data.checks import study_notices
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.folds.split import Split, choose_fold, leave_one_subject_out
from erp_lightning.data.joining import over_shared_channels, with_notices
from erp_lightning.data.names import find_channels, find_subjects, natural_order
from erp_lightning.data.preprocessing.alignment import aligned
from erp_lightning.data.preprocessing.cutter import check_baseline
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.montage import places_of
from erp_lightning.data.preprocessing.rules import positive_last, rules_of
from erp_lightning.data.preprocessing.selection import check_classes
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.opening import reading
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.sources.cache import allow_open_entries, cache_key, cached, content_key, file_digest, stored
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, collected_notices, log, require

# These say where the files are and which fold to run. They do not change the trials.
PLACE_SETTINGS = frozenset({"files", "root", "download", "mirror", "checksums", "fold"})


class Splitter(Protocol):
    """What a dataset needs of an evaluation protocol to make its folds."""

    def trials(self, data: Any) -> Trials: ...

    def splits(self, trials: Trials) -> list[Split]: ...


class ERPDataModule(Configurable, LightningDataModule):
    """A dataset. A subclass says only where its recordings are (`sources`) and how to open them (`read`).

    Args:
        classes: Each class's name, with the events that belong to it. An entry is an event's name, or a mapping with
            `event` and any of `next`, `previous`, `within`, `ignore` and `where`.
        positive: The class to detect. Default: the last one.
        subjects: The subjects to use. Default: all.
        channels: The channels to use. Default: every EEG channel that all recordings have.
        detection_channel: The channel in which prototypes are looked for. Default: the one where the training fold's
            difference wave is largest.
        preprocessing: How the recordings are filtered and cut into epochs.
        fold: Run only this fold. Under LeaveOneSubjectOut, a fold has its held-out subject's name.
    """

    classes: dict[str, list[str | int | dict[str, Any]] | str | int | dict[str, Any]] = {}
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
            A text whose change makes them stale. A class of your own needs none, since it is always read anew.
        """
        return ""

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
        for name, rules in rules_of(self.class_events).items():
            require(rules, f"data.classes gives no event for {name!r}. `inspect FILE` lists a recording's events.")
        for name in ("subjects", "channels"):
            require(getattr(self, name) != [], f"data.{name} is empty. Use null for all of them.")

    @property
    def class_events(self) -> dict[str, list[Any]]:
        """The events of each class, in the order of the labels: the positive class comes last."""
        classes = self.classes or self.default_classes()
        events = {str(name): value if isinstance(value, list) else [value] for name, value in classes.items()}
        return {name: events[name] for name in positive_last(list(events), self.positive, "data.positive")}

    @cached_property
    def trials(self) -> Trials:
        """All trials. One recording is open at a time, and a built-in dataset opens none that the cache holds."""
        sources = self.chosen_sources()
        self.fetch(sources)
        if self._is_built_in:
            key = cache_key([self._key(source) for source in sources])
            trials = cached(key, lambda: self._pieces(sources))
        else:
            pieces = list(self._pieces(sources))
            key, trials = cache_key([content_key(piece) for piece in pieces]), stored(pieces)
        check_classes(trials, self.class_events)
        self.notices = [*study_notices(trials), *check_baseline(self.preprocessing, trials), *self.check_trials(trials)]
        for notice in self.notices:
            log.warning("%s", notice)
        if self.preprocessing.aligns:
            return cached(cache_key(key, "aligned"), lambda: aligned(trials, str(self.preprocessing.align)))
        return trials

    def readings(self) -> list[dict[str, Any]]:
        """Say how a new recording becomes trials like these, which a decoder needs to know.

        Returns:
            Plain values for each kind of recording: `classes`, `preprocessing`, the filter's `band` in Hz, whether
            the files were `epoched` or `projected`, and the `delays` of their stimuli in seconds.
        """
        trials, first = self.trials, self.trials.logs[0]
        settings = dataclasses.replace(self._steps, sfreq=trials.sfreq, tmin=trials.tmin, tmax=float(trials.times[-1]))
        band = first.steps["l_freq"], first.steps["h_freq"]
        if first.epoched:  # what `auto` meant here must hold for continuous recordings too
            settings = dataclasses.replace(settings, l_freq=band[0], h_freq=band[1])
        return [
            {
                "classes": self.class_events,
                "preprocessing": plain(settings),
                "band": band,
                "epoched": first.epoched,
                "projected": any(entry.projectors for entry in trials.logs),
                "delays": sorted({entry.delay for entry in trials.logs}),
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
        require(sources, f"{type(self).__name__} has no recordings. Check where its settings look for files.")
        known = list(dict.fromkeys(source.subject for source in sources))
        chosen = find_subjects(self.subjects or known, known, "data.subjects")
        return [source for source in sources if source.subject in chosen]

    def _key(self, source: Source) -> str:
        unread = PLACE_SETTINGS | {"subjects", "detection_channel"}
        settings = {name: value for name, value in self.settings.items() if name not in unread}
        files = [(path.name, file_digest(path)) for path in source.files]
        origin = (source.subject, source.session, source.run)
        return cache_key(type(self).__name__, self.version(), settings, self._steps.montage, origin, files)

    @property
    def _is_built_in(self) -> bool:
        """What a user's own code reads besides its files cannot be known, so only ours can trust the cache."""
        methods = (self.read, self.sources)
        return all(part.__module__.startswith("erp_lightning.") for part in (type(self), *methods))

    @cached_property
    def _steps(self) -> Preprocessing:
        """The preprocessing with a montage's positions in place of its name or file."""
        montage = self.preprocessing.montage
        return dataclasses.replace(self.preprocessing, montage=places_of(montage)) if montage else self.preprocessing

    def _pieces(self, sources: list[Source]) -> Iterator[Trials]:
        allow_open_entries(2 * len(sources))
        with progress() as bar:
            pieces = [self._piece(source, self.channels) for source in bar.track(sources, description="Reading")]
        return over_shared_channels(pieces, [partial(self._piece, source) for source in sources])

    def _piece(self, source: Source, channels: Sequence[str | int] | None) -> Trials:
        if self._is_built_in:
            return cached(cache_key(self._key(source), channels), partial(self._cut, source, channels))
        return stored(self._cut(source, channels))

    def _cut(self, source: Source, channels: Sequence[str | int] | None) -> list[Trials]:
        """A notice that the reader gives goes into the log, so that it is given again when the cache is used."""
        with reading(source), collected_notices(show=False) as notices:
            pieces = [cut_trials(one, source, self.class_events, channels, self._steps) for one in self.read(source)]
        require(pieces, f"{type(self).__name__}.read gave no recording for {source}.")
        return [with_notices(piece, [notice.removesuffix(".") for notice in notices]) for piece in pieces]
