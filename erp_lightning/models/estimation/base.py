"""The base class of ERP estimators, and how they are scored."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torchmetrics import MeanMetric

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.draws import COUNTS, Cell, Contrast, cells
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.measures import measure
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, require
from erp_lightning.models.core.model import Arrays, Model
from erp_lightning.models.estimation.contrasts import condition_channel, contrast_channel, named_contrasts

_VALIDATION_DRAWS = 32
_MAIN_COUNT = "5"  # the one of `COUNTS` that early stopping watches and the report shows
_COVERAGE_STDS = 2  # an estimate covers its target where it lies within this many standard deviations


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
        """The share of the target's power that the estimates explain. Predicting zero scores 0."""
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
        n_steps = math.ceil(len(everyone) / world_size)
        turns = [rank + step * world_size for step in range(n_steps)]
        self._batches = [_Cells(part, everyone[turn % len(everyone)]) for turn in turns]

    def __len__(self) -> int:
        return len(self._batches)

    def __iter__(self) -> Iterator["_Cells"]:
        return iter(self._batches)


class _Cells:
    """One subject's cells, with the part that they index."""

    def __init__(self, part: Part, members: list[Cell]) -> None:
        self.part = part
        self.members = members


class Estimator(Model):
    """A model that maps a few trials of a person to that person's ERP. A subclass writes `estimate`."""

    task = "estimation"
    monitor = "val_r2"

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        """Estimate one person's ERP in one condition, once for each draw of their trials.

        Args:
            pool: The person's z-scored trials of the condition, (trial, channel, sample).
            draws: Indices into `pool`, (draw, trial). A draw may hold a trial more than once.
            condition: The label of the trials' class.
            picks: The indices of the channels to estimate.

        Returns:
            The z-scored mean, (draw, picked channel, sample), with its standard deviation if the model has one.
        """
        raise NotImplementedError

    def adopt(self, info: FoldInfo) -> None:
        super().adopt(info)
        self.r2 = MeanMetric()

    @torch.no_grad()
    def in_microvolts(self, epochs: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        """`estimate`, from and to µV.

        Args:
            epochs: One person's trials of the condition in µV, (trial, channel, sample).
            draws: Indices into `epochs`, (draw, trial).
            condition: The label of the trials' class.
            picks: The indices of the channels to estimate.

        Returns:
            The mean and any standard deviation in µV, (draw, picked channel, sample).
        """
        self.require_fitted()
        level = self.input_mean.numpy(force=True)
        scale = self.input_std.numpy(force=True)
        mean, std = self.estimate((epochs - level) / scale, draws, condition, list(picks))
        return Estimate(mean * scale[picks] + level[picks], None if std is None else std * scale[picks])

    def estimate_erp(self, epochs: np.ndarray, condition: int) -> tuple[np.ndarray, np.ndarray | None]:
        """Estimate one person's ERP at every channel, from all the trials given.

        Args:
            epochs: Trials of one condition in µV, (trial, channel, sample), preprocessed as the training data were.
            condition: The label of their class: its place in `info.classes`.

        Returns:
            The mean and the standard deviation in µV, each (channel, sample). The second is None if the model has none.
        """
        one_draw = np.arange(len(epochs))[None]
        mean, std = self.in_microvolts(epochs, one_draw, condition, range(epochs.shape[1]))
        return mean[0], None if std is None else std[0]

    def score_cell(self, fold: Fold, part: Part, cell: Cell, count: str, n_draws: int) -> Scored:
        """Estimate from one half of a cell's trials, and set the average of the other half beside it.

        Args:
            fold: Its contrasts choose the channel. Without one, it is the detection channel.
            part: The part of the fold that `cell` indexes.
            cell: One subject's trials of one condition.
            count: How many trials each draw has: one of `COUNTS`.
            n_draws: How many estimates to make.

        Returns:
            The estimates and their target in µV. The standard deviation is NaN if the model has none.

        Raises:
            InputError: If a contrast names a channel that the model lacks.
        """
        channel = condition_channel(self.info.classes[cell.label], fold, self.info)
        return self._score_at(channel, part, cell, count, n_draws)

    def _score_at(self, channel: int, part: Part, cell: Cell, count: str, n_draws: int) -> Scored:
        mean, std = self.in_microvolts(part[cell.inputs], cell.draw(count, n_draws), cell.label, [channel])
        spread = np.full(mean.shape, np.nan) if std is None else np.broadcast_to(std, mean.shape)
        return Scored(mean[:, 0], spread[:, 0], part[cell.targets][:, channel].mean(axis=0))

    def evaluation_batches(self, fold: Fold, part: Part) -> Subjects:
        return Subjects(part, fold.seed, self.trainer.global_rank, self.trainer.world_size)

    def validation_step(self, batch: _Cells, _: int) -> None:
        for cell in batch.members:
            self.r2.update(self.score_cell(self._fold, batch.part, cell, _MAIN_COUNT, _VALIDATION_DRAWS).r2)

    def test_step(self, batch: _Cells, _: int) -> None:
        for cell in batch.members:
            self.r2.update(self.score_cell(self._fold, batch.part, cell, _MAIN_COUNT, self._n_draws(self._fold)).r2)

    def on_validation_epoch_end(self) -> None:
        self.log("val_r2", self.r2.compute(), prog_bar=True, sync_dist=True)
        self.r2.reset()

    def on_test_epoch_end(self) -> None:
        self.log("test_r2", self.r2.compute(), sync_dist=True)
        self.r2.reset()

    def predict_step(self, batch: _Cells, _: int) -> pd.DataFrame:
        """A row for each condition, number of trials and draw.

        A contrast's measures go with its first condition, whose rows come once for each contrast that it is first in.
        """
        fold, info = self._fold, self.info
        by_name = {info.classes[cell.label]: cell for cell in batch.members}

        @functools.cache
        def scored(name: str, count: str, channel: int) -> Scored:
            return self._score_at(channel, batch.part, by_name[name], count, self._n_draws(fold))

        contrasts, tables = named_contrasts(fold, info), []
        for count in COUNTS:
            for name, cell in by_name.items():
                origin = {"subject": cell.subject, "condition": name, "k": count, "n_trials": cell.size(count)}
                errors = _error_columns(scored(name, count, condition_channel(name, fold, info)))
                measured = []
                for title, contrast in contrasts.items():
                    if contrast.first == name and contrast.second in by_name:
                        channel = contrast_channel(contrast, info)
                        first, second = scored(name, count, channel), scored(contrast.second, count, channel)
                        measures = self._measures(contrast, first, second, self._tmin(batch.part, cell))
                        measured.append({"contrast": title} | measures)
                tables += [pd.DataFrame(origin | errors | columns) for columns in measured or [{"contrast": ""}]]
        return pd.concat(tables)

    def prediction_table(self, trials: Trials, batches: list[Any]) -> pd.DataFrame:
        table = pd.concat(sorted(batches, key=lambda rows: trials.subjects.index(rows["subject"].iloc[0])))
        require(
            np.isfinite(table["squared_error"]).all(),
            "The model gave an estimate that is not a number. Check its settings.",
        )
        return table.drop_duplicates(["subject", "condition", "k", "draw", "contrast"])

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """The first draw of five trials in every cell."""
        everyone = list(cells(fold.test, fold.seed))
        scored = [self.score_cell(fold, fold.test, cell, _MAIN_COUNT, 1) for cell in everyone]
        examples = {
            "subjects": np.array([cell.subject for cell in everyone]),
            "labels": np.array([cell.label for cell in everyone]),
            "tmins": np.array([self._tmin(fold.test, cell) for cell in everyone]),
            "means": np.array([one.mean[0] for one in scored]),
            "stds": np.array([one.std[0] for one in scored]),
            "targets": np.array([one.target for one in scored]),
        }
        return {"examples": examples}

    def _measures(self, contrast: Contrast, first: Scored, second: Scored, tmin: float) -> dict[str, Any]:
        """The measures of a difference wave, as estimated and in the target."""
        columns: dict[str, Any] = {}
        for prefix, waves in (("", first.mean - second.mean), ("target_", first.target - second.target)):
            measured = measure(waves, tmin, self.info.sfreq, contrast.window, contrast.sign)
            columns |= {prefix + key: values for key, values in measured.items()}
        return columns

    def _tmin(self, part: Part, cell: Cell) -> float:
        """When a cell's epochs start, in seconds. Combined datasets each keep their own start."""
        starts = part.table.get("tmin")
        return self.info.tmin if starts is None else starts.iloc[cell.inputs[0]]

    def _n_draws(self, fold: Fold) -> int:
        if fold.split.draws is None:
            raise InputError("An ERP estimator needs the protocol FewTrial.")
        return fold.split.draws.count


def _error_columns(scored: Scored) -> dict[str, Any]:
    """How far each draw's estimate is from the target, and how far the model says that it is."""
    mean, std, target = scored
    covered = np.where(np.isnan(std), np.nan, np.abs(mean - target) <= _COVERAGE_STDS * std)
    return {
        "draw": np.arange(len(mean)),
        "squared_error": np.square(mean - target).mean(axis=1),
        "target_power": np.square(target).mean(),
        "sigma": std.mean(axis=1),
        "coverage": covered.mean(axis=1),
    }


def draw_shares(draws: np.ndarray, n_trials: int) -> np.ndarray:
    """Each trial's share of each draw, so that a product with the trials gives the averages.

    Args:
        draws: Indices into a pool of trials, (draw, drawn trial).
        n_trials: The size of the pool.

    Returns:
        (draw, trial of the pool). Each row sums to 1.
    """
    shares = np.zeros((len(draws), n_trials))
    np.add.at(shares, (np.arange(len(draws))[:, None], draws), 1 / draws.shape[1])
    return shares
