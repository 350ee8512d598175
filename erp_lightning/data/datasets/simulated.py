"""Simulated subjects, which need no download."""

from collections.abc import Iterator
from typing import Any

import mne
import numpy as np

from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.recording import SIMULATED, Recording, Source
from erp_lightning.data.simulation.head import standard_head
from erp_lightning.data.simulation.subject import ERROR_POTENTIAL, Component, Noise, Variability, simulate_subject
from erp_lightning.data.units import VOLTS_PER_MICROVOLT
from erp_lightning.errors import require, unknown

__all__ = ["Simulated"]

_SFREQ = 250
_SAMPLES_BEFORE, _SAMPLES_AFTER = 125, 250
_TIMES = np.arange(-_SAMPLES_BEFORE, _SAMPLES_AFTER) / _SFREQ
_MOST_TRIALS = 20_000


class Simulated(ERPDataModule):
    """Simulated error potentials, or other ERPs: 64 channels, epochs from -0.5 to 1 s, no download.

    Args:
        n_subjects: The number of people to simulate.
        n_trials: The number of trials that each subject has of each condition.
        components: The responses that make up the ERPs. Default: the error potential of Xavier Fidêncio et al. (2024).
        variability: How subjects and trials differ.
        noise: The background activity that is added to every trial.
        seed: The seed of the simulation. Another seed gives other people.
    """

    n_subjects: int = 10
    n_trials: dict[str, int] = {"correct": 960, "error": 240}
    components: list[Component] | None = None
    variability: Variability = Variability()
    noise: Noise = Noise()
    seed: int = 0

    citation = "simulated after Xavier Fidêncio et al. (2024), doi:10.3389/fnhum.2024.1390714"

    def check_settings(self) -> None:
        super().check_settings()
        require(0 < self.n_subjects <= 1000, f"data.n_subjects is {self.n_subjects}, but must be from 1 to 1000.")
        require(
            min(self.n_trials.values(), default=0) > 0 and sum(self.n_trials.values()) <= _MOST_TRIALS,
            f"data.n_trials needs at least 1 trial of each condition, and at most {_MOST_TRIALS:,} in all.",
        )
        require(self.seed >= 0 and self.components != [], "data.seed must not be negative, nor data.components empty.")
        for component in self.components or ERROR_POTENTIAL:
            if component.condition not in self.n_trials:
                raise unknown("condition", component.condition, self.n_trials, "data.components")

    def default_classes(self) -> dict[str, Any]:
        return {condition: [condition] for condition in self.n_trials}

    def sources(self) -> list[Source]:
        return [Source(f"sim{number:02}") for number in range(1, self.n_subjects + 1)]

    def read(self, source: Source) -> Iterator[Recording]:
        generator = np.random.default_rng([self.seed, int(source.subject.removeprefix("sim"))])
        codes = generator.permutation(np.repeat(np.arange(len(self.n_trials)), list(self.n_trials.values())))
        conditions = np.array(list(self.n_trials))[codes]
        head, components = standard_head(), self.components or ERROR_POTENTIAL
        data = simulate_subject(generator, head, conditions, _TIMES, components, self.variability, self.noise)
        samples = np.arange(len(codes)) * len(_TIMES) + _SAMPLES_BEFORE
        events = np.column_stack([samples, np.zeros_like(codes), codes + 1])
        info = mne.create_info(head.ch_names, _SFREQ, "eeg").set_montage("biosemi64")
        info["description"] = SIMULATED
        event_id = {name: code for code, name in enumerate(self.n_trials, 1)}
        epochs = mne.EpochsArray(data * VOLTS_PER_MICROVOLT, info, events, _TIMES[0], event_id, verbose="error")
        yield Recording.from_mne(epochs)
