"""The settings that a run used, and those in which runs differ."""

import json
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from erp_lightning.runs.run import Run

# Each model setting that has an effect only under some values of another one.
_USED_IF: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "lr_decay": ("schedule", lambda schedule: schedule == "exponential"),
    "warmup_epochs": ("schedule", lambda schedule: schedule == "cosine"),
    "decay_epochs": ("schedule", lambda schedule: schedule == "cosine"),
    "inner_folds": ("tune", bool),
    "embedding": ("variant", lambda variant: variant not in ("single", "autoencoder")),
}
_LACKING = "–"


def used_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A model's arguments, without those that its other arguments switch off."""
    unused = [
        name for name, (switch, is_on) in _USED_IF.items() if switch in arguments and not is_on(arguments[switch])
    ]
    return {name: value for name, value in arguments.items() if name not in unused}


def differences(runs: Mapping[str, Run]) -> pd.DataFrame:
    """A row for each setting in which the runs differ, and a column for each run."""
    rows = _differing([_study_settings(run) for run in runs.values()])
    for model in dict.fromkeys(model for run in runs.values() for model in run.seeds):
        each = [_model_settings(run, model) if model in run.seeds else None for run in runs.values()]
        rows += [[f"{model}: {key}", *cells] for key, *cells in _differing(each)]
    return pd.DataFrame(rows, columns=["Setting", *runs])


def _differing(each: list[dict[str, str] | None]) -> list[list[str]]:
    """The keys whose values differ, each with its values. A run that is None takes no part."""
    present = [settings for settings in each if settings is not None]
    return [
        [key, *((settings or {}).get(key, _LACKING) for settings in each)]
        for key in dict.fromkeys(key for settings in present for key in settings)
        if len({settings.get(key) for settings in present}) > 1
    ]


def _study_settings(run: Run) -> dict[str, str]:
    settings = {key: run.config.get(key) for key in ("data", "protocol", "score_on")}
    recordings = {"the recordings (a hash of their events)": run.manifest["data"]["origin"][:8]}
    return _dotted(settings | {"models": sorted(run.seeds)}) | recordings


def _model_settings(run: Run, model: str) -> dict[str, str]:
    entry = run.manifest["models"][model]
    settings = dict(entry["settings"], seeds=entry["seeds"])
    own = {"class_path": settings.pop("class_path"), "init_args": used_arguments(settings.pop("init_args"))}
    return _dotted({"model": own} | settings)


def _dotted(value: Any, key: str = "") -> dict[str, str]:
    """Nested settings as text, under the keys that the command line takes."""
    if not isinstance(value, Mapping):
        return {key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)}
    flat: dict[str, str] = {}
    for name, inner in value.items():
        path = key if name in ("class_path", "init_args") else f"{key}.{name}".removeprefix(".")
        flat |= _dotted(inner, path)
    return flat
