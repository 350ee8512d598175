"""A model whose results change between releases gets a new revision, and its earlier ones stay within reach."""

from typing import Any

from erp_lightning.config.layers import Layer
from erp_lightning.configurable import plain

# A run's `config.yaml` has all of these for each model, and all of the model's settings.
_SPELLED_OUT = {"trainer", "seeds", "early_stopping", "optimistic", "calibrate", "epoch_scores"}


def revision_of(cls: Any, settings: Layer) -> tuple[int, set[str]]:
    """The revision that a model's settings amount to, and the names of the settings that it did not have."""
    for revision, values in sorted(cls.earlier_defaults.items()):
        if all(name in settings and settings[name] == plain(value) for name, value in values.items()):
            return revision, set(values)
    return cls.revision, set()


def with_earlier_defaults(cls: Any, entry: Layer) -> Layer:
    """An entry of `models` that a run of an earlier revision stored, with the settings that keep its meaning."""
    written = entry["model"]["init_args"]
    if entry.keys() >= _SPELLED_OUT:
        for _, values in sorted(cls.earlier_defaults.items()):
            if not values.keys() & written.keys():
                return entry | {"model": {"init_args": written | plain(values)}}
    return entry
