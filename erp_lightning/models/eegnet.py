"""EEGNet (Lawhern et al., 2018, doi:10.1088/1741-2552/aace8c)."""

from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.layers import MaxNorm
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast.checking import FastForms
from erp_lightning.models.fast.eegnet import merged_filters
from erp_lightning.models.fast.layers import ELEMENTWISE

__all__ = ["EEGNet"]


class EEGNetLayers(nn.Sequential):
    """The published layers, which run in the order in which they are written. Sizes are in samples.

    They take epochs (trial, channel, sample). Between them, maps are (trial, map, channel, sample).
    """

    def __init__(
        self,
        *,
        n_channels: int,
        n_times: int,
        n_outputs: int,
        n_temporal: int,
        depth: int,
        kernels: tuple[int, int],
        pools: tuple[int, int],
        dropout: float,
    ) -> None:
        super().__init__()
        n_maps, shortest = n_temporal * depth, pools[0] * pools[1]
        require(
            n_times >= shortest,
            f"EEGNet needs epochs of at least {shortest} samples, not {n_times}. "
            "Raise data.preprocessing.sfreq or tmax.",
        )
        self.as_image = nn.Unflatten(1, (1, n_channels))

        # Block 1: filters over time, and for each of them filters over all channels.
        self.temporal = nn.Conv2d(1, n_temporal, (1, kernels[0]), padding="same", bias=False)
        self.temporal_norm = nn.BatchNorm2d(n_temporal)
        self.spatial = MaxNorm(nn.Conv2d(n_temporal, n_maps, (n_channels, 1), groups=n_temporal, bias=False), 1.0)
        self.spatial_norm = nn.BatchNorm2d(n_maps)
        self.spatial_elu = nn.ELU()
        self.spatial_pool = nn.AvgPool2d((1, pools[0]))
        self.spatial_dropout = nn.Dropout(dropout)

        # Block 2: a separable convolution.
        self.depthwise = nn.Conv2d(n_maps, n_maps, (1, kernels[1]), padding="same", groups=n_maps, bias=False)
        self.pointwise = nn.Conv2d(n_maps, n_maps, 1, bias=False)
        self.separable_norm = nn.BatchNorm2d(n_maps)
        self.separable_elu = nn.ELU()
        self.separable_pool = nn.AvgPool2d((1, pools[1]))
        self.separable_dropout = nn.Dropout(dropout)

        self.flatten = nn.Flatten()
        self.head = MaxNorm(nn.Linear(n_maps * (n_times // shortest), n_outputs), 0.25)


# Edit the layers freely. These only speed up training, and only while they agree with the layers above.
EEGNET_FAST_FORMS: FastForms = {**ELEMENTWISE, EEGNetLayers: merged_filters}


class EEGNet(Network):
    """A compact convolutional network: temporal, then spatial, then separable filters.

    Args:
        n_temporal: The number of temporal filters.
        depth: The number of spatial filters for each temporal one.
        kernel: The temporal filters' length, in seconds.
        dropout: The share of values that each of the two dropout layers drops.
    """

    n_temporal: int = 8
    depth: int = 2
    kernel: float = 0.5
    dropout: float = 0.25

    citation = "Lawhern et al., 2018, doi:10.1088/1741-2552/aace8c"
    fast_forms = EEGNET_FAST_FORMS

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
            n_channels=info.n_channels,
            n_times=info.n_times,
            n_outputs=self.n_outputs,
            n_temporal=self.n_temporal,
            depth=self.depth,
            kernels=(info.samples(self.kernel), max(1, round(pooled_rate / 2))),
            pools=(pool, max(1, round(pooled_rate / 8))),
            dropout=self.dropout,
        )

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)

    @property
    def head(self) -> nn.Module:
        """The classifying layer."""
        return self.layers.head

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"first block": self.layers.spatial_elu}
