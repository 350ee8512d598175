"""What all protocols share."""

import abc
from collections import Counter
from typing import ClassVar

import numpy as np

from erp_lightning.configurable import Configurable
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.folds.blocks import blocks_of
from erp_lightning.data.folds.split import FINAL_FOLD, Split, apart
from erp_lightning.data.trials import Trials

_VALIDATION_SHARE = 4  # one part in four


class Protocol(Configurable, abc.ABC):
    """Base class of the protocols. Which rows a fold holds must not depend on labels or signals."""

    task: ClassVar[str] = "classification"
    companions: ClassVar[tuple[str, ...]] = ()
    """Recipes that always run beside the chosen models."""

    @abc.abstractmethod
    def splits(self, trials: Trials) -> list[Split]:
        """Decide who is trained on and who is scored. A subclass must define this.

        Args:
            trials: The trials that `trials()` returned.

        Returns:
            A split for each fold, with its name and the indices of its training and test trials.

        Raises:
            InputError: If the data do not suit the protocol, as when there are too few subjects.
        """

    def trials(self, data: ERPDataModule) -> Trials:
        """Read the trials that the splits refer to.

        Args:
            data: The dataset that is scored.

        Returns:
            Its trials, together with any others that the protocol trains on.

        Raises:
            InputError: If the data cannot be read, or do not fit the others.
        """
        return data.trials

    def summary(self, trials: Trials) -> str:
        """Describe the protocol for the report's paragraph on methods.

        Args:
            trials: The trials that `trials()` returned.

        Returns:
            One sentence. By default it is the first line of the class's docstring.
        """
        return (type(self).__doc__ or "Custom.").splitlines()[0].replace("`", "")

    def notes(self) -> list[str]:
        """Say what a reader of the scores must know about this protocol.

        Returns:
            Phrases that every table of scores shows.
        """
        return []

    def trainable(self, trials: Trials) -> np.ndarray:
        """Choose the trials that a decoder is trained on.

        Args:
            trials: The trials that `trials()` returned.

        Returns:
            Their indices, (trial,). By default these are all trials.
        """
        return np.arange(len(trials))

    def trains_on_simulated(self, trials: Trials) -> bool:
        """Tell whether the models learn from simulated data.

        Args:
            trials: The trials that `trials()` returned.

        Returns:
            True if the training trials are simulated.
        """
        return trials.simulated

    def final_splits(self, trials: Trials) -> list[Split]:
        """Make the one fold on which a decoder is trained.

        Args:
            trials: The trials that `trials()` returned.

        Returns:
            One split that trains on `trainable()`. A job must predict something, so its test part is a trial of each
            class, to no purpose.
        """
        rows = self.trainable(trials)
        _, first_of_each_class = np.unique(trials.labels[rows], return_index=True)
        return [Split(FINAL_FOLD, rows, np.sort(rows[first_of_each_class]))]

    def validation_splits(self, trials: Trials) -> list[Split]:
        """The folds that a sweep scores: each drops its held-out trials and sets training subjects aside instead.

        Subjects take turns, so under LeaveOneSubjectOut each one validates exactly once. A fold with a single
        training subject sets its last blocks aside.

        Args:
            trials: The trials that `trials()` returned.

        Returns:
            A split for each fold, made of that fold's training trials alone.
        """
        subject_of = trials.table["subject"].to_numpy()
        turns: Counter[str] = Counter()
        splits = []
        for name, train, test, *_ in self.splits(trials):
            start, trained = trials.subjects.index(subject_of[test[0]]), set(subject_of[train])
            queue = [subject for subject in trials.subjects[start:] + trials.subjects[:start] if subject in trained]
            if len(queue) == 1:
                blocks = blocks_of(trials, train, None, _VALIDATION_SHARE)
                late = train[blocks >= blocks.max() - blocks.max() // _VALIDATION_SHARE]
                splits.append(apart(trials, name, np.setdiff1d(train, late), late))
                continue
            count = min(len(set(subject_of[test])), max(1, len(queue) // _VALIDATION_SHARE))
            chosen = sorted(queue, key=lambda subject: turns[subject])[:count]
            turns.update(chosen)
            aside = np.isin(subject_of[train], chosen)
            splits.append(Split(name, train[~aside], train[aside]))
        return splits
