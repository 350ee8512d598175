"""The formats that MNE reads, continuous or epoched."""

import re
import warnings
from pathlib import Path

import mne

from erp_lightning.errors import InputError, require

_MOST_VALUES = 4_000_000_000
# MNE only warns of these, and goes on with the part of the file that is left. One marker past the end is common.
_TRUNCATED = re.compile(
    r"Invalid tag with only|FIF tag directory missing|MarkerFile .* not found|does not match the file size"
    r"|Omitted (?!1 )\d+ annotation"
)


def open_signal(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Open a file, leaving its samples on disk where the format allows."""
    require(path.stat().st_size, f"{path} is empty. Copy or export it again.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), mne.utils.catch_logging():
        warnings.simplefilter("always")
        signal = _open(path)
    for warning in caught:
        if _TRUNCATED.search(message := " ".join(str(warning.message).split())) and not _open_ended(path):
            raise InputError(f"{path} seems truncated or incomplete ({message.rstrip('.')}). Copy or export it again.")
    if isinstance(signal, mne.io.BaseRaw):
        require(
            int(signal.n_times) * len(signal.ch_names) <= _MOST_VALUES,
            f"{path} claims {len(signal.ch_names):,} channels of {signal.n_times:,} samples, beyond the limit of "
            f"{_MOST_VALUES:,} values. If its header is sound, split the recording.",
        )
        signal.get_data(start=signal.n_times - 1)  # fails if the file ends early
    return signal


def _open(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    name = path.name.lower()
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
        return path.suffix.lower() in (".edf", ".bdf") and stream.read(244)[236:].strip() == b"-1"
