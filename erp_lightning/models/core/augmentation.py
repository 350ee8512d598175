"""Random changes to whole batches (trial, channel, sample), on their device."""

import torch
from torch import Tensor, nn


def shift_in_time(x: Tensor, most: int) -> Tensor:
    """Shift each trial by its own whole number of samples from -most to most, filling with zeros."""
    if not most:
        return x
    shifts = torch.randint(2 * most + 1, (len(x),), device=x.device)
    every_shift = nn.functional.pad(x, (most, most)).unfold(2, x.shape[2], 1)
    return every_shift[torch.arange(len(x), device=x.device), :, shifts]


def add_noise(x: Tensor, std: float) -> Tensor:
    """Add Gaussian noise."""
    return torch.add(x, torch.randn_like(x), alpha=std) if std else x


def mix_up(x: Tensor, shares: Tensor, alpha: float) -> tuple[Tensor, Tensor]:
    """Blend each trial and its labels (trial, class) with a partner from the batch, by one ratio for all."""
    if not alpha:
        return x, shares
    ratio, partners = float(torch.distributions.Beta(alpha, alpha).sample()), torch.randperm(len(x), device=x.device)
    return x[partners].lerp(x, ratio), shares[partners].lerp(shares, ratio)
