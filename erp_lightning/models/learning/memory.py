"""What a model keeps for learning. It goes into checkpoints and decoders, so it is made of tensors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from erp_lightning.errors import require

_MOST_TRIALS = 4000
_MOST_VALUES = 10_000_000  # 40 MB
_FEWEST_NEW, _GROWTH = 10, 0.25


def capacity(n_channels: int, n_times: int) -> int:
    """How many of a person's trials may be kept."""
    return max(1, min(_MOST_TRIALS, _MOST_VALUES // (n_channels * n_times)))


def packed(arrays: Sequence[np.ndarray], dtype: torch.dtype = torch.float32) -> list[Tensor]:
    return [torch.tensor(np.asarray(array), dtype=dtype) for array in arrays]


def unpacked(tensors: Sequence[Tensor]) -> list[Any]:
    return [tensor.numpy(force=True) for tensor in tensors]


def as_shares(labels: ArrayLike, n_trials: int, n_classes: int) -> np.ndarray:
    """Labels (trial,), or probabilities (trial, class), as each trial's share in each class."""
    values = np.asarray(labels)
    require(
        values.shape in ((n_trials,), (n_trials, n_classes)),
        f"There are {n_trials} trials of {n_classes} classes, but the labels have the shape {values.shape}.",
    )
    if values.ndim == 1:
        require(np.isin(values, range(n_classes)).all(), f"A label must be a class's number, 0 to {n_classes - 1}.")
        return np.asarray(np.eye(n_classes)[values.astype(int)])
    require(
        (values >= 0).all() and np.allclose(values.sum(axis=1), 1, atol=1e-4),
        "Each trial's probabilities must sum to 1.",
    )
    return values.astype(float)


def is_due(model: Any, n_new: int, n_learned: int) -> bool:
    """Whether new trials are worth an update. A model that must fit all kept trials anew waits for enough of them."""
    return bool(model.learns_by_sums or n_new >= max(_FEWEST_NEW, _GROWTH * min(n_learned, _MOST_TRIALS)))
