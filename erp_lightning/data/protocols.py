"""Protocols say who is trained on and who is scored, and nothing else."""

import abc
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from erp_lightning.configurable import Configurable
from erp_lightning.data.names import find_subjects
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, require, unknown

if TYPE_CHECKING:
    from erp_lightning.data.datamodule import ERPDataModule

__all__ = ["LeaveOneSubjectOut", "SubjectKFold"]


class Split(NamedTuple):
    """The rows of one fold."""

    name: str
    train: np.ndarray
    test: np.ndarray


class Protocol(Configurable, abc.ABC):
    """Base class of the protocols. A split must not depend on labels or signals."""

    @abc.abstractmethod
    def splits(self, trials: Trials) -> list[Split]:
        """The rows of every fold."""

    def trials(self, data: "ERPDataModule") -> Trials:
        """The trials that the splits refer to."""
        return data.trials

    def validation_splits(self, trials: Trials) -> list[Split]:
        """The folds that a sweep scores: each drops its held-out trials and sets training subjects aside instead.

        Subjects take turns, so under LeaveOneSubjectOut each one validates exactly once.
        """
        subject_of, turns, splits = trials.table["subject"].to_numpy(), Counter[str](), []
        for name, train, test, *_ in self.splits(trials):
            start, trained = trials.subjects.index(subject_of[test[0]]), set(subject_of[train])
            queue = [subject for subject in trials.subjects[start:] + trials.subjects[:start] if subject in trained]
            require(
                len(queue) > 1, f"A sweep sets training subjects aside, but fold {name} has only one. Add subjects."
            )
            chosen = sorted(queue, key=turns.__getitem__)[: min(len(set(subject_of[test])), max(1, len(queue) // 4))]
            turns.update(chosen)
            aside = np.isin(subject_of[train], chosen)
            splits.append(Split(name, train[~aside], train[aside]))
        return splits


class LeaveOneSubjectOut(Protocol):
    """Score each subject with a model trained on all the others."""

    def splits(self, trials: Trials) -> list[Split]:
        _require_subjects(trials, 2, "LeaveOneSubjectOut")
        return [_hold_out(trials, subject, [subject]) for subject in trials.subjects]


class SubjectKFold(Protocol):
    """Deal the subjects into groups in turn, and score each group with a model trained on the others."""

    n_folds: int = 5
    """The number of groups."""

    def check_settings(self) -> None:
        require(self.n_folds >= 2, f"protocol.n_folds is {self.n_folds}, but must be at least 2.")

    def splits(self, trials: Trials) -> list[Split]:
        _require_subjects(trials, self.n_folds, f"SubjectKFold with n_folds={self.n_folds}")
        return [_hold_out(trials, str(k + 1), trials.subjects[k :: self.n_folds]) for k in range(self.n_folds)]


def choose_fold(splits: list[Split], fold: str | int | None) -> list[Split]:
    """The split that `data.fold` names, or all of them."""
    names = [split.name for split in splits]
    try:
        return splits if fold is None else [splits[names.index(find_subjects([fold], names, "data.fold")[0])]]
    except InputError:
        raise unknown("fold", str(fold), names, "data.fold") from None


def _hold_out(trials: Trials, name: str, subjects: Iterable[str]) -> Split:
    held_out = trials.table["subject"].isin(list(subjects)).to_numpy()
    return Split(name, np.flatnonzero(~held_out), np.flatnonzero(held_out))


def _require_subjects(trials: Trials, least: int, protocol: str) -> None:
    require(
        len(trials.subjects) >= least,
        f"{protocol} needs at least {least} subjects, but the data have {len(trials.subjects)} "
        f"({listing(trials.subjects)}). Add subjects, check data.subjects and data.files, or change the protocol.",
    )
