"""ShallowConvNet (Schirrmeister et al., 2017), in the sizes that Lawhern et al. give for 128 Hz."""

from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.layers import MaxNorm, TimeThenSpace
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast import layers as fast

__all__ = ["ShallowConvNet"]


class ShallowConvNet(Network):
    """Learned band power: filter, square, pool and take the logarithm.

    Args:
        kernel: The temporal filters' length, in samples.
        pool: The length of the average pool, in samples.
        stride: The pool's step, in samples.
        dropout: The share of the pooled values that is dropped.
    """

    kernel: int = 13
    pool: int = 35
    stride: int = 7
    dropout: float = 0.5

    citation = "Schirrmeister et al., 2017"
    fast_forms = {**fast.ELEMENTWISE, TimeThenSpace: fast.time_then_space, nn.AvgPool1d: fast.average_pool}

    def build(self, info: FoldInfo) -> None:
        require(min(self.kernel, self.pool, self.stride) > 0, "model.kernel, pool and stride must be above 0.")
        least = self.kernel + self.pool - 1
        require(
            info.n_times >= least,
            f"It needs epochs of at least {least} samples, not {info.n_times}. Raise data.preprocessing.sfreq or tmax.",
        )
        convolutions = TimeThenSpace(
            time=MaxNorm(nn.Conv2d(1, 40, (1, self.kernel)), 2.0),
            space=MaxNorm(nn.Conv2d(40, 40, (info.n_channels, 1), bias=False), 2.0),
        )
        self.filters = nn.Sequential(convolutions, nn.BatchNorm1d(40))
        self.average = nn.AvgPool1d(self.pool, self.stride)
        self.drop = nn.Dropout(self.dropout)
        self.head = MaxNorm(nn.Linear(40 * ((info.n_times - least) // self.stride + 1), info.n_classes), 0.5)

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"filters": self.filters}

    def forward(self, x: Tensor) -> Tensor:
        power = self.average(self.filters(x).square())
        return self.head(self.drop(power.clamp(1e-7, 1e4).log()).flatten(1))
