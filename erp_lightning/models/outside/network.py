"""Any PyTorch module as a network of ours."""

import warnings
from typing import Any, Literal

import mne
import numpy as np
import torch
from einops import rearrange, reduce
from lightning.pytorch.utilities.seed import isolate_rng
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.names import channel_key
from erp_lightning.data.positions import scalp_positions
from erp_lightning.errors import InputError, log, require
from erp_lightning.models.core.attribution import batches_of, sample_of
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast.stock import STOCK_FAST_FORMS
from erp_lightning.models.outside.blueprints import built, one_line, parameters_of
from erp_lightning.models.outside.changes import changed_paths, code_digests
from erp_lightning.models.outside.importing import imported
from erp_lightning.models.outside.outputs import are_probabilities, as_logits, described, possible_scores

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
        probe = torch.randn(_PROBE_TRIALS, info.n_channels, info.n_times, generator=torch.Generator().manual_seed(0))
        with torch.inference_mode(False), torch.enable_grad(), warnings.catch_warnings(action="ignore"):
            probe = probe.clone().requires_grad_()
            self.network = self._working_network(probe)
            with isolate_rng(include_cuda=False):
                twin = self._new_network()  # probing it in training mode leaves the network's statistics alone
                self._check_repeatable(twin, probe)
                self._gives_probabilities = {
                    training: self._ends_in_probabilities(twin.train(training), probe) for training in (False, True)
                }
        self.network.train()

    def forward(self, x: Tensor) -> Tensor:
        is_alone = len(x) == 1  # BatchNorm refuses to train on one trial, and `squeeze` would take its axis
        scores = self._scores(self.network, torch.cat([x, x]))[:1] if is_alone else self._scores(self.network, x)
        if self._gives_probabilities[self.training]:
            scores = as_logits(scores)
        return reduce(scores, "trial label ... -> trial label", "mean") if scores.ndim > 2 else scores

    def finish(self, train: Part) -> None:
        """Trained logits take both signs, so those that fill the range from 0 to 1 are probabilities in disguise."""
        if self.output != "auto" or self._gives_probabilities[False]:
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

    def _note_plain_layers(self) -> None:
        """Nothing is amiss if a network that we do not know runs as its authors wrote it."""

    def description(self) -> dict[str, Any]:
        return super().description() | {"wrapped_code": code_digests(self.wraps)}

    def _changed_code(self, description: dict[str, Any]) -> list[str]:
        return super()._changed_code(description) + changed_paths(self.wraps, description.get("wrapped_code", {}))

    def _new_network(self) -> nn.Module:
        network: nn.Module = built(self.wraps, **self._shape_arguments(self.info))
        return network.eval()

    def _working_network(self, probe: Tensor) -> nn.Module:
        """A network that has scored the probe, which gives lazy layers their sizes and settles the input's form."""
        faults = []
        for takes_images in (False, True):
            self._takes_images, network = takes_images, self._new_network()
            try:
                require(self._scores(network, probe).isfinite().all(), "It returns scores that are not numbers")
            except Exception as error:
                faults.append(one_line(error))
            else:
                return network
        raise InputError(
            f"{self.wraps['class_path']} fails on epochs of {probe.shape[1]} channels and {probe.shape[2]} samples. "
            f"As (trial, channel, sample): {faults[0]} As (trial, 1, channel, sample): {faults[1]} "
            "Check its init_args, and the rate and length of the epochs."
        )

    def _check_repeatable(self, twin: nn.Module, probe: Tensor) -> None:
        """A trial must get the same score each time, and from a new network that is given these weights."""
        name = self.wraps["class_path"]
        scores, *others = self._possible_scores(self.network, probe)
        if others:
            log.warning("%s returns several tensors that could be its scores. The first of them is used.", name)
        self._scores(twin, probe)
        twin.load_state_dict(self.network.state_dict())
        if not _agree(scores, self._scores(self.network, probe)):
            log.warning(
                "%s gives a trial another score each time, even in evaluation mode. If that is not meant, look for a "
                "call such as F.dropout(x) that lacks training=self.training.",
                name,
            )
        elif not _agree(scores, self._scores(twin, probe)):
            raise InputError(
                f"{name} holds random values that are not in its state_dict, so a checkpoint or decoder of it would "
                "give other scores. Keep tensors in nn.Parameter or nn.Buffer, and lists of layers in nn.ModuleList."
            )

    def _ends_in_probabilities(self, network: nn.Module, probe: Tensor) -> bool:
        if self.output != "auto":
            return self.output == "probabilities"
        try:
            return are_probabilities(self._scores(network, probe))
        except Exception as error:  # evaluation mode has been tried before
            raise InputError(f"{self.wraps['class_path']} fails in training mode: {one_line(error)}") from error

    def _scores(self, network: nn.Module, x: Tensor) -> Tensor:
        return self._possible_scores(network, x)[0]

    def _possible_scores(self, network: nn.Module, x: Tensor) -> list[Tensor]:
        if self._takes_images:
            x = rearrange(x, "trial channel sample -> trial 1 channel sample")
        returned = network(x)
        if scores := possible_scores(returned, len(x), (self.n_outputs, self.info.n_classes)):
            return scores
        raise InputError(f"It returns {described(returned)} for {len(x)} trials of {self.info.n_classes} classes")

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


def _agree(first: Tensor, second: Tensor) -> bool:
    return torch.allclose(first, second, rtol=1e-4, atol=1e-6)
