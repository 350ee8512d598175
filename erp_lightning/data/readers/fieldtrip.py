"""FieldTrip's structure of trials in a MATLAB file. MNE's reader needs the original recording's header too."""

from pathlib import Path
from typing import Any

import numpy as np
from pymatreader import read_mat

from erp_lightning.data.readers.assembling import carry, cell_text, from_epochs, noting
from erp_lightning.data.recording import Recording, event_table
from erp_lightning.data.units import microvolts_per
from erp_lightning.errors import listing, require

_NEEDED = {"label", "trial", "time"}
_EEG_TYPES = ("eeg", "unknown")


def read_fieldtrip(path: Path) -> Recording:
    """Epochs that are named by the first column of `trialinfo`. A single trial is a continuous recording."""
    name, data = _structure(path)
    ch_names = [str(label).strip() for label in np.ravel(data["label"])]
    trials, times = _trials(data, len(ch_names), path)
    sfreq = float(np.ravel(data["fsample"])[0]) if "fsample" in data else round(1 / np.diff(times).mean(), 6)
    header = data["hdr"] if isinstance(data.get("hdr"), dict) else {}
    units, kinds = (_by_channel(header, field) for field in ("chanunit", "chantype"))
    trials = trials * np.array([microvolts_per(units.get(channel, "")) or 1.0 for channel in ch_names])[:, None]
    if len(trials) == 1:
        recording = Recording.from_array(trials[0], ch_names, sfreq, event_table([], []))
    else:
        recording = _epochs(data, trials, ch_names, sfreq, times)
    retyped = {channel: "misc" for channel in ch_names if kinds.get(channel, "eeg").lower() not in _EEG_TYPES}
    recording.signal.set_channel_types(retyped, on_unit_change="ignore")
    if len(trials) > 1 and _trial_info(data, len(trials)) is None:
        return noting(
            recording, f"{name}.trialinfo is no matrix with a row for each trial, so the trials have no names"
        )
    return recording


def _structure(path: Path) -> tuple[str, dict[str, Any]]:
    content = read_mat(path, ignore_fields=["previous", "cfg"])
    found = {name: value for name, value in content.items() if isinstance(value, dict) and value.keys() >= _NEEDED}
    require(
        found,
        f"{path} is a MATLAB file without a FieldTrip structure (label, trial and time), and other layouts are not "
        "standard. Save it as FIF or SET, or give its arrays to `trials_from_arrays`.",
    )
    require(len(found) == 1, f"{path} holds several FieldTrip structures: {listing(found)}. Save one for each file.")
    return next(iter(found.items()))


def _trials(data: dict[str, Any], n_channels: int, path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The signal, (trial, channel, sample), and the times that all trials share."""
    is_cell = isinstance(data["time"], list) and np.ndim(data["time"][0]) > 0
    times = [np.ravel(axis) for axis in data["time"]] if is_cell else np.atleast_2d(data["time"])
    first = np.asarray(times[0], dtype=float)
    require(
        all(len(axis) == len(first) and abs(axis[0] - first[0]) < (first[1] - first[0]) / 2 for axis in times),
        f"The trials of {path} cover different times. Cut them to one window with ft_redefinetrial.",
    )
    trials = np.asarray(data["trial"], dtype=float)
    shape = (n_channels, len(first))
    require(
        trials.shape[-2:] == shape or (n_channels == 1 and trials.shape[-1] == len(first)),
        f"The trials of {path} have the shape {trials.shape}, but label and time call for {shape}.",
    )
    return trials.reshape(-1, *shape), first


def _by_channel(header: dict[str, Any], field: str) -> dict[str, str]:
    labels, values = (np.ravel(header.get(name, [])).astype(str).tolist() for name in ("label", field))
    return dict(zip(labels, values, strict=False))


def _trial_info(data: dict[str, Any], n_trials: int) -> np.ndarray | None:
    info = np.asarray(data.get("trialinfo", []))
    return info.reshape(n_trials, -1) if info.shape[:1] == (n_trials,) and info.dtype.kind in "biufU" else None


def _epochs(
    data: dict[str, Any], trials: np.ndarray, ch_names: list[str], sfreq: float, times: np.ndarray
) -> Recording:
    info = _trial_info(data, len(trials))
    names = ["unknown"] * len(trials) if info is None else [cell_text(cell) or "n/a" for cell in info[:, 0]]
    spans = np.asarray(data.get("sampleinfo", []), dtype=float)
    is_current = spans.shape == (len(trials), 2) and (spans[:, 1] - spans[:, 0] + 1 == len(times)).all()
    onsets = (spans[:, 0] - 1) / sfreq - times[0] if is_current else None
    recording = from_epochs(trials, ch_names, sfreq, times[0], names, onsets)
    columns = np.empty(0) if info is None else info.T
    return carry(recording, {f"trialinfo{number}": cells for number, cells in enumerate(columns, 1)})
