"""The networks layer by layer, as their papers give them. They share a fast form's weights."""

import torch
from torch import nn


def eegnet(layers, n_channels, pools, eps=1e-5):
    """EEGNet in its published order, for input (trial, 1, channel, sample), without dropout."""
    n_temporal, _, n_taps = layers.temporal.weight.shape
    n_maps, _, n_separable = layers.depthwise.weight.shape
    plain = nn.Sequential(
        nn.Conv2d(1, n_temporal, (1, n_taps), padding="same", bias=False),
        nn.BatchNorm2d(n_temporal),
        nn.Conv2d(n_temporal, n_maps, (n_channels, 1), groups=n_temporal, bias=False),
        nn.BatchNorm2d(n_maps, eps=eps),
        nn.ELU(),
        nn.AvgPool2d((1, pools[0])),
        nn.Conv2d(n_maps, n_maps, (1, n_separable), padding="same", groups=n_maps, bias=False),
        nn.Conv2d(n_maps, n_maps, 1, bias=False),
        nn.BatchNorm2d(n_maps),
        nn.ELU(),
        nn.AvgPool2d((1, pools[1])),
        nn.Flatten(),
        nn.Linear(*layers.head.weight.shape[::-1]),
    ).double()
    fast = [layers.temporal.weight, layers.gain, layers.offset, layers.spatial.weight, *layers.first.parameters()]
    fast += [layers.depthwise.weight, layers.pointwise.weight, *layers.second.parameters(), *layers.head.parameters()]
    for mine, theirs in zip(plain.parameters(), fast, strict=True):
        mine.data = theirs.data.clone().view(mine.shape)
    return plain, fast


def erp_xttn(model, x):
    """The logit from PyTorch's own attention, with queries and keys formed in full, without dropout."""

    def patches(signals):
        return signals.unfold(2, 8, 8).permute(0, 2, 1, 3).flatten(2)

    z = model.embed(patches(x)) + model.position
    normed = model.attention_norm(z).transpose(0, 1)
    attended, _ = nn.functional.multi_head_attention_forward(
        normed, normed, normed, 64, 4, model.attention_in.weight, model.attention_in.bias, None, None, False, 0.0,
        model.attention_out.weight, model.attention_out.bias,
    )  # fmt: skip
    z = z + attended.transpose(0, 1)
    homes = [(start + stop) // 2 // 8 for start, stop, _ in model.windows]
    prototypes = model.embed(patches(model.prototypes)).mean(dim=1) + model.position[homes]
    queries = model.query(model.query_norm(z)).unflatten(-1, (4, 16))
    keys = model.key(model.key_norm(prototypes)).unflatten(-1, (4, 16))
    routing = (torch.einsum("bnhe,khe->bhnk", queries, keys) / 4).clamp(-10, 10).softmax(dim=-1).mean(dim=1)
    return model.head(routing.flatten(1))
