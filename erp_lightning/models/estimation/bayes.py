"""The posterior of a person's ERP, under a Gaussian prior over people and Gaussian noise."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.linalg
import torch
from torch import nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.draws import COUNTS, cells
from erp_lightning.data.folds.fold import FoldInfo, ZScored
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import OnePass
from erp_lightning.models.estimation.base import Estimate, Estimator, draw_shares
from erp_lightning.models.numerics.covariance import ridged, stationary

__all__ = ["BayesERP"]

_DRAWS = 16


class BayesERP(OnePass, Estimator):
    """Moves from the template toward the person's trials, in each direction as far as people differ there beyond noise.

    Channels are rotated so that both people and noise are uncorrelated across them. Each rotated channel then has its
    own two covariances over time.

    Args:
        shrinkages: How far to move the covariance between people toward a stationary one. Validation subjects choose.
        trusts: Factors on that covariance, of which they choose one for each condition. At 0 the estimate is the
            template.
    """

    shrinkages: list[float] = [0.1, 0.3, 0.6, 0.9]
    trusts: list[float] = [0.0, 0.03, 0.1, 0.3, 1.0]

    def build(self, info: FoldInfo) -> None:
        require(
            self.shrinkages and all(0 <= value <= 1 for value in self.shrinkages),
            "model.shrinkages must lie from 0 to 1.",
        )
        require(min(self.trusts, default=-1) >= 0, "model.trusts must not be negative.")
        shape = info.n_channels, info.n_times
        self.rotation = nn.Buffer(torch.eye(info.n_channels).double())
        self.templates = nn.Buffer(torch.zeros(info.n_classes, *shape).double())
        self.to_axes = nn.Buffer(torch.zeros(*shape, info.n_times).double())
        self.from_axes = nn.Buffer(torch.zeros(*shape, info.n_times).double())
        self.spread = nn.Buffer(torch.zeros(shape).double())
        self.trust = nn.Buffer(torch.ones(info.n_classes).double())

    def fit_part(self, train: Part) -> None:
        epochs, everyone = ZScored(train, self.info), list(cells(train, 0))
        members = [np.concatenate([cell.inputs, cell.targets]) for cell in everyone]
        means, labels = np.array([epochs[rows].mean(axis=0) for rows in members]), np.array([c.label for c in everyone])
        templates = np.array(
            [means[labels == k].mean(axis=0) if k in labels else own for k, own in enumerate(self.info.class_means)]
        )
        people = means - templates[labels]

        def residuals() -> Iterator[np.ndarray]:
            return (epochs[rows] - mean for rows, mean in zip(members, means, strict=True))

        spatial_noise = np.mean([(noise @ noise.mT).mean(axis=0) for noise in residuals()], axis=0)
        rotation = scipy.linalg.eigh((people @ people.mT).mean(axis=0), ridged(spatial_noise, 1e-3))[1].T
        noise = np.asarray(sum(_over_time(rotation @ part, len(part) - 1) for part in residuals())) / len(members)
        between = _over_time(rotation @ people, max(1, len(people) - self.info.n_classes))
        self._store(rotation=rotation, templates=templates)
        leftover = float(np.mean([1 / len(rows) for rows in members]))

        fold = self._fold
        validation = list(cells(fold.validation, fold.seed))
        results = {}
        for shrinkage, trust in itertools.product(self.shrinkages, self.trusts):
            if trust == self.trusts[0]:
                self._set_prior(between, noise, leftover, shrinkage)
            self.trust.fill_(trust)
            scores = [
                (c.label, self.score_cell(fold, fold.validation, c, k, _DRAWS).r2) for c in validation for k in COUNTS
            ]
            results[shrinkage, trust] = [
                sum(r2 for label, r2 in scores if label == k) for k in range(self.info.n_classes)
            ]
        table = np.array(list(results.values())).reshape(len(self.shrinkages), len(self.trusts), -1)
        best = table.max(axis=1).sum(axis=1).argmax()
        self._set_prior(between, noise, leftover, self.shrinkages[best])
        self._store(trust=np.array(self.trusts)[table[best].argmax(axis=0)])

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        rotation, templates, to_axes, from_axes, spread, trust = (
            getattr(self, name).numpy(force=True)
            for name in ("rotation", "templates", "to_axes", "from_axes", "spread", "trust")
        )
        # On these axes the noise has variance 1, people have variance `spread`, and all are independent.
        points = (rotation @ (pool - templates[condition])).swapaxes(0, 1) @ to_axes
        energy = np.average(points**2 / (1 + spread[:, None]), axis=(0, 2), weights=spread + 1e-12)
        weights = draw_shares(draws, len(pool)) * draws.shape[1] / (0.2 + 0.8 * energy)  # a noisy trial counts less
        total = weights.sum(axis=1)[:, None]
        gain = 1 - 1 / (1 + trust[condition] * spread[:, None] * total)
        variance = (1 - gain) ** 2 * spread[:, None] + gain**2 / total
        back = np.linalg.inv(rotation)[picks]
        mean = np.einsum("pc,cdt->dpt", back, (gain * (weights @ points) / total) @ from_axes)
        return Estimate(
            mean + templates[condition, picks], np.sqrt(np.einsum("pc,cdt->dpt", back**2, variance @ from_axes**2))
        )

    def _set_prior(self, between: np.ndarray, noise: np.ndarray, leftover: float, shrinkage: float) -> None:
        """`leftover` is the share of the noise that is still in a person's mean, and so is no difference of people."""
        pairs = [
            scipy.linalg.eigh(
                (1 - shrinkage) * people + shrinkage * stationary(people), ridged((own + stationary(own)) / 2, 1e-3)
            )
            for people, own in zip(between, noise, strict=True)
        ]
        axes = np.array([vectors for _, vectors in pairs])
        spread = np.array([values for values, _ in pairs]) - leftover
        self._store(spread=spread.clip(0), to_axes=axes, from_axes=np.linalg.inv(axes))

    def _store(self, **arrays: np.ndarray) -> None:
        for name, values in arrays.items():
            getattr(self, name).copy_(torch.from_numpy(np.ascontiguousarray(values)))


def _over_time(waves: np.ndarray, freedom: int) -> np.ndarray:
    """Each channel's covariance over time, (channel, sample, sample), of centred waves (wave, channel, sample)."""
    return np.asarray(waves.transpose(1, 2, 0) @ waves.swapaxes(0, 1) / freedom)
