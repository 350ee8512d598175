"""The posterior of a person's ERP, under a Gaussian prior over people and Gaussian noise."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.draws import COUNTS, cells
from erp_lightning.data.folds.fold import FoldInfo, ZScored
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import OnePass
from erp_lightning.models.estimation.base import Estimate, Estimator, draw_shares
from erp_lightning.models.numerics.covariance import ridged, stationary

__all__ = ["BayesERP"]

_FITTED = ("rotation", "templates", "to_axes", "from_axes", "spread", "trust")
_VALIDATION_DRAWS = 16
_NOISE_SHRINKAGE = 1e-3  # keeps a covariance of the noise invertible
_LEAST_SPREAD = 1e-12  # where people differ on no axis, all axes count alike
# A trial's noise variance is taken to be partly the usual one, and partly what its own energy shows.
_USUAL_NOISE_SHARE = 0.2
_OWN_NOISE_SHARE = 0.8


class _Covariances(NamedTuple):
    """Each rotated channel's covariances over time, (channel, sample, sample)."""

    people: np.ndarray
    noise: np.ndarray
    leftover: float
    """The share of the noise that is still in a person's mean, and so is no difference between people."""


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
        # Buffers would follow the model to its device, and Apple's has no double precision.
        self.rotation = torch.eye(info.n_channels).double()
        self.templates = torch.zeros(info.n_classes, *shape).double()
        self.to_axes = torch.zeros(*shape, info.n_times).double()
        self.from_axes = torch.zeros(*shape, info.n_times).double()
        self.spread = torch.zeros(shape).double()
        self.trust = torch.ones(info.n_classes).double()
        self.register_state_dict_post_hook(_save_fitted)
        self.register_load_state_dict_pre_hook(_load_fitted)

    def fit_part(self, train: Part) -> None:
        covariances = self._fit_covariances(train)
        self._choose_prior(covariances)

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        rotation = self.rotation.numpy(force=True)
        template = self.templates[condition].numpy(force=True)
        to_axes = self.to_axes.numpy(force=True)
        from_axes = self.from_axes.numpy(force=True)

        points = (rotation @ (pool - template)).swapaxes(0, 1) @ to_axes
        counts = draw_shares(draws, len(pool)) * draws.shape[1]
        mean, variance = _posterior(points, counts, self.spread.numpy(force=True), self.trust[condition].item())

        to_electrodes = np.linalg.inv(rotation)[picks]
        mean = np.einsum("pc,cdt->dpt", to_electrodes, mean @ from_axes)
        variance = np.einsum("pc,cdt->dpt", to_electrodes**2, variance @ from_axes**2)
        return Estimate(mean + template[picks], np.sqrt(variance))

    def _fit_covariances(self, train: Part) -> _Covariances:
        """Store the templates and the rotation, and measure how people and noise vary around them."""
        epochs = ZScored(train, self.info)
        everyone = list(cells(train, seed=0))
        members = [np.concatenate([cell.inputs, cell.targets]) for cell in everyone]
        labels = np.array([cell.label for cell in everyone])
        means = np.array([epochs[rows].mean(axis=0) for rows in members])
        templates = _templates(means, labels, self.info.class_means)
        people = means - templates[labels]

        spatial_noise = np.mean([_over_channels(noise) for noise in _residuals(epochs, members, means)], axis=0)
        _, axes = scipy.linalg.eigh(_over_channels(people), ridged(spatial_noise, _NOISE_SHRINKAGE))
        rotation = axes.T
        self._store(rotation=rotation, templates=templates)

        summed_noise = sum(_over_time(rotation @ noise, len(noise) - 1) for noise in _residuals(epochs, members, means))
        return _Covariances(
            people=_over_time(rotation @ people, max(1, len(people) - self.info.n_classes)),
            noise=np.asarray(summed_noise) / len(members),
            leftover=float(np.mean([1 / len(rows) for rows in members])),
        )

    def _choose_prior(self, covariances: _Covariances) -> None:
        """Keep the shrinkage, and each condition's trust, that suit the validation subjects best."""
        scores = np.zeros((len(self.shrinkages), len(self.trusts), self.info.n_classes))
        for row, shrinkage in enumerate(self.shrinkages):
            self._set_prior(covariances, shrinkage)
            for column, trust in enumerate(self.trusts):
                self.trust.fill_(trust)
                scores[row, column] = self._validation_scores()
        best = scores.max(axis=1).sum(axis=1).argmax()
        self._set_prior(covariances, self.shrinkages[best])
        self._store(trust=np.array(self.trusts)[scores[best].argmax(axis=0)])

    def _validation_scores(self) -> np.ndarray:
        """Each condition's R², summed over the validation subjects and the numbers of trials."""
        fold = self._fold
        scores = np.zeros(self.info.n_classes)
        for cell in cells(fold.validation, fold.seed):
            for count in COUNTS:
                scores[cell.label] += self.score_cell(fold, fold.validation, cell, count, _VALIDATION_DRAWS).r2
        return scores

    def _set_prior(self, covariances: _Covariances, shrinkage: float) -> None:
        spread, axes = _independent_axes(covariances, shrinkage)
        self._store(spread=spread, to_axes=axes, from_axes=np.linalg.inv(axes))

    def _store(self, **arrays: np.ndarray) -> None:
        for name, values in arrays.items():
            getattr(self, name).copy_(torch.from_numpy(np.ascontiguousarray(values)))


