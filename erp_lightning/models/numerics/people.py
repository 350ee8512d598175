"""What the training people's trials say about the difference wave and the noise, with any of them left out."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.special import softmax
from scipy.stats import rankdata

from erp_lightning.models.numerics.covariance import block_toeplitz, ridged, separable, solve, stationary, toward

_SEPARABILITY = 0.25  # how far the noise covariance is moved toward a product of space and time
_MOMENT_SHRINKAGE = 0.02
_DENOISINGS = (0.7, 2.0, 6.0)  # the factors on a wave's error that `People.choose` weighs
_LEAST_ERROR = 1e-3  # of an AUROC


class People:
    """Sums over the trials `steps` (trial, channel, step) of each of their `owners`, who are dealt into `groups`.

    A wave is flat: (channel × step,). Where most people lack a class, as groups of patients do, or where the owners are
    not `distinct` people but stretches of one recording, all trials are pooled instead.
    """

    def __init__(
        self, steps: np.ndarray, labels: np.ndarray, owners: np.ndarray, groups: np.ndarray, distinct: bool
    ) -> None:
        self.n_channels, self.flat, self.labels = steps.shape[1], steps.reshape(len(steps), -1), labels
        self.rows = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
        self.group_of = np.array([groups[rows[0]] for rows in self.rows])
        members = np.eye(labels.max() + 1)[labels]
        self.counts = np.array([members[rows].sum(axis=0) for rows in self.rows])  # (person, class)
        self.sums = np.array([members[rows].T @ self.flat[rows] for rows in self.rows])  # (person, class, value)
        self.is_whole = self.counts.min(axis=1) > 0
        self.are_apart = distinct and self.counts[self.is_whole].sum() > len(labels) / 2
        self._scatters = np.zeros((groups.max() + 1, self.flat.shape[1], self.flat.shape[1]))
        pooled_means = self.sums.sum(axis=0) / self.counts.sum(axis=0)[:, None]
        for person, rows in enumerate(self.rows):
            has_own_means = self.are_apart and self.is_whole[person] and len(rows) > len(pooled_means)
            means = self.sums[person] / self.counts[person][:, None] if has_own_means else pooled_means
            residuals = self.flat[rows] - means.astype(np.float32)[labels[rows]]
            self._scatters[self.group_of[person]] += residuals.T @ residuals

    def without(self, group: int | None) -> np.ndarray:
        """A mask of the people outside a group. If they would lack a class, it has everyone."""
        outside = self.group_of != group
        return outside if self.counts[outside].sum(axis=0).all() else np.ones_like(outside)

    def noise(self, used: np.ndarray, stationarity: float) -> np.ndarray:
        """The covariance of single trials about their means, before any shrinkage."""
        covariance = self._scatters[np.unique(self.group_of[used])].sum(axis=0) / self.counts[used].sum()
        covariance = toward(covariance, block_toeplitz(covariance, self.n_channels), stationarity)
        return toward(covariance, separable(covariance, self.n_channels), _SEPARABILITY)

    def waves(self, used: np.ndarray, label: int) -> tuple[np.ndarray, np.ndarray]:
        """Each person's difference wave of a class, and the share of the noise covariance that is its error."""
        counts, sums = self.counts[used & self.is_whole], self.sums[used & self.is_whole]
        if not (self.are_apart and len(counts)):
            counts, sums = self.counts[used].sum(axis=0)[None], self.sums[used].sum(axis=0)[None]
        return difference(counts, sums, label)

    def mean_wave(self, used: np.ndarray, label: int) -> tuple[np.ndarray, float]:
        """The people's mean wave, and its error. Weights lie between precision and equality, since people differ."""
        waves, errors = self.waves(used, label)
        weights = errors**-0.5 / np.sum(errors**-0.5)
        return weights @ waves, float(weights**2 @ errors)

    def choose(
        self, targets: list[int], shrinkages: list[float], stationarity: float, denoise: bool
    ) -> tuple[float, float]:
        """The shrinkage and the denoising under which each group in turn is best decoded from the others.

        The result is a geometric mean of the candidates, in which those count that are not clearly behind the best.
        """
        denoisings = _DENOISINGS if denoise else (0.0,)
        candidates = np.array(list(itertools.product(shrinkages, denoisings)))
        scores = np.array(list(self._held_out_scores(targets, shrinkages, stationarity, denoisings)))
        weights = np.full(len(candidates), 1 / len(candidates))
        if len(scores) > 1:
            leads = scores - scores[:, [scores.mean(axis=0).argmax()]]
            error = max(np.sqrt(leads.var(axis=0, ddof=1).mean() / len(scores)), _LEAST_ERROR)
            weights = softmax(leads.mean(axis=0) / error)
        shrinkage, denoising = np.prod(candidates ** weights[:, None], axis=0)
        return float(shrinkage), float(denoising)

    def _held_out_scores(
        self, targets: list[int], shrinkages: list[float], stationarity: float, denoisings: tuple[float, ...]
    ) -> Iterator[np.ndarray]:
        """Every candidate's AUROC, for each held-out person or pooled group, and each class."""
        for group in np.unique(self.group_of):
            used = self.without(group)
            if used.all():
                continue
            noise, held_out = self.noise(used, stationarity), [self.rows[person] for person in np.flatnonzero(~used)]
            for label in targets:
                wave, error = self.mean_wave(used, label)
                prior, filters = wave_moments(wave[None], self.n_channels), []
                for shrinkage in shrinkages:
                    shrunk = ridged(noise, shrinkage)
                    waves = [posterior_wave(wave, prior, strength * error * shrunk) for strength in denoisings]
                    filters.append(solve(shrunk, np.transpose(waves)))
                for rows in held_out if self.are_apart else [np.concatenate(held_out)]:
                    if 0 < np.sum(self.labels[rows] == label) < len(rows):
                        yield aurocs(self.labels[rows] == label, self.flat[rows] @ np.hstack(filters, dtype=np.float32))


def difference(counts: np.ndarray, sums: np.ndarray, label: int) -> tuple[np.ndarray, np.ndarray]:
    """From counts (..., class) and sums (..., class, value): a class's mean minus the rest's, and 1/n₊ + 1/n₋."""
    own, rest = counts[..., label], counts.sum(axis=-1) - counts[..., label]
    other_sums = sums.sum(axis=-2) - sums[..., label, :]
    return sums[..., label, :] / own[..., None] - other_sums / rest[..., None], 1 / own + 1 / rest


def wave_moments(waves: np.ndarray, n_channels: int, stationarity: float = 0) -> np.ndarray:
    """The second moment of flat waves (wave, value), as a product of their scalp patterns and their time courses."""
    shaped = waves.reshape(len(waves), n_channels, -1)
    spatial, temporal = np.einsum("nct,ndt->cd", shaped, shaped), np.einsum("nct,ncu->tu", shaped, shaped)
    temporal = toward(temporal, stationary(temporal), stationarity)
    spatial, temporal = ridged(spatial, _MOMENT_SHRINKAGE), ridged(temporal, _MOMENT_SHRINKAGE)
    return np.kron(spatial, temporal) / np.trace(spatial) / len(waves)


def posterior_wave(wave: np.ndarray, prior: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The mean of a wave that has the covariance `prior` about zero, and was measured with the covariance `error`."""
    return np.asarray(prior @ solve(prior + error, wave)) if error.any() else wave


def aurocs(positive: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The AUROC of each column of scores (trial, ...)."""
    mean_ranks = rankdata(scores, axis=0)[positive].mean(axis=0)
    return np.asarray((mean_ranks - (positive.sum() + 1) / 2) / (~positive).sum())
