"""What a run keeps of its data, so that it can be reported on without them."""

from typing import Any

import numpy as np

from erp_lightning.data.names import channel_key
from erp_lightning.data.trials import Trials, chunks


def overview(trials: Trials, subjects: list[str], channel: str | None) -> dict[str, Any]:
    """The scored subjects' class means (subject, class, channel, sample) in µV, and every trial at one channel.

    That is the detection channel, or else the one where the difference wave is largest.
    """
    rows_of, classes = trials.rows_by_subject(), np.arange(len(trials.classes))
    means = np.zeros((len(subjects), len(classes), *trials.data.shape[1:]), dtype=np.float32)
    for mean, subject in zip(means, subjects, strict=True):
        for rows in chunks(rows_of[subject], trials.data):
            mean += np.tensordot(trials.labels[rows, None] == classes, trials.data[rows], (0, 0))
        counts = np.bincount(trials.labels[rows_of[subject]], minlength=len(classes))
        mean /= np.where(counts > 0, counts, np.nan)[:, None, None]
    compared = means
    if np.isnan(means[:, :, 0, 0]).any(axis=1).all():  # groups of people: nobody has a difference wave of their own
        compared = np.ma.masked_invalid(means).mean(axis=0, keepdims=True).filled(0)
    difference = np.nan_to_num(compared[:, -1] - compared[:, :-1].mean(axis=1)).mean(axis=0)
    index = trials.ch_names.index(channel) if channel else int(np.abs(difference).max(axis=1).argmax())
    rows = np.concatenate([rows_of[subject] for subject in subjects])
    starts = trials.table["tmin"].to_numpy() if "tmin" in trials.table else np.full(len(trials), trials.tmin)
    return {
        "times": trials.times,
        "starts": np.array([starts[trials.labels == label][0] for label in classes]),
        "ch_names": np.array(trials.ch_names),
        "positions": np.array([trials.positions.get(channel_key(name), [np.nan] * 3) for name in trials.ch_names]),
        "channel": index,
        "means": means,
        "traces": np.asarray(trials.data[:, index])[rows],
        "labels": trials.labels[rows],
        "owners": np.repeat(np.arange(len(subjects)), [len(rows_of[subject]) for subject in subjects]),
    }
