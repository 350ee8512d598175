"""Keeping a blink or a loose electrode from ruling a trial."""

import numpy as np
import torch
from torch import Tensor

_STD_PER_MEDIAN_DEVIATION = 1.4826  # of a normal distribution
_ROOT_STEPS = 12
_MOST_OWN_SHARE, _CHANNELS_THAT_HALVE_IT = 0.9, 50


def robust_scale(epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's median and robust standard deviation, (channel, 1), over epochs (trial, channel, sample)."""
    median = np.median(epochs, axis=(0, 2))[:, None]
    return median, _STD_PER_MEDIAN_DEVIATION * np.median(np.abs(epochs - median), axis=(0, 2))[:, None]


def own_share(n_channels: int) -> float:
    """How far a trial's own spatial covariance can be trusted: the less, the more channels it has to cover."""
    return _MOST_OWN_SHARE / (1 + n_channels / _CHANNELS_THAT_HALVE_IT)


def trial_whiteners(sphered: Tensor, identity: Tensor, share: float) -> Tensor:
    """For each epoch (trial, channel, sample), what whitens a mix of its spatial covariance and the usual one.

    The epochs are sphered, so the usual covariance is the identity. The result is (trial, channel, channel).
    """
    return inverse_root((1 - share) * identity + share * (sphered @ sphered.mT / sphered.shape[2]), identity)


def inverse_root(matrices: Tensor, identity: Tensor) -> Tensor:
    """Of each of (trial, n, n), by the Newton-Schulz iteration, which needs only products, and so runs under ONNX."""
    size = matrices.square().sum(dim=(1, 2), keepdim=True).sqrt()
    root, inverse, target = matrices / size, identity.expand_as(matrices), 1.5 * identity
    for _ in range(_ROOT_STEPS):
        step = torch.baddbmm(target, inverse, root, alpha=-0.5)
        root, inverse = root.bmm(step), step.bmm(inverse)
    return inverse / size.sqrt()
