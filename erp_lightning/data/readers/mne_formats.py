"""The formats that MNE reads, continuous or epoched."""

import contextlib
import dataclasses
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
from pymatreader import read_mat

from erp_lightning.data.recording import Recording
from erp_lightning.errors import InputError, require

_MOST_VALUES = 4_000_000_000
# MNE only warns of these, and goes on with the part of the file that is left.
_TRUNCATED = "Invalid tag with only|FIF tag directory missing|MarkerFile .* not found|does not match the file size"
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
    signal, late = _open_whole(path)
    recording = Recording.from_mne(signal)
    if recording.epoched and path.suffix.lower() == ".set":  # which has no codes but those that MNE makes up
        events = recording.events.drop(columns="code")
        return Recording(signal, events.assign(event=_locking_events(path, recording.sfreq) or events["event"]))
    if late:
        return dataclasses.replace(recording, notices=("Left out markers that lie outside the recording",))
    return recording


def open_signal(path: Path) -> Signal:
    """Open a file, leaving its samples on disk where the format allows."""
    return _open_whole(path)[0]


def _open_whole(path: Path) -> tuple[Signal, int]:
    """The signal, and how many markers lie outside it."""
    require(path.stat().st_size, f"{path} is empty. Copy or export it again.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), _muted_mne_log():
        warnings.simplefilter("always")
        signal = _open(path)
    late = 0
    for warning in caught:
        message = " ".join(str(warning.message).split())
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
    return signal, late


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


def _locking_events(path: Path, sfreq: float) -> list[str]:
    """The event at time zero of each EEGLAB epoch. MNE names an epoch by every event that falls within it."""
    content = read_mat(path, variable_names=["EEG", "epoch"])
    epochs = content.get("EEG", content).get("epoch")
    if not isinstance(epochs, dict) or not {"eventtype", "eventlatency"} <= epochs.keys():
        return []
    half_sample_ms = 500 / sfreq
    names = []
    for kinds, milliseconds in zip(epochs["eventtype"], epochs["eventlatency"], strict=True):
        distances = np.abs(np.asarray(milliseconds, dtype=float)).ravel()
        nearest = np.array(kinds, dtype=object).ravel()[distances < distances.min() + half_sample_ms]
        names.append("/".join(kind if isinstance(kind, str) else f"{kind:.12g}" for kind in nearest))
    return names
