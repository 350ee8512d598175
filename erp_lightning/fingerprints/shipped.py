"""The built-in code counts only where it differs from what was shipped. `make seal` records what that is."""

import functools
import json
import re
from collections.abc import Iterable
from pathlib import Path

from erp_lightning import storage
from erp_lightning.fingerprints import loading

_PACKAGE = Path(__file__).parents[1]
SEAL = _PACKAGE / "fingerprints" / "shipped.json"
# The rest of `data` only makes trials, which have a fingerprint of their own.
_AFTER_READING = (
    "erp_lightning.models.",
    "erp_lightning.data.folds.",
    "erp_lightning.data.protocols.",
    "erp_lightning.data.measures",
    *loading.JOB_CODE,
    *loading.FOLLOW_UP_CODE,
)
_LEARNING = "erp_lightning.models.learning."
_IMPORT = re.compile(r"^ *(?:from (erp_lightning[\w.]*) import (\([^)]*\)|.*)|import (erp_lightning[\w.]*))", re.M)


def current() -> dict[str, str]:
    """The hash of every watched module's file."""
    return {module: loading.source_hash(path) for module, path in _files().items()}


def sealed() -> dict[str, str]:
    """The hash of every watched module as it was shipped."""
    return dict(json.loads(SEAL.read_bytes()))


def seal() -> None:
    """Declare the files as they are now to be the shipped ones."""
    storage.write_json(SEAL, current())


def edited(modules: Iterable[str]) -> dict[str, str]:
    """The hashes of those modules that run, or would run, from another source than the shipped one."""
    shipped = sealed()
    hashes = {module: loading.loaded_hash(module) or loading.source_hash(_files()[module]) for module in modules}
    return {module: digest for module, digest in hashes.items() if digest != shipped.get(module)}


def reading_modules() -> list[str]:
    """The modules that turn files into trials."""
    return [module for module in _files() if not module.startswith(_AFTER_READING)]


def needed_by(modules: Iterable[str]) -> list[str]:
    """These modules and all that they import, as far as they decide a result once the trials are made.

    How models learn a new person decides only the follow-ups, and no generic model.
    """
    found: set[str] = set()
    waiting = list(modules)
    learning = {module for module in _files() if module.startswith(_LEARNING)}
    if any(module.startswith(loading.FOLLOW_UP_CODE) for module in waiting):
        waiting, learning = [*waiting, *learning], set()
    while waiting:
        module = waiting.pop()
        if module not in found | learning and module in _files() and module.startswith(_AFTER_READING):
            found.add(module)
            waiting += _imports(module, loading.loaded_hash(module))
    return sorted(found)


@functools.cache
def _files() -> dict[str, Path]:
    paths = sorted(path for path in _PACKAGE.rglob("*.py") if path.stem != "__init__")
    named = {".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts): path for path in paths}
    return {module: path for module, path in named.items() if module.startswith(loading.WATCHED)}


@functools.cache
def _imports(module: str, version: str) -> list[str]:
    """Every name that one version of a module imports from this package. Parsing it would take ten times as long."""
    names = []
    for parent, members, whole in _IMPORT.findall(_files()[module].read_text(encoding="utf-8")):
        names += [whole or parent, *(f"{parent}.{member}" for member in re.findall(r"\w+", members))]
    return names
