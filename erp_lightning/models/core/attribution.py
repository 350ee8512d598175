"""Where in an epoch a network finds its evidence."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.core.model import Arrays

_MOST_TRIALS = 512
_BATCH = 64


class Layer(NamedTuple):
    """A layer for Grad-CAM to look at."""

    module: nn.Module
    arrange: Callable[[Tensor], Tensor] = lambda maps: maps
    """Makes its output (trial, map, sample) or (trial, map, channel, sample), if it is neither."""


def sample_of(part: Part) -> np.ndarray:
    """Evenly spread trials of each class, few enough to analyse in every job."""
    members = [np.flatnonzero(part.labels == label) for label in np.unique(part.labels)]
    return np.sort(np.concatenate([rows[:: -(-len(rows) * len(members) // _MOST_TRIALS)] for rows in members]))


def grad_cam(model: Classifier, layers: Mapping[str, Layer], part: Part) -> Arrays:
    """Each class's maps, summed over its correctly classified trials, whose number is in `counts`.

    `cam/NAME` is a layer's Grad-CAM (Selvaraju et al., 2017), (class, channel or 1, sample), and `signed/NAME` the
    same without its ReLU. `input` is gradient times input, which has electrodes even where no layer does.
    """
    sums: dict[str, Tensor] = {}
    rows = sample_of(part)
    for index in np.array_split(rows, -(-len(rows) // _BATCH)):
        epochs = torch.from_numpy(part[index]).to(model.input_mean).requires_grad_()
        own = nn.functional.one_hot(torch.from_numpy(part.labels[index]), model.info.n_classes).to(epochs)
        with torch.enable_grad(), _outputs(layers) as outputs:
            logits = model.class_logits(model.standardize(epochs))
            # A class's logit against the others', so that one logit and two mean the same.
            evidence = (own * (logits - logits.mean(dim=1, keepdim=True))).sum()
            to_input, *gradients = torch.autograd.grad(evidence, [epochs, *outputs.values()])
        maps = {"counts": torch.ones(len(index)).to(epochs), "input": to_input * (epochs - model.input_mean)}
        for (name, output), gradient in zip(outputs.items(), gradients, strict=True):
            signed = _weighted_maps(layers[name].arrange(output), layers[name].arrange(gradient))
            signed = nn.functional.interpolate(signed, model.info.n_times, mode="linear")
            maps |= {f"cam/{name}": signed.relu(), f"signed/{name}": signed}
        correct = own * (logits.argmax(dim=1) == own.argmax(dim=1))[:, None]
        sums = {
            name: sums.get(name, 0) + torch.tensordot(correct.T, values.detach(), 1) for name, values in maps.items()
        }
    return {name: values.numpy(force=True) for name, values in sums.items()}


def last_features(model: Classifier, head: nn.Module, part: Part) -> Arrays:
    """What the classifying layer sees of some trials, with their labels."""
    rows, seen = sample_of(part), []
    with head.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].flatten(1))):
        for index in np.array_split(rows, -(-len(rows) // _BATCH)):
            model.logits(torch.from_numpy(part[index]))
    return {"values": torch.cat(seen).half().numpy(force=True), "labels": part.labels[rows]} if seen else {}


def _weighted_maps(maps: Tensor, gradient: Tensor) -> Tensor:
    weighted = (gradient.mean(dim=tuple(range(2, maps.ndim)), keepdim=True) * maps).sum(dim=1)
    return weighted.reshape(len(maps), -1, maps.shape[-1])


@contextmanager
def _outputs(layers: Mapping[str, Layer]) -> Iterator[dict[str, Tensor]]:
    outputs: dict[str, Tensor] = {}
    with ExitStack() as hooks:
        for name, layer in layers.items():
            hooks.enter_context(
                layer.module.register_forward_hook(lambda _, __, out, name=name: outputs.update({name: out}))
            )
        yield outputs
