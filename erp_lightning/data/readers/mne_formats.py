"""The formats that MNE reads, continuous or epoched."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import mne

from erp_lightning.data.readers.columns import noting
from erp_lightning.data.readers.eeglab import with_eeglab_fields
from erp_lightning.data.recording import Recording
from erp_lightning.errors import InputError, require

_MOST_VALUES = 4_000_000_000
# MNE only warns of these, and goes on with the part of the file that is left.
_TRUNCATED = "Invalid tag with only|FIF tag directory missing|MarkerFile .* not found|does not match the file size"
# After these, MNE goes on with a name, scale or rate of its own choice.
_GUESSED = "names are not unique|Scaling factor|Physical range is not|physical dimension|incorrect for record length"
_LATE_MARKERS = 3  # so many may lie past the end of a sound file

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

Signal: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs


def read_mne(path: Path) -> Recording:
    """A file's signal with its events."""
    signal, notices = _open_whole(path)
    recording = noting(Recording.from_mne(signal), *notices)
    return with_eeglab_fields(recording, path) if path.suffix.lower() == ".set" else recording


def open_signal(path: Path) -> Signal:
    """Open a file, leaving its samples on disk where the format allows."""
    return _open_whole(path)[0]


def _open_whole(path: Path) -> tuple[Signal, list[str]]:
    """The signal, and notices of what MNE had to guess or leave out."""
    require(path.stat().st_size, f"{path} is empty. Copy or export it again.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), _muted_mne_log():
        warnings.simplefilter("always")
        signal = _open(path)
    late, notices = 0, []
    for warning in caught:
        message = " ".join(str(warning.message).split())
        if re.search(_GUESSED, message):
            notices.append(f"The file's header is incomplete. MNE says: {message.rstrip('.')}")
        late += sum(map(int, re.findall(r"Omitted (\d+) annotation", message)))
        if (re.search(_TRUNCATED, message) or late > _LATE_MARKERS) and not _open_ended(path):
            raise InputError(f"{path} seems truncated or incomplete ({message.rstrip('.')}). Copy or export it again.")
    require(
        not _has_pauses(path),
        f"{path} is a discontinuous EDF+ file, whose events would be misplaced after its first pause. "
        "Export each stretch as a file of its own.",
    )
    if isinstance(signal, mne.io.BaseRaw):
        require(
            int(signal.n_times) * len(signal.ch_names) <= _MOST_VALUES,
            f"{path} claims {len(signal.ch_names):,} channels of {signal.n_times:,} samples, beyond the limit of "
            f"{_MOST_VALUES:,} values. If its header is sound, split the recording.",
        )
        signal.get_data(start=signal.n_times - 1)  # fails if the file ends early
    if late:
        notices.append("Left out markers that lie outside the recording")
    return signal, notices


@contextlib.contextmanager
def _muted_mne_log() -> Iterator[None]:
    """Drop what MNE logs. A higher log level would also stop its warnings, which tell of a damaged file."""

    def drop(record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("mne")
    logger.addFilter(drop)
    try:
        yield
    finally:
        logger.removeFilter(drop)


def _open(path: Path) -> Signal:
    name = path.name.lower()
    require(not name.endswith(".mat"), f"{path} is a MATLAB file, which has no standard layout. Save it as FIF or SET.")
    for part, header in ((".fdt", ".set"), (".eeg", ".vhdr"), (".vmrk", ".vhdr")):
        whole = path.with_suffix(header)
        require(not (name.endswith(part) and whole.exists()), f"{path} is only part of a recording. Name {whole}.")
    if name.endswith((".fif", ".fif.gz")) and mne.what(path) == "epochs":
        return mne.read_epochs(path)
    try:
        return mne.io.read_raw(path)
    except TypeError as error:
        if name.endswith(".set") and "number of trials" in str(error):
            return mne.read_epochs_eeglab(path)
        raise


def _open_ended(path: Path) -> bool:
    """Whether an EDF or BDF header leaves the length unknown, as the standard allows."""
    with path.open("rb") as stream:
        return path.suffix.lower() in (".edf", ".bdf") and stream.read(_EDF_BLOCK)[_EDF_RECORD_COUNT].strip() == b"-1"


def _has_pauses(path: Path) -> bool:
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
