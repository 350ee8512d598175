"""Fast forms of the attention in ERP-XTTN and ST-CapsNet."""

from typing import Any

import torch
from einops import rearrange
from torch import Tensor


def folded_keys(block: Any, tokens: Tensor, prototypes: Tensor) -> Tensor:
    """key·(W z + b) = (key W)·z + key·b, so the few keys fold into the query map and no query is ever formed."""
    keys = rearrange(block.key(block.key_norm(prototypes)), "k (h e) -> h k e", h=block.n_heads)
    keys = keys * keys.shape[-1] ** -0.5
    weight = keys @ rearrange(block.query.weight, "(h e) d -> h e d", h=block.n_heads)
    bias = keys @ rearrange(block.query.bias, "(h e) -> h e 1", h=block.n_heads)
    products = weight @ rearrange(block.query_norm(tokens), "b n d -> d (b n)") + bias
    return products.unflatten(2, tokens.shape[:2])


def summed_weights(block: Any, x: Tensor) -> Tensor:
    """Each module's output is x times two sets of weights, so their weighted sum is x times one matrix."""
    over_channels, over_time = zip(*(module.weights(x) for module in block.parallel), strict=True)
    weighted = torch.stack(over_channels, dim=1) * block.merge.weight.T
    return x * (weighted.mT @ torch.stack(over_time, dim=1)) + block.merge.bias
