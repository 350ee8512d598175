"""One fold: its parts, and everything that is fitted on its training part."""

import dataclasses
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from lightning.pytorch import LightningDataModule

from erp_lightning.data.folds.batches import Batches, Part
from erp_lightning.data.folds.prototypes import Window, find_windows, largest_deflection
from erp_lightning.data.folds.split import Split
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, log, require

_TRAINING_BATCH = 128
_EVALUATION_BATCH = 256
_FLAT = 1e-7  # a channel whose spread is a smaller share of the data's size is flat
_HEAD_START = 0.49  # of a trial, so that a class's share is rounded up rather than to the nearest


@dataclass(frozen=True, eq=False)
class FoldInfo:
    """What a model is built from: the data's layout, and statistics of the training part alone.

    Args:
        ch_names: The names of the channels, in the order of the data.
        sfreq: The sampling rate in Hz.
        tmin: The time of the first sample, in seconds after the event.
        classes: The names of the classes. The last is the positive class.
        class_counts: The number of training trials in each class.
        subjects: The subjects in the training part.
        mean: Each channel's mean, (channel, 1), in µV.
        std: Each channel's standard deviation, (channel, 1), in µV. A flat channel has 1.
        class_means: The z-scored average of each class, (class, channel, sample).
        detection_channel: The channel in which prototypes are looked for.
        steps: The preprocessing that the trials had, where it is known.
    """

    ch_names: tuple[str, ...]
    sfreq: float
    tmin: float
    classes: tuple[str, ...]
    class_counts: tuple[int, ...]
    subjects: tuple[str, ...]
    mean: np.ndarray
    std: np.ndarray
    class_means: np.ndarray
    detection_channel: str
    steps: dict[str, Any]

    @property
    def n_channels(self) -> int:
        """The number of channels."""
        return len(self.ch_names)

    @property
    def n_times(self) -> int:
        """The number of samples in an epoch."""
        return int(self.class_means.shape[2])

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return len(self.classes)

    @property
    def times(self) -> np.ndarray:
        """The time of each sample, (sample,), in seconds after the event."""
        return np.asarray(self.tmin + np.arange(self.n_times) / self.sfreq)

    @property
    def difference(self) -> np.ndarray:
        """The z-scored mean of the positive class minus that of all other trials: (channel, sample)."""
        return self.difference_of(-1)

    def difference_of(self, label: int) -> np.ndarray:
        """Compute the difference wave of one class.

        Args:
            label: The class's index in `classes`.

        Returns:
            The z-scored mean of that class minus that of all other trials, (channel, sample).
        """
        other_means = np.delete(self.class_means, label, axis=0)
        others = np.average(other_means, axis=0, weights=np.delete(self.class_counts, label))
        return np.asarray(self.class_means[label] - others)

    @property
    def detection_index(self) -> int:
        """The place of `detection_channel` in `ch_names`."""
        return self.ch_names.index(self.detection_channel)

    def window_name(self, window: Window, label: int = -1) -> str:
        """Name a deflection in the field's usual way.

        Args:
            window: One of `windows()`.
            label: The class's index in `classes`. Default: the positive class.

        Returns:
            Its polarity and its peak's latency in milliseconds, such as `P312`.
        """
        polarity = "P" if self.difference_of(label)[self.detection_index, window.peak] > 0 else "N"
        return f"{polarity}{1000 * self.times[window.peak]:.0f}"

    def samples(self, seconds: float) -> int:
        """Convert a duration to samples.

        Args:
            seconds: The duration in seconds.

        Returns:
            The nearest whole number of samples, and at least 1.
        """
        return max(1, round(seconds * self.sfreq))

    def windows(self, most: int = 4, label: int = -1) -> list[Window]:
        """Find the prototypes' windows: the deflections of the difference wave at the detection channel.

        Args:
            most: The largest number of windows to find.
            label: The class's index in `classes`. Default: the positive class.

        Returns:
            The windows in time order, in samples. A wave with no clear peak gives one around its largest value.
        """
        wave = self.difference_of(label)[self.detection_index]
        if windows := find_windows(wave, self.sfreq, self.tmin, most):
            return windows
        log.warning("The difference wave has no clear peak, so the prototype is the stretch around its largest value.")
        return [largest_deflection(wave, self.sfreq)]

    def state(self) -> dict[str, Any]:
        """Prepare this object for a checkpoint.

        Returns:
            Its fields by name, as tensors and plain values.
        """
        return {k: torch.from_numpy(v) if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        """Build the object again from a checkpoint.

        Args:
            state: What `state()` returned. Its tensors may be on any device.

        Returns:
            The object, with NumPy arrays in place of the tensors.
        """
        values: dict[str, Any] = {k: v.cpu().numpy() if torch.is_tensor(v) else v for k, v in state.items()}
        return cls(**values)


class ZScored:
    """A part's epochs, z-scored as they are sliced."""

    def __init__(self, part: Part, info: FoldInfo) -> None:
        self._part, self._info, self.shape = part, info, part.shape

    def __len__(self) -> int:
        return len(self._part)

    def __getitem__(self, index: np.ndarray | slice) -> np.ndarray:
        epochs: np.ndarray = self._part[index] - self._info.mean
        epochs /= self._info.std
        return epochs


class Fold(LightningDataModule):
    """The training, validation and held-out trials of one split."""

    def __init__(
        self,
        trials: Trials,
        split: Split,
        detection_channel: str | None = None,
        validation_fraction: float = 0.0,
        seed: int = 42,
    ) -> None:
        super().__init__()
        self.name = split.name
        self.trials, self.split = trials, split
        # Each fold has a random stream of its own, so it gives the same result alone as among the others.
        self.seed = zlib.crc32(f"{seed}/{split.name}".encode())
        self._detection_channel = detection_channel
        fraction = validation_fraction if split.validation is None else 0.0
        aside = _stratified_sample(Part(trials, split.train), fraction, self.seed)
        self.train = Part(trials, split.train[~aside])
        self.validation = Part(trials, split.train[aside] if split.validation is None else split.validation)
        self.test = Part(trials, split.test)
        self._require_every_class(self.train, "training", "Add data, or check data.classes.")
        if validation_fraction:
            remedy = "Add data, or check data.classes, or train with --early_stopping=null."
            self._require_every_class(self.validation, "validation", remedy)

    @cached_property
    def info(self) -> FoldInfo:
        """The z-score and the class means, from one pass over the training part."""
        trials = self.trials
        counts = np.bincount(self.train.labels, minlength=len(trials.classes))
        sums = np.zeros((len(counts), *self.train.shape[1:]))
        squares = np.zeros(len(trials.ch_names))
        for epochs, labels in self.train.chunks():
            values = epochs.astype(float)
            sums += np.tensordot(np.eye(len(counts))[labels], values, (0, 0))
            squares += np.einsum("nct,nct->c", values, values)
        n_values = len(self.train) * self.train.shape[2]
        mean = sums.sum(axis=(0, 2))[:, None] / n_values
        std = np.sqrt((squares[:, None] / n_values - mean**2).clip(0))
        std[std <= _FLAT * max(std.max(), np.abs(mean).max())] = 1  # a flat channel stays flat
        info = FoldInfo(
            ch_names=trials.ch_names,
            sfreq=trials.sfreq,
            tmin=trials.tmin,
            classes=trials.classes,
            class_counts=tuple(counts.tolist()),
            subjects=tuple(self.train.table["subject"].unique()),
            mean=mean,
            std=std,
            class_means=(sums / counts[:, None, None] - mean) / std,
            detection_channel="",
            steps=trials.logs[0].steps if trials.logs else {},
        )
        strongest = trials.ch_names[np.abs(info.difference).max(axis=1).argmax()]
        return dataclasses.replace(info, detection_channel=self._detection_channel or strongest)

    def batches(self, part: Part, size: int = _EVALUATION_BATCH, shuffle: bool = False) -> Batches:
        """This rank's share of a part's batches."""
        share = (self.trainer.global_rank, self.trainer.world_size) if self.trainer else (0, 1)
        return Batches(part, size, np.random.default_rng(self.seed) if shuffle else None, *share)

    def train_dataloader(self) -> Any:
        """The batches that the model asks for; a plain LightningModule gets shuffled batches of 128."""
        ask = self._model_method("training_batches")
        return ask(self) if ask else self.batches(self.train, _TRAINING_BATCH, shuffle=True)

    def val_dataloader(self) -> Any:
        return self._evaluation_batches(self.validation) if len(self.validation) else []

    def test_dataloader(self) -> Any:
        return self._evaluation_batches(self.test)

    def predict_dataloader(self) -> Any:
        return self._evaluation_batches(self.test)

    def _evaluation_batches(self, part: Part) -> Any:
        ask = self._model_method("evaluation_batches")
        return ask(self, part) if ask else self.batches(part)

    def _model_method(self, name: str) -> Any:
        """A method of the model in the Trainer, or None if it has none of that name."""
        if self.trainer is None:
            return None
        return getattr(self.trainer.lightning_module, name, None)

    def _require_every_class(self, part: Part, purpose: str, remedy: str) -> None:
        missing = [name for label, name in enumerate(self.trials.classes) if label not in part.labels]
        require(not missing, f"Fold {self.name} has no {purpose} trial of {listing(missing)}. {remedy}")


def _stratified_sample(part: Part, fraction: float, seed: int) -> np.ndarray:
    """A mask over a share of each (subject, class) cell. Every cell keeps a trial for training."""
    chosen = np.zeros(len(part), dtype=bool)
    if not fraction:
        return chosen
    generator = np.random.default_rng(seed)
    cells = part.table.groupby([part.labels, "subject"], sort=True).indices
    owed = dict.fromkeys(np.unique(part.labels), _HEAD_START)  # carried on, so that small cells add up to their share
    for (label, _), members in cells.items():
        owed[label] += fraction * len(members)
        count = min(len(members) - 1, int(owed[label] + 0.5))
        owed[label] -= count
        chosen[generator.choice(members, count, replace=False)] = True
    return chosen
