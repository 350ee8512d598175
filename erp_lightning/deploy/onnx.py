"""A decoder's model as an ONNX graph, for use outside Python."""

import json
import logging
import warnings
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from erp_lightning import storage
from erp_lightning.configurable import plain
from erp_lightning.deploy.decoder import Decoder
from erp_lightning.errors import InputError, import_extra, one_line, require
from erp_lightning.models.core.classifier import Classifier

_TOLERANCE = 1e-4


class _Graph(nn.Module):
    def __init__(self, model: Classifier, clip_uv: float | None) -> None:
        super().__init__()
        self.model, self.clip_uv = model, clip_uv

    def forward(self, epochs: Tensor) -> tuple[Tensor, Tensor]:
        clipped = epochs.clamp(-self.clip_uv, self.clip_uv) if self.clip_uv else epochs
        probabilities = self.model.logits(clipped).softmax(dim=1)
        return probabilities[:, -1], probabilities


def check_exportable(cls: type[Classifier], name: str) -> None:
    require(cls.pure_torch, f"{name} does not run on PyTorch alone, so it has no ONNX form. Export it without --onnx.")
    for module in ("onnx", "onnxscript", "onnxruntime"):
        import_extra(module, "onnx")


def write_onnx(decoder: Decoder, path: Path) -> None:
    """Write the graph, once ONNX Runtime has given PyTorch's probabilities with it."""
    model, info = decoder.model, decoder.model.info
    check_exportable(type(model), type(model).__name__)
    graph = _Graph(model, decoder.preprocessing.clip_uv).eval()
    noise = np.random.default_rng(0).normal(size=(5, info.n_channels, info.n_times))
    epochs = torch.tensor(info.mean + info.std * noise, dtype=torch.float32)
    content = _serialized(graph, epochs[:3], decoder)  # fewer trials than are checked, since their number is free
    _check_agreement(content, graph, epochs)
    with storage.atomic(path) as partial:
        partial.write_bytes(content)


def _serialized(graph: _Graph, example: Tensor, decoder: Decoder) -> bytes:
    """The ONNX file's content, with the decoder's settings as metadata."""
    logging.disable(logging.WARNING)  # the exporter reports each operator set that it skips
    try:
        with warnings.catch_warnings(action="ignore"):
            program = torch.onnx.export(
                graph,
                (example,),
                input_names=["epochs"],
                output_names=["probability", "probabilities"],
                dynamic_shapes=({0: torch.export.Dim("trial")},),
                verbose=False,
            )
    except torch.onnx.OnnxExporterError as error:
        raise InputError(
            f"PyTorch cannot turn {type(decoder.model).__name__} into ONNX: {str(error.__cause__)[:300]}"
        ) from error
    finally:
        logging.disable(logging.NOTSET)
    assert program is not None
    proto = program.model_proto
    facts = {
        "ch_names": decoder.ch_names,
        "classes": decoder.classes,
        "threshold": decoder.threshold,
        "preprocessing": decoder.preprocessing,
        "origin": decoder.origin,
    }
    for key, value in facts.items():
        proto.metadata_props.add(key=key, value=json.dumps(plain(value)))
    return proto.SerializeToString()


def _check_agreement(content: bytes, graph: _Graph, epochs: Tensor) -> None:
    runtime = import_extra("onnxruntime", "onnx").InferenceSession(content, providers=["CPUExecutionProvider"])
    try:
        _, from_onnx = runtime.run(None, {"epochs": epochs.numpy()})
    except Exception as error:  # ONNX Runtime's errors have no common base
        raise InputError(
            f"The ONNX graph fails on another number of trials, so it was not written: {one_line(error)} "
            "In a model of your own, write x.shape[0] for len(x). Or export without --onnx."
        ) from error
    _, from_torch = graph(epochs)
    difference = np.abs(from_onnx - from_torch.numpy()).max()
    require(
        difference <= _TOLERANCE,
        f"The ONNX graph differs from the model by {difference:.2g}, so it was not written. Export without --onnx.",
    )
