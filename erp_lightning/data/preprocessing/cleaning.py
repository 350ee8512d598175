"""Artefact cleaning as in Jalilpour and Müller-Putz (2025). Each step looks at a whole recording."""

from collections.abc import Collection, Sequence

import mne
import numpy as np

from erp_lightning.data.names import channel_key
from erp_lightning.data.units import MICROVOLTS_PER_VOLT, VOLTS_PER_MICROVOLT
from erp_lightning.errors import import_extra, listing, require

_LEAST_CHANNELS = 8
_ASR_CUTOFF = 20  # standard deviations
_MOST_COMPONENTS = 30
_CERTAINTY = 0.8
_HEAD_RADIUS = 0.095  # metres
_FLAT_UV = 1e-6
_MOST_NEIGHBOURS = 20  # that a channel is compared with, to tell whether it is bad
_ICA_SFREQ = 100  # ICA is fitted on a signal thinned to about this rate


def clean(
    signal: np.ndarray, ch_names: Sequence[str], positions: dict[str, list[float]], sfreq: float, steps: Collection[str]
) -> tuple[np.ndarray, list[str]]:
    """Clean a filtered signal (channel, sample) in µV. Returns it with notices of what was removed."""
    require(
        signal.ndim == 2 and np.isfinite(signal).all(),
        "data.preprocessing.clean needs continuous recordings without NaN, but this one holds epochs or lacks samples. "
        "Remove `clean`, or leave that subject out of data.subjects.",
    )
    require(
        len(ch_names) >= _LEAST_CHANNELS,
        f"data.preprocessing.clean needs at least {_LEAST_CHANNELS} channels, but there are {len(ch_names)}. "
        "Remove `clean`, or add to data.channels.",
    )
    unplaced = [name for name in ch_names if channel_key(name) not in positions]
    require(
        not unplaced,
        f"data.preprocessing.clean needs the position of {listing(unplaced)}. "
        "Set data.preprocessing.montage, or leave them out of data.channels.",
    )
    raw = mne.io.RawArray(signal * VOLTS_PER_MICROVOLT, mne.create_info(list(ch_names), sfreq, "eeg"))
    places = {name: _HEAD_RADIUS * np.array(positions[channel_key(name)]) for name in ch_names}
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    notices = []
    if "bad_channels" in steps:
        flat = [name for name, spread in zip(ch_names, signal.std(axis=1), strict=True) if spread < _FLAT_UV]
        noisy = mne.preprocessing.find_bad_channels_lof(raw, min(_MOST_NEIGHBOURS, len(ch_names) // 2))
        raw.info["bads"] = list(dict.fromkeys([*flat, *noisy]))
        if raw.info["bads"]:
            notices.append(f"Interpolated the bad channels {listing(raw.info['bads'])}")
    good = [name for name in ch_names if name not in raw.info["bads"]]
    if "asr" in steps:
        raw.apply_function(_reconstruct_subspaces, good, channel_wise=False, sfreq=sfreq)
    if "ica" in steps:
        notices += _remove_components(raw, good)
    return raw.interpolate_bads(origin=(0, 0, 0)).get_data() * MICROVOLTS_PER_VOLT, notices


def _reconstruct_subspaces(volts: np.ndarray, sfreq: float) -> np.ndarray:
    asr = import_extra("meegkit.asr", "clean").ASR(sfreq=sfreq, cutoff=_ASR_CUTOFF)
    asr.fit(volts * MICROVOLTS_PER_VOLT)
    seconds = np.array_split(volts * MICROVOLTS_PER_VOLT, max(1, volts.shape[1] // round(sfreq)), axis=1)
    return np.real(np.hstack([asr.transform(second) for second in seconds])) * VOLTS_PER_MICROVOLT


def _remove_components(raw: mne.io.BaseRaw, good: list[str]) -> list[str]:
    """Remove the independent components that ICLabel is sure are artefacts."""
    labeller = import_extra("mne_icalabel", "clean")
    raw.set_eeg_reference("average")  # ICLabel was trained with it
    count = min(_MOST_COMPONENTS, mne.compute_rank(raw.copy().pick(good), tol=1e-6, tol_kind="relative")["eeg"])
    ica = mne.preprocessing.ICA(count, method="infomax", fit_params={"extended": True}, rng=0)
    ica.fit(raw, good, decim=max(1, int(raw.info["sfreq"] // _ICA_SFREQ)))
    found = labeller.label_components(raw.copy().pick(good), ica, method="iclabel")
    artefacts = np.flatnonzero(~np.isin(found["labels"], ("brain", "other")) & (found["y_pred_proba"] > _CERTAINTY))
    ica.apply(raw, exclude=artefacts.tolist())
    return [f"Removed {len(artefacts)} independent components"] if len(artefacts) else []
