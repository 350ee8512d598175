"""The base class of ERP estimators, and how they are scored."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torchmetrics import MeanMetric

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.draws import COUNTS, Cell, Contrast, cells
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.folds.prototypes import largest_deflection
from erp_lightning.data.measures import measure
from erp_lightning.data.names import find_channels
from erp_lightning.data.trials import Trials
from erp_lightning.errors import require
from erp_lightning.models.core.model import Arrays, Model

_VALIDATION_DRAWS = 32


class Estimate(NamedTuple):
    """Z-scored, (draw, picked channel, sample)."""

    mean: np.ndarray
    std: np.ndarray | None = None


class Scored(NamedTuple):
    """A cell's estimates at its scored channel, (draw, sample), with the target; in µV."""

    mean: np.ndarray
    std: np.ndarray
    target: np.ndarray

    @property
    def r2(self) -> float:
        return float(1 - np.square(self.mean - self.target).mean() / np.square(self.target).mean())


class Subjects:
    """A data loader whose batches are each one subject's cells. Under DDP, ranks take turns."""

    def __init__(self, part: Part, seed: int, rank: int, world_size: int) -> None:
        groups: dict[str, list[Cell]] = {}
        for cell in cells(part, seed):
            groups.setdefault(cell.subject, []).append(cell)
        require(groups, "No subject has two trials of one condition, so there is nothing to score against.")
        everyone = list(groups.values())
        # Ranks must take equally many steps, so some subjects may come twice. `prediction_table` keeps one.
        self._batches = [
            _Cells(part, everyone[k % len(everyone)])
            for k in range(rank, -(-len(everyone) // world_size) * world_size, world_size)
        ]

    def __len__(self) -> int:
        return len(self._batches)

    def __iter__(self) -> Iterator["_Cells"]:
        return iter(self._batches)


class _Cells:
    def __init__(self, part: Part, members: list[Cell]) -> None:
        self.part, self.members = part, members


class Estimator(Model):
    """A model that maps a few trials of a person to that person's ERP. A subclass writes `estimate`."""

    task = "estimation"
    monitor = "val_r2"

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        """An ERP at the picked channels for each row of `draws`, which indexes the z-scored trials in `pool`."""
        raise NotImplementedError

    def adopt(self, info: FoldInfo) -> None:
        super().adopt(info)
        self.r2 = MeanMetric()

    @torch.no_grad()
    def in_microvolts(self, epochs: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        """`estimate`, from and to µV."""
        level, scale = self.input_mean.numpy(force=True), self.input_std.numpy(force=True)
        mean, std = self.estimate((epochs - level) / scale, draws, condition, list(picks))
        return Estimate(mean * scale[picks] + level[picks], None if std is None else std * scale[picks])

    def estimate_erp(self, epochs: np.ndarray, condition: int) -> tuple[np.ndarray, np.ndarray | None]:
        """The mean and any standard deviation, (channel, sample), from all of some trials in µV."""
        mean, std = self.in_microvolts(epochs, np.arange(len(epochs))[None], condition, range(epochs.shape[1]))
        return mean[0], None if std is None else std[0]

    def score_cell(self, fold: Fold, part: Part, cell: Cell, count: str, n_draws: int) -> Scored:
        name, channel = self.info.classes[cell.label], self.info.detection_index
        for contrast in self._contrasts(fold):
            if contrast.channel and name in (contrast.first, contrast.second):
                (channel,) = find_channels([contrast.channel], self.info.ch_names, "protocol.contrasts")
        mean, std = self.in_microvolts(part[cell.inputs], cell.draw(count, n_draws), cell.label, [channel])
        spread = np.full(mean.shape, np.nan) if std is None else np.broadcast_to(std, mean.shape)
        return Scored(mean[:, 0], spread[:, 0], part[cell.targets][:, channel].mean(axis=0))

    def evaluation_batches(self, fold: Fold, part: Part) -> Subjects:
        return Subjects(part, fold.seed, self.trainer.global_rank, self.trainer.world_size)

    def validation_step(self, batch: _Cells, _: int) -> None:
        for cell in batch.members:
            self.r2.update(self.score_cell(self._fold, batch.part, cell, "5", _VALIDATION_DRAWS).r2)

    def test_step(self, batch: _Cells, _: int) -> None:
        for cell in batch.members:
            self.r2.update(self.score_cell(self._fold, batch.part, cell, "5", self._n_draws(self._fold)).r2)

    def on_validation_epoch_end(self) -> None:
        self.log("val_r2", self.r2.compute(), prog_bar=True, sync_dist=True)
        self.r2.reset()

    def on_test_epoch_end(self) -> None:
        self.log("test_r2", self.r2.compute(), sync_dist=True)
        self.r2.reset()

    def predict_step(self, batch: _Cells, _: int) -> pd.DataFrame:
        """A row for each condition, number of trials and draw. A contrast's measures go with its first condition."""
        fold, tables = self._fold, []
        starts = batch.part.table.get("tmin")
        for count in COUNTS:
            by_name = {self.info.classes[cell.label]: cell for cell in batch.members}
            scored = {
                name: self.score_cell(fold, batch.part, cell, count, self._n_draws(fold))
                for name, cell in by_name.items()
            }
            for name, (mean, std, target) in scored.items():
                cell = by_name[name]
                columns = {"subject": cell.subject, "condition": name, "k": count, "n_trials": cell.size(count)}
                columns |= {
                    "draw": np.arange(len(mean)),
                    "squared_error": np.square(mean - target).mean(axis=1),
                    "target_power": np.square(target).mean(),
                    "sigma": std.mean(axis=1),
                    "coverage": np.where(np.isnan(std), np.nan, np.abs(mean - target) <= 2 * std).mean(axis=1),
                    "contrast": "",
                }
                for contrast in (c for c in self._contrasts(fold) if c.first == name and c.second in scored):
                    tmin = self.info.tmin if starts is None else starts.iloc[cell.inputs[0]]
                    other, columns["contrast"] = scored[contrast.second], f"{name} minus {contrast.second}"
                    for prefix, waves in (("", mean - other.mean), ("target_", target - other.target)):
                        measured = measure(waves, tmin, self.info.sfreq, contrast.window, contrast.sign)
                        columns |= {prefix + key: values for key, values in measured.items()}
                tables.append(pd.DataFrame(columns))
        return pd.concat(tables)

    def prediction_table(self, trials: Trials, batches: list[Any]) -> pd.DataFrame:
        table = pd.concat(sorted(batches, key=lambda rows: trials.subjects.index(rows["subject"].iloc[0])))
        require(
            np.isfinite(table["squared_error"]).all(),
            "The model gave an estimate that is not a number. Check its settings.",
        )
        return table.drop_duplicates(["subject", "condition", "k", "draw"])

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """The first draw of five trials in every cell."""
        everyone = list(cells(fold.test, fold.seed))
        scored = [self.score_cell(fold, fold.test, cell, "5", 1) for cell in everyone]
        starts = fold.test.table.get("tmin")
        examples = {
            "subjects": np.array([cell.subject for cell in everyone]),
            "labels": np.array([cell.label for cell in everyone]),
            "tmins": np.array([self.info.tmin if starts is None else starts.iloc[cell.inputs[0]] for cell in everyone]),
            "means": np.array([one.mean[0] for one in scored]),
            "stds": np.array([one.std[0] for one in scored]),
            "targets": np.array([one.target for one in scored]),
        }
        return {"examples": examples}

    def _n_draws(self, fold: Fold) -> int:
        require(fold.split.draws, "An ERP estimator needs the protocol FewTrial.")
        return fold.split.draws.count if fold.split.draws else 0

    def _contrasts(self, fold: Fold) -> Sequence[Contrast]:
        if fold.split.draws and fold.split.draws.contrasts:
            return fold.split.draws.contrasts
        info = self.info
        wave = (info.class_means[-1] - info.class_means[0])[info.detection_index]
        start, stop, peak = largest_deflection(wave, info.sfreq)
        window = (info.tmin + start / info.sfreq, info.tmin + stop / info.sfreq)
        return [Contrast(info.classes[-1], info.classes[0], window, "+" if wave[peak] > 0 else "-")]


def draw_shares(draws: np.ndarray, n_trials: int) -> np.ndarray:
    """Each trial's share of each draw, (draw, trial), so that a product with the trials gives the averages."""
    shares = np.zeros((len(draws), n_trials))
    np.add.at(shares, (np.arange(len(draws))[:, None], draws), 1 / draws.shape[1])
    return shares
