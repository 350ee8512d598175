"""The AUROC of many discriminants at each time, on one subject's trials."""

import math

import numpy as np
import torch
from scipy import special

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.trials import chunks
from erp_lightning.models.numerics.relabelling import averaging
from erp_lightning.models.numerics.sliding_lda import Discriminants, times_first

_MOST_LOGITS = 30_000_000  # that are held at once


def curves(fitted: Discriminants, part: Part, labellings: np.ndarray, average: int) -> np.ndarray:
    """Score each labelling's discriminants against its own row of labels: (labelling, time)."""
    n_logits = len(part) * fitted.biases[0].size
    size = math.ceil(_MOST_LOGITS / n_logits)
    scores = []
    for start in range(0, len(labellings), size):
        block = slice(start, start + size)
        logits = _logits(Discriminants(fitted.weights[block], fitted.biases[block]), part)
        scores += [_score(logits[:, row], labels, average) for row, labels in enumerate(labellings[block])]
    return np.array(scores, dtype=np.float32)


def generalization(fitted: Discriminants, part: Part, average: int) -> np.ndarray:
    """Score the discriminant of each time at every time: (time of training, time of scoring)."""
    n_times = part.shape[2]
    at_every_time = (np.broadcast_to(values[0][:, None], (n_times, *values.shape[1:])) for values in fitted)
    return curves(Discriminants(*at_every_time), part, np.broadcast_to(part.labels, (n_times, len(part))), average)


def _logits(fitted: Discriminants, part: Part) -> np.ndarray:
    """(time, labelling, output, trial)"""
    n_labellings, n_times, n_outputs, n_channels = fitted.weights.shape
    weights = np.ascontiguousarray(fitted.weights.swapaxes(0, 1)).reshape(n_times, -1, n_channels)
    logits = np.empty((n_times, n_labellings, n_outputs, len(part)), np.float32)
    for index in chunks(np.arange(len(part)), part):
        products = weights @ times_first(part[index]).mT
        logits[..., index[0] : index[-1] + 1] = products.reshape(*logits.shape[:3], -1)
    logits += fitted.biases.swapaxes(0, 1)[..., None]
    return logits


def _score(logits: np.ndarray, labels: np.ndarray, average: int) -> np.ndarray:
    """The AUROC at each time, from logits (time, output, trial). With more classes, each is set against the rest."""
    n_times, n_outputs, _ = logits.shape
    if average > 1:  # the logit of an average is the average of the logits
        matrix, labels = averaging(np.zeros(len(labels), int), labels, average)
        means = matrix @ logits.reshape(n_times * n_outputs, -1).T
        is_constant = np.ptp(logits, axis=2, keepdims=True) == 0  # rounding must not break such ties
        logits = np.where(is_constant, logits[..., :1], means.T.reshape(n_times, n_outputs, -1))
    if n_outputs == 1:
        return _auroc(logits[:, 0], labels == 1)
    evidence = special.log_softmax(logits.astype(float), axis=1)
    return np.asarray(np.mean([_auroc(evidence[:, label], labels == label) for label in range(n_outputs)], axis=0))


def _auroc(scores: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """For each row, how often a positive trial outscores another. Searching is several times faster than ranking."""
    if positive.all() or not positive.any():
        return np.full(len(scores), np.nan)
    ours, others = (torch.from_numpy(np.sort(scores.compress(mask, axis=1))) for mask in (positive, ~positive))
    beaten, beaten_or_tied = (torch.searchsorted(others, ours, side=side).sum(dim=1) for side in ("left", "right"))
    return np.asarray((beaten + beaten_or_tied).numpy() / (2 * ours.shape[1] * others.shape[1]))
