"""Layers that several networks share."""

import warnings

from einops import rearrange
from torch import Tensor, nn

# The papers' kernels have even lengths, for which PyTorch remarks that it pads a copy of the input.
warnings.filterwarnings("ignore", "Using padding='same' with even kernel lengths")


class MaxNorm(nn.Module):
    """A layer whose weights a `Network` caps after each step, at a norm of `limit` for each output unit."""

    def __init__(self, layer: nn.Linear | nn.Conv1d | nn.Conv2d, limit: float | None) -> None:
        super().__init__()
        self.layer = layer
        self.limit = limit

    @property
    def weight(self) -> Tensor:
        return self.layer.weight

    def forward(self, x: Tensor) -> Tensor:
        return self.layer(x)

    def apply_limit(self) -> None:
        if self.limit is not None:
            self.weight.data.renorm_(2, 0, self.limit)


class TimeThenSpace(nn.Module):
    """A convolution over time, then one over all channels: from (trial, channel, sample) to (trial, map, sample)."""

    def __init__(self, time: nn.Module, space: nn.Module) -> None:
        super().__init__()
        self.time = time
        self.space = space

    def forward(self, x: Tensor) -> Tensor:
        maps = self.time(rearrange(x, "trial channel sample -> trial 1 channel sample"))
        return rearrange(self.space(maps), "trial map 1 sample -> trial map sample")
