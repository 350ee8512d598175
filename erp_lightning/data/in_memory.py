"""Trials from arrays and `mne.Epochs`, and back to files, so that a run on them can be repeated."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erp_lightning import storage
from erp_lightning.data.joining import join
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import SIMULATED, VOLTS_PER_MICROVOLT, Recording, Source
from erp_lightning.data.sources.cache import data_folder
from erp_lightning.data.trials import Trials
from erp_lightning.errors import require, unknown


def trials_from_arrays(
    data: ArrayLike,
    labels: ArrayLike,
    subjects: ArrayLike,
    *,
    sfreq: float,
    ch_names: Sequence[str] | None = None,
    tmin: float = 0.0,
    positive: str | int | None = None,
    groups: Mapping[str, ArrayLike] | None = None,
    simulated: bool = False,
) -> Trials:
    """Trials from epochs that are already preprocessed.

    Args:
        data: The epochs, (trial, channel, sample), in µV.
        labels: Each trial's class, (trial,), as a name or a number.
        subjects: The subject of each trial, (trial,).
        sfreq: The sampling rate in Hz.
        ch_names: The names of the channels. Default: Ch1, Ch2 and so on.
        tmin: The first sample's time after the event, in seconds.
        positive: The class to detect. Default: the last in sorted order.
        groups: More columns of the trial table, such as `session`, `run` or `block`, each (trial,).
        simulated: Whether to call the data simulated wherever they show.

    Returns:
        The trials, with the samples as float32 and otherwise unchanged.

    Raises:
        InputError: If the shapes disagree, a sample is not finite, `sfreq` is not above 0, there are fewer than two
            classes, or `positive` is not one of them.
    """
    epochs, names, owners = np.asarray(data, dtype=np.float32), np.asarray(labels), np.asarray(subjects).astype(str)
    require(epochs.ndim == 3 and epochs.size, f"data has the shape {epochs.shape}, not (trial, channel, sample).")
    for name, values in {"labels": names, "subjects": owners, **(groups or {})}.items():
        require(
            np.shape(values) == (len(epochs),),
            f"{name} has the shape {np.shape(values)}, but there are {len(epochs)} trials.",
        )
    require(np.isfinite(epochs).all(), "data holds NaN or infinite values. Drop those trials.")
    require(sfreq > 0, f"sfreq is {sfreq}, but must be above 0.")
    ch_names = tuple(map(str, [f"Ch{n + 1}" for n in range(epochs.shape[1])] if ch_names is None else ch_names))
    require(
        len(set(ch_names)) == len(ch_names) == epochs.shape[1], f"ch_names must be {epochs.shape[1]} different names."
    )
    classes = _positive_last([str(name) for name in np.unique(names)], positive)
    table = pd.DataFrame({"subject": owners, "session": "", "run": ""})
    table["onset"] = table.groupby("subject").cumcount() * epochs.shape[2] / sfreq
    for name, values in (groups or {}).items():
        column = np.asarray(values)
        table[name] = column if column.dtype.kind in "biuf" else column.astype(str)
    indices = pd.Index(classes).get_indexer(names.astype(str)).astype(np.int64)
    return Trials(
        epochs, indices, table, tuple(classes), ch_names, float(sfreq), round(tmin * sfreq) / sfreq, simulated
    )


def trials_from_epochs(
    epochs: Mapping[Any, mne.BaseEpochs] | Sequence[mne.BaseEpochs],
    *,
    classes: Mapping[str, Sequence[str | int]] | None = None,
    positive: str | None = None,
) -> Trials:
    """Trials from the EEG channels of each subject's `mne.Epochs`.

    Args:
        epochs: Each subject's epochs by the subject's name, or a list, in which subjects are numbered from 01.
        classes: Each class's name and events. Default: a class for each name in `event_id`.
        positive: The class to detect. Default: the last one.

    Returns:
        The trials in µV, over the channels that all subjects have. They are neither filtered nor resampled.

    Raises:
        InputError: If there are no epochs or fewer than two classes, `positive` is not a class, or the subjects differ
            in their epochs' times or share no channel.
    """
    require(not isinstance(epochs, mne.BaseEpochs), "Give one Epochs object for each subject, as in {'01': epochs}.")
    by_subject = epochs if isinstance(epochs, Mapping) else {f"{n:02}": item for n, item in enumerate(epochs, 1)}
    require(by_subject, "There are no epochs.")
    classes = classes or {name: [name] for item in by_subject.values() for name in item.event_id}
    ordered = {
        name: np.atleast_1d(np.array(classes[name], dtype=object)).tolist()
        for name in _positive_last(list(classes), positive)
    }
    pieces = []
    for subject, item in by_subject.items():
        recording = Recording.from_mne(item.copy().drop_bad(verbose="error"))
        pieces.append(
            cut_trials(recording, Source(str(subject)), ordered, None, Preprocessing(tmin=item.tmin, tmax=item.tmax))
        )
    header, arrays = join(pieces)
    return dataclasses.replace(header, data=np.concatenate(list(arrays)))


def stored_as_recordings(trials: Trials) -> dict[str, Any]:
    """Write trials as epochs files in the user's data folder, and return the `data` section that reads them."""
    folder = data_folder() / "trials" / trials.fingerprint[:16]
    if not folder.exists():
        with storage.atomic(folder) as partial:
            partial.mkdir()
            for subject, rows in trials.rows_by_subject().items():
                require(Path(subject).name == subject, f"The subject name {subject!r} cannot be part of a file name.")
                _as_epochs(trials, rows).save(partial / f"sub-{subject}_epo.fif", verbose="error")
    return {
        "class_path": "Recordings",
        "files": str(folder / "sub-{subject}_epo.fif"),
        "classes": {name: [name] for name in trials.classes},
        "channels": list(trials.ch_names),
        "preprocessing": {"tmin": trials.tmin, "tmax": float(trials.times[-1])},
    }


def _as_epochs(trials: Trials, rows: np.ndarray) -> mne.EpochsArray:
    info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg")
    info["description"] = SIMULATED if trials.simulated else None
    labels = trials.labels[rows]
    events = np.column_stack([np.arange(len(rows)) * len(trials.times), np.zeros_like(labels), labels + 1])
    event_id = {name: label + 1 for label, name in enumerate(trials.classes) if label in labels}
    metadata = trials.table.iloc[rows].drop(columns="subject")
    return mne.EpochsArray(
        trials.data[rows] * np.float64(VOLTS_PER_MICROVOLT),
        info,
        events,
        trials.tmin,
        event_id,
        metadata=metadata,
        verbose="error",
    )


def _positive_last(classes: list[str], positive: object) -> list[str]:
    require(len(classes) > 1, f"There must be at least two classes, but there is only {classes}.")
    if positive is not None and str(positive) not in classes:
        raise unknown("class", str(positive), classes, "positive")
    if str(positive) not in classes:
        return classes
    return [name for name in classes if name != str(positive)] + [str(positive)]
