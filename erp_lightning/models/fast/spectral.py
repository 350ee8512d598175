"""Mixing channels and filtering in time, with "same" padding, as one product of spectra.

That equals the convolution, since the period leaves room for the kernel. The transforms are matrix products, which at
these sizes beat an FFT. Measuring time from the epoch's middle halves them, as cosines then see only the signal's even
part and sines its odd part.
"""

import functools
from typing import NamedTuple

import torch
from einops import rearrange
from torch import Tensor


class _Transforms(NamedTuple):
    """Fourier matrices for the cosines or for the sines."""

    of_signal: Tensor  # (frequency, sample of the late half)
    of_kernel: Tensor  # (frequency, tap)
    back: Tensor  # (sample of the late half, frequency)


def sample_order(n_times: int) -> Tensor:
    """The sample that each row of `mix_and_filter` belongs to: from the middle onward, then from the middle back."""
    return torch.cat([torch.arange(n_times // 2, n_times), torch.arange(n_times // 2).flip(0)])


def mix_and_filter(x: Tensor, mixing: Tensor, kernels: Tensor) -> Tensor:
    """From epochs, weights (map, channel) and kernels (map, tap) to (sample, map, trial), in `sample_order`."""
    _, n_channels, n_times = x.shape
    cosines, sines = _transforms(n_times, kernels.shape[1], x.dtype)
    n_late = len(cosines.back)
    late = rearrange(x[..., -n_late:], "b c t -> (c b) t")
    early = rearrange(x[..., :n_late].flip(2), "b c t -> (c b) t")
    parts = [cosines.of_signal @ (late + early).T, sines.of_signal @ (late - early).T]
    spectrum = torch.cat([part.unflatten(1, (n_channels, -1)) for part in parts], dim=1)

    real = (cosines.of_kernel @ kernels.T)[..., None] * mixing
    imaginary = (sines.of_kernel @ kernels.T)[..., None] * mixing
    even = cosines.back @ (torch.cat([real, imaginary], dim=2) @ spectrum).flatten(1)
    odd = sines.back @ (torch.cat([-imaginary, real], dim=2) @ spectrum).flatten(1)
    shared = n_times % 2  # an odd length has its middle sample in both halves
    return rearrange(torch.cat([even + odd, (even - odd)[shared:]]), "t (m b) -> t m b", m=len(mixing))


@functools.cache
@torch.inference_mode(False)
def _transforms(n_times: int, n_taps: int, dtype: torch.dtype) -> list[_Transforms]:
    period = n_times + n_taps // 2
    if period % 2 == 0:  # an odd period has no Nyquist frequency, which would need a weight of its own
        period += 1
    frequencies = torch.arange(period // 2 + 1).double() * 2 * torch.pi / period
    late = torch.arange(n_times // 2, n_times).double() - (n_times - 1) / 2
    taps = torch.arange(n_taps).double() - (n_taps - 1) // 2
    weights = torch.where(frequencies > 0, 2.0, 1.0).double() / period
    halved_middle = torch.where(late == 0, 0.5, 1.0)
    return [
        _Transforms(
            of_signal=(wave(frequencies.outer(late)) * halved_middle).to(dtype),
            of_kernel=(wave(frequencies.outer(taps)) * weights[:, None]).to(dtype),
            back=wave(late.outer(frequencies)).to(dtype),
        )
        for wave in (torch.cos, torch.sin)
    ]
