"""A live signal on its way in. It is mixed and checked as a file's is, a few seconds at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np

from erp_lightning.data.checks import signal_problems
from erp_lightning.data.names import find_channels
from erp_lightning.data.preprocessing.channels import bad_channel_notices, with_judged
from erp_lightning.data.preprocessing.mixing import channel_mix
from erp_lightning.data.preprocessing.montage import described
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.units import size_of
from erp_lightning.errors import InputError, log, require

_CHECKED_SECONDS = 5
_HIGHEST_SFREQ = 100_000


class Intake:
    """Turns chunks of an amplifier's channels into the `wanted` ones in µV, and names what is wrong with them once."""

    def __init__(
        self,
        wanted: Sequence[str],
        settings: Preprocessing,
        sfreq: float,
        ch_names: Sequence[str],
        unit: str | Sequence[str],
        bads: Sequence[str],
    ) -> None:
        require(
            0 < sfreq <= _HIGHEST_SFREQ,
            f"The signal's rate is {sfreq} Hz, but must be above 0 and at most {_HIGHEST_SFREQ:,}.",
        )
        names = [str(name) for name in ch_names]
        units = [unit] * len(names) if isinstance(unit, str) else list(unit)
        require(len(units) == len(names), f"There are {len(names)} channels, but {len(units)} units.")
        with mne.use_log_level("error"):
            original = mne.create_info(names, sfreq, "eeg")
            info = described(original, settings)
            info["bads"] = [info.ch_names[place] for place in find_channels(bads, info.ch_names, "the bad channels")]
            self._mix = channel_mix(original, info, with_judged(wanted, settings), settings, "the signal")
        for notice in bad_channel_notices(info, wanted, settings):
            log.warning("%s.", notice)
        self._n_channels = len(names)
        self._names = [info.ch_names[source] for source in self._mix.sources]
        self._scales = np.array([[size_of(units[source])] for source in self._mix.sources])
        self._unchecked = np.empty((len(self._names), round(_CHECKED_SECONDS * sfreq) + 1))
        self._filled = 0
        self._said: set[str] = set()

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        if chunk.ndim != 2 or len(chunk) != self._n_channels:
            raise InputError(
                f"A chunk must be (channel, sample) with {self._n_channels} channels, but is {chunk.shape}."
            )
        sources = chunk[self._mix.sources] * self._scales
        rest = sources
        while rest.shape[1]:
            count = min(rest.shape[1], self._unchecked.shape[1] - self._filled)
            self._unchecked[:, self._filled : self._filled + count] = rest[:, :count]
            self._filled, rest = self._filled + count, rest[:, count:]
            if self._filled == self._unchecked.shape[1]:
                self.check()
        return self._mix(sources)

    def check(self) -> None:
        """Check the samples that have come since the last check, if they last a second or more."""
        if self._filled * _CHECKED_SECONDS >= self._unchecked.shape[1]:
            for problem in signal_problems(self._unchecked[:, : self._filled], self._names):
                if problem not in self._said:
                    self._said.add(problem)
                    log.warning("%s.", problem)
        self._filled = 0


def unrepeated_steps(origin: Mapping[str, Any], epoched: bool, projected: bool) -> list[str]:
    """A sentence for each way in which a new signal is not prepared as a decoder's training data were."""
    notices = []
    if origin["epoched"] and not epoched:
        notices.append(
            "This decoder was trained on stored epochs. Whatever filter, reference or baseline they had been given "
            "elsewhere is not part of it, so a raw signal will not be treated alike. For live use, export it from "
            "the continuous recordings, or prepare the signal in the same way first."
        )
    if epoched and not origin["epoched"]:
        notices.append(
            "These are stored epochs, but the decoder was trained on continuous recordings. Its filter now starts "
            "anew in each epoch, on top of any that they had. Decode the continuous recording if you have it."
        )
    if origin.get("projected") and not projected:
        notices.append("The training recordings had projectors, which a signal without its own will not get.")
    return notices
