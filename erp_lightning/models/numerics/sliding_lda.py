"""A shrinkage LDA at each time of the epoch, solved for all times and for many labellings at once.

The covariance within the classes is the total covariance minus that of the class means. The total one needs no
labels, so it is inverted once. By Woodbury's identity, a labelling then costs only its class means, which are one
matrix product for all labellings, and a system with a row for each class.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from einops import rearrange
from scipy import sparse

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.trials import chunks
from erp_lightning.models.numerics.relabelling import averaging

_LEAST_SHRINKAGE = 1e-4  # an average reference makes the covariance singular
_FLAT = 1e-6  # a sample whose spread is a smaller share of the largest one is flat
_TINY = 1e-30

_Chunks = Iterable[tuple[np.ndarray, np.ndarray]]


class Discriminants(NamedTuple):
    """Logits of epochs in µV. Two classes have one output, the log odds, and more have one each."""

    weights: np.ndarray
    """(labelling, time, output, channel)"""
    biases: np.ndarray
    """(labelling, time, output)"""


class _Moments(NamedTuple):
    """Of trials that are scaled at each time and channel."""

    centre: np.ndarray
    """(time, channel)"""
    covariance: np.ndarray
    """(time, channel, channel)"""
    ledoit_wolf: np.ndarray
    """The shrinkage that suits each time."""
    means: np.ndarray
    """Each class's distance from the centre: (labelling, time, class, channel)."""
    shares: np.ndarray
    """(labelling, class)"""


def times_first(epochs: np.ndarray) -> np.ndarray:
    """Epochs as (time, trial, channel), laid out for a matrix product at each time."""
    return rearrange(torch.from_numpy(epochs), "trial channel time -> time trial channel").contiguous().numpy()


