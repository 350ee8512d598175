"""Slips in an outside module that a study would not show, but that would spoil its decoder."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from erp_lightning.errors import log, require

_WEIGHT_NOISE = 0.1


@torch.no_grad()
def check_soundness(
    name: str, make: Callable[[], nn.Module], score: Callable[[nn.Module, Tensor], Tensor], probe: Tensor
) -> None:
    """Check that a trial's score depends only on that trial and on the `state_dict`. It reseeds PyTorch."""
    network, restored = make(), make()
    for each in (network, restored):
        score(each, probe)  # lazy layers get their sizes
    for weights in filter(torch.is_floating_point, network.parameters()):
        weights.add_(_WEIGHT_NOISE * torch.randn_like(weights))  # a head that starts at zero would hide everything
    score(network, probe)  # some modules bring their weights back within limits as they run
    restored.load_state_dict(network.state_dict())

    def scores(module: nn.Module, x: Tensor, seed: int = 0) -> Tensor:
        torch.default_generator.manual_seed(seed)
        return score(module, x.clone())

    usual = scores(network, probe)
    require(
        _agree(usual, scores(restored, probe)),
        f"{name} holds random values that are not in its state_dict, so a checkpoint or decoder of it would give "
        "other scores. Keep tensors in nn.Parameter or nn.Buffer, and lists of layers in nn.ModuleList.",
    )
    if not _agree(usual, scores(network, probe, seed=1)):
        log.warning(
            "%s gives a trial another score each time, even in evaluation mode. If that is not meant, look for a "
            "call such as F.dropout(x) that lacks training=self.training.",
            name,
        )
    if not _agree(usual[1:], scores(network, torch.cat([1 - probe[:1], probe[1:]]))[1:]):
        log.warning(
            "In %s, a trial's score depends on the other trials of its batch, so these results will not hold live. "
            "Look for a missing batch_first=True, a softmax over dim=0, or BatchNorm without running statistics.",
            name,
        )


def _agree(first: Tensor, second: Tensor) -> bool:
    return torch.allclose(first, second, rtol=1e-4, atol=1e-6, equal_nan=True)
