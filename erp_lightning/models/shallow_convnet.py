"""ShallowConvNet (Schirrmeister et al., 2017), in the sizes that Lawhern et al. give for 128 Hz."""

from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.layers import Dropout, MaxNorm, MeanPool, TimeThenSpace
from erp_lightning.models.core.network import Network

__all__ = ["ShallowConvNet"]


class ShallowConvNet(Network):
    """Learned band power: filter, square, pool and take the logarithm.

    Args:
        kernel: In samples, as are `pool` and `stride`.
        pool: DESCRIBE
        stride: DESCRIBE
        dropout: DESCRIBE
    """

    kernel: int = 13
    pool: int = 35
    stride: int = 7
    dropout: float = 0.5

    citation = "Schirrmeister et al., 2017"

    def build(self, info: FoldInfo) -> None:
        require(min(self.kernel, self.pool, self.stride) > 0, "model.kernel, pool and stride must be above 0.")
        least = self.kernel + self.pool - 1
        require(
            info.n_times >= least, f"It needs epochs of at least {least} samples, not {info.n_times}. Raise their rate."
        )
        self.filters = nn.Sequential(TimeThenSpace(info.n_channels, 40, self.kernel), nn.BatchNorm1d(40))
        self.average = MeanPool(info.n_times - self.kernel + 1, self.pool, self.stride)
        self.drop = Dropout(self.dropout)
        self.head = MaxNorm(nn.Linear(40 * ((info.n_times - least) // self.stride + 1), info.n_classes), 0.5)

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"filters": self.filters}

    def forward(self, x: Tensor) -> Tensor:
        power = self.average(self.filters(x).square())
        return self.head(self.drop(power.clamp(1e-7, 1e4).log()).flatten(1))
