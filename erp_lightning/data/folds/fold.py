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

_EVALUATION_BATCH = 256


@dataclass(frozen=True, eq=False)
class FoldInfo:
    """What a model may know about the data: its layout, and statistics of the training part alone.

    Args:
        ch_names: DESCRIBE
        sfreq: DESCRIBE
        tmin: DESCRIBE
        classes: DESCRIBE
        class_counts: DESCRIBE
        subjects: Who is in the training part.
        mean: (channel, 1), in µV.
        std: (channel, 1), in µV.
        class_means: Z-scored, (class, channel, sample).
        detection_channel: Where prototypes are looked for.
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
        return len(self.ch_names)

    @property
    def n_times(self) -> int:
        return int(self.class_means.shape[2])

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    @property
    def times(self) -> np.ndarray:
        return np.asarray(self.tmin + np.arange(self.n_times) / self.sfreq)

    @property
    def difference(self) -> np.ndarray:
        """The z-scored mean of the positive class minus that of all other trials: (channel, sample)."""
        return self.difference_of(-1)

    def difference_of(self, label: int) -> np.ndarray:
        others = np.average(np.delete(self.class_means, label, axis=0), 0, np.delete(self.class_counts, label))
        return np.asarray(self.class_means[label] - others)

    @property
    def detection_index(self) -> int:
        return self.ch_names.index(self.detection_channel)

    def window_name(self, window: Window, label: int = -1) -> str:
        """A deflection in the field's usual way, by polarity and latency: `P312`."""
        polarity = "P" if self.difference_of(label)[self.detection_index, window.peak] > 0 else "N"
        return f"{polarity}{1000 * self.times[window.peak]:.0f}"

    def samples(self, seconds: float) -> int:
        """A duration in samples, at least 1."""
        return max(1, round(seconds * self.sfreq))

    def windows(self, most: int = 4, label: int = -1) -> list[Window]:
        """The prototypes' windows: the deflections of the difference wave at the detection channel."""
        wave = self.difference_of(label)[self.detection_index]
        if windows := find_windows(wave, self.sfreq, self.tmin, most):
            return windows
        log.warning("The difference wave has no clear peak, so the prototype is the stretch around its largest value.")
        return [largest_deflection(wave, self.sfreq)]

    def state(self) -> dict[str, Any]:
        """Tensors and plain values, for a checkpoint."""
        return {k: torch.from_numpy(v) if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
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
        aside = _stratified_sample(
            Part(trials, split.train), validation_fraction * (split.validation is None), self.seed
        )
        self.train = Part(trials, split.train[~aside])
        self.validation = Part(trials, split.train[aside] if split.validation is None else split.validation)
        self.test = Part(trials, split.test)
        for part, purpose in [(self.train, "training")] + [(self.validation, "validation")] * bool(validation_fraction):
            missing = [name for label, name in enumerate(trials.classes) if label not in part.labels]
            require(
                not missing,
                f"Fold {split.name} has no {purpose} trial of {listing(missing)}. Add data, or check data.classes"
                + (", or train with --early_stopping=null." if part is self.validation else "."),
            )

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
        std[std <= 1e-7 * max(std.max(), np.abs(mean).max())] = 1  # a flat channel stays flat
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
        ask = getattr(self.trainer and self.trainer.lightning_module, "training_batches", None)
        return ask(self) if ask else self.batches(self.train, 128, shuffle=True)

    def val_dataloader(self) -> Any:
        return self._evaluation_batches(self.validation) if len(self.validation) else []

    def test_dataloader(self) -> Any:
        return self._evaluation_batches(self.test)

    def predict_dataloader(self) -> Any:
        return self._evaluation_batches(self.test)

    def _evaluation_batches(self, part: Part) -> Any:
        ask = getattr(self.trainer and self.trainer.lightning_module, "evaluation_batches", None)
        return ask(self, part) if ask else self.batches(part)


def _stratified_sample(part: Part, fraction: float, seed: int) -> np.ndarray:
    """A mask over a share of each (subject, class) cell. Every cell keeps a trial for training."""
    chosen = np.zeros(len(part), dtype=bool)
    if not fraction:
        return chosen
    generator = np.random.default_rng(seed)
    cells = part.table.groupby([part.labels, "subject"], sort=True).indices
    owed = dict.fromkeys(np.unique(part.labels), 0.49)  # carried on, so that small cells add up to their share
    for (label, _), members in cells.items():
        owed[label] += fraction * len(members)
        count = min(len(members) - 1, int(owed[label] + 0.5))
        owed[label] -= count
        chosen[generator.choice(members, count, replace=False)] = True
    return chosen
