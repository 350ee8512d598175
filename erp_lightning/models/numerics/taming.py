"""Keeping a blink or a loose electrode from ruling a trial."""

import numpy as np
import torch
from torch import Tensor

_STD_PER_MEDIAN_DEVIATION = 1.4826  # of a normal distribution
_ROOT_STEPS = 12


def robust_scale(epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's median and robust standard deviation, (channel, 1), over epochs (trial, channel, sample)."""
    median = np.median(epochs, axis=(0, 2))[:, None]
    return median, _STD_PER_MEDIAN_DEVIATION * np.median(np.abs(epochs - median), axis=(0, 2))[:, None]


def trial_whiteners(sphered: Tensor, identity: Tensor) -> Tensor:
    """For each epoch (trial, channel, sample), what whitens the mean of its spatial covariance and the usual one.

    The epochs are sphered, so the usual covariance is the identity. The result is (trial, channel, channel).
    """
    return inverse_root((identity + sphered @ sphered.mT / sphered.shape[2]) / 2, identity)


def inverse_root(matrices: Tensor, identity: Tensor) -> Tensor:
    """Of each of (trial, n, n), by the Newton-Schulz iteration, which needs only products, and so runs under ONNX."""
    size = matrices.square().sum(dim=(1, 2), keepdim=True).sqrt()
    root, inverse, target = matrices / size, identity.expand_as(matrices), 1.5 * identity
    for _ in range(_ROOT_STEPS):
        step = torch.baddbmm(target, inverse, root, alpha=-0.5)
        root, inverse = root.bmm(step), step.bmm(inverse)
    return inverse / size.sqrt()
