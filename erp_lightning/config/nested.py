"""Datasets that are settings of something else. Their preprocessing stays as written, since they inherit the rest."""

from collections.abc import Iterator, Mapping
from typing import Any

from erp_lightning.configurable import plain
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.datasets.nesting import chosen_settings, is_filled_in
from erp_lightning.data.preprocessing.settings import Preprocessing


def plain_as_written(value: Any, key: str = "") -> Any:
    """Like `plain`, but a nested dataset's `Preprocessing` gives only the settings that it was made with."""
    if {"train_on", "datasets"} & set(key.split(".")):
        return plain(value, only_given=True)
    if isinstance(value, Mapping):
        return {str(name): plain_as_written(item, str(name)) for name, item in value.items()}
    return plain(value)


def without_filled_defaults(preprocessing: Any) -> Any:
    """What the user wrote, if a program has filled in the rest. An override can then add a default to it."""
    if not isinstance(preprocessing, dict) or not is_filled_in(preprocessing):
        return preprocessing
    defaults = plain(Preprocessing())
    return {name: value for name, value in preprocessing.items() if name not in defaults or value != defaults[name]}


def keep_as_written(filled: dict[str, Any], written: Mapping[str, Any]) -> None:
    """Take the defaults that checking has filled in out of each nested dataset's preprocessing again."""
    for full, own in _pairs(filled, written):
        if isinstance(full, dict) and "preprocessing" in full.get("init_args", {}):
            settings, steps = full["init_args"], own.get("preprocessing", {})
            settings["preprocessing"] = {key: value for key, value in settings["preprocessing"].items() if key in steps}
            keep_as_written(settings, own)


def mark_as_written(arguments: Mapping[str, Any], written: Mapping[str, Any]) -> None:
    """Tell each nested dataset that a parser has built which of its preprocessing settings were written."""
    for dataset, own in _pairs(arguments, written):
        if isinstance(dataset, ERPDataModule):
            chosen = chosen_settings(dataset.preprocessing, own.get("preprocessing", {}))
            dataset.preprocessing = type(dataset.preprocessing)(**chosen)
            mark_as_written(vars(dataset), own)


def _pairs(settings: Mapping[str, Any], written: Mapping[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each nested dataset among some settings, with the arguments that were written for it."""
    if "train_on" in settings and isinstance(written.get("train_on"), dict):
        yield settings["train_on"], written["train_on"].get("init_args", {})
    if isinstance(settings.get("datasets"), dict) and isinstance(written.get("datasets"), dict):
        for name, section in written["datasets"].items():
            yield settings["datasets"].get(name), section.get("init_args", {})
