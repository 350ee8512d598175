"""BN3 (Liu et al., 2018)."""

from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast import layers as fast

__all__ = ["BN3"]


class BN3(Network):
    """A spatial and a strided temporal convolution between batch normalisations, then two dense layers.

    Args:
        kernel: The temporal convolution's length and stride, in seconds: 20 samples at 120 Hz.
        dropout: The share of values that each dropout layer drops.
    """

    kernel: float = 1 / 6
    dropout: float = 0.2

    citation = "Liu et al., 2018"
    fast_forms = fast.ELEMENTWISE

    def build(self, info: FoldInfo) -> None:
        size = info.samples(self.kernel)
        require(size <= info.n_times, f"model.kernel ({self.kernel:.3g} s) is longer than an epoch.")
        self.spatial = nn.Sequential(nn.BatchNorm1d(info.n_channels), nn.Conv1d(info.n_channels, 16, 1))
        self.temporal = nn.Sequential(nn.Conv1d(16, 16, size, stride=size), nn.BatchNorm1d(16), nn.ReLU())
        self.dense = nn.Sequential(
            nn.Linear(16 * (info.n_times // size), 128),
            nn.Tanh(),
            nn.Dropout(self.dropout),
            nn.Linear(128, 128),
            nn.Tanh(),
            nn.Dropout(self.dropout),
        )
        self.head = nn.Linear(128, info.n_classes)

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"spatial filters": self.spatial}

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.dense(self.temporal(self.spatial(x)).flatten(1)))
