"""Opening a stored model on its own, without unpickling any object."""

import warnings
import zipfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import torch

from erp_lightning import catalog, storage
from erp_lightning.errors import InputError, listing, require
from erp_lightning.models.core.migration import upgrade_state
from erp_lightning.models.core.model import CHECKPOINT_FORMAT, Model

_MOST_BYTES = 4_000_000_000


def read_tensors(path: Path, key: str, newest: int, kind: str) -> dict[str, Any]:
    """The content of a PyTorch file of ours, which has its format version under `key`."""
    require(path.is_file(), f"There is no {kind} {path}. Check the path.")
    try:
        with zipfile.ZipFile(path) as archive:  # PyTorch does not check the sums itself
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES or archive.testzip():
                raise zipfile.BadZipFile
        with warnings.catch_warnings(action="ignore"):
            content: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        version = content[key]["format"]
    except Exception as error:
        raise InputError(
            f"{path} is truncated or damaged, or is not a {kind} of erp-lightning. Copy it again."
        ) from error
    storage.check_format(version, newest, path)
    return content


def read_checkpoint(path: Path) -> dict[str, Any]:
    return read_tensors(path, "erp_lightning", CHECKPOINT_FORMAT, "checkpoint")


def load_model(path: Path) -> Model:
    """A checkpoint's model, ready to evaluate. A class that is not built in is imported."""
    checkpoint = read_checkpoint(path)
    return revive(checkpoint["erp_lightning"], checkpoint["state_dict"], checkpoint["erp_lightning"]["format"])


def revive(
    description: dict[str, Any], state: dict[str, Any], version: int, trust: Collection[str] | None = None
) -> Model:
    """Build a described model and load its state. With `trust`, other classes must come from those modules."""
    if trust is not None:
        _require_trusted(description, trust)
        _require_trusted_imports(description, trust)
    model = from_description(description)
    try:
        model.load_state_dict(upgrade_state(model, state, version))
    except RuntimeError as error:
        raise InputError(
            f"The stored weights do not fit the layers that {type(model).__name__} has now. Undo the change to its "
            f"file, or train again. {' '.join(str(error).split())[:200]}"
        ) from error
    return model.eval()


def from_description(description: dict[str, Any]) -> Model:
    """A model with the described shape, and no trained weights yet."""
    with torch.random.fork_rng(devices=[]):
        cls = catalog.load_class(description["class_path"], "model", Model)
        require(
            description.get("revision", 1) <= cls.revision,
            f"The model is revision {description.get('revision')} of {cls.__name__}, but this is revision "
            f"{cls.revision}. Upgrade the package that defines it.",
        )
        model: Model = cls(**description["settings"])
        model.restore(description)
    return model


def _require_trusted(description: dict[str, Any], trust: Collection[str]) -> None:
    name = description["class_path"]
    module = name.rpartition(".")[0]
    require(
        not module or module in trust,
        f"The model is the class {name}, which is not built in. If you trust that code, pass --trust {module}.",
    )
    for member in description.get("members", {}).values():
        _require_trusted(member, trust)


def _require_trusted_imports(description: dict[str, Any], trust: Collection[str]) -> None:
    """Whatever an adapter would import must lie in a trusted module, or anywhere under a trusted package."""
    prefixes = tuple(f"{module}." for module in trust)
    untrusted = [path for path in dict.fromkeys(_imports_of(description)) if not path.startswith(prefixes)]
    flags = dict.fromkeys(f"--trust {path.partition('.')[0]}" for path in untrusted)
    require(
        not untrusted,
        f"The model uses {listing(untrusted)}, which is not built in. If you trust that code, pass {' '.join(flags)}.",
    )


def _imports_of(description: dict[str, Any]) -> list[str]:
    own = catalog.paths_in([description["settings"].get("wraps"), description.get("imports")])
    return own + [path for member in description.get("members", {}).values() for path in _imports_of(member)]
