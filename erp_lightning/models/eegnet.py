"""EEGNet (Lawhern et al., 2018, doi:10.1088/1741-2552/aace8c)."""

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models import frozen
from erp_lightning.models.core.attribution import Layer
from erp_lightning.models.core.layers import ELU, Dropout, MapNorm, MaxNorm, MeanPool, filter_same, mix_channels
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast.spectral import DirectFilter, SpectralFilter
from erp_lightning.models.frozen import Frozen

__all__ = ["EEGNet"]


class EEGNet(Network):
    """A compact convolutional network: temporal, then spatial, then separable filters.

    Args:
        n_temporal: Temporal filters.
        depth: Spatial filters for each temporal one.
        kernel: The temporal filters' length, in seconds.
        dropout: DESCRIBE
    """

    n_temporal: int = 8
    depth: int = 2
    kernel: float = 0.5
    dropout: float = 0.25

    citation = "Lawhern et al., 2018, doi:10.1088/1741-2552/aace8c"

    def check_settings(self) -> None:
        super().check_settings()
        require(
            min(self.n_temporal, self.depth, self.kernel) > 0, "model.n_temporal, depth and kernel must be above 0."
        )

    def build(self, info: FoldInfo) -> None:
        # The published sizes are for 256 Hz: pool to 64 Hz, filter over 0.5 s, and pool to 8 Hz.
        pool = info.samples(1 / 64)
        pooled_rate = info.sfreq / pool
        self.layers = EEGNetLayers(
            shape=(info.n_channels, info.n_times, self.n_outputs),
            maps=(self.n_temporal, self.depth),
            kernels=(info.samples(self.kernel), max(1, round(pooled_rate / 2))),
            pools=(pool, max(1, round(pooled_rate / 8))),
            dropout=self.dropout,
        )

    @property
    def head(self) -> nn.Module:
        return self.layers.head

    def cam_layers(self) -> dict[str, Layer]:
        return self.layers.cam_layers()

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)

    def frozen(self) -> Frozen:
        layers = self.layers.frozen()
        return lambda epoch: layers((epoch - self.info.mean) / self.info.std)


class EEGNetLayers(nn.Module):
    """EEGNet with its sizes in samples, and its first two filters merged.

    Both are linear, so mixing the channels first leaves 16 maps to filter instead of 8 for each channel. Of the
    BatchNorm between them only the gain matters: the next one undoes its offset, and its scaling up to epsilon.
    """

    def __init__(
        self,
        shape: tuple[int, int, int],
        maps: tuple[int, int],
        kernels: tuple[int, int],
        pools: tuple[int, int],
        dropout: float,
    ) -> None:
        super().__init__()
        (n_channels, n_times, n_outputs), (n_temporal, depth) = shape, maps
        n_maps, n_pooled = n_temporal * depth, n_times // pools[0]
        require(n_pooled >= pools[1], f"EEGNet needs epochs of at least {pools[0] * pools[1]} samples, not {n_times}.")
        self.temporal = nn.Conv1d(1, n_temporal, kernels[0], bias=False)
        self.gain, self.offset = nn.Parameter(torch.ones(n_temporal)), nn.Parameter(torch.zeros(n_temporal))
        self.spatial = MaxNorm(nn.Linear(n_channels, n_maps, bias=False), 1.0)
        self.filter = (SpectralFilter if n_channels <= n_maps else DirectFilter)(n_times, kernels[0])
        self.first = nn.Sequential(nn.BatchNorm1d(n_maps), ELU())
        self.pool = nn.Buffer(MeanPool(n_times, pools[0]).matrix[self.filter.order].T.contiguous(), persistent=False)
        self.drop = Dropout(dropout)
        self.depthwise = nn.Conv1d(1, n_maps, kernels[1], bias=False)
        self.pointwise = nn.Linear(n_maps, n_maps, bias=False)
        self.second = nn.Sequential(MapNorm(n_maps), ELU(), MeanPool(n_pooled, pools[1]), Dropout(dropout))
        self.head = MaxNorm(nn.Linear(n_maps * (n_pooled // pools[1]), n_outputs), 0.25)

    def forward(self, x: Tensor) -> Tensor:
        gain = self.gain + 0 * self.offset  # the offset is a published parameter, and DDP wants a gradient for each
        maps = self.first(self.filter(x, self.spatial.weight, self.temporal.weight[:, 0] * gain[:, None]))
        maps = self.drop(self.pool @ maps.flatten(1)).unflatten(1, maps.shape[1:]).permute(1, 2, 0)
        maps = self.second(mix_channels(self.pointwise.weight, filter_same(maps, self.depthwise.weight[:, 0])))
        return self.head(rearrange(maps, "m b t -> b (m t)"))

    def frozen(self) -> Frozen:
        """`forward` in evaluation mode, for one epoch."""
        spatial, pointwise = frozen.array(self.spatial.weight), frozen.array(self.pointwise.weight)
        first_pool = frozen.array(self.pool.T[self.filter.order.argsort()])
        second_pool, head = frozen.array(self.second[2].get_buffer("matrix")), frozen.linear(self.head.layer)
        temporal = frozen.filter_same(self.temporal.weight[:, 0] * self.gain[:, None], len(spatial), len(first_pool))
        depthwise = frozen.filter_same(self.depthwise.weight[:, 0], len(spatial), len(second_pool))
        first_norm, second_norm = frozen.batch_norm(self.first[0]), frozen.batch_norm(self.second[0])

        def outputs(x: np.ndarray) -> np.ndarray:
            maps = frozen.elu(first_norm(temporal(spatial @ x))) @ first_pool
            return head((frozen.elu(second_norm(pointwise @ depthwise(maps))) @ second_pool).ravel())

        return outputs

    def cam_layers(self) -> dict[str, Layer]:
        return {
            "first block": Layer(
                self.first, lambda maps: rearrange(maps[self.filter.order.argsort()], "t m b -> b m t")
            )
        }
