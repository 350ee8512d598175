"""What all protocols share."""

import abc
from collections import Counter
from typing import ClassVar

import numpy as np

from erp_lightning.configurable import Configurable
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.folds.blocks import blocks_of
from erp_lightning.data.folds.split import Split, apart
from erp_lightning.data.trials import Trials

_VALIDATION_SHARE = 4  # one part in four


class Protocol(Configurable, abc.ABC):
    """Base class of the protocols. Which rows a fold holds must not depend on labels or signals."""

    task: ClassVar[str] = "classification"
    companions: ClassVar[tuple[str, ...]] = ()
    """Recipes that always run beside the chosen models."""

    @abc.abstractmethod
    def splits(self, trials: Trials) -> list[Split]:
        """The rows of every fold."""

    def trials(self, data: ERPDataModule) -> Trials:
        """The trials that the splits refer to."""
        return data.trials

    def summary(self, trials: Trials) -> str:
        """A sentence for the report's paragraph on methods."""
        return (type(self).__doc__ or "Custom.").splitlines()[0].replace("`", "")

    def notes(self) -> list[str]:
        """What every table of scores must say about this protocol."""
        return []

    def trainable(self, trials: Trials) -> np.ndarray:
        """The rows that a decoder is trained on."""
        return np.arange(len(trials))

    def trains_on_simulated(self, trials: Trials) -> bool:
        return trials.simulated

    def final_splits(self, trials: Trials) -> list[Split]:
        """A decoder's one fold. A job must predict something, so it gets a trial of each class, to no purpose."""
        rows = self.trainable(trials)
        return [Split("all", rows, np.sort(rows[np.unique(trials.labels[rows], return_index=True)[1]]))]

    def validation_splits(self, trials: Trials) -> list[Split]:
        """The folds that a sweep scores: each drops its held-out trials and sets training subjects aside instead.

        Subjects take turns, so under LeaveOneSubjectOut each one validates exactly once. A fold with a single
        training subject sets its last blocks aside.
        """
        subject_of, turns, splits = trials.table["subject"].to_numpy(), Counter[str](), []
        for name, train, test, *_ in self.splits(trials):
            start, trained = trials.subjects.index(subject_of[test[0]]), set(subject_of[train])
            queue = [subject for subject in trials.subjects[start:] + trials.subjects[:start] if subject in trained]
            if len(queue) == 1:
                blocks = blocks_of(trials, train, None, _VALIDATION_SHARE)
                late = train[blocks >= blocks.max() - blocks.max() // _VALIDATION_SHARE]
                splits.append(apart(trials, name, np.setdiff1d(train, late), late))
                continue
            chosen = sorted(queue, key=turns.__getitem__)[
                : min(len(set(subject_of[test])), max(1, len(queue) // _VALIDATION_SHARE))
            ]
            turns.update(chosen)
            aside = np.isin(subject_of[train], chosen)
            splits.append(Split(name, train[~aside], train[aside]))
        return splits
