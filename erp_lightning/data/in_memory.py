"""Trials from arrays and `mne.Epochs`, and back to files, so that a run on them can be repeated."""

import dataclasses
import hashlib
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from erp_lightning import storage
from erp_lightning.configurable import plain
from erp_lightning.data.checks import check_channels, holds_codes, study_notices, typical_amplitude
from erp_lightning.data.joining import join, over_shared_channels
from erp_lightning.data.names import looks_like_eeg
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.rules import positive_last
from erp_lightning.data.preprocessing.selection import check_classes
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import REMARKS, SIMULATED, Recording, Source
from erp_lightning.data.sources.cache import content_key, data_folder
from erp_lightning.data.stuck import stuck_stretches, tally
from erp_lightning.data.trials import ReadingLog, Trials
from erp_lightning.data.units import VOLTS_PER_MICROVOLT
from erp_lightning.errors import listing, log, require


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
        The trials, with the samples as float32 and otherwise unchanged. A channel that holds codes is left out. What
        else the checks of any recording find is given as a notice.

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
        len(set(ch_names)) == len(ch_names) == epochs.shape[1],
        f"ch_names must be {epochs.shape[1]} different names, one for each channel of data.",
    )
    classes = _in_label_order([str(name) for name in np.unique(names)], positive)
    table = pd.DataFrame({"subject": owners, "session": "", "run": ""})
    table["onset"] = table.groupby("subject").cumcount() * epochs.shape[2] / sfreq
    for name, values in (groups or {}).items():
        column = np.asarray(values)
        table[name] = column if column.dtype.kind in "biuf" else column.astype(str)
    indices = pd.Index(classes).get_indexer(names.astype(str)).astype(np.int64)
    start = round(tmin * sfreq) / sfreq
    trials = Trials(epochs, indices, table, tuple(classes), ch_names, float(sfreq), start, simulated)
    return _with_notices_given(_logged(trials, timed="onset" in (groups or {})))


def trials_from_epochs(
    epochs: Mapping[Any, mne.BaseEpochs | Sequence[mne.BaseEpochs]] | Sequence[mne.BaseEpochs],
    *,
    classes: Mapping[str, Any] | None = None,
    positive: str | None = None,
    channels: Sequence[str] | None = None,
) -> Trials:
    """Trials from each subject's `mne.Epochs`, which pass the same checks as files do.

    Args:
        epochs: Each subject's epochs by the subject's name, or a list, in which subjects are numbered from 01. For
            sessions, give a subject a list of epochs, or use keys of the form `(subject, session)`.
        classes: Each class's name and events, as in `data.classes`. Default: a class for each name in `event_id`.
        positive: The class to detect. Default: the last one.
        channels: The channels to use. Default: every EEG channel that all subjects have.

    Returns:
        The trials in µV. Bad channels are interpolated, and nothing is filtered or resampled.

    Raises:
        InputError: If there are no epochs or fewer than two classes, a name is not in the data, or the subjects differ
            in their epochs' times or share no channel.
    """
    by_source = _by_source(epochs)
    classes = classes or {name: [name] for item in by_source.values() for name in item.event_id}
    by_name = {str(name): plain(entries) for name, entries in classes.items()}
    ordered = {name: by_name[name] for name in _in_label_order(list(by_name), positive)}

    def cut(source: Source, channels: Sequence[str] | None) -> Trials:
        item = by_source[source].copy().drop_bad(verbose="error")
        return cut_trials(
            Recording.from_mne(item), source, ordered, channels, Preprocessing(tmin=item.tmin, tmax=item.tmax)
        )

    pieces = [cut(source, channels) for source in by_source]
    header, arrays = join(list(over_shared_channels(pieces, [partial(cut, source) for source in by_source])))
    check_classes(header, ordered)
    return _with_notices_given(dataclasses.replace(header, data=np.concatenate(list(arrays))))


