"""Joining the trials of several recordings."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence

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
            f"The recordings' epochs cannot be joined: {_timing(piece)}, but {_timing(first)}. "
            "Set data.preprocessing.sfreq, tmin and tmax to what all share.",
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
    logs = [entry for piece in pieces for entry in with_notices(piece, _lacking(piece, ch_names)).logs]
    header = dataclasses.replace(
        first,
        data=np.empty((0, len(ch_names), first.data.shape[2]), np.float32),
        labels=np.concatenate([piece.labels for piece in pieces]),
        table=pd.concat([piece.table for piece in pieces if len(piece)] or [first.table], ignore_index=True),
        ch_names=ch_names,
        simulated=any(piece.simulated for piece in pieces),
        logs=tuple(logs),
        carried=tuple(dict.fromkeys(name for piece in pieces for name in piece.carried)),
    )
    return header, (piece.data[:, find_channels(ch_names, piece.ch_names, "the trials")] for piece in pieces)


def shared_channels(pieces: Sequence[Trials]) -> tuple[str, ...]:
    """The channels that every piece has, as the first one spells and orders them."""
    shared = set.intersection(*({channel_key(name) for name in piece.ch_names} for piece in pieces))
    require(
        shared, "The recordings have no channel name in common. Set data.preprocessing.rename, or narrow data.subjects."
    )
    return tuple(name for name in pieces[0].ch_names if channel_key(name) in shared)


def over_shared_channels(
    pieces: Sequence[Trials], cutters: Sequence[Callable[[Sequence[str]], Trials]]
) -> Iterator[Trials]:
    """Each piece, cut anew if it has channels that others lack: those must not count in a reference or a limit."""
    shared = shared_channels(pieces)
    for piece, cut in zip(pieces, cutters, strict=True):
        if len(piece.ch_names) == len(shared):
            yield piece
        else:
            left_out = [notice for entry in piece.logs for notice in entry.notices if notice.startswith("Left out")]
            yield with_notices(cut(shared), [*left_out, *_lacking(piece, shared)])


def with_notices(piece: Trials, notices: Sequence[str]) -> Trials:
    """A piece whose logs have these notices too."""
    logs = [dataclasses.replace(log, notices=list(dict.fromkeys([*log.notices, *notices]))) for log in piece.logs]
    return dataclasses.replace(piece, logs=tuple(logs))


def _lacking(piece: Trials, shared: Sequence[str]) -> list[str]:
    extra = [name for name in piece.ch_names if channel_key(name) not in map(channel_key, shared)]
    return [f"Left out {listing(extra)}, which other recordings lack"] if extra else []


def _timing(piece: Trials) -> str:
    subject = piece.logs[0].subject if piece.logs else piece.subjects[0]
    return f"subject {subject} has epochs from {piece.times[0]:.4g} to {piece.times[-1]:.4g} s at {piece.sfreq:g} Hz"
