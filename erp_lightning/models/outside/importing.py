"""Outside classes and functions by their import paths."""

import importlib
import importlib.util
import inspect
import sys
import warnings
from typing import Any

import numpy as np
import torch

from erp_lightning.errors import InputError, import_extra, require, unknown

_BRAINDECODE = "braindecode"
_met: dict[str, Any] = {}  # what was given from Python, and another process may be unable to import


def imported(path: str) -> Any:
    """The class or function at a path. Trust in a package must not reach what it has only imported from another."""
    found = find(path)
    require(
        package_of(module_of(found)) == package_of(path),
        f"{path} is defined in {module_of(found)}. Name it by its place there.",
    )
    return found


def find(path: str) -> Any:
    """The class or function at a path, wherever it was defined."""
    module, _, name = path.rpartition(".")
    if package_of(path) == _BRAINDECODE:
        models = _braindecode_models()
        if module in (_BRAINDECODE, models.__name__):
            if not inspect.isclass(getattr(models, name, None)):
                raise unknown("braindecode model", name, [known for known in dir(models) if known[0].isupper()])
            return getattr(models, name)
    if "<locals>" in path and path in _met:
        return _met[path]
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        if path in _met:
            return _met[path]
        raise InputError(
            f"Cannot import {path}: {error}. Write it as my_module.MyClass, with my_module.py installed, beside the "
            "experiment file or in the working folder."
        ) from error
    require(callable(found), f"{path} is neither a class nor a function.")
    return found


def path_of(found: Any) -> str:
    """The path of a class or a function. It leaves out private modules, which a later release may move."""
    module, name = module_of(found), getattr(found, "__qualname__", None) or found.__name__
    require(found.__name__ != "<lambda>", "A model cannot be stored with a lambda in it. Define a function instead.")
    home = module
    if package_of(module) == _BRAINDECODE and module.count(".") > 1:
        home = ".".join(module.split(".")[:2])
    elif "._" in module:
        home = module.partition("._")[0]
    path = f"{home if getattr(sys.modules.get(home), name, None) is found else module}.{name}"
    remember({path: found})
    return path


def remember(by_path: dict[str, Any]) -> None:
    """Let paths lead to objects that cannot be imported, such as the classes of a notebook in a worker."""
    _met.update(by_path)


def module_of(found: Any) -> str:
    """The module that defines a class or a function."""
    return getattr(found, "__module__", None) or ("numpy" if isinstance(found, np.ufunc) else "")


def package_of(path: str) -> str:
    """The first part of a dotted name."""
    return path.partition(".")[0]


def _braindecode_models() -> Any:
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # about its own calls to MNE
            return import_extra("braindecode.models", _BRAINDECODE)
    except (InputError, OSError, RuntimeError) as error:
        if not _fails_to_load("torchaudio") or importlib.util.find_spec(_BRAINDECODE) is None:
            raise
        raise InputError(
            f"braindecode imports torchaudio, which does not load beside torch {torch.__version__}. Install the two "
            "from one index. For a CPU, run: pip install --force-reinstall --no-deps torchaudio --index-url "
            "https://download.pytorch.org/whl/cpu"
        ) from error


def _fails_to_load(module: str) -> bool:
    try:
        importlib.import_module(module)
    except (ImportError, OSError, RuntimeError):
        return True
    return False
