"""Which rows of the trials a fold trains on, and which it scores."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from erp_lightning.data.folds.blocks import blocks_of, clear_of
from erp_lightning.data.folds.draws import Draws
from erp_lightning.data.folds.groups import groups_of, set_aside
from erp_lightning.data.names import find_subjects
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, require, unknown

FINAL_FOLD = "all"
"""The name of a decoder's fold, which trains on every trial."""


class Split(NamedTuple):
    """The rows of one fold."""

    name: str
    train: np.ndarray
    test: np.ndarray
    validation: np.ndarray | None = None
    """Rows that the protocol itself sets aside. Otherwise early stopping takes some of the training rows."""
    draws: Draws | None = None
    """For estimating ERPs: how trials are drawn, and what is measured."""


def has_every_class(trials: Trials, rows: np.ndarray) -> bool:
    return len(set(trials.labels[rows])) == len(trials.classes)


def inner_splits(trials: Trials, split: Split, count: int) -> list[Split]:
    """Cross-validation within a split's training rows: over its subjects, or over the blocks of a single one."""
    owners = trials.table["subject"].iloc[split.train]
    trained = set(owners)
    in_turn = [subject for subject in dealing_order(trials) if subject in trained]
    groups = owners.map({subject: place % count for place, subject in enumerate(in_turn)}).to_numpy(int)
    if not groups.any():
        blocks = blocks_of(trials, split.train, None, count)
        groups = blocks * count // (blocks.max() + 1)
    return [
        apart(trials, f"{split.name} (inner {k + 1})", split.train[groups != k], split.train[groups == k])
        for k in np.unique(groups)
    ]


def dealing_order(trials: Trials) -> list[str]:
    """The order in which subjects are dealt into folds. Groups of people are spread evenly over them."""
    groups = groups_of(trials)
    return sorted(trials.subjects, key=lambda subject: groups.get(subject, 0))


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
    return hold_out(trials, {subject: [subject] for subject in trials.subjects})


def hold_out(trials: Trials, folds: Mapping[str, Sequence[str]]) -> list[Split]:
    """For each fold's name, the split that scores its subjects."""
    owners = trials.table["subject"]
    return [
        Split(name, np.flatnonzero(~owners.isin([*scored, *aside])), np.flatnonzero(owners.isin(scored)))
        for (name, scored), aside in zip(folds.items(), set_aside(trials, list(folds.values())), strict=True)
    ]


def unused_subjects(trials: Trials, splits: Sequence[Split]) -> list[str]:
    """The subjects whom no split trains on, validates on or scores."""
    used = np.zeros(len(trials), dtype=bool)
    for split in splits:
        for rows in (split.train, split.test, split.validation):
            if rows is not None:
                used[rows] = True
    return [subject for subject, rows in trials.rows_by_subject().items() if not used[rows].any()]


def require_subjects(trials: Trials, least: int, protocol: str) -> None:
    """Refuse data with too few subjects for a protocol."""
    require(
        len(trials.subjects) >= least,
        f"{protocol} needs at least {least} subjects, but the data have {len(trials.subjects)} "
        f"({listing(trials.subjects)}). Add subjects, check data.subjects and data.files, or change the protocol.",
    )
