"""What MNE does not read in the headers of EDF, BDF and GDF files."""

import io
import struct
from pathlib import Path

import mne

# An EDF or BDF header has one block for the file, and as many bytes again for each signal.
_EDF_BLOCK = 256
_EDF_KIND = slice(192, 197)
_EDF_RECORD_COUNT = slice(236, 244)
_EDF_RECORD_SECONDS = slice(244, 252)
_EDF_SIGNAL_COUNT = slice(252, 256)
_EDF_LABEL_BYTES = 16
_EDF_BYTES_BEFORE_LENGTH = 216  # for each signal, before the field that holds its samples in a record
_EDF_LENGTH_BYTES = 8
_EDF_END_OF_TIME = b"\x14"
_SHORTEST_PAUSE = 0.002  # seconds

# GDF 2 has the same blocks, and may have a third header of tagged fields after them.
_GDF_BLOCK_COUNT, _GDF_SIGNAL_COUNT = 184, 252
_GDF_TAG_BYTES = 4  # its number, and the field's length in three bytes
_GDF_EVENT_NAMES = 1


def open_gdf(path: Path) -> mne.io.BaseRaw:
    """Open a GDF file. MNE fails on the third header, so it gets a copy without, and the events get their names."""
    with path.open("rb") as stream:
        fixed = bytearray(stream.read(_EDF_BLOCK))
        if not fixed.startswith(b"GDF 2"):
            return mne.io.read_raw_gdf(path)
        n_blocks, n_signals = (struct.unpack_from("<H", fixed, at)[0] for at in (_GDF_BLOCK_COUNT, _GDF_SIGNAL_COUNT))
        if n_blocks <= 1 + n_signals:
            return mne.io.read_raw_gdf(path)
        struct.pack_into("<H", fixed, _GDF_BLOCK_COUNT, 1 + n_signals)
        signals = stream.read(_EDF_BLOCK * n_signals)
        names = _gdf_event_names(stream.read(_EDF_BLOCK * (n_blocks - 1 - n_signals)))
        raw = mne.io.read_raw_gdf(io.BytesIO(fixed + signals + stream.read()), preload=True)
    raw.annotations.rename({code: name for code, name in names.items() if code in raw.annotations.description})
    return raw


def _gdf_event_names(header: bytes) -> dict[str, str]:
    """The names that a third header gives to event codes. Their list begins with that of code 0."""
    while header and header[0]:
        end = _GDF_TAG_BYTES + int.from_bytes(header[1:_GDF_TAG_BYTES], "little")
        if header[0] == _GDF_EVENT_NAMES:
            names = header[_GDF_TAG_BYTES:end].decode(errors="replace").split("\0")
            return {str(code): name for code, name in enumerate(names) if name}
        header = header[end:]
    return {}


def is_open_ended(path: Path) -> bool:
    """Whether an EDF or BDF header leaves the length unknown, as the standard allows."""
    if path.suffix.lower() not in (".edf", ".bdf"):
        return False
    with path.open("rb") as stream:
        return stream.read(_EDF_BLOCK)[_EDF_RECORD_COUNT].strip() == b"-1"


def has_pauses(path: Path) -> bool:
    """Whether an EDF+ or BDF+ file's records span more time than they hold. MNE would join them regardless."""
    with path.open("rb") as stream:
        header = stream.read(_EDF_BLOCK)
        if header[_EDF_KIND] not in (b"EDF+D", b"BDF+D"):
            return False
        n_signals = int(header[_EDF_SIGNAL_COUNT])
        fields = stream.read(_EDF_BLOCK * n_signals)
        labels = _edf_fields(fields, 0, _EDF_LABEL_BYTES, n_signals)
        lengths = _edf_fields(fields, _EDF_BYTES_BEFORE_LENGTH * n_signals, _EDF_LENGTH_BYTES, n_signals)
        notes = next(index for index, label in enumerate(labels) if b"Annotations" in label)
        sample_bytes = 3 if header[_EDF_KIND] == b"BDF+D" else 2
        sizes = [sample_bytes * int(length) for length in lengths]
        last = (path.stat().st_size - stream.tell()) // sum(sizes) - 1
        starts = []
        for record in (0, last):  # a record's annotations begin with its time
            stream.seek(_EDF_BLOCK * (n_signals + 1) + record * sum(sizes) + sum(sizes[:notes]))
            starts.append(float(stream.read(sizes[notes]).partition(_EDF_END_OF_TIME)[0]))
    return abs(starts[1] - starts[0] - last * float(header[_EDF_RECORD_SECONDS])) > _SHORTEST_PAUSE


def _edf_fields(header: bytes, start: int, width: int, count: int) -> list[bytes]:
    """Fields of equal width that follow each other, one for each signal."""
    return [header[first : first + width] for first in range(start, start + count * width, width)]
