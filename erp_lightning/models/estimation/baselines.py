"""The baselines of Nørskov et al. (2025): ways to average, and ways to do without."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from torch import nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import FoldInfo, ZScored
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import OnePass
from erp_lightning.models.estimation.base import Estimate, Estimator, draw_shares
from erp_lightning.models.numerics.warping import warp
from erp_lightning.models.numerics.xdawn import fit_xdawn

__all__ = ["Average", "DTWAverage", "TanhAverage", "Template", "XdawnAverage"]


class Baseline(OnePass, Estimator):
    """An estimator with nothing to fit, unless it says so."""

    def build(self, info: FoldInfo) -> None:
        pass

    def fit_part(self, train: Part) -> None:
        pass


class Average(Baseline):
    """The mean of the trials, with its standard error."""

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        shares = draw_shares(draws, len(pool))
        trials = pool[:, picks].astype(float)
        mean = np.tensordot(shares, trials, 1)
        count = draws.shape[1]
        if count == 1:
            return Estimate(mean)
        variance = (np.tensordot(shares, trials**2, 1) - mean**2).clip(0)
        return Estimate(mean, np.sqrt(variance / (count - 1)))


class TanhAverage(Baseline):
    """At each sample, a mean that weights the middle ranks more (Leonowicz et al., 2005).

    Args:
        slope: How fast the weight rises from the extreme ranks inward. A steep one gives the plain mean.
        offset: Taken off every weight, so that the extreme ranks can get none. It must be below tanh(slope).
    """

    slope: float = 0.1
    offset: float = 0.0

    def check_settings(self) -> None:
        require(
            self.offset < np.tanh(self.slope), "model.offset must be below tanh(slope), or one trial has no weight."
        )

    def weights(self, count: int) -> np.ndarray:
        """The weight of each rank.

        Args:
            count: How many trials are averaged.

        Returns:
            (rank,), from the lowest value to the highest. They sum to 1.
        """
        ranks = np.arange(count)
        weights = (np.tanh(self.slope * np.minimum(ranks + 1, count - ranks)) - self.offset).clip(0)
        return np.asarray(weights / weights.sum())

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        trials = np.moveaxis(pool[:, picks], 0, -1)
        weights = self.weights(draws.shape[1])
        return Estimate(np.array([np.sort(trials[..., draw]) @ weights for draw in draws]))


class DTWAverage(Baseline):
    """An average after dynamic time warping between each trial and the plain average (Molina et al., 2024).

    Args:
        warp: What is warped: each trial to the average, as EEG2ERP's paper says, or the reverse, as its code does.
    """

    warp: Literal["trials", "average"] = "trials"

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        shares = draw_shares(draws, len(pool))
        trials = pool[:, picks]
        averages = np.tensordot(shares, trials, 1)
        draw, trial = np.nonzero(shares)  # a trial that was drawn twice is warped once
        n_times = pool.shape[2]
        warped = warp(averages[draw].reshape(-1, n_times), trials[trial].reshape(-1, n_times), self.warp == "trials")
        mean = np.zeros_like(averages)
        np.add.at(mean, draw, shares[draw, trial, None, None] * warped.reshape(len(draw), -1, n_times))
        return Estimate(mean)


class Template(Baseline):
    """The training subjects' mean of the condition. It ignores the person."""

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        return Estimate(np.repeat(self.info.class_means[None, condition, picks], len(draws), axis=0))


class XdawnAverage(Baseline):
    """The mean of the trials, through the condition's xDAWN components and back to the electrodes.

    Args:
        n_components: How many xDAWN components to keep for each condition.
    """

    n_components: int = 2

    def build(self, info: FoldInfo) -> None:
        require(self.n_components > 0, "model.n_components must be above 0.")
        self.projections = nn.Buffer(torch.zeros(info.n_classes, info.n_channels, info.n_channels))

    def fit_part(self, train: Part) -> None:
        xdawn = fit_xdawn(ZScored(train, self.info), train.labels, self.n_components)
        by_class = (self.info.n_classes, -1, self.info.n_channels)
        filters = xdawn.filters.reshape(by_class)
        patterns = xdawn.patterns.reshape(by_class)
        self.projections.copy_(torch.from_numpy(patterns.mT @ filters))

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        projected = self.projections[condition, picks].numpy(force=True) @ pool
        return Estimate(np.tensordot(draw_shares(draws, len(pool)), projected, 1))
