"""Fast forms of PyTorch's own layers in a network that we do not know. Any unusual layer runs as it is."""

from einops import rearrange
from torch import Tensor, nn

from erp_lightning.models.fast import layers
from erp_lightning.models.fast.checking import FastForms
from erp_lightning.models.fast.filters import filter_same

_MOST_SAMPLES_PER_TAP = 8  # a shorter kernel is faster as a convolution
_MOST_SAMPLES_TO_POOL = 256  # the matrix that pools grows with the square of the length


def dropout(layer: nn.Dropout, x: Tensor) -> Tensor:
    """A caller may rely on a layer that works in place."""
    return nn.Dropout.forward(layer, x) if layer.inplace else layers.dropout(layer, x)


def elu(layer: nn.ELU, x: Tensor) -> Tensor:
    """Our ELU has no `alpha`, and does not work in place."""
    return nn.ELU.forward(layer, x) if layer.inplace or layer.alpha != 1 else layers.elu(layer, x)


def convolution(layer: nn.Conv2d, x: Tensor) -> Tensor:
    """Most EEG networks begin with long filters over time and then mix the channels. Both are matrix products."""
    if x.ndim != 4 or layer.stride != (1, 1) or layer.dilation != (1, 1) or layer.padding_mode != "zeros":
        return nn.Conv2d.forward(layer, x)
    (n_trials, n_maps, n_channels, n_times), (height, n_taps) = x.shape, layer.kernel_size
    if n_maps == height == 1 and layer.padding == "same" and n_times <= _MOST_SAMPLES_PER_TAP * n_taps:
        copies = x.reshape(1, -1, n_times).expand(layer.out_channels, -1, -1)
        maps = rearrange(filter_same(copies, layer.weight[:, 0, 0]), "m (b c) t -> b m c t", b=n_trials).contiguous()
    elif layer.groups == n_maps > 1 and (height, n_taps) == (n_channels, 1) and layer.padding in ("valid", (0, 0)):
        maps = (layer.weight.reshape(n_maps, -1, n_channels) @ x).view(n_trials, -1, 1, n_times)
    else:
        return nn.Conv2d.forward(layer, x)
    return maps if layer.bias is None else maps + layer.bias[:, None, None]


def average_pool(layer: nn.AvgPool2d, x: Tensor) -> Tensor:
    """Only pooling over time, with no padding, is a product with one matrix."""
    size, stride = layer.kernel_size, layer.stride
    is_over_time = isinstance(size, tuple) and isinstance(stride, tuple) and size[0] == stride[0] == 1
    is_plain = layer.padding in (0, (0, 0)) and not layer.ceil_mode and layer.divisor_override is None
    if is_over_time and is_plain and x.shape[-1] <= _MOST_SAMPLES_TO_POOL:
        return layers.average_pool(layer, x)
    return nn.AvgPool2d.forward(layer, x)


STOCK_FAST_FORMS: FastForms = {nn.Dropout: dropout, nn.ELU: elu, nn.Conv2d: convolution, nn.AvgPool2d: average_pool}
