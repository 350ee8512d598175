"""The format of a decoder's file. It holds tensors and plain values, so opening one runs no code."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import torch

from erp_lightning import storage
from erp_lightning.configurable import plain
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.errors import InputError
from erp_lightning.models.core.checkpoint import read_tensors, revive
from erp_lightning.models.core.classifier import Classifier

DECODER_FORMAT = 2
_KEY = "erp_lightning_decoder"

_Named = Mapping[str, Any]


def write_decoder(
    path: str | Path, model: Classifier, preprocessing: Preprocessing, events: _Named, origin: _Named, threshold: float
) -> None:
    content = {
        "format": DECODER_FORMAT,
        "preprocessing": plain(preprocessing),
        "events": plain(events),
        "threshold": threshold,
        "origin": plain(origin),
        "model": model.description(),
    }
    with storage.atomic(Path(path).expanduser()) as partial, partial.open("wb") as stream:
        torch.save({_KEY: content, "state_dict": dict(model.state_dict())}, stream)


def read_decoder(path: str | Path, trust: Collection[str]) -> tuple[Classifier, Preprocessing, _Named, _Named]:
    """The model, the preprocessing, the events and the origin."""
    stored = read_tensors(Path(path).expanduser(), _KEY, DECODER_FORMAT, "decoder")
    try:
        content = stored[_KEY]
        model = revive(content["model"], stored["state_dict"], content["format"], trust)
        assert isinstance(model, Classifier)
        origin = content["origin"] | {key: content["origin"][key] for key in ("notes", "epoched")}
        return model, Preprocessing(**content["preprocessing"]), content["events"], origin
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} does not fit this erp-lightning ({cause}). Upgrade, or export it again.") from error
