"""Where channels lie on the head."""

import functools

import mne
import numpy as np

from erp_lightning.data.names import channel_key


def scalp_positions(info: mne.Info) -> dict[str, list[float]]:
    """Each channel's direction from the head's centre, by `channel_key`, for the channels whose place is known.

    Standard names are trusted over the file's own positions, unless most names are not standard.
    """
    standard, keys = _standard(), [channel_key(name) for name in info.ch_names]
    stored = {key: channel["loc"][:3] for key, channel in zip(keys, info["chs"], strict=True)}
    stored = {key: place for key, place in stored.items() if np.isfinite(place).all() and place.any()}
    named = {key: standard[key] for key in keys if key in standard}
    if len(named) >= len(stored) / 2:
        return named
    places = np.array(list(stored.values()))
    places -= _sphere_centre(places)
    directions = places / np.linalg.norm(places, axis=1, keepdims=True).clip(min=1e-9)
    return dict(zip(stored, directions.tolist(), strict=True))


def _sphere_centre(places: np.ndarray) -> np.ndarray:
    """The centre c of the sphere that best fits points p (point, 3), from |p|² = 2 p·c + constant."""
    design = np.column_stack([2 * places, np.ones(len(places))])
    solution = np.linalg.lstsq(design, np.sum(places**2, axis=1))[0]
    return solution[:3]


@functools.cache
def _standard() -> dict[str, list[float]]:
    # MNE 1.13 renamed the montages of the 10-05 system.
    name = next(name for name in ("spherical_1005", "standard_1005") if name in mne.channels.get_builtin_montages())
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {channel_key(name): (place / np.linalg.norm(place)).tolist() for name, place in places.items()}
