"""Filters as matrix products, which on a CPU and at the sizes of EEG beat a convolution many times over."""

from typing import Any

import torch
from torch import Tensor, nn

_FEWEST_TRIALS = 4  # fewer do not pay for building a Toeplitz matrix
_MOST_SAMPLES_PER_TAP = 64  # beyond this, that matrix is nearly all zeros


def mix_channels(weight: Tensor, x: Tensor) -> Tensor:
    """Weighted sums (map, channel) of the channels of x (channel, trial, sample), as (map, trial, sample)."""
    return (weight @ x.reshape(len(x), -1)).view(len(weight), *x.shape[1:])


def filter_same(maps: Tensor, kernels: Tensor) -> Tensor:
    """Filter maps (map, trial, sample) in time, keeping their length. Consecutive maps share a kernel (kernel, tap).

    This is a depthwise convolution with "same" padding. A product with each kernel's Toeplitz matrix gives the same
    sums many times faster, once there are enough trials to pay for building the matrix.
    """
    (n_kernels, n_taps), (n_maps, n_trials, n_times) = kernels.shape, maps.shape
    if n_trials < _FEWEST_TRIALS or n_times > _MOST_SAMPLES_PER_TAP * n_taps:
        padded = nn.functional.pad(maps.transpose(0, 1), ((n_taps - 1) // 2, n_taps // 2))
        weight = kernels.repeat_interleave(n_maps // n_kernels, dim=0)[:, None]
        return nn.functional.conv1d(padded, weight, groups=n_maps).transpose(0, 1)
    lags = nn.functional.pad(kernels, (n_times - 1 - (n_taps - 1) // 2, n_times - 1 - n_taps // 2))
    matrices: Tensor = _Toeplitz.apply(lags)
    return (maps.reshape(n_kernels, -1, n_times) @ matrices.mT).view(maps.shape)


class _Toeplitz(torch.autograd.Function):
    """From values (kernel, 2n - 1) to matrices with `[t, s] = values[s - t + n - 1]`."""

    @staticmethod
    def forward(_: Any, values: Tensor) -> Tensor:
        return values.unfold(1, (values.shape[1] + 1) // 2, 1).flip(1)

    @staticmethod
    def backward(_: Any, gradient: Tensor) -> Tensor:
        # Shear each diagonal into a column and sum those; `unfold`'s own backward pass is far slower.
        count, n, _n = gradient.shape
        sheared = gradient.new_zeros(count, n, 2 * n - 1)
        sheared.as_strided(gradient.shape, (n * (2 * n - 1), 2 * n - 2, 1), n - 1).copy_(gradient)
        return sheared.sum(dim=1)
