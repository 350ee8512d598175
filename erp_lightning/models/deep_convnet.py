"""DeepConvNet (Schirrmeister et al., 2017), in the sizes of Wang et al. (2024)."""

from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.layers import MaxNorm, TimeThenSpace
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast import layers as fast

__all__ = ["DeepConvNet"]

_FEWEST_SAMPLES = 76  # the four blocks leave one of these


class DeepConvNet(Network):
    """Four blocks of convolution and max pooling.

    Args:
        dropout: The share of values that each dropout layer drops.
    """

    dropout: float = 0.5

    citation = "Schirrmeister et al., 2017"
    fast_forms = {**fast.ELEMENTWISE, TimeThenSpace: fast.time_then_space}

    def build(self, info: FoldInfo) -> None:
        require(
            info.n_times >= _FEWEST_SAMPLES,
            f"It needs epochs of at least {_FEWEST_SAMPLES} samples, not {info.n_times}. "
            "Raise data.preprocessing.sfreq or tmax.",
        )
        later_blocks = [
            self._block(MaxNorm(nn.Conv1d(25, 50, 5, bias=False), 2.0), 50),
            self._block(MaxNorm(nn.Conv1d(50, 100, 5, bias=False), 2.0), 100),
            self._block(MaxNorm(nn.Conv1d(100, 200, 5, bias=False), 2.0), 200),
        ]
        first_filters = TimeThenSpace(
            time=MaxNorm(nn.Conv2d(1, 25, (1, 5)), 2.0),
            space=MaxNorm(nn.Conv2d(25, 25, (info.n_channels, 1), bias=False), 2.0),
        )
        self.blocks = nn.Sequential(self._block(first_filters, 25), *later_blocks)
        length = info.n_times
        for _ in self.blocks:
            length = (length - 4) // 2
        self.head = MaxNorm(nn.Linear(200 * length, info.n_classes), 0.5)

    def _block(self, convolution: nn.Module, n_maps: int) -> nn.Sequential:
        return nn.Sequential(convolution, nn.BatchNorm1d(n_maps), nn.ELU(), nn.MaxPool1d(2), nn.Dropout(self.dropout))

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"first block": self.blocks[0]}

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.blocks(x).flatten(1))
