"""Switching a model to its fast forms, once they have agreed with its plain layers."""

import copy
import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

FastForms = Mapping[type[nn.Module], Callable[..., Tensor]]
"""For a type of layer, a function of such a layer and its inputs that gives the layer's output."""

TOLERANCE = 1e-6
"""In double precision, as a share of the largest output or of the largest gradient."""
_LOUDNESS = (1.0, 1.0, 1.0, 1.0, 1.0, 30.0)  # of each probe trial; the last one reaches limits that others never meet
_DISTURBANCE = 0.1  # added to the parameters, so that none that starts at 0 or 1 hides a difference
_NO_EPSILON = 1e-14


class _Response(NamedTuple):
    """What a model does with the probe batch."""

    outputs: Tensor
    gradients: Tensor
    dropouts: list[tuple[nn.Module, int]]  # each dropout layer that was called, with the size of its input


def use(model: nn.Module, forms: FastForms) -> None:
    """Run each layer through the form for its type or for the `forward` that it inherits, if there is one."""
    for layer in model.modules():
        if isinstance(vars(layer).get("forward"), _FastForward):
            del layer.forward
        defines_forward = next(kind for kind in type(layer).__mro__ if "forward" in vars(kind))
        form = forms.get(type(layer)) or forms.get(defines_forward)
        if form and "forward" not in vars(layer):
            layer.forward = _FastForward(form, layer)


class _FastForward(functools.partial[Tensor]):
    """A fast form that stands in for one layer's `forward`."""


def agree(model: Any, forms: FastForms) -> bool:
    """Whether the forms give the model's own outputs and gradients on a probe batch, in training and in evaluation.

    The probe runs on a copy, with dropout off and with no epsilon in batch normalisation.
    """
    with torch.random.fork_rng(devices=[]), torch.inference_mode(False), torch.enable_grad():
        torch.default_generator.manual_seed(0)
        try:
            subject = _prepared_copy(model)
            noise = torch.randn(len(_LOUDNESS), model.info.n_channels, model.info.n_times).double()
            epochs = subject.input_mean + subject.input_std * noise * torch.tensor(_LOUDNESS)[:, None, None]
            x = subject.standardize(epochs).detach()
            return all(_agree_on(subject.train(training), forms, x) for training in (True, False))
        except Exception:  # the model no longer has the layers that a fast form expects
            return False


def _prepared_copy(model: Any) -> Any:
    subject = copy.deepcopy(model).double().requires_grad_()
    for weights in subject.parameters():
        weights.data += _DISTURBANCE * torch.randn_like(weights)
    for layer in subject.modules():
        if type(layer) is nn.Dropout:
            layer.p = 0
        if isinstance(layer, nn.BatchNorm1d | nn.BatchNorm2d):
            layer.eps = _NO_EPSILON
    return subject


def _agree_on(model: nn.Module, forms: FastForms, x: Tensor) -> bool:
    plain, fast = _respond(model, {}, x), _respond(model, forms, x)
    same_values = _close(plain.outputs, fast.outputs) and _close(plain.gradients, fast.gradients)
    return same_values and plain.dropouts == fast.dropouts


def _respond(model: nn.Module, forms: FastForms, x: Tensor) -> _Response:
    use(model, forms)
    dropouts: list[tuple[nn.Module, int]] = []
    hooks = [
        layer.register_forward_hook(lambda layer, _, output: dropouts.append((layer, output.numel())))
        for layer in model.modules()
        if isinstance(layer, nn.Dropout)
    ]
    torch.default_generator.manual_seed(0)  # any other random layer draws the same numbers each time
    outputs = model(x)
    for hook in hooks:
        hook.remove()
    direction = torch.arange(outputs.numel()).view(outputs.shape).to(outputs).cos()
    gradients = torch.autograd.grad(outputs, list(model.parameters()), direction, materialize_grads=True)
    return _Response(outputs.detach(), torch.cat([gradient.flatten() for gradient in gradients]), dropouts)


def _close(plain: Tensor, fast: Tensor) -> bool:
    return plain.shape == fast.shape and bool((plain - fast).abs().max() <= TOLERANCE * plain.abs().max())
