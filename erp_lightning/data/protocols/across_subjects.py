"""Protocols that score people whom the model has never seen."""

from collections.abc import Iterable

import numpy as np

from erp_lightning.data.protocols.base import Protocol, Split
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, require

__all__ = ["LeaveOneSubjectOut", "SubjectKFold"]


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


def _hold_out(trials: Trials, name: str, subjects: Iterable[str]) -> Split:
    held_out = trials.table["subject"].isin(list(subjects)).to_numpy()
    return Split(name, np.flatnonzero(~held_out), np.flatnonzero(held_out))


def _require_subjects(trials: Trials, least: int, protocol: str) -> None:
    require(
        len(trials.subjects) >= least,
        f"{protocol} needs at least {least} subjects, but the data have {len(trials.subjects)} "
        f"({listing(trials.subjects)}). Add subjects, check data.subjects and data.files, or change the protocol.",
    )
