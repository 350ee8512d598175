"""The deformable ERP network (Jalilpour and Müller-Putz, 2025, doi:10.1016/j.engappai.2024.109642)."""

import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast import layers as fast

__all__ = ["Deformable"]


class Deformable(Network):
    """Three branches of depthwise filters with SimAM attention, then two deformable convolutions.

    Args:
        deform: False removes the deformable convolutions: the paper's first ablation.
        time_first: Filter time before space in each branch: the paper's second ablation.
        dropouts: The shares that are dropped after the first layer, after the branches, and before the last pool.
    """

    deform: bool = True
    time_first: bool = False
    dropouts: tuple[float, float, float] = (0.3, 0.65, 0.5)

    citation = "Jalilpour and Müller-Putz, 2025, doi:10.1016/j.engappai.2024.109642"
    fast_forms = {
        **fast.ELEMENTWISE,
        nn.Conv2d: fast.depthwise_convolution,
        nn.AdaptiveAvgPool1d: fast.adaptive_average_pool,
        nn.AdaptiveAvgPool2d: fast.adaptive_average_pool,
    }

    def build(self, info: FoldInfo) -> None:
        # This layer mixes electrodes that are neighbours in the array, so their order is part of the model.
        self.stem = nn.Sequential(
            nn.ZeroPad2d((1, 1, 0, 1)),
            nn.Conv2d(1, 15, (2, 3), bias=False),
            nn.BatchNorm2d(15),
            nn.ELU(),
            nn.Dropout(self.dropouts[0]),
        )
        self.branches = nn.ModuleList()
        for seconds in (1 / 16, 1 / 8, 1 / 4):
            kernel = max(1, int(seconds * info.sfreq))
            space = _attended(nn.Conv2d(5, 5, (info.n_channels, 1), groups=5, bias=False))
            time = _attended(nn.Conv2d(5, 5, (1, kernel), padding="same", groups=5, bias=False))
            self.branches.append(nn.Sequential(time, space) if self.time_first else nn.Sequential(space, time))
        self.pool = nn.Sequential(nn.AdaptiveAvgPool2d((1, 40)), nn.Dropout(self.dropouts[1]))
        self.mix = _attended(nn.Conv2d(15, 5, 1, bias=False))
        deformable = [DeformableConv(5, 5), DeformableConv(5, 10)] if self.deform else []
        self.temporal = nn.Sequential(*deformable, nn.Dropout(self.dropouts[2]), nn.AdaptiveAvgPool1d(25))
        self.head = nn.Linear(5 * 25, info.n_classes)

    def cam_layers(self) -> dict[str, nn.Module]:
        branches = {f"{kernel} kernel": b for kernel, b in zip(("short", "middle", "long"), self.branches, strict=True)}
        return {"first layer": self.stem, **branches, "mixed branches": self.mix}

    def forward(self, x: Tensor) -> Tensor:
        groups = self.stem(x[:, None]).chunk(3, dim=1)
        maps = torch.cat([branch(group) for branch, group in zip(self.branches, groups, strict=True)], dim=1)
        return self.head(self.temporal(self.mix(self.pool(maps))[:, :, 0]).flatten(1))


class SimAM(nn.Module):
    """Attention without parameters (Yang et al., 2021): it favours the positions that stand out in their map."""

    def forward(self, x: Tensor) -> Tensor:
        distance = (x - x.mean(dim=(2, 3), keepdim=True)).square()
        return x * (distance / (4 * (distance.mean(dim=(2, 3), keepdim=True) + 1e-4)) + 0.5).sigmoid()


class DeformableConv(nn.Module):
    """A depthwise convolution whose every tap reads the input at a learned offset, within the kernel's own reach."""

    def __init__(self, width: int, kernel: int) -> None:
        super().__init__()
        self.taps = nn.Conv1d(width, width, kernel, groups=width)
        self.shifts = nn.Sequential(
            nn.Conv1d(width, width, kernel, groups=width, bias=False),
            nn.PReLU(),
            nn.GroupNorm(1, width, 1e-9),
            nn.Conv1d(width, width * kernel, 1, bias=False),
            nn.PReLU(),
            nn.GroupNorm(1, width * kernel, 1e-9),
        )

    def offsets(self, x: Tensor) -> Tensor:
        """In samples: (trial, map, position, tap)."""
        return rearrange(self.shifts(x), "b (g j) t -> b g t j", g=x.shape[1])

    def forward(self, x: Tensor) -> Tensor:
        offsets = self.offsets(x).to(x.dtype)
        n_positions, kernel = offsets.shape[2:]
        within = (offsets + torch.arange(kernel, device=x.device)).clamp(0, kernel - 1)
        positions = (within + torch.arange(n_positions, device=x.device)[:, None]).flatten(2)
        before = positions.detach().floor().clamp(max=x.shape[2] - 2)
        values = torch.lerp(x.gather(2, before.long()), x.gather(2, before.long() + 1), positions - before)
        assert self.taps.bias is not None
        return (values.view_as(offsets) * self.taps.weight).sum(dim=3) + self.taps.bias[:, None]


def _attended(convolution: nn.Module) -> nn.Sequential:
    return nn.Sequential(convolution, nn.BatchNorm2d(5), nn.ELU(), SimAM())
