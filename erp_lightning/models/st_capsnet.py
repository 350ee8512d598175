"""ST-CapsNet (Wang et al., 2023)."""

from typing import Literal

import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast.attention import summed_weights

__all__ = ["STCapsNet"]

_ROUTING_ROUNDS = 3


class BlockAttention(nn.Module):
    """A convolutional block attention module: it scales an epoch's electrodes, and then its samples."""

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        hidden = max(1, n_channels // 16)
        self.channels = nn.Sequential(nn.Linear(n_channels, hidden), nn.ReLU(), nn.Linear(hidden, n_channels))
        self.time = nn.Conv1d(2, 1, 5, padding=2)

    def weights(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The two scales: (trial, channel) and (trial, sample)."""
        over_channels = (self.channels(x.mean(dim=2)) + self.channels(x.amax(dim=2))).sigmoid()
        scaled = x * over_channels[..., None]
        return over_channels, self.time(torch.stack([scaled.mean(dim=1), scaled.amax(dim=1)], dim=1))[:, 0].sigmoid()

    def forward(self, x: Tensor) -> Tensor:
        over_channels, over_time = self.weights(x)
        return x * over_channels[:, :, None] * over_time[:, None, :]


class ParallelAttention(nn.Module):
    """Ten attention modules side by side, merged by a weighted sum."""

    def __init__(self, n_channels: int) -> None:
        super().__init__()
        self.parallel = nn.ModuleList(BlockAttention(n_channels) for _ in range(10))
        self.merge = nn.Linear(10, 1)

    def forward(self, x: Tensor) -> Tensor:
        return self.merge(torch.stack([module(x) for module in self.parallel], dim=3))[..., 0]


class STCapsNet(Network):
    """Attention over electrodes and samples, then capsules with dynamic routing. A logit is a capsule's log length.

    Args:
        kernel: The temporal convolution's length and stride, in seconds.
        routing_over: The axis of the routing softmax: the authors' module, or Sabour's original.
        reconstruct: Add the decoder and its loss.
    """

    kernel: float = 13 / 120
    routing_over: Literal["inputs", "classes"] = "inputs"
    reconstruct: bool = False

    citation = "Wang et al., 2023"
    fast_forms = {ParallelAttention: summed_weights}

    def build(self, info: FoldInfo) -> None:
        size = info.samples(self.kernel)
        require(size <= info.n_times, f"model.kernel ({self.kernel:.3g} s) is longer than an epoch.")
        self.attention = ParallelAttention(info.n_channels)
        self.features = nn.Sequential(
            nn.Conv1d(info.n_channels, 10, 1), nn.ReLU(), nn.Conv1d(10, 64, size, size), nn.ReLU()
        )
        self.votes = nn.Parameter(torch.randn(8 * (info.n_times // size), info.n_classes, 8, 16))
        if self.reconstruct:
            hidden = nn.Linear(16 * info.n_classes, 512), nn.ReLU(), nn.Linear(512, 1024), nn.ReLU()
            self.decoder = nn.Sequential(*hidden, nn.Linear(1024, info.n_channels * info.n_times), nn.Sigmoid())

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"spatial filters": self.features[1]}

    def forward(self, x: Tensor) -> Tensor:
        return _length(self.capsules(x)).log()

    def capsules(self, x: Tensor) -> Tensor:
        """Route the primary capsules' votes to one capsule for each class.

        Args:
            x: Z-scored epochs, (trial, channel, sample).

        Returns:
            Capsules (trial, class, 16), each shorter than 1.
        """
        primary = _squash(rearrange(self.features(self.attention(x)).flatten(1), "b (d i) -> b i d", d=8))
        votes = einsum(primary, self.votes, "b i d, i j d e -> b j i e")
        agreement = votes.new_zeros(votes.shape[:3])
        axis = 2 if self.routing_over == "inputs" else 1
        for _ in range(_ROUTING_ROUNDS):
            capsules = _squash((agreement.softmax(dim=axis)[..., None] * votes).sum(dim=2))
            agreement = agreement + (votes * capsules[:, :, None]).sum(dim=3)
        return capsules

    def loss(self, x: Tensor, y: Tensor) -> Tensor:
        """The margin loss."""
        capsules = self.capsules(x)
        lengths = _length(capsules)
        total = (y * (0.9 - lengths).relu() ** 2 + 0.5 * (1 - y) * (lengths - 0.1).relu() ** 2).sum()
        if self.reconstruct:
            total = total + 0.0005 * (self.decoder((capsules * y[..., None]).flatten(1)) - x.flatten(1)).square().mean()
        return total / len(x)


def _length(capsules: Tensor) -> Tensor:
    return (capsules.square().sum(dim=-1) + 1e-16).sqrt()


def _squash(capsules: Tensor) -> Tensor:
    squared = capsules.square().sum(dim=-1, keepdim=True) + 1e-8
    return capsules * squared.sqrt() / (1 + squared)
