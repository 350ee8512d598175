"""The two formats that end in `.cnt`: ANT's and Neuroscan's."""

import struct
from pathlib import Path

import mne
import numpy as np

from erp_lightning.errors import InputError, import_extra, require

_ANT_MARKS = (b"RIFF", b"RF64")
# Places in a Neuroscan header, which has a block for the file and one for each channel.
_FILE_BLOCK, _CHANNEL_BLOCK = 900, 75
_CHANNEL_COUNT, _EVENT_TABLE = 370, 886
_SNIFFED_BYTES = 2_000_000
_NEARLY_ALWAYS = 0.99
_ALIKE = 0.3


def open_cnt(path: Path) -> mne.io.BaseRaw:
    """Open either format with MNE. Where a Neuroscan header does not give the width of its samples, they show it."""
    with path.open("rb") as stream:
        start = stream.read(_SNIFFED_BYTES)
    if start.startswith(_ANT_MARKS):
        import_extra("antio", "readers")
        return mne.io.read_raw_ant(path)
    require(
        start.startswith(b"Version") or len(start) > _FILE_BLOCK,
        f"{path} is neither Neuroscan's nor ANT's CNT file. Export it again, as EDF or BrainVision.",
    )
    require(len(start) > _FILE_BLOCK, f"{path} is truncated within its header. Copy it again.")
    (n_channels,), (end,) = (
        struct.unpack_from("<H", start, _CHANNEL_COUNT),
        struct.unpack_from("<i", start, _EVENT_TABLE),
    )
    require(end <= path.stat().st_size, f"{path} is truncated: it ends before its table of events. Copy it again.")
    try:
        return mne.io.read_raw_cnt(path)
    except RuntimeError:
        samples = start[_FILE_BLOCK + _CHANNEL_BLOCK * n_channels : end]
        return mne.io.read_raw_cnt(
            path, data_format=_sample_format(samples, n_channels, path), recompute_n_samples=True
        )


def _sample_format(samples: bytes, n_channels: int, path: Path) -> str:
    """The upper half of a 32-bit sample hardly moves. In a 16-bit file, both halves are samples, and move alike."""
    n_frames = len(samples) // (4 * n_channels)
    halves = np.frombuffer(samples, "<i2", 2 * n_channels * n_frames).reshape(n_frames, n_channels, 2)
    lower, upper = (np.abs(np.diff(halves.astype(int), axis=0)) <= 1).mean(axis=(0, 1))
    if upper > _NEARLY_ALWAYS > lower:
        return "int32"
    if upper < _NEARLY_ALWAYS and abs(upper - lower) < _ALIKE:
        return "int16"
    raise InputError(
        f"Neither the header of {path} nor its samples show whether they have 16 or 32 bits. "
        "Open it with mne.io.read_raw_cnt and its `data_format`, and save it as FIF."
    )
