"""Any PyTorch module as a network of ours."""

import warnings
from typing import Any, Literal

import mne
import numpy as np
import torch
from einops import rearrange, reduce
from torch import Tensor, nn

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.names import channel_key
from erp_lightning.data.positions import scalp_positions
from erp_lightning.errors import InputError, require
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast.stock import STOCK_FAST_FORMS
from erp_lightning.models.outside.blueprints import built, one_line, parameters_of
from erp_lightning.models.outside.changes import changed_paths, code_digests
from erp_lightning.models.outside.importing import imported

__all__ = ["OutsideNetwork"]

# For each property of the data: the arguments that mean it, and those that do only if they have no default.
_SHAPE_ARGUMENTS = {
    "n_channels": (
        "n_chans n_channels num_channels n_electrodes num_electrodes",
        "in_channels in_chans channels chans",
    ),
    "n_times": ("n_times n_timepoints", "n_samples num_samples samples seq_len"),
    "n_classes": ("n_outputs n_classes num_classes nb_classes", "out_features classes"),
    "sfreq": ("sfreq sampling_rate", "fs"),
}
_PROBE_TRIALS = 3
_HEAD_RADIUS = 0.095  # in metres
_LEAST_PROBABILITY = 1e-7
_KEEP_THE_SCALE = ("View", "Reshape", "UnsafeView", "Squeeze", "Unsqueeze", "Permute", "Transpose", "Clone", "Mean")


class OutsideNetwork(Network):
    """The adapter that is used when `class_path` names a plain PyTorch module, such as one of braindecode's.

    Args:
        wraps: The module's `class_path` and `init_args`. The numbers of channels, samples and classes, and the rate,
            come from the data.
        output: What the module returns. Log-probabilities count as logits. `auto` takes the output of a final
            softmax or sigmoid for probabilities.
    """

    wraps: dict  # type: ignore[type-arg]  # with type arguments, jsonargparse would build the classes in it
    output: Literal["auto", "logits", "probabilities"] = "auto"

    fast_forms = STOCK_FAST_FORMS

    def build(self, info: FoldInfo) -> None:
        probe = torch.randn(_PROBE_TRIALS, info.n_channels, info.n_times, generator=torch.Generator().manual_seed(0))
        faults = []
        for takes_images in (False, True):
            self._takes_images = takes_images
            with torch.inference_mode(False), torch.enable_grad(), warnings.catch_warnings(action="ignore"):
                self.network: nn.Module = built(self.wraps, **self._shape_arguments(info)).eval()
                try:
                    scores = self._scores(probe.clone().requires_grad_())  # it also gives lazy layers their sizes
                    self._check_scores(scores)
                except Exception as error:
                    faults.append(one_line(error))
                    continue
            is_found = self.output == "auto" and _are_probabilities(scores)
            self._gives_probabilities = is_found or self.output == "probabilities"
            self.network.train()
            return
        raise InputError(
            f"{self.wraps['class_path']} fails on epochs of {info.n_channels} channels and {info.n_times} samples. "
            f"As (trial, channel, sample): {faults[0]} As (trial, 1, channel, sample): {faults[1]} "
            "Check its init_args, and the rate and length of the epochs."
        )

    def forward(self, x: Tensor) -> Tensor:
        is_alone = self.training and len(x) == 1  # BatchNorm refuses a last batch of one trial
        scores = self._scores(torch.cat([x, x]))[:1] if is_alone else self._scores(x)
        if self._gives_probabilities:
            scores = scores.float().clamp(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
            has_one_output = scores.ndim == 1 or scores.shape[1] == 1
            scores = scores.log() - (1 - scores).log() if has_one_output else scores.log()
        return reduce(scores, "trial label ... -> trial label", "mean") if scores.ndim > 2 else scores

    def _note_plain_layers(self) -> None:
        """Nothing is amiss if a network that we do not know runs as its authors wrote it."""

    def description(self) -> dict[str, Any]:
        return super().description() | {"wrapped_code": code_digests(self.wraps)}

    def _changed_code(self, description: dict[str, Any]) -> list[str]:
        return super()._changed_code(description) + changed_paths(self.wraps, description.get("wrapped_code", {}))

    def _scores(self, x: Tensor) -> Tensor:
        if self._takes_images:
            x = rearrange(x, "trial channel sample -> trial 1 channel sample")
        returned = self.network(x)
        return returned[0] if isinstance(returned, tuple | list) else returned

    def _check_scores(self, scores: Any) -> None:
        require(isinstance(scores, Tensor), f"It returns a {type(scores).__name__}, and not a tensor")
        n_scores = scores.shape[1] if scores.ndim > 1 else 1
        require(
            len(scores) == _PROBE_TRIALS and n_scores in (self.n_outputs, self.info.n_classes),
            f"It returns the shape {tuple(scores.shape)} for {_PROBE_TRIALS} trials of {self.info.n_classes} classes",
        )
        require(scores.isfinite().all(), "It returns scores that are not numbers")

    def _shape_arguments(self, info: FoldInfo) -> dict[str, Any]:
        parameters, arguments = parameters_of(imported(self.wraps["class_path"])), {}
        for name, parameter in parameters.items():
            is_required = parameter.default is parameter.empty
            for meaning, (certain, possible) in _SHAPE_ARGUMENTS.items():
                if name.lower() in certain.split() or (is_required and name.lower() in possible.split()):
                    arguments[name] = getattr(info, meaning)
        if "chs_info" in parameters:
            arguments["chs_info"] = _channels(info)
        return arguments


def _channels(info: FoldInfo) -> list[dict[str, Any]]:
    """The channels as MNE describes them, at their standard places."""
    described = mne.create_info(list(info.ch_names), info.sfreq, "eeg")
    directions = scalp_positions(described)
    for channel in described["chs"]:
        if direction := directions.get(channel_key(channel["ch_name"])):
            channel["loc"][:3] = _HEAD_RADIUS * np.array(direction)
    return list(described["chs"])


def _are_probabilities(scores: Tensor) -> bool:
    """A softmax shows in the values. Small logits look like a sigmoid's, so that is looked for in the graph."""
    if scores.ndim > 1 and scores.shape[1] > 1 and scores.min() >= 0 and (scores.sum(dim=1) - 1).abs().max() < 1e-4:
        return True
    step = scores.grad_fn
    while step is not None and step.name().startswith(_KEEP_THE_SCALE):
        step = step.next_functions[0][0]
    return step is not None and step.name().startswith("Sigmoid")
