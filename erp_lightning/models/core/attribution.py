"""Where in an epoch a network finds its evidence."""

import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import numpy as np
import torch
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.core.model import Arrays

_MOST_TRIALS = 512
_BATCH = 64


def sample_of(part: Part) -> np.ndarray:
    """Evenly spread trials of each class, few enough to analyse in every job."""
    members = [np.flatnonzero(part.labels == label) for label in np.unique(part.labels)]
    thinned = [rows[:: math.ceil(len(rows) * len(members) / _MOST_TRIALS)] for rows in members]
    return np.sort(np.concatenate(thinned))


def batches_of(rows: np.ndarray) -> list[np.ndarray]:
    """Rows in batches whose maps and gradients fit in memory."""
    return np.array_split(rows, math.ceil(len(rows) / _BATCH))


def grad_cam(model: Classifier, layers: Mapping[str, nn.Module], part: Part) -> Arrays:
    """Each class's maps, summed over its correctly classified trials, whose number is in `counts`.

    `cam/NAME` is a layer's Grad-CAM (Selvaraju et al., 2017), (class, channel or 1, sample), and `signed/NAME` the
    same without its ReLU. `input` is gradient times input, which has electrodes even where no layer does.
    """
    sums: dict[str, Tensor] = {}
    for index in batches_of(sample_of(part)):
        epochs = model.as_tensor(part[index]).requires_grad_()
        own = nn.functional.one_hot(torch.from_numpy(part.labels[index]), model.info.n_classes).to(epochs)
        with torch.enable_grad(), _outputs(layers) as outputs:
            logits = model.class_logits(model.standardize(epochs))
            # A class's logit against the others', so that one logit and two mean the same.
            evidence = (own * (logits - logits.mean(dim=1, keepdim=True))).sum()
            to_input, *gradients = torch.autograd.grad(evidence, [epochs, *outputs.values()])
        maps = {"counts": torch.ones(len(index)).to(epochs), "input": to_input * (epochs - model.input_mean)}
        for (name, output), gradient in zip(outputs.items(), gradients, strict=True):
            signed = _weighted_maps(output, gradient)
            signed = nn.functional.interpolate(signed, model.info.n_times, mode="linear")
            maps |= {f"cam/{name}": signed.relu(), f"signed/{name}": signed}
        correct = own * (logits.argmax(dim=1) == own.argmax(dim=1))[:, None]
        sums = {
            name: sums.get(name, 0) + torch.tensordot(correct.T, values.detach(), 1) for name, values in maps.items()
        }
    return {name: values.numpy(force=True) for name, values in sums.items()}


@contextmanager
def last_features(head: nn.Module | None) -> Iterator[list[Tensor]]:
    """Collect what a classifying layer sees, batch by batch."""
    seen: list[Tensor] = []
    with ExitStack() as hooks:
        if head is not None:
            hooks.enter_context(head.register_forward_pre_hook(lambda _, x: seen.append(x[0].detach().flatten(1))))
        yield seen


def _weighted_maps(maps: Tensor, gradient: Tensor) -> Tensor:
    weighted = (gradient.mean(dim=tuple(range(2, maps.ndim)), keepdim=True) * maps).sum(dim=1)
    return weighted.reshape(len(maps), -1, maps.shape[-1])


@contextmanager
def _outputs(layers: Mapping[str, nn.Module]) -> Iterator[dict[str, Tensor]]:
    outputs: dict[str, Tensor] = {}
    with ExitStack() as hooks:
        for name, layer in layers.items():
            hooks.enter_context(layer.register_forward_hook(lambda _, __, out, name=name: outputs.update({name: out})))
        yield outputs
