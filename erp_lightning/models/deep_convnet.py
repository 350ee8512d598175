"""DeepConvNet (Schirrmeister et al., 2017), in the sizes of Wang et al. (2024)."""

from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.layers import ELU, Dropout, MaxNorm, TimeThenSpace
from erp_lightning.models.core.network import Network

__all__ = ["DeepConvNet"]


class DeepConvNet(Network):
    """Four blocks of convolution and max pooling.

    Args:
        dropout: DESCRIBE
    """

    dropout: float = 0.5

    citation = "Schirrmeister et al., 2017"

    def build(self, info: FoldInfo) -> None:
        require(info.n_times >= 76, f"It needs epochs of at least 76 samples, not {info.n_times}. Raise their rate.")
        later = [MaxNorm(nn.Conv1d(width, 2 * width, 5, bias=False), 2.0) for width in (25, 50, 100)]
        blocks, length = [], info.n_times
        for width, convolution in zip((25, 50, 100, 200), [TimeThenSpace(info.n_channels, 25, 5), *later], strict=True):
            blocks.append(
                nn.Sequential(convolution, nn.BatchNorm1d(width), ELU(), nn.MaxPool1d(2), Dropout(self.dropout))
            )
            length = (length - 4) // 2
        self.blocks = nn.Sequential(*blocks)
        self.head = MaxNorm(nn.Linear(200 * length, info.n_classes), 0.5)

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"first block": self.blocks[0]}

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.blocks(x).flatten(1))
