"""xDAWN spatial filters (Rivet et al., 2009), as pyRiemann defines them."""

from typing import Any, NamedTuple

import numpy as np

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.trials import chunks


class Xdawn(NamedTuple):
    """Every class's filters, stacked in label order."""

    filters: np.ndarray
    """(filter, channel), each of unit length."""
    patterns: np.ndarray
    """(filter, channel): how each filter's source shows on the scalp."""
    evokeds: np.ndarray
    """(filter, sample): each class's mean epoch through its own filters."""


def fit_xdawn(epochs: Any, labels: np.ndarray, n_filters: int) -> Xdawn:
    """Filters that maximise each class's evoked power over the total, from anything that slices like an array.

    They are sought within the span of the data, so an average reference or a flat channel only caps their number.
    """
    classes, n_channels = np.unique(labels), epochs.shape[1]
    sums, scatter = np.zeros((len(classes), *epochs.shape[1:])), np.zeros((n_channels, n_channels))
    for rows in chunks(np.arange(len(labels)), epochs):
        chunk = np.asarray(epochs[rows], dtype=float)
        sums += np.tensordot(labels[rows, None] == classes, chunk, (0, 0))
        scatter += (chunk @ chunk.mT).sum(axis=0)
    n_values = len(labels) * epochs.shape[2]
    mean = sums.sum(axis=(0, 2)) / n_values
    total = scatter / n_values - np.outer(mean, mean)
    power, axes = np.linalg.eigh(total)
    spanned = power > 1e-10 * power[-1]
    whitener = (axes[:, spanned] / np.sqrt(power[spanned])).T

    filters, evokeds = [], []
    for label, summed in zip(classes, sums, strict=True):
        evoked = summed / np.sum(labels == label)
        _, rotation = np.linalg.eigh(np.atleast_2d(np.cov(whitener @ evoked)))
        strongest = rotation.T[::-1][:n_filters] @ whitener
        filters.append(strongest / np.linalg.norm(strongest, axis=1, keepdims=True))
        evokeds.append(filters[-1] @ evoked)
    stacked = np.vstack(filters)
    patterns = stacked @ total
    return Xdawn(stacked, patterns / np.sum(patterns * stacked, axis=1, keepdims=True), np.vstack(evokeds))


def positive_pattern(patterns: np.ndarray, info: FoldInfo) -> dict[str, np.ndarray]:
    """The positive class's first pattern, from z-scores back to the scalp's own proportions."""
    spanned = patterns[patterns.any(axis=1)]
    return {"pattern": spanned[-(len(spanned) // info.n_classes)] * info.std[:, 0]}
