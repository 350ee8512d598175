"""The building blocks of EEG2ERP. Signals are (batch, width, sample)."""

import math

import torch
from torch import Tensor, nn

MOST_TRIALS = 585  # larger counts of trials share this one's embedding
N_HEADS = 8
_FEEDFORWARD_FACTOR = 4
_DROPOUT = 0.1
_POSITION_STD = 0.02
_LEAST_SPREAD = 1e-6


def _instance_norm(width: int) -> nn.Module:
    return nn.GroupNorm(width, width)  # the same as an affine InstanceNorm1d, and faster


class Unit(nn.Module):
    """A gated convolution, or without the gate a plain one; with a skip connection if the widths allow."""

    def __init__(self, n_in: int, n_out: int, gated: bool) -> None:
        super().__init__()
        self.gated = gated
        self.skips = n_in == n_out
        n_maps = 2 * n_out if gated else n_out  # a gate for each signal
        self.convolution = nn.Conv1d(n_in, n_maps, kernel_size=3, padding=1, bias=False)
        self.norm = _instance_norm(n_out)

    def forward(self, x: Tensor) -> Tensor:
        if self.gated:
            gate, signal = self.convolution(x).chunk(2, dim=1)
            out = self.norm(gate).sigmoid() * signal
        else:
            out = self.norm(self.convolution(x).relu())
        return out + x if self.skips else out


def block(n_in: int, width: int, n_out: int, gated: bool) -> nn.Sequential:
    """Three units in a row.

    Args:
        n_in: The width of the input.
        width: The width between the units.
        n_out: The width of the output.
        gated: Whether the units have gates.

    Returns:
        Layers that keep a signal's length.
    """
    return nn.Sequential(Unit(n_in, width, gated), Unit(width, width, gated), Unit(width, n_out, gated))


class Resample(nn.Module):
    """Halves or doubles the length. In the gated form, the interpolated input is added."""

    def __init__(self, width: int, up: bool, gated: bool) -> None:
        super().__init__()
        self.gated = gated
        convolution = nn.ConvTranspose1d if up else nn.Conv1d
        strided = [convolution(width, width, kernel_size=2, stride=2, bias=False), nn.ReLU(), _instance_norm(width)]
        body = block(width, width, width, gated)
        self.layers = nn.Sequential(*strided, body) if up else nn.Sequential(body, *strided)

    def forward(self, x: Tensor) -> Tensor:
        out = self.layers(x)
        return out + stretch(x, out.shape[2]) if self.gated else out


def stretch(x: Tensor, length: int) -> Tensor:
    """Resample by linear interpolation.

    Args:
        x: (batch, width, sample).
        length: The number of samples wanted.

    Returns:
        (batch, width, length).
    """
    return nn.functional.interpolate(x, length, mode="linear")


class Transformer(nn.Module):
    """Encoder layers over time, each with a table of positions of its own."""

    def __init__(self, width: int, depth: int, length: int) -> None:
        super().__init__()
        self.positions = nn.Parameter(_POSITION_STD * torch.randn(depth, length, width))
        self.layers = nn.ModuleList(
            nn.TransformerEncoderLayer(width, N_HEADS, _FEEDFORWARD_FACTOR * width, _DROPOUT, "gelu", batch_first=True)
            for _ in range(depth)
        )

    def forward(self, x: Tensor) -> Tensor:
        tokens = x.mT
        for layer, position in zip(self.layers, self.positions, strict=True):
            tokens = layer(tokens + position)
        return tokens.mT


class Count(nn.Module):
    """Adds an embedding of how many trials were averaged. For one trial it is exactly zero."""

    def __init__(self, size: int, width: int, length: int) -> None:
        super().__init__()
        self.frequencies = nn.Buffer(math.pi / MOST_TRIALS ** (torch.arange(1, size + 1) / size), persistent=False)
        self.log_scale = nn.Parameter(torch.zeros(()))
        self.linear = nn.Linear(size, 2 * width * length, bias=False)
        self.norm = nn.LayerNorm(width * length)

    def waves(self, counts: Tensor) -> Tensor:
        """Cosines of the counts, at falling frequencies.

        Args:
            counts: How many trials are in each average, (batch,).

        Returns:
            (batch, size). For one trial they are all 1.
        """
        return ((counts.clamp(max=MOST_TRIALS)[:, None] - 1) * self.frequencies).cos()

    def forward(self, x: Tensor, counts: Tensor) -> Tensor:
        waves = self.waves(counts)
        spread = waves.var(dim=1, keepdim=True).sqrt()
        standardized = (waves - waves.mean(dim=1, keepdim=True)) / (spread + _LEAST_SPREAD)
        gate, signal = self.linear(standardized * self.log_scale.exp()).chunk(2, dim=1)
        return x + (self.norm(gate).sigmoid() * signal).view(x.shape)
