"""Layers that several networks share, in forms that are fast on small EEG batches."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn


class Dropout(nn.Dropout):
    """Dropout whose CPU masks come from raw random bits, which is several times faster than drawing floats."""

    def forward(self, input: Tensor) -> Tensor:
        if not (self.training and self.p and input.is_cpu):
            return super().forward(input)
        # Each value gets 16 uniform bits, so p is exact to 1/65,536. PyTorch seeds them, so runs repeat.
        words = np.random.SFC64(int(torch.randint(2**62, ()))).random_raw(input.numel() // 4 + 1)
        threshold = min(round(self.p * 2**16), 2**16 - 1)
        mask = (words.view(np.uint16)[: input.numel()] >= threshold).astype(np.float32)
        mask *= 2**16 / (2**16 - threshold)
        return input * torch.from_numpy(mask).view(input.shape).to(input.dtype)


class ELU(nn.ELU):
    """On a CPU, training through `exp` takes half the time of PyTorch's ELU, and that `exp` is also the derivative."""

    def forward(self, input: Tensor) -> Tensor:
        return _ELU.apply(input) if self.training and input.is_cpu else super().forward(input)


class _ELU(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        slope = x.clamp(max=0).exp_()
        ctx.save_for_backward(slope)
        return x.clamp(min=0).add_(slope).sub_(1)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return gradient * ctx.saved_tensors[0]


class MaxNorm(nn.Module):
    """A layer whose weights a `Network` caps after each step, at a norm of `limit` for each output unit."""

    def __init__(self, layer: nn.Linear | nn.Conv1d | nn.Conv2d, limit: float | None) -> None:
        super().__init__()
        self.layer, self.limit = layer, limit

    @property
    def weight(self) -> Tensor:
        return self.layer.weight

    def forward(self, x: Tensor) -> Tensor:
        return self.layer(x)

    def apply_limit(self) -> None:
        if self.limit is not None:
            self.weight.data.renorm_(2, 0, self.limit)


class MapNorm(nn.BatchNorm1d):
    """Batch normalisation of maps laid out as (map, trial, sample)."""

    def forward(self, input: Tensor) -> Tensor:
        return super().forward(input.reshape(1, input.shape[0], -1)).view(input.shape)


class MeanPool(nn.Module):
    """Average pooling over the last axis. As a matrix product it takes the same time for any size and stride."""

    def __init__(self, n_times: int, size: int, stride: int | None = None) -> None:
        super().__init__()
        self.matrix = nn.Buffer(nn.functional.avg_pool1d(torch.eye(n_times), size, stride or size), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return x @ self.matrix


class TimeThenSpace(nn.Module):
    """Temporal filters on every channel, then filters over all channels and maps, each capped at a norm of 2.

    Both are linear, so they are merged into one convolution, and the large maps between them are never formed.
    """

    def __init__(self, n_channels: int, n_maps: int, kernel: int) -> None:
        super().__init__()
        self.time = MaxNorm(nn.Conv1d(1, n_maps, kernel), 2.0)
        self.space = MaxNorm(nn.Conv1d(n_maps, n_maps, n_channels, bias=False), 2.0)

    def forward(self, x: Tensor) -> Tensor:
        weight = self.space.weight.mT @ self.time.weight[:, 0]
        assert self.time.layer.bias is not None
        return nn.functional.conv1d(x, weight, self.space.weight.sum(dim=2) @ self.time.layer.bias)


def mix_channels(weight: Tensor, x: Tensor) -> Tensor:
    """Weighted sums (map, channel) of the channels of x (channel, trial, sample), as (map, trial, sample)."""
    return (weight @ x.reshape(len(x), -1)).view(len(weight), *x.shape[1:])


def filter_same(maps: Tensor, kernels: Tensor) -> Tensor:
    """Filter maps (map, trial, sample) in time, keeping their length. Consecutive maps share a kernel (kernel, tap).

    This is a depthwise convolution with "same" padding. A product with each kernel's Toeplitz matrix gives the same
    sums many times faster, once there are enough trials to pay for building the matrix.
    """
    (n_kernels, n_taps), (n_maps, n_trials, n_times) = kernels.shape, maps.shape
    if torch.compiler.is_exporting() or n_trials < 4 or n_times > 64 * n_taps:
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
