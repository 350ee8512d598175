"""Opening a checkpoint on its own."""

import warnings
from pathlib import Path
from typing import Any

import torch

from erp_lightning import storage
from erp_lightning.errors import InputError, require
from erp_lightning.models.base import CHECKPOINT_FORMAT


def read_checkpoint(path: Path) -> dict[str, Any]:
    """A checkpoint's content, read without unpickling any object."""
    require(path.is_file(), f"There is no checkpoint {path}. Check the path.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        version = content["erp_lightning"]["format"]
    except Exception as error:
        raise InputError(f"{path} is truncated, or is not a checkpoint of erp-lightning. Copy it again.") from error
    storage.check_format(version, CHECKPOINT_FORMAT, path)
    return content
