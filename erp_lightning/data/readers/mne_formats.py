"""The formats that MNE reads, continuous or epoched."""

import re
import warnings
from pathlib import Path

import mne

from erp_lightning.errors import InputError, require

_MOST_VALUES = 4_000_000_000
# MNE only warns of these, and goes on with the part of the file that is left.
_TRUNCATED = re.compile(
    r"Invalid tag with only|does not match the file size|annotation\(s\) that were outside|FIF tag directory missing"
    r"|MarkerFile .* not found",
    re.IGNORECASE,
)


def open_signal(path: Path) -> mne.io.BaseRaw | mne.BaseEpochs:
    """Open a file, leaving its samples on disk where the format allows."""
    require(path.stat().st_size, f"{path} is empty. Copy or export it again.")
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"), mne.utils.catch_logging():
        warnings.simplefilter("always")
        signal = _open(path)
    for warning in caught:
        if _TRUNCATED.search(message := " ".join(str(warning.message).split())):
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
