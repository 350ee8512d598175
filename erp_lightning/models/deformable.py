"""The deformable ERP network (Jalilpour and Müller-Putz, 2025, doi:10.1016/j.engappai.2024.109642)."""

import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.models.core.layers import ELU, Dropout, filter_same
from erp_lightning.models.core.network import Network

__all__ = ["Deformable"]


class Deformable(Network):
    """Three branches of depthwise filters with SimAM attention, then two deformable convolutions.

    Args:
        deform: False removes the deformable convolutions: the paper's first ablation.
        time_first: Filter time before space in each branch: the paper's second ablation.
        dropouts: DESCRIBE
    """

    deform: bool = True
    time_first: bool = False
    dropouts: tuple[float, float, float] = (0.3, 0.65, 0.5)

    citation = "Jalilpour and Müller-Putz, 2025, doi:10.1016/j.engappai.2024.109642"

    def build(self, info: FoldInfo) -> None:
        first, second, third = map(Dropout, self.dropouts)
        # This layer mixes electrodes that are neighbours in the array, so their order is part of the model.
        self.stem = nn.Sequential(
            nn.ZeroPad2d((1, 1, 0, 1)), nn.Conv2d(1, 15, (2, 3), bias=False), nn.BatchNorm2d(15), ELU(), first
        )
        self.branches = nn.ModuleList()
        for divisor in (16, 8, 4):
            space, time = (
                _attended(_OverChannels(info.n_channels)),
                _attended(_OverTime(max(1, int(info.sfreq // divisor)))),
            )
            self.branches.append(nn.Sequential(time, space) if self.time_first else nn.Sequential(space, time))
        self.pool = nn.Sequential(_AdaptiveMean(info.n_times, 40), second)
        self.mix = _attended(nn.Conv2d(15, 5, 1, bias=False))
        deformable = [DeformableConv(5, 5), DeformableConv(5, 10)] if self.deform else []
        self.temporal = nn.Sequential(*deformable, third, _AdaptiveMean(27 if self.deform else 40, 25))
        self.head = nn.Linear(125, info.n_classes)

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
            *(nn.Conv1d(width, width, kernel, groups=width, bias=False), nn.PReLU(), nn.GroupNorm(1, width, 1e-9)),
            *(nn.Conv1d(width, width * kernel, 1, bias=False), nn.PReLU(), nn.GroupNorm(1, width * kernel, 1e-9)),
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


class _OverChannels(nn.Conv2d):
    """A depthwise convolution over all electrodes, as the matrix product that it is."""

    def __init__(self, n_channels: int) -> None:
        super().__init__(5, 5, (n_channels, 1), groups=5, bias=False)

    def forward(self, input: Tensor) -> Tensor:
        return self.weight[..., 0] @ input


class _OverTime(nn.Conv1d):
    """A depthwise convolution in time, with "same" padding."""

    def __init__(self, kernel: int) -> None:
        super().__init__(5, 5, kernel, groups=5, bias=False)

    def forward(self, input: Tensor) -> Tensor:
        maps = filter_same(rearrange(input, "b m c t -> m (b c) t"), self.weight[:, 0])
        return rearrange(maps, "m (b c) t -> b m c t", c=input.shape[2]).contiguous()


class _AdaptiveMean(nn.Module):
    """Adaptive average pooling of the last axis, as the fixed matrix that it is for a known length."""

    def __init__(self, n_times: int, size: int) -> None:
        super().__init__()
        self.matrix = nn.Buffer(nn.functional.adaptive_avg_pool1d(torch.eye(n_times), size), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        return x @ self.matrix


def _attended(convolution: nn.Module) -> nn.Sequential:
    return nn.Sequential(convolution, nn.BatchNorm2d(5), ELU(), SimAM())
