"""EEGNet's spatial and temporal filters in one step, in the form that is faster for few channels or for many.

Both take epochs, weights (map, channel) and kernels (kernel, tap) that consecutive maps share. Both return
(sample, map, trial), with the samples in their `order`.
"""

import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.models.core.layers import filter_same, mix_channels


class DirectFilter(nn.Module):
    """Mixes the channels first, so that their number hardly matters."""

    def __init__(self, n_times: int, _: int) -> None:
        super().__init__()
        self.order = torch.arange(n_times)

    def forward(self, x: Tensor, mixing: Tensor, kernels: Tensor) -> Tensor:
        maps = filter_same(mix_channels(mixing, rearrange(x, "b c t -> c b t")), kernels)
        return maps.flatten(0, 1).T.contiguous().unflatten(1, maps.shape[:2])


class SpectralFilter(nn.Module):
    """Mixes channels and filters in time, with "same" padding, as a product of spectra.

    That equals the convolution, since the period leaves room for the kernel. The transforms are matrix products,
    which at these sizes beat an FFT; measuring time from the epoch's middle halves them, as cosines then see only
    the signal's even part and sines its odd part.
    """

    def __init__(self, n_times: int, n_taps: int) -> None:
        super().__init__()
        period, self._n_early = (n_times + n_taps // 2) | 1, n_times // 2
        frequencies = torch.arange(period // 2 + 1).double() * 2 * torch.pi / period
        late = torch.arange(self._n_early, n_times) - (n_times - 1) / 2
        on_signal, on_taps = (frequencies.outer(t.double()) for t in (late, torch.arange(n_taps) - (n_taps - 1) // 2))
        weights = torch.where(frequencies > 0, 2.0, 1.0).double() / period
        halved_middle = torch.where(late == 0, 0.5, 1.0)
        # Kept in double precision, outside the module's state, and cast when they are used.
        self._exact = (
            *(wave(on_signal) * halved_middle for wave in (torch.cos, torch.sin)),
            *(wave(on_taps) * weights[:, None] for wave in (torch.cos, torch.sin)),
            *(wave(on_signal).T.contiguous() for wave in (torch.cos, torch.sin)),
        )
        self._cast = tuple(matrix.float() for matrix in self._exact)
        self.order = torch.cat([torch.arange(self._n_early, n_times), torch.arange(self._n_early).flip(0)])
        """The sample that each row of the output belongs to: from the middle onward, then from the middle back."""

    def forward(self, x: Tensor, mixing: Tensor, kernels: Tensor) -> Tensor:
        kernels = kernels.repeat_interleave(len(mixing) // len(kernels), dim=0)
        if (self._cast[0].dtype, self._cast[0].device) != (x.dtype, x.device):
            self._cast = tuple(matrix.to(x) for matrix in self._exact)
        to_cos, to_sin, taps_cos, taps_sin, from_cos, from_sin = self._cast
        n_channels, n_late = x.shape[1], to_cos.shape[1]
        late, early = (part.transpose(0, 1).flatten(0, 1) for part in (x[..., -n_late:], x[..., :n_late].flip(2)))
        spectrum = torch.cat(
            [
                (basis @ part.T).unflatten(1, (n_channels, -1))
                for basis, part in ((to_cos, late + early), (to_sin, late - early))
            ],
            1,
        )
        a, b = ((basis @ kernels.T)[..., None] * mixing for basis in (taps_cos, taps_sin))
        even = from_cos @ (torch.cat([a, b], dim=2) @ spectrum).flatten(1)
        odd = from_sin @ (torch.cat([-b, a], dim=2) @ spectrum).flatten(1)
        return rearrange(
            torch.cat([even + odd, (even - odd)[n_late - self._n_early :]]), "t (m b) -> t m b", m=len(mixing)
        )