class SlidingLDA:
    """Fits discriminants to a part's trials, or to averages of `average` of them. It reads them in chunks."""

    def __init__(self, part: Part, n_classes: int, shrinkage: float | None, average: int) -> None:
        self._part, self._n_classes, self._shrinkage, self._average = part, n_classes, shrinkage, average
        self._owners = part.table["subject"].factorize()[0]
        self._mean, self._std = _scaling(part)

    def fit_with_patterns(self) -> tuple[Discriminants, np.ndarray]:
        """The discriminants of the true labels, and their patterns (time, output, channel) in µV.

        A pattern (Haufe et al., 2014) is each channel's regression on a class's discriminant against the other
        classes. It is multiplied by how far that discriminant sets them apart, which gives it a difference wave's size.
        """
        (moments,) = self._moments(self._part.labels[None])
        weights = self._solve(moments)
        against_others = np.eye(self._n_classes) - (1 - np.eye(self._n_classes)) / (self._n_classes - 1)
        contrasts = against_others[1:] if self._n_classes == 2 else against_others
        filters, differences = contrasts @ weights[0], contrasts @ moments.means[0]
        covariances = filters @ moments.covariance
        gains = np.vecdot(filters, differences) / np.vecdot(filters, covariances).clip(_TINY)
        spreads = np.nan_to_num(self._std.T[:, None], posinf=0)
        return self._in_microvolts(weights, moments), covariances * gains[..., None] * spreads

    def fit(self, labellings: np.ndarray) -> Discriminants:
        """The discriminants of each row of labels, (labelling, trial)."""
        fitted = [self._in_microvolts(self._solve(moments), moments) for moments in self._moments(labellings)]
        return Discriminants(*map(np.concatenate, zip(*fitted, strict=True)))

    def _moments(self, labellings: np.ndarray) -> Iterator[_Moments]:
        """Single trials serve all labellings in one pass. Averages differ between them, so each has a pass."""
        if self._average == 1:
            indices = chunks(np.arange(len(self._part)), self._part)
            yield self._gather(((self._part[index], index) for index in indices), labellings)
            return
        for labels in labellings:
            matrix, of_averages = averaging(self._owners, labels, self._average)
            yield self._gather(self._averages(matrix), of_averages[None])

    def _averages(self, matrix: sparse.csr_array) -> _Chunks:
        for index in chunks(np.arange(matrix.shape[0]), self._part):
            rows = matrix[index]
            epochs = self._part[rows.indices]
            averages = rows[:, rows.indices] @ epochs.reshape(len(epochs), -1)
            yield averages.reshape(len(index), *epochs.shape[1:]), index

    def _gather(self, pieces: _Chunks, labellings: np.ndarray) -> _Moments:
        (n_channels, n_times), (n_labellings, count) = self._mean.shape, labellings.shape
        total, fourth_powers = np.zeros((n_times, n_channels)), np.zeros(n_times)
        products = np.zeros((n_times, n_channels, n_channels))
        later_classes = np.arange(1, self._n_classes)[:, None]  # the first class's sum follows from the total
        sums = torch.zeros(n_labellings * len(later_classes), n_channels * n_times, dtype=torch.float32)
        for epochs, index in pieces:
            scaled = epochs.astype(np.float32, copy=False)
            scaled -= self._mean
            scaled /= self._std
            is_member = (labellings[:, None, index] == later_classes).reshape(-1, len(index))
            sums.addmm_(torch.from_numpy(is_member).float(), torch.from_numpy(scaled).flatten(1))
            total += scaled.sum(axis=0).T
            fourth_powers += np.square(np.einsum("nct,nct->nt", scaled, scaled), dtype=float).sum(axis=0)
            x = torch.from_numpy(times_first(scaled))
            products += (x.mT @ x).numpy()
        later = rearrange(sums.numpy(), "(row k) (channel time) -> row time k channel", row=n_labellings, time=n_times)
        class_sums = np.concatenate([total[:, None] - later.sum(axis=2, keepdims=True), later], axis=2)
        counts = np.array([np.bincount(labels, minlength=self._n_classes) for labels in labellings])[:, None, :, None]
        centre = total / count
        return _Moments(
            centre=centre,
            covariance=products / count - centre[:, :, None] * centre[:, None],
            ledoit_wolf=_ledoit_wolf(products / count, fourth_powers / count, count),
            means=(class_sums - counts * centre[:, None]) / counts.clip(1),
            shares=counts[:, 0, :, 0] / count,
        )

    def _solve(self, moments: _Moments) -> np.ndarray:
        """Each class's weights for scaled trials: (labelling, time, class, channel)."""
        n_times, n_channels = moments.centre.shape
        amount = moments.ledoit_wolf if self._shrinkage is None else np.full(n_times, self._shrinkage)
        amount = amount.clip(_LEAST_SHRINKAGE, 1)[:, None, None]
        variance = np.trace(moments.covariance, axis1=1, axis2=2)[:, None, None] / n_channels
        shrunk = (1 - amount) * moments.covariance + amount * variance.clip(_FLAT) * np.eye(n_channels)
        columns = rearrange(moments.means, "row time k channel -> time channel (row k)")
        solved = torch.linalg.solve(torch.from_numpy(shrunk), torch.from_numpy(columns)).numpy()
        by_total = rearrange(solved, "time channel (row k) -> row time k channel", k=self._n_classes)
        between = (1 - amount) * (by_total @ moments.means.mT) * moments.shares[:, None, None]
        return np.asarray(np.linalg.inv(np.eye(self._n_classes) - between) @ by_total)

    def _in_microvolts(self, weights: np.ndarray, moments: _Moments) -> Discriminants:
        """The biases are those of equally frequent classes."""
        biases = -np.vecdot(weights, moments.centre[:, None] + moments.means / 2)
        weights = weights / self._std.T[:, None]
        biases -= np.vecdot(weights, self._mean.T[:, None])
        if self._n_classes == 2:
            weights, biases = np.diff(weights, axis=2), np.diff(biases, axis=2)
        return Discriminants(weights.astype(np.float32), biases.astype(np.float32))


def _scaling(part: Part) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation at each (channel, time). A flat sample is silenced by an infinite one."""
    origin = part[:1][0]  # squares are taken around one trial, so that an offset costs no precision
    sums, squares = np.zeros(origin.shape), np.zeros(origin.shape)
    for epochs, _ in part.chunks():
        epochs -= origin
        sums += epochs.sum(axis=0)
        squares += np.einsum("nct,nct->ct", epochs, epochs)
    mean = sums / len(part)
    std = np.sqrt((squares / len(part) - mean**2).clip(0))
    std[std <= _FLAT * std.max()] = np.inf
    return (origin + mean).astype(np.float32), std.astype(np.float32)


def _ledoit_wolf(products: np.ndarray, fourth_powers: np.ndarray, count: int) -> np.ndarray:
    """Ledoit and Wolf's (2004) shrinkage at each time, from the means of x xᵀ and of |x|⁴."""
    size = np.square(products).sum(axis=(1, 2))
    from_sphere = size - np.trace(products, axis1=1, axis2=2) ** 2 / products.shape[1]
    return np.asarray((fourth_powers - size) / count / from_sphere.clip(_TINY))
