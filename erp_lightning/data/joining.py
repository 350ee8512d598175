"""Joining the trials of several recordings."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from erp_lightning.data.names import channel_key, find_channels, subject_key
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, require


def join(pieces: Sequence[Trials]) -> tuple[Trials, Iterator[np.ndarray]]:
    """The joined trials without their samples, and those samples piece by piece.

    Channels are matched by name, and only those that every piece has are kept.
    """
    first = pieces[0]
    for piece in pieces:
        require(
            (piece.sfreq, piece.tmin, piece.data.shape[2]) == (first.sfreq, first.tmin, first.data.shape[2]),
            f"{_timing(piece)}, but {_timing(first)}. Set data.preprocessing.sfreq, tmin and tmax to what all share.",
        )
    spellings: dict[str, str] = {}
    for piece in pieces:
        for subject in piece.subjects:
            other = spellings.setdefault(subject_key(subject), subject)
            require(
                other == subject,
                f"The subjects {other!r} and {subject!r} seem to be one person, who would land on both sides of a "
                "fold. Spell them alike, or give them different numbers.",
            )
    ch_names = shared_channels(pieces)
    logs = [entry for piece in pieces for entry in noting_left_out(piece, piece.ch_names, ch_names).logs]
    header = dataclasses.replace(
        first,
        data=np.empty((0, len(ch_names), first.data.shape[2]), np.float32),
        labels=np.concatenate([piece.labels for piece in pieces]),
        table=pd.concat([piece.table for piece in pieces if len(piece)] or [first.table], ignore_index=True),
        ch_names=ch_names,
        simulated=any(piece.simulated for piece in pieces),
        logs=tuple(logs),
    )
    return header, (piece.data[:, find_channels(ch_names, piece.ch_names, "the trials")] for piece in pieces)


def shared_channels(pieces: Sequence[Trials]) -> tuple[str, ...]:
    """The channels that every piece has, as the first one spells and orders them."""
    shared = set.intersection(*({channel_key(name) for name in piece.ch_names} for piece in pieces))
    require(shared, "The recordings have no channel name in common. Rename their channels, or narrow data.subjects.")
    return tuple(name for name in pieces[0].ch_names if channel_key(name) in shared)


def noting_left_out(piece: Trials, had: Sequence[str], shared: Sequence[str]) -> Trials:
    """A piece with a notice of the channels that it had beyond the shared ones."""
    extra = [name for name in had if channel_key(name) not in map(channel_key, shared)]
    notices = [f"Left out {listing(extra)}, which other recordings lack"] if extra else []
    logs = tuple(dataclasses.replace(entry, notices=[*entry.notices, *notices]) for entry in piece.logs)
    return dataclasses.replace(piece, logs=logs)


def _timing(piece: Trials) -> str:
    subject = piece.logs[0].subject if piece.logs else piece.subjects[0]
    return f"subject {subject} has epochs from {piece.times[0]:.4g} to {piece.times[-1]:.4g} s at {piece.sfreq:g} Hz"
