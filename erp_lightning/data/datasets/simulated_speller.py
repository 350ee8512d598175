"""Simulated people at a P300 speller, which need no download."""

from collections.abc import Iterator

import mne
import numpy as np
from scipy.signal import fftconvolve, lfilter

from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.recording import SIMULATED, Recording, Source
from erp_lightning.data.speller import SYMBOLS, USUAL_LAYOUT, flash_events
from erp_lightning.data.units import VOLTS_PER_MICROVOLT
from erp_lightning.errors import require

__all__ = ["SimulatedSpeller"]

_SFREQ = 128
_CHANNELS = ["Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8"]
_PLACES = np.array([[0, 2], [0, 1], [-1, 0], [0, 0], [1, 0], [-1.3, -0.8], [0, -1.2], [1.3, -0.8]])  # on a flat head
_FLASH_SAMPLES, _PAUSE_SAMPLES = 22, 3 * _SFREQ  # flashes are 172 ms apart, so their epochs overlap
# Each deflection's latency and width in seconds, its size in µV, and its place.
_AFTER_A_TARGET = [(0.21, 0.03, -9.0, (0.0, -1.2)), (0.36, 0.07, 12.0, (0.0, 0.3))]
_AFTER_ANY_FLASH = [(0.11, 0.02, 3.0, (0.0, -1.2))]
_SIZE_SPREAD, _LATENCY_SPREAD, _PLACE_SPREAD = 0.25, 0.025, 0.4  # between people; the first of the size's logarithm
_NOISE_UV, _SENSOR_NOISE_UV, _NOISE_SOURCES, _NOISE_MEMORY = 12.0, 3.0, 12, 0.9
_MOST_FLASHES = 50_000


class SimulatedSpeller(ERPDataModule):
    """Simulated people who spell a text on a 6 × 6 matrix: 8 channels, overlapping epochs, no download.

    Args:
        n_subjects: The number of people to simulate.
        text: What each of them spells, in A to Z, 1 to 9 and _.
        repetitions: How often each row and column flashes for one symbol.
        strength: The size of the response to a target, relative to the usual one. At 0, nobody attends.
        seed: The seed of the simulation. Another seed gives other people.
    """

    classes = {"nontarget": ["nontarget"], "target": ["target"]}
    preprocessing = Preprocessing(sfreq=64)
    n_subjects: int = 6
    text: str = "HELLO_WORLD"
    repetitions: int = 10
    strength: float = 1.0
    seed: int = 0

    def check_settings(self) -> None:
        super().check_settings()
        require(0 < self.n_subjects <= 1000, f"data.n_subjects is {self.n_subjects}, but must be from 1 to 1000.")
        require(self.text and set(self.text) <= set(SYMBOLS), f"data.text must be made of {SYMBOLS}.")
        require(
            0 < self.repetitions * len(self.text) * len(USUAL_LAYOUT.codes) <= _MOST_FLASHES,
            f"data.text and data.repetitions must give 1 to {_MOST_FLASHES:,} flashes.",
        )
        require(self.seed >= 0, "data.seed must not be negative.")

    def sources(self) -> list[Source]:
        return [Source(f"sim{number:02}") for number in range(1, self.n_subjects + 1)]

    def read(self, source: Source) -> Iterator[Recording]:
        generator = np.random.default_rng([self.seed, int(source.subject.removeprefix("sim"))])
        rounds = np.tile(USUAL_LAYOUT.codes, (len(self.text) * self.repetitions, 1))
        codes = generator.permuted(rounds, axis=1).ravel()
        characters = np.arange(len(codes)) * len(self.text) // len(codes)
        samples = np.arange(len(codes)) * _FLASH_SAMPLES + (characters + 1) * _PAUSE_SAMPLES
        events = flash_events(samples / _SFREQ, codes, characters, self.text)
        signal = _noise(generator, samples[-1] + _PAUSE_SAMPLES)
        signal += _responses(generator, _AFTER_ANY_FLASH, samples, signal.shape[1])
        targets = samples[events["event"] == "target"]
        signal = signal + self.strength * _responses(generator, _AFTER_A_TARGET, targets, signal.shape[1])
        info = mne.create_info(_CHANNELS, _SFREQ, "eeg")
        info["description"] = SIMULATED
        yield Recording(mne.io.RawArray(signal * VOLTS_PER_MICROVOLT, info, verbose="error"), events)


def _pattern(place: np.ndarray) -> np.ndarray:
    return np.asarray(np.exp(-np.square(_PLACES - place).sum(axis=1) / 3))


def _noise(generator: np.random.Generator, n_samples: int) -> np.ndarray:
    """Slow sources that each reach several channels, and white noise at each sensor: (channel, sample)."""
    mixing = np.transpose([_pattern(place) for place in generator.normal(0, 1.3, (_NOISE_SOURCES, 2))])
    sources = lfilter([1], [1, -_NOISE_MEMORY], generator.normal(size=(_NOISE_SOURCES, n_samples)))
    background = mixing @ sources
    return np.asarray(
        _NOISE_UV * background / background.std() + generator.normal(0, _SENSOR_NOISE_UV, background.shape)
    )


def _responses(
    generator: np.random.Generator,
    deflections: list[tuple[float, float, float, tuple[float, float]]],
    samples: np.ndarray,
    n_samples: int,
) -> np.ndarray:
    """One person's version of some deflections, after each of these samples: (channel, sample)."""
    times, wave = np.arange(_SFREQ) / _SFREQ, np.zeros((len(_CHANNELS), _SFREQ))
    scale = generator.lognormal(0, _SIZE_SPREAD)
    for latency, width, size, place in deflections:
        course = np.exp(-(((times - generator.normal(latency, _LATENCY_SPREAD)) / width) ** 2) / 2)
        wave += scale * size * np.outer(_pattern(generator.normal(place, _PLACE_SPREAD)), course)
    return np.asarray(fftconvolve(wave, np.bincount(samples, minlength=n_samples)[None], axes=1)[:, :n_samples])
