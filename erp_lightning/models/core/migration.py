"""Opening the weights of format 1, in which the networks' layers were stored in their merged forms."""

from typing import Any

import torch
from torch import Tensor, nn

# For a class of layer: how the names of its weights began, and how they begin now.
_RENAMED = {
    "EEGNetLayers": {
        "gain": "temporal_norm.weight",
        "offset": "temporal_norm.bias",
        "first.0.": "spatial_norm.",
        "second.0.": "separable_norm.",
    },
    "ERPXTTN": {
        "attention_norm.": "self_attention.norm.",
        "attention_in.": "self_attention.query_key_value.",
        "attention_out.": "self_attention.output.",
        **{f"{name}.": f"cross_attention.{name}." for name in ("query_norm", "query", "key_norm", "key")},
    },
    "STCapsNet": {"attention.": "attention.parallel.", "merge.": "attention.merge."},
}


def upgrade_state(model: nn.Module, state: dict[str, Any], version: int) -> dict[str, Any]:
    """Stored weights under the names and in the shapes that the model has now."""
    if version > 1:
        return state
    current = dict(model.named_parameters())
    upgraded = {}
    for old, new in _new_names(model, state).items():
        upgraded[new] = _shaped_like(current[new], state[old]) if new in current else state[old]
    for name, layer in model.named_modules():
        if type(layer).__name__ == "EEGNetLayers":
            # Format 1 had no statistics for the first BatchNorm. These make it pass its input on unchanged.
            norm: Any = layer.temporal_norm
            upgraded[f"{name}.temporal_norm.running_mean"] = torch.zeros(norm.num_features)
            upgraded[f"{name}.temporal_norm.running_var"] = torch.full((norm.num_features,), 1 - norm.eps)
            upgraded[f"{name}.temporal_norm.num_batches_tracked"] = torch.tensor(0)
    return upgraded


def upgrade_checkpoint(model: nn.Module, checkpoint: dict[str, Any]) -> None:
    """Upgrade a Lightning checkpoint in place, with the optimiser's state, which counts parameters by their order."""
    version, state = checkpoint["erp_lightning"]["format"], checkpoint["state_dict"]
    if version > 1:
        return
    current = dict(model.named_parameters())
    earlier_order = [name for name in _new_names(model, state).values() if name in current]
    places = {name: place for place, name in enumerate(current)}
    for optimizer in checkpoint.get("optimizer_states", []):
        if sum(len(group["params"]) for group in optimizer["param_groups"]) == len(current):
            by_name = {earlier_order[place]: moments for place, moments in optimizer["state"].items()}
            optimizer["state"] = {
                places[name]: {kind: _shaped_like(current[name], values) for kind, values in moments.items()}
                for name, moments in by_name.items()
            }
    checkpoint["state_dict"] = upgrade_state(model, state, version)


def _new_names(model: nn.Module, state: dict[str, Any]) -> dict[str, str]:
    beginnings: dict[str, str] = {}
    for name, layer in model.named_modules():
        prefix = f"{name}." if name else ""
        for cls in type(layer).__mro__:
            if cls.__module__.startswith("erp_lightning."):
                beginnings |= {prefix + old: prefix + new for old, new in _RENAMED.get(cls.__name__, {}).items()}
    names = {name: name for name in state}
    for old, new in beginnings.items():
        names |= {name: new + name.removeprefix(old) for name in state if name.startswith(old)}
    return names


def _shaped_like(parameter: Tensor, values: Any) -> Any:
    """Kernels gained axes of length 1. Anything else, such as an optimiser's step count, stays as it is."""
    fits = torch.is_tensor(values) and values.ndim > 0 and values.numel() == parameter.numel()
    return values.reshape(parameter.shape) if fits else values
