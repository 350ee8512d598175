"""A new person's ERPs, from a few of their trials."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from erp_lightning import storage
from erp_lightning.analysis.erp import ALIGNED_UNIT, ERP
from erp_lightning.data.checks import check_size, delay_of_new_recording, study_notices
from erp_lightning.data.preprocessing.alignment import RunningAlignment
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.selection import check_names
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.opening import read_recording, reading
from erp_lightning.data.recording import SIMULATED, Source
from erp_lightning.data.trials import Trials
from erp_lightning.data.units import VOLTS_PER_MICROVOLT
from erp_lightning.deploy.offline import table_layout
from erp_lightning.errors import listing, log, require, unknown
from erp_lightning.models.estimation.base import Estimator
from erp_lightning.runs.csv_files import write_csv
from erp_lightning.runs.run import Run

_TESLAS_PER_FEMTOTESLA = 1e-15


def estimate_erps(
    run: Run,
    path: Path,
    model: str | None = None,
    classes: Mapping[str, Any] | None = None,
    n_trials: int | None = None,
    unit: str | None = None,
    delay: float | None = None,
) -> dict[str, ERP]:
    """An ERP for each of the run's conditions that the recording has trials of."""
    require(
        run.manifest["task"] == "estimation",
        f"{run.folder} is a run of classifiers. Use `export` and `decode` with those.",
    )
    require(n_trials is None or n_trials > 0, f"--trials is {n_trials}, but must be at least 1.")
    require(
        classes is None or isinstance(classes, Mapping),
        "--classes must map conditions to events, as in --classes '{face: [1, 2]}'.",
    )
    for name in classes or {}:
        if name not in run.classes:
            raise unknown("condition", name, run.classes, "--classes")
    estimator = run.load_model(model or next(iter(run.seeds)), run.manifest["folds"][0])
    assert isinstance(estimator, Estimator)
    info, erps = estimator.info, {}
    dataset = run.config["data"]
    table = table_layout(dataset["init_args"]) if dataset["class_path"] == "Recordings" else None
    recording = read_recording(path, table)
    delays = sorted({value for kind in run.manifest["data"]["readings"] for value in kind.get("delays", [0.0])})
    recording = dataclasses.replace(recording, unit=unit or recording.unit, delay=delay_of_new_recording(delay, delays))
    for kind in run.manifest["data"]["readings"]:
        wanted = _events_by_condition(kind["classes"], classes)
        settings = Preprocessing(**kind["preprocessing"])
        with reading(path):
            trials = cut_trials(recording, Source("new", (path,)), wanted, info.ch_names, settings)
        require(
            len(trials.times) == info.n_times,
            f"{path} covers only {trials.times[0]:.3g} to {trials.times[-1]:.3g} s, "
            f"but the model needs {settings.tmin:.3g} to {settings.tmax:.3g} s.",
        )
        if classes:
            check_names(trials, wanted)
        if len(trials) or trials.logs[0].dropped:
            _give_notices(trials, kind["epoched"], n_trials)
        data = RunningAlignment(str(settings.align))(trials.data) if settings.aligns else trials.data
        if len(data):
            check_size(data, info.std)
        for label, name in enumerate(trials.classes):
            epochs = data[trials.labels == label][:n_trials]
            if len(epochs):
                erps[name] = _as_erp(estimator, epochs, name, trials.tmin, run, recording.simulated, settings.aligns)
    require(
        erps,
        f"{path} has no event of {listing(run.classes)}, but {listing(recording.events['event'].unique())}. "
        "Map them with --classes.",
    )
    return erps


def _give_notices(trials: Trials, trained_on_epochs: bool, n_trials: int | None) -> None:
    notices = study_notices(trials)
    if trials.logs[0].epoched != trained_on_epochs:
        notices.append(
            "This recording holds epochs and the training data were continuous, or the reverse. "
            "Check that both were filtered alike."
        )
    for name, count in zip(trials.classes, np.bincount(trials.labels, minlength=len(trials.classes)), strict=True):
        if 0 < count < (n_trials or 0):
            notices.append(f"{name} has only {count} trials, and not the {n_trials} that were asked for.")
    for notice in notices:
        log.warning("%s", notice)


def _events_by_condition(trained: Mapping[str, Any], given: Mapping[str, Any] | None) -> dict[str, list[Any]]:
    """The run's own events, unless the user gives some. Then a condition that they leave out has none."""
    wanted = {}
    for name in trained:
        events = given.get(name, []) if given else trained[name]
        wanted[name] = events if isinstance(events, list) else [events]
    return wanted


def _as_erp(
    estimator: Estimator, epochs: np.ndarray, name: str, tmin: float, run: Run, simulated: bool, aligned: bool
) -> ERP:
    info, magnetic = estimator.info, run.manifest["data"]["unit"] == "fT"
    mean, std = estimator.estimate_erp(epochs, run.classes.index(name))
    layout = mne.create_info(list(info.ch_names), info.sfreq, "mag" if magnetic else "eeg")
    parts = [part for part, applies in (("the recording", simulated), ("the training data", run.simulated)) if applies]
    remarks = [f"{SIMULATED}: {' and '.join(parts)}"] if parts else []
    if aligned:
        remarks.append(f"In {ALIGNED_UNIT}: alignment has removed the recording's scale")
    layout["description"] = ". ".join(remarks) or None
    scale = _TESLAS_PER_FEMTOTESLA if magnetic else VOLTS_PER_MICROVOLT
    shared = {"info": layout, "tmin": tmin, "comment": name, "nave": len(epochs), "verbose": "error"}
    return ERP(
        mean=mne.EvokedArray(mean * scale, **shared),
        std=None if std is None else mne.EvokedArray(std * scale, kind="standard_error", **shared),
        average=mne.EvokedArray(epochs.mean(axis=0) * scale, **shared),
        channel=info.detection_channel,
    )


def write_estimates(erps: Mapping[str, ERP], folder: Path) -> None:
    """MNE files of the means and of the standard deviations, and one table of both."""
    for name, part in (("erp-ave.fif", "mean"), ("erp_sd-ave.fif", "std")):
        storage.remove(folder / name)
        if evokeds := [getattr(erp, part) for erp in erps.values() if getattr(erp, part)]:
            with storage.atomic(folder / name) as partial:
                mne.write_evokeds(partial, evokeds, verbose="error")
    write_csv(folder / "erp.csv", pd.concat([erp.table() for erp in erps.values()]))
