"""Whether the outside code that an adapter wraps is still that which it was trained with."""

import contextlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from erp_lightning import catalog
from erp_lightning.fingerprints import bytecode
from erp_lightning.fingerprints.code import checkpoint_digest
from erp_lightning.fingerprints.loading import source_hash
from erp_lightning.models.outside.importing import imported, module_of, package_of

# The built-in models rest on these too, and give no notice when one of them is upgraded.
_COMMON_PACKAGES = ("erp_lightning", "mne", "numpy", "pyriemann", "scipy", "sklearn", "torch")
_first_seen: dict[Any, str] = {}


def code_digests(wraps: Mapping[str, Any]) -> dict[str, str]:
    """A hash for each class and function that a blueprint names, by its path.

    Each is taken once in a process, since a file may be edited while its old code runs.
    """
    for item in (named := _watched(wraps)).values():
        if item not in _first_seen:
            _first_seen[item] = _digest(item)
    return {path: _first_seen[item] for path, item in named.items()}


def changed_paths(wraps: Mapping[str, Any], stored: Mapping[str, str]) -> list[str]:
    """The paths whose running code, or whose file, differs from the `stored` result of `code_digests`."""
    running = code_digests(wraps)
    return [
        path
        for path, item in _watched(wraps).items()
        if path in stored and (_differ(stored[path], running[path]) or _differ(stored[path], _digest(item)))
    ]


def _watched(wraps: Mapping[str, Any]) -> dict[str, Any]:
    common = {*_COMMON_PACKAGES, *sys.stdlib_module_names}
    return {path: imported(path) for path in catalog.paths_in(wraps) if package_of(path) not in common}


def _digest(item: Any) -> str:
    """Of a module's whole file. A script changes for many reasons, so only the item's own code counts there."""
    module = module_of(item)
    if module == "__main__" and inspect.isclass(item):
        return checkpoint_digest(item)
    if module == "__main__" and inspect.isfunction(item):
        return f"{sys.implementation.cache_tag}:{bytecode.digest(item.__code__)}"
    if file := getattr(sys.modules.get(module), "__file__", None):
        with contextlib.suppress(OSError):
            return source_hash(Path(file))
    return ""


def _differ(first: str, second: str) -> bool:
    """Code that has no hash, or that another Python compiled, cannot be compared."""
    is_comparable = bool(first and second) and first.rpartition(":")[0] == second.rpartition(":")[0]
    return is_comparable and first != second
