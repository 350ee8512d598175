"""Studies of groups of people, such as patients against controls, in which each subject has one class."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from erp_lightning.data.trials import Trials
from erp_lightning.errors import require


def groups_of(trials: Trials) -> dict[str, int]:
    """Each subject's label. It is empty unless every subject has exactly one."""
    labels = pd.Series(trials.labels).groupby(trials.table["subject"].to_numpy(), sort=False)
    return dict(labels.first()) if labels.nunique().max() == 1 else {}


def set_aside(trials: Trials, held_out: Sequence[Sequence[str]]) -> list[list[str]]:
    """For each fold, the other subjects whom it must leave out so that all folds train on groups of the same sizes.

    Holding out a patient leaves fewer patients to train on, and the model then leans away from that very subject's
    class. Pooled over the folds, this drives the AUROC below 0.5. Subjects take turns at being left out.
    """
    groups = groups_of(trials)
    aside: list[list[str]] = [[] for _ in held_out]
    for label in set(groups.values()):
        members = [subject for subject, own in groups.items() if own == label]
        most = max(len(set(members) & set(scored)) for scored in held_out)
        require(
            most < len(members),
            f"Each subject has one class, and holding subjects out leaves nobody of {trials.classes[label]!r} to "
            "train on. A comparison of groups needs at least two subjects in each.",
        )
        turns: Counter[str] = Counter()
        for scored, left_out in zip(held_out, aside, strict=True):
            others = sorted((subject for subject in members if subject not in scored), key=turns.__getitem__)
            chosen = others[: most - (len(members) - len(others))]
            turns.update(chosen)
            left_out += chosen
    return aside