def _save_fitted(model: BayesERP, state: dict[str, Tensor], prefix: str, *_: object) -> None:
    state.update({prefix + name: getattr(model, name) for name in _FITTED})


def _load_fitted(model: BayesERP, state: dict[str, Tensor], prefix: str, *_: object) -> None:
    for name in _FITTED:
        getattr(model, name).copy_(state.pop(prefix + name))


def _posterior(
    points: np.ndarray, counts: np.ndarray, spread: np.ndarray, trust: float
) -> tuple[np.ndarray, np.ndarray]:
    """A person's distance from the template, on independent axes along which the noise has variance 1.

    Args:
        points: The trials minus the template, (channel, trial, axis).
        counts: How often each trial was drawn, (draw, trial).
        spread: The variance between people, (channel, axis).
        trust: A factor on that variance. At 0 the trials are ignored.

    Returns:
        The estimate and the variance of its error, each (channel, draw, axis).
    """
    people = spread[:, None]
    energy = np.average(points**2 / (1 + people), axis=(0, 2), weights=spread + _LEAST_SPREAD)
    weights = counts / (_USUAL_NOISE_SHARE + _OWN_NOISE_SHARE * energy)  # a noisy trial counts less
    precision = weights.sum(axis=1)[:, None]
    gain = 1 - 1 / (1 + trust * people * precision)
    mean = gain * (weights @ points) / precision
    variance = (1 - gain) ** 2 * people + gain**2 / precision
    return mean, variance


def _independent_axes(covariances: _Covariances, shrinkage: float) -> tuple[np.ndarray, np.ndarray]:
    """Axes over time along which the noise has variance 1, and neither noise nor people are correlated.

    Args:
        covariances: Of people and of the noise.
        shrinkage: How far to move that of people toward a stationary one. That of the noise moves halfway.

    Returns:
        The variance between people, (channel, axis), and the axes, (channel, sample, axis).
    """
    variances = []
    axes = []
    for people, noise in zip(covariances.people, covariances.noise, strict=True):
        people = (1 - shrinkage) * people + shrinkage * stationary(people)
        noise = ridged((noise + stationary(noise)) / 2, _NOISE_SHRINKAGE)
        values, vectors = scipy.linalg.eigh(people, noise)
        variances.append(values)
        axes.append(vectors)
    spread = np.array(variances) - covariances.leftover
    return spread.clip(0), np.array(axes)


def _templates(means: np.ndarray, labels: np.ndarray, class_means: np.ndarray) -> np.ndarray:
    """Each condition's mean of the people's means (cell, channel, sample); without any, that of its trials."""
    templates = class_means.copy()
    for label in np.unique(labels):
        templates[label] = means[labels == label].mean(axis=0)
    return templates


def _residuals(epochs: ZScored, members: list[np.ndarray], means: np.ndarray) -> Iterator[np.ndarray]:
    """Each cell's trials minus their mean, (trial, channel, sample), with one cell in memory at a time."""
    for rows, mean in zip(members, means, strict=True):
        yield epochs[rows] - mean


def _over_channels(waves: np.ndarray) -> np.ndarray:
    """The mean scatter over channels, (channel, channel), of centred waves (wave, channel, sample)."""
    return np.asarray((waves @ waves.mT).mean(axis=0))


def _over_time(waves: np.ndarray, freedom: int) -> np.ndarray:
    """Each channel's covariance over time, (channel, sample, sample), of centred waves (wave, channel, sample)."""
    return np.asarray(waves.transpose(1, 2, 0) @ waves.swapaxes(0, 1) / freedom)
