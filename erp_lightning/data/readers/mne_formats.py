"""The formats that MNE reads, continuous or epoched."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import mne

from erp_lightning.data.readers.assembling import noting
from erp_lightning.data.readers.cnt import open_cnt
from erp_lightning.data.readers.edf import has_pauses, is_open_ended, open_gdf
from erp_lightning.data.readers.eeglab import with_eeglab_fields
from erp_lightning.data.recording import Recording
from erp_lightning.errors import InputError, import_extra, require

_MOST_VALUES = 4_000_000_000
# MNE only warns of these, and goes on with the part of the file that is left.
_TRUNCATED = "Invalid tag with only|FIF tag directory missing|MarkerFile .* not found|does not match the file size"
# After these, MNE goes on with a name, scale or rate of its own choice.
_GUESSED = "names are not unique|Scaling factor|Physical range is not|physical dimension|incorrect for record length"
_LATE_MARKERS = 3  # so many may lie past the end of a sound file

_FOLDER_ENDINGS = (".mff", ".ds", ".mefd")
_CURRY_ENDINGS = (".cdt", ".dat", ".dap", ".rs3", ".dpa", ".cef")
_PACKAGES = {".mff": "mffpy", ".nedf": "defusedxml"} | dict.fromkeys(_CURRY_ENDINGS, "curryreader")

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
    require(path.is_dir() or path.stat().st_size, f"{path} is empty. Copy or export it again.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), _muted_mne_log():
        warnings.simplefilter("always")
        signal = _open(path)
    late, notices = 0, []
    for warning in caught:
        message = " ".join(str(warning.message).split())
        if re.search(_GUESSED, message):
            notices.append(f"The file's header is incomplete. MNE says: {message.rstrip('.')}")
        late += sum(map(int, re.findall(r"Omitted (\d+) annotation", message)))
        if (re.search(_TRUNCATED, message) or late > _LATE_MARKERS) and not is_open_ended(path):
            raise InputError(f"{path} seems truncated or incomplete ({message.rstrip('.')}). Copy or export it again.")
    require(
        path.is_dir() or not has_pauses(path),
        f"{path} is a discontinuous EDF+ file, whose events would be misplaced after its first pause. "
        "Export each stretch as a file of its own.",
    )
    if isinstance(signal, mne.io.BaseRaw):
        require(
            int(signal.n_times) * len(signal.ch_names) <= _MOST_VALUES,
            f"{path} claims {len(signal.ch_names):,} channels of {signal.n_times:,} samples, beyond the limit of "
            f"{_MOST_VALUES:,} values. If its header is sound, split the recording.",
        )
        try:
            signal.get_data(start=signal.n_times - 1)
        except (ValueError, RuntimeError, AssertionError, EOFError, IndexError) as error:
            raise InputError(
                f"{path} is truncated: its last sample cannot be read. Copy or export it again."
            ) from error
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


def is_folder_format(path: Path) -> bool:
    """Whether a path is a recording that its format keeps as a folder, as EGI's `.mff` does."""
    return path.suffix.lower() in _FOLDER_ENDINGS and path.is_dir()


def _open(path: Path) -> Signal:
    ending = ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()
    for part, header in ((".fdt", ".set"), (".eeg", ".vhdr"), (".dat", ".vhdr"), (".vmrk", ".vhdr")):
        whole = path.with_suffix(header)
        require(not (ending == part and whole.exists()), f"{path} is only part of a recording. Name {whole}.")
    if ending == ".dat":
        require(
            path.with_suffix(".dap").exists(),
            f"{path} is neither BCI2000's nor Curry's. If it is a table, describe it with data.table.",
        )
    if ending in _PACKAGES:
        import_extra(_PACKAGES[ending], "readers")
    openers = {".fif": _open_fif, ".set": _open_eeglab, ".gdf": open_gdf, ".cnt": open_cnt}
    openers |= dict.fromkeys((".raw", ".mff"), _open_egi)
    try:
        return openers.get(ending, mne.io.read_raw)(path)
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
        raise InputError(
            f"{path} has an ending that no reader knows. Export it as EDF, BrainVision, EEGLAB or FIF. "
            "If it is a table, describe it with data.table."
        ) from error


def _open_fif(path: Path) -> Signal:
    return mne.read_epochs(path) if mne.what(path) == "epochs" else mne.io.read_raw_fif(path)


def _open_eeglab(path: Path) -> Signal:
    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" in str(error):
            return mne.read_epochs_eeglab(path)
        raise


def _open_egi(path: Path) -> Signal:
    """EGI has a channel of pulses for each kind of event. They are annotations already, so those channels go."""
    raw = mne.io.read_raw_egi(path)
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    return raw.drop_channels([name for name, kind in kinds if kind == "stim"])
