"""EEGNet's layers, with the first two filters merged.

Both are linear, so mixing the channels first leaves 16 maps to filter instead of 8 for each channel. The BatchNorm
between them acts with its stored statistics, which this form never updates: the next BatchNorm undoes any offset, and
any scale up to its epsilon. That epsilon is the only difference from the plain form, about 2e-3 at most.
"""

from typing import Any

import torch
from einops import rearrange
from torch import Tensor

from erp_lightning.models.fast import spectral
from erp_lightning.models.fast.filters import filter_same, mix_channels
from erp_lightning.models.fast.layers import pooling_matrix


def merged_filters(layers: Any, x: Tensor) -> Tensor:
    """The output of `EEGNetLayers` for epochs (trial, channel, sample)."""
    _, temporal, temporal_norm, spatial, spatial_norm, spatial_elu, spatial_pool, spatial_dropout, *rest = layers
    depthwise, pointwise, separable_norm, separable_elu, separable_pool, separable_dropout, _, head = rest

    mixing = spatial.weight[:, 0, :, 0]
    depth = len(mixing) // len(temporal.weight)
    gain = temporal_norm.weight / (temporal_norm.running_var + temporal_norm.eps).sqrt()
    offsets = (temporal_norm.bias - gain * temporal_norm.running_mean).repeat_interleave(depth) * mixing.sum(dim=1)
    maps, order = _mix_and_filter(x, mixing, temporal.weight[:, 0, 0] * gain[:, None])
    maps = spatial_elu(_normalised(spatial_norm, maps, offsets))
    pooled = spatial_dropout(_pooling(spatial_pool, maps.shape[0], x.dtype)[order].T @ maps.flatten(1))

    maps = rearrange(pooled, "t (m b) -> m b t", m=len(mixing))
    maps = mix_channels(pointwise.weight[:, :, 0, 0], filter_same(maps, depthwise.weight[:, 0, 0]))
    maps = separable_elu(separable_norm(maps[None]))[0]
    maps = separable_dropout(maps @ _pooling(separable_pool, maps.shape[2], x.dtype))
    # The offsets have no effect in training, but DDP waits for a gradient of every parameter.
    no_effect = offsets.sum() - offsets.sum()
    return head(rearrange(maps, "m b t -> b (m t)")) + no_effect


def _mix_and_filter(x: Tensor, mixing: Tensor, kernels: Tensor) -> tuple[Tensor, Tensor]:
    """Maps (sample, map, trial), and the sample that each row is. Few channels go faster through their spectra."""
    (n_maps, n_channels), n_times = mixing.shape, x.shape[2]
    if n_channels <= n_maps:
        for_each_map = kernels.repeat_interleave(n_maps // len(kernels), dim=0)
        return spectral.mix_and_filter(x, mixing, for_each_map), spectral.sample_order(n_times)
    maps = filter_same(mix_channels(mixing, rearrange(x, "b c t -> c b t")), kernels)
    return maps.flatten(0, 1).T.contiguous().unflatten(1, maps.shape[:2]), torch.arange(n_times)


def _normalised(norm: Any, maps: Tensor, offsets: Tensor) -> Tensor:
    """The BatchNorm of maps (sample, map, trial) plus an offset for each map."""
    if not norm.training:
        return norm((maps + offsets[:, None])[..., None])[..., 0]
    # The batch's own mean cancels the offsets, so they only have to reach the running mean.
    norm.running_mean += offsets.detach() * norm.momentum / (1 - norm.momentum)
    return norm(maps.unsqueeze(3)).squeeze(3)


def _pooling(layer: Any, n_times: int, dtype: torch.dtype) -> Tensor:
    return pooling_matrix(n_times, layer.kernel_size[1], layer.stride[1], dtype)
