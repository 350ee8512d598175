"""xDAWN spatial filters (Rivet et al., 2009), as pyRiemann defines them."""

from typing import Any, NamedTuple

import numpy as np

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.trials import chunks

_LEAST_POWER = 1e-10  # of the strongest direction's; the data do not span a weaker one


class Xdawn(NamedTuple):
    """Every class's filters, stacked in label order."""

    filters: np.ndarray
    """(filter, channel), each of unit length."""
    patterns: np.ndarray
    """(filter, channel): how each filter's source shows on the scalp."""
    evokeds: np.ndarray
    """(filter, sample): each class's mean epoch through its own filters."""


def fit_xdawn(epochs: Any, labels: np.ndarray, n_filters: int) -> Xdawn:
    """Filters that maximise each class's evoked power over the total.

    They are sought within the span of the data, so an average reference or a flat channel only caps their number.

    Args:
        epochs: (trial, channel, sample): an array, or anything that slices like one.
        labels: (trial,).
        n_filters: The most filters for each class.

    Returns:
        The filters, with their patterns and the class means through them.
    """
    class_means, total = _moments(epochs, labels)
    whitener = _whitener(total)
    filters = []
    evokeds = []
    for evoked in class_means:
        _, rotation = np.linalg.eigh(np.atleast_2d(np.cov(whitener @ evoked)))
        strongest = rotation.T[::-1][:n_filters] @ whitener
        filters.append(strongest / np.linalg.norm(strongest, axis=1, keepdims=True))
        evokeds.append(filters[-1] @ evoked)
    stacked = np.vstack(filters)
    patterns = stacked @ total
    return Xdawn(stacked, patterns / np.sum(patterns * stacked, axis=1, keepdims=True), np.vstack(evokeds))


def positive_pattern(patterns: np.ndarray, info: FoldInfo) -> dict[str, np.ndarray]:
    """The positive class's first pattern, from z-scores back to the scalp's own proportions.

    Args:
        patterns: Every class's, stacked in label order, (filter, channel). Rows of zeros are ignored.
        info: Of the fold that they were fitted on.

    Returns:
        The pattern, (channel,), under the name that the report reads.
    """
    spanned = patterns[patterns.any(axis=1)]
    per_class = len(spanned) // info.n_classes
    return {"pattern": spanned[-per_class] * info.std[:, 0]}


def _moments(epochs: Any, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The class means (class, channel, sample) and the covariance of all samples (channel, channel), in one pass."""
    classes, counts = np.unique(labels, return_counts=True)
    _, n_channels, n_times = epochs.shape
    sums = np.zeros((len(classes), n_channels, n_times))
    scatter = np.zeros((n_channels, n_channels))
    for rows in chunks(np.arange(len(labels)), epochs):
        chunk = np.asarray(epochs[rows], dtype=float)
        membership = (labels[rows, None] == classes).astype(float)
        sums += np.tensordot(membership, chunk, (0, 0))
        scatter += (chunk @ chunk.mT).sum(axis=0)
    n_values = len(labels) * n_times
    mean = sums.sum(axis=(0, 2)) / n_values
    return sums / counts[:, None, None], scatter / n_values - np.outer(mean, mean)


def _whitener(covariance: np.ndarray) -> np.ndarray:
    """Filters (direction, channel) that give unit variance along each direction that the covariance spans."""
    power, axes = np.linalg.eigh(covariance)
    spanned = power > _LEAST_POWER * power[-1]
    return np.asarray((axes[:, spanned] / np.sqrt(power[spanned])).T)
