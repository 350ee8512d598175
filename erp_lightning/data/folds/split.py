"""Which rows of the trials a fold trains on, and which it scores."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from erp_lightning.data.folds.blocks import blocks_of, clear_of
from erp_lightning.data.folds.draws import Draws
from erp_lightning.data.names import find_subjects
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, require, unknown


class Split(NamedTuple):
    """The rows of one fold."""

    name: str
    train: np.ndarray
    test: np.ndarray
    validation: np.ndarray | None = None
    """Rows that the protocol itself sets aside. Otherwise early stopping takes some of the training rows."""
    draws: Draws | None = None
    """For estimating ERPs: how trials are drawn, and what is measured."""


def inner_splits(trials: Trials, split: Split, count: int) -> list[Split]:
    """Cross-validation within a split's training rows: over its subjects, or over the blocks of a single one."""
    groups = trials.table["subject"].iloc[split.train].factorize()[0] % count
    if not groups.any():
        blocks = blocks_of(trials, split.train, None, count)
        groups = blocks * count // (blocks.max() + 1)
    return [
        apart(trials, f"{split.name} (inner {k + 1})", split.train[groups != k], split.train[groups == k])
        for k in np.unique(groups)
    ]


def apart(trials: Trials, name: str, train: np.ndarray, test: np.ndarray) -> Split:
    """A split within recordings, without the training trials that overlap a scored one."""
    return Split(name, train[clear_of(trials, train, test)], test)


def choose_fold(splits: list[Split], fold: str | int | None) -> list[Split]:
    """The split that `data.fold` names, or all of them."""
    if fold is None:
        return splits
    names = [split.name for split in splits]
    try:
        (name,) = find_subjects([fold], names, "data.fold")
    except InputError:
        raise unknown("fold", str(fold), names, "data.fold") from None
    return [splits[names.index(name)]]


def leave_one_subject_out(trials: Trials) -> list[Split]:
    """A split for each subject, which scores that subject and trains on all the others."""
    require_subjects(trials, 2, "LeaveOneSubjectOut")
    return [hold_out(trials, subject, [subject]) for subject in trials.subjects]


def hold_out(trials: Trials, name: str, subjects: Iterable[str]) -> Split:
    """The split that scores these subjects."""
    held_out = trials.table["subject"].isin(list(subjects)).to_numpy()
    return Split(name, np.flatnonzero(~held_out), np.flatnonzero(held_out))


def require_subjects(trials: Trials, least: int, protocol: str) -> None:
    """Refuse data with too few subjects for a protocol."""
    require(
        len(trials.subjects) >= least,
        f"{protocol} needs at least {least} subjects, but the data have {len(trials.subjects)} "
        f"({listing(trials.subjects)}). Add subjects, check data.subjects and data.files, or change the protocol.",
    )
