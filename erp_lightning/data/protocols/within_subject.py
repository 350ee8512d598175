"""Protocols that may train and score on the same person."""

import dataclasses
from collections.abc import Collection
from typing import Literal

import numpy as np

from erp_lightning.data.checks import check_copies
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.folds.blocks import blocks_of, numbered_by
from erp_lightning.data.folds.split import Split, apart, has_every_class
from erp_lightning.data.names import find_subjects, natural_order
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, log, require

__all__ = ["FixedSplit", "LeaveOneSessionOut", "WithinSubject"]

_NOTE = "within subjects, not on unseen people"


class FixedSplit(Protocol):
    """Score the listed subjects, sessions or runs with a model trained on the others.

    Args:
        test: The names of the subjects, sessions or runs that are scored.
        by: What `test` lists. With sessions or runs, each subject has a model of their own.
    """

    test: list[str | int]
    by: Literal["subject", "session", "run"] = "subject"

    def splits(self, trials: Trials) -> list[Split]:
        column = trials.table[self.by].astype(str)
        try:
            scored = column.isin(find_subjects(self.test, list(column.unique()), "")).to_numpy()
        except InputError:
            raise InputError(
                f"protocol.test lists {listing(self.test)}, but the data's {self.by}s are {listing(column.unique())}."
            ) from None
        groups = {"test": np.arange(len(trials))} if self.by == "subject" else trials.rows_by_subject()
        usable = {name: rows for name, rows in groups.items() if 0 < scored[rows].sum() < len(rows)}
        require(usable, f"protocol.test leaves no trial to train on. Leave at least one {self.by} out of that list.")
        _leave_out(groups.keys() - usable.keys(), f"who has no {self.by} to score, or none to train on")
        splits = [Split(name, rows[~scored[rows]], rows[scored[rows]]) for name, rows in usable.items()]
        return splits if self.by == "subject" else _sound(trials, splits)

    def notes(self) -> list[str]:
        return [] if self.by == "subject" else [_NOTE]


class LeaveOneSessionOut(Protocol):
    """Score each session with a model trained on the same subject's other sessions."""

    def splits(self, trials: Trials) -> list[Split]:
        sessions, splits = trials.table["session"].to_numpy(), []
        for subject, rows in _with_enough(trials, "session", 2).items():
            for session in dict.fromkeys(sessions[rows]):
                scored = sessions[rows] == session
                splits.append(Split(f"{subject}-{session}", rows[~scored], rows[scored]))
        return _sound(trials, splits)

    def notes(self) -> list[str]:
        return [_NOTE]


class WithinSubject(Protocol):
    """Cross-validate each subject on their own trials, in whole characters, sequences or blocks.

    Args:
        n_folds: The number of folds for each subject.
        group: The column of the trial table to split by. Default: character, sequence or block, or else stretches of
            time.
        n_repeats: How often the cross-validation is run. Repeats after the first deal the blocks out in a shuffled
            order.
    """

    n_folds: int = 3
    group: str | None = None
    n_repeats: int = 1

    def check_settings(self) -> None:
        require(
            self.n_folds >= 2 and self.n_repeats >= 1, "protocol.n_folds must be at least 2, and n_repeats at least 1."
        )

    def trials(self, data: ERPDataModule) -> Trials:
        """A column by which folds are made is no longer only carried: it decides the results."""
        if self.group not in data.trials.carried:
            return data.trials
        return dataclasses.replace(
            data.trials, carried=tuple(name for name in data.trials.carried if name != self.group)
        )

    def splits(self, trials: Trials) -> list[Split]:
        splits = []
        subjects = _with_enough(trials, self.group, self.n_folds) if self.group else trials.rows_by_subject()
        for subject, rows in subjects.items():
            least = self.n_folds if self.group else self.n_folds * self.n_repeats
            blocks = blocks_of(trials, rows, self.group, least)
            count = blocks.max() + 1
            for repeat in range(self.n_repeats):
                places = np.random.default_rng(repeat).permutation(count) if repeat else np.arange(count)
                folds = places[blocks] * self.n_folds // count
                for fold in range(self.n_folds):
                    name = f"{subject}-{repeat * self.n_folds + fold + 1}"
                    splits.append(apart(trials, name, rows[folds != fold], rows[folds == fold]))
        return _sound(trials, splits)

    def notes(self) -> list[str]:
        return [_NOTE]


def _with_enough(trials: Trials, column: str, least: int) -> dict[str, np.ndarray]:
    """The rows of each subject who has enough sessions, runs or the like. The others are left out with a notice."""
    subjects = trials.rows_by_subject()
    enough = {name: rows for name, rows in subjects.items() if numbered_by(trials, rows, column).max() + 1 >= least}
    remedy = "Check protocol.group, or lower protocol.n_folds"
    what = f"values of {column!r}"
    if column == "session":
        what = "sessions"
        remedy = "Put {session} into data.files, or change the protocol or its settings"
    require(enough, f"Every subject has fewer than {least} {what}. {remedy}.")
    _leave_out(subjects.keys() - enough.keys(), f"with fewer than {least} {what}")
    return enough


def _leave_out(subjects: Collection[str], why: str) -> None:
    if subjects:
        names = sorted(subjects, key=natural_order)
        log.warning("Left out subject %s, %s.", listing(names), why)


def _sound(trials: Trials, splits: list[Split]) -> list[Split]:
    """Refuse a recording that could be on both sides of a split, and leave out folds that have no model to fit."""
    if twice := check_copies(trials.logs):
        raise InputError(f"{twice[0]} A model could be scored on its training data, so remove one.")
    lacking = [split.name for split in splits if not has_every_class(trials, split.train)]
    require(len(lacking) < len(splits), "No fold has training trials of every class. Check data.classes.")
    if lacking:
        log.warning("Left out fold %s, whose training trials lack a class.", listing(lacking))
    return [split for split in splits if split.name not in lacking]
