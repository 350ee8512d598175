"""Any PyTorch module as a network of ours."""

import copy
import warnings
from typing import Any, Literal

import mne
import numpy as np
import torch
from einops import rearrange, reduce
from lightning.pytorch.utilities.seed import isolate_rng
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.names import channel_key
from erp_lightning.data.positions import scalp_positions
from erp_lightning.errors import InputError, collected_notices, log, one_line, require
from erp_lightning.models.core.attribution import batches_of, sample_of
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast.stock import STOCK_FAST_FORMS
from erp_lightning.models.outside.blueprints import built, parameters_of
from erp_lightning.models.outside.changes import changed_paths, code_digests
from erp_lightning.models.outside.importing import imported
from erp_lightning.models.outside.outputs import Output, likeliest_outputs
from erp_lightning.models.outside.soundness import check_soundness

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
        faults = []
        for takes_images in (False, True):
            self._takes_images = takes_images
            with torch.inference_mode(False), torch.enable_grad(), warnings.catch_warnings(action="ignore"):
                self.network = self._new_network()
                try:
                    self._outputs = self._find_outputs()
                except Exception as error:
                    faults.append(one_line(error))
                else:
                    return
        raise InputError(
            f"{self.wraps['class_path']} fails on epochs of {info.n_channels} channels and {info.n_times} samples. "
            f"As (trial, channel, sample): {faults[0]} As (trial, 1, channel, sample): {faults[1]} "
            "Check its init_args, and the rate and length of the epochs."
        )

    def check_fold(self, fold: Fold) -> None:
        self.prepare(fold.train)

    def prepare(self, train: Part) -> None:
        with isolate_rng(include_cuda=False), warnings.catch_warnings(action="ignore"):
            check_soundness(self.wraps["class_path"], self._new_network, self._logits, self._probe())

    def forward(self, x: Tensor) -> Tensor:
        # BatchNorm refuses to train on one trial, and `squeeze` would take its axis. ONNX keeps the size open.
        is_alone = not torch.compiler.is_exporting() and len(x) == 1
        logits = self._logits(self.network, torch.cat([x, x]))[:1] if is_alone else self._logits(self.network, x)
        return reduce(logits, "trial label ... -> trial label", "mean") if logits.ndim > 2 else logits

    def finish(self, train: Part) -> None:
        """Trained logits take both signs, so those that fill the range from 0 to 1 are probabilities in disguise."""
        if self.output != "auto" or self._outputs[False].kind != "logits":
            return
        epochs = self.as_tensor(train[batches_of(sample_of(train))[0]])
        was_training = self.training
        with torch.no_grad():
            scores = self.eval()(self.standardize(epochs))
        self.train(was_training)
        if scores.min() >= 0 and scores.max() <= 1 and scores.max() - scores.min() > 0.5:
            log.warning(
                "%s returns only values from 0 to 1, which were taken for logits. If they are probabilities, its "
                "training and its decisions are wrong. Set model.output to probabilities or logits.",
                self.wraps["class_path"],
            )

    def __getstate__(self) -> dict[str, Any]:
        """A layer may keep a result of its last pass, as `weight_norm` does. With its graph, it cannot be copied."""
        for layer in self.modules():
            for name, value in vars(layer).items():
                if isinstance(value, Tensor) and not value.is_leaf:
                    setattr(layer, name, value.detach())
        return super().__getstate__()

    def _note_plain_layers(self) -> None:
        """Nothing is amiss if a network that we do not know runs as its authors wrote it."""

    def description(self) -> dict[str, Any]:
        return super().description() | {"wrapped_code": code_digests(self.wraps)}

    def _changed_code(self, description: dict[str, Any]) -> list[str]:
        return super()._changed_code(description) + changed_paths(self.wraps, description.get("wrapped_code", {}))

    def _new_network(self) -> nn.Module:
        network: nn.Module = built(self.wraps, **self._shape_arguments(self.info))
        return network.eval()

    def _probe(self) -> Tensor:
        shape = (_PROBE_TRIALS, self.info.n_channels, self.info.n_times)
        return torch.randn(shape, generator=torch.Generator().manual_seed(0))

    def _find_outputs(self) -> dict[bool, Output]:
        """By whether the network is training, since some add their softmax only when they are not."""
        in_use = self._find_output()  # it also gives lazy layers their sizes
        require(in_use.logits(self._call(self.network, self._probe())).isfinite().all(), "Its scores are not numbers")
        untouched = copy.deepcopy(self.network.state_dict())
        self.network.train()
        with isolate_rng(include_cuda=False), collected_notices(show=False):
            in_training = self._find_output()
        self.network.load_state_dict(untouched)
        return {False: in_use, True: in_training}

    def _find_output(self) -> Output:
        returned = self._call(self.network, self._probe().requires_grad_().clone())
        first, *others = likeliest_outputs(returned, _PROBE_TRIALS, self.info.n_classes)
        if any(other.kind == first.kind for other in others):  # logits beside their softmax say the same
            log.warning(
                "%s returns several tensors that could be its scores, and the first of them is used. Return only one.",
                self.wraps["class_path"],
            )
        return first if self.output == "auto" else Output(first.place, self.output)

    def _logits(self, network: nn.Module, x: Tensor) -> Tensor:
        return self._outputs[network.training].logits(self._call(network, x))

    def _call(self, network: nn.Module, x: Tensor) -> Any:
        return network(rearrange(x, "trial channel sample -> trial 1 channel sample") if self._takes_images else x)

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
