"""What an estimator is given, as epochs in µV."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import mne
import numpy as np
from sklearn.utils import check_array

from erp_lightning.data.checks import typical_amplitude
from erp_lightning.data.names import channel_key
from erp_lightning.data.units import size_of
from erp_lightning.errors import listing, log, require

_POSSIBLE_UV = (1e-3, 1e5)
_USUAL_UV = (0.1, 1000.0)
_CHECKED_TRIALS = 200


class Axes(NamedTuple):
    """What is known of the channels and times of some epochs."""

    ch_names: Sequence[str] | None
    sfreq: float | None
    tmin: float | None


def stated_axes(ch_names: Sequence[str] | None, sfreq: float | None, tmin: float | None) -> Axes:
    """An estimator's arguments, checked."""
    for name, value in {"sfreq": sfreq, "tmin": tmin}.items():
        require(value is None or isinstance(value, Real), f"{name} is {value!r}, but must be a number.")
    return Axes([ch_names] if isinstance(ch_names, str) else ch_names, sfreq, tmin)


def holds_epochs(given: Any) -> bool:
    pieces = _pieces(given)
    return bool(pieces) and all(isinstance(piece, mne.BaseEpochs) for piece in pieces)


def read_epochs(given: Any, unit: str, expected: Axes) -> tuple[np.ndarray, Axes]:
    """Epochs (trial, channel, sample) in µV. Those of MNE bring their own axes, which must be the expected ones."""
    if holds_epochs(given):
        pieces = _pieces(given)
        expected = _axes_of(pieces[0], expected)
        arrays = [piece.get_data(list(_axes_of(piece, expected).ch_names or ()), verbose="error") for piece in pieces]
        given, unit, remedy = np.concatenate(arrays), "V", "mne.Epochs must hold volts."
    else:
        remedy = "Set `unit`: MNE's arrays are in V, and MOABB's in uV."
    array = check_array(given, dtype=[np.float64, np.float32], allow_nd=True, ensure_2d=False, input_name="X")
    require(
        array.ndim == 3 and array.size,
        f"X has the shape {array.shape}. Reshape your data to (trial, channel, sample), or give mne.Epochs.",
    )
    epochs = (array * size_of(str(unit))).astype(np.float32)
    if size := typical_amplitude(epochs[:: math.ceil(len(epochs) / _CHECKED_TRIALS)].astype(float)):
        message = f"Read in {unit}, the signal is about {size:.3g} µV, where EEG has 1 to 100. {remedy}"
        require(_POSSIBLE_UV[0] < size < _POSSIBLE_UV[1], message)
        if not _USUAL_UV[0] < size < _USUAL_UV[1]:
            log.warning("%s", message)
    return epochs, expected


def _pieces(given: Any) -> list[Any]:
    """scikit-learn splits Epochs into lists."""
    return list(given) if isinstance(given, list | tuple) else [given]


def _axes_of(epochs: mne.BaseEpochs, expected: Axes) -> Axes:
    """The expected channels as these epochs spell them, or else their good EEG channels."""
    sfreq = epochs.info["sfreq"]
    require(
        expected.sfreq is None or math.isclose(sfreq, expected.sfreq, rel_tol=1e-6),
        f"The Epochs are sampled at {sfreq:g} Hz, but the estimator's sfreq is {expected.sfreq}. Resample them.",
    )
    require(
        expected.tmin is None or abs(epochs.tmin - expected.tmin) < 1 / sfreq,
        f"The Epochs start at {epochs.tmin:g} s, but the estimator's tmin is {expected.tmin}. "
        "Cut them alike, or set tmin.",
    )
    if expected.ch_names is None:
        names = [epochs.ch_names[index] for index in mne.pick_types(epochs.info, eeg=True, exclude="bads")]
        require(names, "The Epochs have no good EEG channel. Set their channel types, or give ch_names.")
    else:
        spelled = {channel_key(name): name for name in epochs.ch_names}
        missing = [name for name in expected.ch_names if channel_key(name) not in spelled]
        require(not missing, f"The Epochs lack the channels {listing(missing)}. Give ch_names that all of them have.")
        names = [name if name in epochs.ch_names else spelled[channel_key(name)] for name in expected.ch_names]
        if bad := [name for name in names if name in epochs.info["bads"]]:
            log.warning("%s are marked as bad, but the estimator uses them. Interpolate them first.", listing(bad))
    return Axes(names, sfreq, epochs.tmin)
