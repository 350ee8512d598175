"""The preprocessing of a dataset that is part of something else, and takes what it does not set from there."""

import dataclasses
from collections.abc import Collection
from typing import Any

from erp_lightning.data.preprocessing.settings import Preprocessing

_FIRST_SETTINGS = frozenset(
    "l_freq h_freq causal sfreq tmin tmax clip_uv reject_uv align order notch reference detrend epoch_h_freq baseline "
    "clean".split()
)


def is_filled_in(names: Collection[str]) -> bool:
    """Whether a program has listed every setting, as parsers do and as the first release's `config.yaml` does.

    A default in such a list is no wish of the user's.
    """
    return set(names) >= _FIRST_SETTINGS


def own_settings(preprocessing: Preprocessing) -> dict[str, Any]:
    """The settings that were written, even those that have their default values."""
    written = () if is_filled_in(preprocessing.given) else preprocessing.given
    return chosen_settings(preprocessing, written)


def chosen_settings(preprocessing: Preprocessing, written: Collection[str]) -> dict[str, Any]:
    """The named settings, and all others that differ from their defaults."""
    defaults = Preprocessing()
    values = {field.name: getattr(preprocessing, field.name) for field in dataclasses.fields(preprocessing)}
    return {name: value for name, value in values.items() if name in written or value != getattr(defaults, name)}