def _by_source(epochs: Any) -> dict[Source, mne.BaseEpochs]:
    require(not isinstance(epochs, mne.BaseEpochs), "Give one Epochs object for each subject, as in {'01': epochs}.")
    by_subject = epochs if isinstance(epochs, Mapping) else {f"{n:02}": item for n, item in enumerate(epochs, 1)}
    by_source = {}
    for key, given in by_subject.items():
        if isinstance(key, tuple):
            require(len(key) == 2, f"The key {key} must be a subject, or (subject, session).")
            key, given = key[0], {key[1]: given}
        if isinstance(given, list | tuple):
            given = dict(enumerate(given, 1))
        for session, item in (given if isinstance(given, Mapping) else {"": given}).items():
            require(isinstance(item, mne.BaseEpochs), f"Subject {key} has a {type(item).__name__}, not mne.Epochs.")
            by_source[Source(str(key), session=str(session))] = item
    require(by_source, "There are no epochs. Give one Epochs object for each subject, as in {'01': epochs}.")
    return by_source


def _logged(trials: Trials, timed: bool) -> Trials:
    """Trials from arrays with the log of each subject, and without the channels that hold codes."""
    names, coded, notices = np.array(trials.ch_names), holds_codes(trials.data), []
    if coded.any() and not coded.all():
        notices.append(f"Left out {listing(names[coded])}, which hold codes")
        trials = dataclasses.replace(trials, data=trials.data[:, ~coded], ch_names=tuple(names[~coded].tolist()))
    if others := [name for name in trials.ch_names if not looks_like_eeg(name)]:
        notices.append(
            f"{listing(others)} are not EEG, going by the name, but are used. To avoid that, remove them from the array"
        )
    logs = []
    for subject, rows in trials.rows_by_subject().items():
        epochs = trials.data[rows]
        problems, uncoded = check_channels(epochs, trials.ch_names)
        logs.append(
            ReadingLog(
                subject,
                notices=[*notices, *problems],
                amplitude_uv=typical_amplitude(epochs),
                signal_digest=hashlib.sha256(epochs.tobytes()).hexdigest(),
                epoched=True,
                timed=timed,
                stuck=tally(stuck_stretches(*uncoded)),
            )
        )
    return dataclasses.replace(trials, logs=tuple(logs))


def _with_notices_given(trials: Trials) -> Trials:
    for notice in study_notices(trials):
        log.warning("%s", notice)
    return trials


def stored_as_recordings(trials: Trials) -> dict[str, Any]:
    """Write trials as epochs files in the user's data folder, and return the `data` section that reads them."""
    folder = data_folder() / "trials" / content_key(trials)[:16]
    if not folder.exists():
        with storage.atomic(folder) as partial:
            partial.mkdir()
            for subject, rows in trials.rows_by_subject().items():
                require(
                    Path(subject).name == subject,
                    f"The subject name {subject!r} cannot be part of a file name. Choose one without a slash.",
                )
                _as_epochs(trials, subject, rows).save(partial / f"sub-{subject}_epo.fif", verbose="error")
    return {
        "class_path": "Recordings",
        "files": str(folder / "sub-{subject}_epo.fif"),
        "classes": {name: [name] for name in trials.classes},
        "channels": list(trials.ch_names),
        "preprocessing": {"tmin": trials.tmin, "tmax": float(trials.times[-1])},
    }


def _as_epochs(trials: Trials, subject: str, rows: np.ndarray) -> mne.EpochsArray:
    info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg")
    logs = [entry for entry in trials.logs if entry.subject == subject]
    remarks = {
        "dropped": sum((Counter(entry.dropped) for entry in logs), Counter()),
        "notices": list(dict.fromkeys(notice for entry in logs for notice in entry.notices)),
        "timed": any(entry.timed for entry in logs),
    }
    info["description"] = (SIMULATED if trials.simulated else "") + REMARKS + json.dumps(remarks)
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


def _in_label_order(classes: list[str], positive: str | int | None) -> list[str]:
    require(len(classes) > 1, f"There must be at least two classes, but there is only {listing(classes)}.")
    return positive_last(classes, positive, "positive")
