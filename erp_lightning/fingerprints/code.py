"""The part of a run's identity that stands for code."""

import hashlib
import inspect
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple

from erp_lightning.configurable import code_digest, source_of
from erp_lightning.fingerprints import bytecode, loading, shipped
from erp_lightning.fingerprints.live import Walk, is_library
from erp_lightning.fingerprints.stated import stated_facts


class Code(NamedTuple):
    """What is known of the code behind a class."""

    identity: dict[str, str]
    """A hash for each part that is not as shipped, under the words by which a message names that part."""
    origin: dict[str, str]
    """What a process that imports the code anew must find too, or else it would run other code."""
    is_complete: bool
    """False if the code has inputs that only running it can show."""


def code_of(cls: type | None, named: Iterable[Any] = (), modules: Iterable[str] = ()) -> Code:
    """Fingerprint a class, the classes and functions that its settings name, and further built-in modules."""
    identity, origin, used = {}, {}, {*modules, *(base.__module__ for base in (cls.__mro__ if cls else ()))}
    walks = []
    if cls and (digest := code_digest(cls)):
        walks.append(walk := _walk(cls))
        identity[f"the code of {cls.__name__}"] = digest
        if source_of(cls) and cls.__module__ != "__main__" and "<locals>" not in cls.__qualname__:
            origin = dict(identity)
        unstated = walk.facts - stated_facts(cls) if source_of(cls) else walk.facts | walk.imports
        if unstated:
            identity[f"what {cls.__name__} holds or refers to"] = _hash(sorted(unstated))
    for other in named:
        used.add(other.__module__)
        if not is_library(other.__module__):
            walks.append(walk := _walk(other))
            identity[f"the code of {other.__module__}.{other.__qualname__}"] = _hash(sorted(walk.facts | walk.imports))
    changes = _changes_to(shipped.needed_by(used.union(*(walk.built_in for walk in walks))))
    is_complete = changes.is_complete and all(walk.is_complete for walk in walks)
    return Code(identity | changes.identity, origin | changes.origin, is_complete)


def reading_code() -> dict[str, str]:
    """How the built-in code that turns files into trials differs from what was shipped."""
    return _changes_to(shipped.reading_modules()).identity


def checkpoint_digest(cls: type) -> str:
    """The hash of a user's class that a checkpoint stores. It is the same in a worker that was sent the class."""
    if cls.__module__ != "__main__":
        return code_digest(cls)
    owners = [base for base in cls.__mro__ if base.__module__ == "__main__"]
    functions = {f"{base.__name__}.{name}": value for base in owners for name, value in vars(base).items()}
    codes = {name: getattr(inspect.unwrap(f), "__code__", None) for name, f in functions.items() if callable(f)}
    written = {name: bytecode.digest(code) for name, code in codes.items() if code and not bytecode.is_generated(code)}
    return f"{sys.implementation.cache_tag}:{_hash(sorted(written.items()))}"


def has_changed(cls: type, stored: str) -> bool:
    """Whether a class differs from the one in a checkpoint. Code that another Python compiled cannot be compared."""
    python, _, _ = stored.rpartition(":")
    return python in ("", sys.implementation.cache_tag) and stored not in (code_digest(cls), checkpoint_digest(cls))


def _walk(root: Any) -> Walk:
    walk = Walk(own_package=root.__module__.partition(".")[0])
    walk.add(f"{root.__module__}.{root.__qualname__}", root)
    return walk


def _changes_to(modules: list[str]) -> Code:
    """The edited files among some built-in modules, and what was replaced in them at run time."""
    identity = {f"the code of {module}": digest for module, digest in shipped.edited(modules).items()}
    origin, is_complete = dict(identity), True
    for module in modules:
        for name, value in loading.replaced(module).items():
            walk = Walk()
            walk.add(name, value)
            key = f"the value of {module}.{name}"
            identity[key], origin[key] = _hash(sorted(walk.facts | walk.imports)), "replaced"
            is_complete = is_complete and walk.is_complete
    return Code(identity, origin, is_complete)


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
