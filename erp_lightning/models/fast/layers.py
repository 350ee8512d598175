"""Fast forms of single layers. Each takes the plain layer, whose parameters it uses, and that layer's input."""

import functools
from typing import Any

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.models.fast.checking import FastForms
from erp_lightning.models.fast.filters import filter_same

_LEVELS = 2**16  # of the random number that decides whether a value is dropped


def dropout(layer: nn.Dropout, x: Tensor) -> Tensor:
    """Masks come from raw random bits, which is several times faster than drawing floats."""
    if not (layer.training and layer.p):
        return x
    seed = int(torch.randint(2**62, ()))  # from PyTorch, so that runs repeat
    numbers = np.random.SFC64(seed).random_raw(x.numel() // 4 + 1).view(np.uint16)[: x.numel()]
    threshold = min(round(layer.p * _LEVELS), _LEVELS - 1)
    mask = (numbers >= threshold).astype(np.float32)
    mask *= _LEVELS / (_LEVELS - threshold)
    return x * torch.from_numpy(mask).view(x.shape).to(x.dtype)


def elu(layer: nn.ELU, x: Tensor) -> Tensor:
    """Going through `exp` takes half the time in training, since that `exp` is also the derivative."""
    return _ELU.apply(x) if layer.training else nn.ELU.forward(layer, x)


class _ELU(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor) -> Tensor:
        slope = x.clamp(max=0).exp_()
        ctx.save_for_backward(slope)
        return x.clamp(min=0).add_(slope).sub_(1)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return gradient * ctx.saved_tensors[0]


ELEMENTWISE: FastForms = {nn.Dropout: dropout, nn.ELU: elu}


def depthwise_convolution(layer: nn.Conv2d, x: Tensor) -> Tensor:
    """With one kernel for each map, a filter over all channels or over time is a matrix product."""
    _, n_maps, n_channels, _ = x.shape
    if layer.groups == n_maps == layer.out_channels and layer.bias is None:
        if layer.kernel_size[0] == 1 and layer.padding == "same":
            maps = filter_same(rearrange(x, "b m c t -> m (b c) t"), layer.weight[:, 0, 0])
            return rearrange(maps, "m (b c) t -> b m c t", c=n_channels).contiguous()
        if layer.kernel_size == (n_channels, 1):
            return layer.weight[..., 0] @ x
    return nn.Conv2d.forward(layer, x)


def time_then_space(block: Any, x: Tensor) -> Tensor:
    """Both convolutions are linear, so they merge into one, and the large maps between them are never formed."""
    time, space = block.time.layer, block.space.weight[..., 0]
    kernels = space.mT @ time.weight[:, 0, 0]
    return nn.functional.conv1d(x, kernels, space.sum(dim=2) @ time.bias)


def average_pool(layer: Any, x: Tensor) -> Tensor:
    """Pooling is linear, and as a matrix product it takes the same time for any size and stride."""
    return x @ pooling_matrix(x.shape[-1], layer.kernel_size[-1], layer.stride[-1], x.dtype)


def adaptive_average_pool(layer: nn.AdaptiveAvgPool1d | nn.AdaptiveAvgPool2d, x: Tensor) -> Tensor:
    """For a known length, adaptive pooling of the last axis is a fixed matrix."""
    size: Any = layer.output_size
    return x @ _adaptive_matrix(x.shape[-1], size if isinstance(size, int) else size[-1], x.dtype)


@functools.cache
@torch.inference_mode(False)
def pooling_matrix(n_times: int, size: int, stride: int, dtype: torch.dtype) -> Tensor:
    """Average pooling as (sample, pooled sample)."""
    return nn.functional.avg_pool1d(torch.eye(n_times, dtype=dtype), size, stride)


@functools.cache
@torch.inference_mode(False)
def _adaptive_matrix(n_times: int, size: int, dtype: torch.dtype) -> Tensor:
    return nn.functional.adaptive_avg_pool1d(torch.eye(n_times, dtype=dtype), size)
