"""What each built-in module was when Python loaded it. Later its file may be edited, or its contents replaced."""

import hashlib
import inspect
import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

JOB_CODE = tuple(f"erp_lightning.training.{name}" for name in ("job", "callbacks", "isolation", "predictions"))
FOLLOW_UP_CODE = ("erp_lightning.training.follow_ups.", "erp_lightning.spelling.")
WATCHED = ("erp_lightning.models.", "erp_lightning.data.", *JOB_CODE, *FOLLOW_UP_CODE)

_hashes: dict[str, list[str]] = {}
_contents: dict[str, dict[str, Any]] = {}


def watch_imports() -> None:
    """From now on, take note of each watched module as it loads."""
    sys.meta_path.insert(0, _Finder())


def source_hash(path: Path) -> str:
    """A hash of a source file, whatever its line endings."""
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()[:16]


def loaded_hash(module: str) -> str:
    """The hash of a module's source as it was loaded, or an empty text if it has not been.

    Parts of a reloaded module live on in those that imported from it, so every version counts.
    """
    return "+".join(_hashes.get(module, ()))


def replaced(module: str) -> dict[str, Any]:
    """The constants, functions and class attributes of a module that are not as it loaded them, by name."""
    if module not in _contents or module not in sys.modules:
        return {}
    before, now = _contents[module], dict(_members(sys.modules[module]))
    changed = {name: value for name, value in now.items() if name not in before or not _same(before[name], value)}
    return changed | dict.fromkeys(before.keys() - now.keys(), "deleted")


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name.startswith(WATCHED) else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader) or spec.submodule_search_locations:
            return None
        spec.loader = _Loader(name, spec.loader.path)
        return spec


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        digest = source_hash(Path(self.path))
        super().exec_module(module)
        versions = _hashes.setdefault(self.name, [])
        if versions[-1:] != [digest]:
            versions.append(digest)
        _contents[self.name] = {name: _copied(value) for name, value in _members(module)}


def _members(module: ModuleType) -> Iterator[tuple[str, Any]]:
    """All that a module holds, with the attributes of its own classes and the defaults of its own functions."""
    members = dict(vars(module))
    for name, cls in vars(module).items():
        if isinstance(cls, type) and cls.__module__ == module.__name__:
            members |= {f"{name}.{key}": value for key, value in vars(cls).items() if not _inherits(cls, key, value)}
    for name, value in members.items():
        if inspect.isfunction(value):
            yield name, value
            if value.__module__ == module.__name__:
                yield f"{name}()", (value.__code__, value.__defaults__, value.__kwdefaults__)
        elif not name.endswith("__") and not _is_store(module, name, value):
            yield name, value


def _inherits(cls: type, name: str, value: Any) -> bool:
    """Whether an attribute only repeats that of a base, as it does after a replaced method has been put back."""
    owner = next((base for base in cls.__mro__[1:] if name in vars(base)), None)
    return owner is not None and vars(owner)[name] is value


def _is_store(module: ModuleType, name: str, value: Any) -> bool:
    """A module's variable in lower case that holds a list, set or dictionary is its memory, and no constant."""
    return isinstance(value, list | set | dict) and name.islower() and name in vars(module)


def _copied(value: Any) -> Any:
    """A copy of nested containers that shares everything else."""
    if type(value) is dict:
        return {key: _copied(item) for key, item in value.items()}
    if type(value) in (list, tuple, set):
        return type(value)(_copied(item) for item in value)
    return value


def _same(before: Any, now: Any) -> bool:
    if before is now:
        return True
    if type(before) is not type(now):
        return False
    if isinstance(now, dict):
        return list(before) == list(now) and all(_same(before[key], now[key]) for key in now)
    if isinstance(now, list | tuple):
        return len(before) == len(now) and all(map(_same, before, now))
    return isinstance(now, int | float | str | set | frozenset) and before == now
