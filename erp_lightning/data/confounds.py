"""Classes that differ in a way which needs no brain: by their place in the recording."""

from collections.abc import Iterator

import numpy as np

from erp_lightning.data.trials import Trials

_FEWEST_TRIALS = 20  # fewer can alternate or cluster by chance
_ALTERNATING = 0.95  # the share of trials whose class differs from the last one's; a few may have been dropped
_CLUSTERED = 0.25  # of the changes of class that a random order would have
_FEWEST_CHANGES = 12  # that a random order must have, for too few of them to mean anything


def confounds(trials: Trials) -> Iterator[tuple[str, str]]:
    """Each notice with the subject whom it is about."""
    untimed = {entry.subject for entry in trials.logs if not entry.timed}
    for subject, rows in trials.rows_by_subject().items():
        labels, table = trials.labels[rows], trials.table.iloc[rows]
        if len(set(labels)) < 2:
            continue
        recordings = list(table.groupby(["session", "run"], sort=False, dropna=False).indices.values())
        onsets = table["onset"].to_numpy()
        in_order = [labels[own[np.argsort(onsets[own], kind="stable")]] for own in recordings]
        if all(len(set(own)) == 1 for own in in_order):
            how = "come from separate files or sessions, so a model can tell them apart by any change between those"
        elif subject in untimed or len(labels) < _FEWEST_TRIALS:
            continue
        elif _alternate(in_order):
            how = "alternate strictly, so a model can tell them apart by what is left of the trial before"
        elif _cluster(in_order):
            how = "lie in separate blocks, so a model can tell them apart by slow drift"
        else:
            continue
        yield f"The classes {how}. Check data.classes", subject


def _changes(recordings: list[np.ndarray]) -> int:
    return int(sum(np.count_nonzero(np.diff(labels)) for labels in recordings))


def _alternate(recordings: list[np.ndarray]) -> bool:
    """Whether the classes take turns, in a fixed order."""
    labels = np.concatenate(recordings)
    period = len(set(labels))
    repeats = np.concatenate([own[period:] == own[:-period] for own in recordings])
    always_changes = _changes(recordings) >= _ALTERNATING * (len(labels) - len(recordings))
    return bool(always_changes and (period == 2 or repeats.mean() >= _ALTERNATING**period))


def _cluster(recordings: list[np.ndarray]) -> bool:
    labels = np.concatenate(recordings)
    by_chance = (1 - np.sum((np.bincount(labels) / len(labels)) ** 2)) * (len(labels) - len(recordings))
    return bool(by_chance >= _FEWEST_CHANGES and _changes(recordings) < _CLUSTERED * by_chance)
