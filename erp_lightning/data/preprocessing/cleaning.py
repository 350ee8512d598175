"""Artefact cleaning as in Jalilpour and Müller-Putz (2025). Each step looks at a whole recording."""

from collections.abc import Collection, Sequence

import mne
import numpy as np

from erp_lightning.data.names import channel_key
from erp_lightning.errors import import_extra, listing, require

_LEAST_CHANNELS = 8
_ASR_CUTOFF = 20  # standard deviations
_MOST_COMPONENTS = 30
_CERTAINTY = 0.8


def clean(
    signal: np.ndarray, ch_names: Sequence[str], positions: dict[str, list[float]], sfreq: float, steps: Collection[str]
) -> tuple[np.ndarray, list[str]]:
    """Clean a filtered signal (channel, sample) in µV. Returns it with notices of what was removed."""
    require(
        signal.ndim == 2 and np.isfinite(signal).all(),
        "data.preprocessing.clean needs continuous recordings without NaN.",
    )
    require(len(ch_names) >= _LEAST_CHANNELS, f"data.preprocessing.clean needs at least {_LEAST_CHANNELS} channels.")
    unplaced = [name for name in ch_names if channel_key(name) not in positions]
    require(
        not unplaced,
        f"data.preprocessing.clean needs the place of {listing(unplaced)}. Leave them out of data.channels.",
    )
    raw = mne.io.RawArray(signal * 1e-6, mne.create_info(list(ch_names), sfreq, "eeg"))
    places = {name: 0.095 * np.array(positions[channel_key(name)]) for name in ch_names}
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    notices = []
    if "bad_channels" in steps:
        flat = [name for name, spread in zip(ch_names, signal.std(axis=1), strict=True) if spread < 1e-6]
        noisy = mne.preprocessing.find_bad_channels_lof(raw, min(20, len(ch_names) // 2))
        raw.info["bads"] = list(dict.fromkeys([*flat, *noisy]))
        notices += [f"Interpolated the bad channels {listing(raw.info['bads'])}"] * bool(raw.info["bads"])
    good = [name for name in ch_names if name not in raw.info["bads"]]
    if "asr" in steps:
        raw.apply_function(_reconstruct_subspaces, good, channel_wise=False, sfreq=sfreq)
    if "ica" in steps:
        notices += _remove_components(raw, good)
    return raw.interpolate_bads(origin=(0, 0, 0)).get_data() * 1e6, notices


def _reconstruct_subspaces(volts: np.ndarray, sfreq: float) -> np.ndarray:
    asr = import_extra("meegkit.asr", "clean").ASR(sfreq=sfreq, cutoff=_ASR_CUTOFF)
    asr.fit(volts * 1e6)
    seconds = np.array_split(volts * 1e6, max(1, volts.shape[1] // round(sfreq)), axis=1)
    return np.real(np.hstack([asr.transform(second) for second in seconds])) * 1e-6


def _remove_components(raw: mne.io.BaseRaw, good: list[str]) -> list[str]:
    """Remove the independent components that ICLabel is sure are artefacts."""
    labeller = import_extra("mne_icalabel", "clean")
    raw.set_eeg_reference("average")  # ICLabel was trained with it
    count = min(_MOST_COMPONENTS, mne.compute_rank(raw.copy().pick(good), tol=1e-6, tol_kind="relative")["eeg"])
    ica = mne.preprocessing.ICA(count, method="infomax", fit_params={"extended": True}, rng=0)
    ica.fit(raw, good, decim=max(1, int(raw.info["sfreq"] // 100)))
    found = labeller.label_components(raw.copy().pick(good), ica, method="iclabel")
    artefacts = np.flatnonzero(~np.isin(found["labels"], ("brain", "other")) & (found["y_pred_proba"] > _CERTAINTY))
    ica.apply(raw, exclude=artefacts.tolist())
    return [f"Removed {len(artefacts)} independent components"] * bool(len(artefacts))
