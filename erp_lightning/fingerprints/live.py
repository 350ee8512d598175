"""A walk through a user's code as it is in memory, and through every value that it refers to."""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import importlib
import importlib.util
import inspect
import io
import logging
import os
import re
import sys
from collections.abc import Iterable
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import torch

from erp_lightning.fingerprints import bytecode

Fact = tuple[str, str]
"""A name, and a text that stands for its value."""

DECORATED = "decorated"
_SAID_BY_REPR = (type(None), type(...), int, float, complex, str, bytes, range, PurePath, enum.Enum, np.dtype)
_OUTPUTS = (logging.Logger, logging.LoggerAdapter)
_BOOKKEEPING = ("_abc_impl", "_is_protocol")
_PICKLE_PROTOCOL = 4


class Walk:
    """Collects facts about classes, functions and values. Installed libraries are named, and not entered.

    Args:
        own_package: A package to enter even if it is installed.
    """

    def __init__(self, own_package: str = "") -> None:
        self.facts: set[Fact] = set()
        self.imports: set[Fact] = set()
        """Libraries, and their classes and functions, that go by their own names."""
        self.built_in: set[str] = set()
        """The modules of this package that were met."""
        self.is_complete = True
        """False once something was met whose value cannot be known without running the code."""
        self._own_package = own_package
        self._visited: dict[object, Any] = {}
        self._within: list[int] = []

    def add(self, name: str, value: Any) -> None:
        """Record a named value, and all that it leads to."""
        if (name, id(value)) in self._visited:
            return
        self._visited[name, id(value)] = value  # which keeps its id from being used again
        while (inner := self._undecorated(value)) is not value:
            self.facts.add((name, DECORATED))
            value = inner
        if isinstance(value, FunctionType) and self._is_own(value):
            self._add_function(name, value)
        elif self._is_import(name, value):
            self.imports.add((name, self.text(value)))
        else:
            self.facts.add((name, self.text(value)))

    def text(self, value: Any) -> str:
        """A text that is the same for equal values, in any process."""
        if id(value) in self._within:
            return "itself"
        self._within.append(id(value))
        try:
            return self._text(value)
        except Exception:  # any object may refuse to be taken apart, in its own way
            self.is_complete = False
            return type(value).__qualname__
        finally:
            self._within.pop()

    def _text(self, value: Any) -> str:
        if isinstance(value, _SAID_BY_REPR):
            return repr(value)
        if value is os.environ or value is sys.argv:
            self.is_complete = False
            return "the environment"
        if isinstance(value, _OUTPUTS) or (isinstance(value, io.IOBase) and (value.closed or not value.readable())):
            return "an output"
        if type(value) in (list, tuple):
            return f"{type(value).__name__}({', '.join(map(self.text, value))})"
        if isinstance(value, set | frozenset):
            return f"set({', '.join(sorted(map(self.text, value)))})"
        if type(value) is dict:
            return f"dict({self.text(list(value.items()))})"
        if isinstance(value, torch.Tensor):
            return f"{value.dtype} {self.text(value.detach().cpu().to(torch.complex128).numpy())}"
        if isinstance(value, np.ndarray):
            content = self.text(value.tolist()).encode() if value.dtype.hasobject else value.tobytes()
            return f"{value.dtype} {value.shape} {hashlib.sha256(content).hexdigest()}"
        return self._text_of_code(value) or self._text_of_object(value)

    def _text_of_code(self, value: Any) -> str:
        if isinstance(value, CodeType):
            return bytecode.digest(value)
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, MethodType):
            return self.text((value.__func__, value.__self__))
        if isinstance(value, type) and self._is_own(value):
            self._add_class(value)
            return f"class {value.__name__}({', '.join(base.__name__ for base in value.__bases__)})"
        if isinstance(value, FunctionType) and self._is_own(value):
            self._add_variables(value)
            return self.text((value.__code__, defaults_of(value), _closure(value)))
        if isinstance(value, type | FunctionType):
            self.built_in.add(value.__module__)
            wrapped = getattr(value, "__wrapped__", None) if isinstance(value, FunctionType) else None
            return f"{value.__module__}.{value.__qualname__} {self.text(wrapped)}"
        return ""

    def _text_of_object(self, value: Any) -> str:
        """An object is what pickling would store of it."""
        if isinstance(value, re.Pattern):
            return self.text((value.pattern, value.flags))
        if isinstance(value, np.ufunc):
            return value.__name__
        parts = value.__reduce_ex__(_PICKLE_PROTOCOL)
        if isinstance(parts, str):
            return parts + self.text(getattr(value, "__wrapped__", None))
        return self.text([*parts[:3], *(list(items or ()) for items in parts[3:5])])

    def _add_class(self, cls: type) -> None:
        if cls in self._visited:
            return
        self._visited[cls] = cls
        for base in cls.__bases__:
            self.text(base)
        for name, value in (dict(vars(cls)) | _field_defaults(cls)).items():
            is_pythons = name in _BOOKKEEPING or (name.endswith("__") and not callable(value))
            if not is_pythons and not inspect.ismemberdescriptor(value) and not _is_generated(value):
                self.add(f"{cls.__module__}.{cls.__qualname__}.{name}", value)

    def _add_function(self, name: str, function: FunctionType) -> None:
        self.facts.add((name, bytecode.digest(function.__code__)))
        for inner, value in (defaults_of(function) | _closure(function)).items():
            self.add(f"{name}({inner})", value)
        self._add_variables(function)

    def _add_variables(self, function: FunctionType) -> None:
        """Record the globals that a function uses, and what it takes from modules."""
        code, space = function.__code__, function.__globals__
        used = {name: space[name] for name in sorted(bytecode.variables(code)) if name in space}
        for name, value in used.items():
            self.add(f"{space.get('__name__')}.{name}", value)
        values = [*used.values(), *_closure(function).values(), *defaults_of(function).values()]
        for module in [*values, *self._imported_by(function)]:
            if isinstance(module, ModuleType):
                self._add_attributes(module, bytecode.names(code) | bytecode.texts(code))
        if bytecode.reads_outside(code) or any(map(_is_reader, used.values())):
            self.is_complete = False
            self._add_inputs([*bytecode.texts(code), *values], with_files=not bytecode.writes_files(code))

    def _add_attributes(self, module: ModuleType, names: set[str]) -> None:
        if (key := (module, frozenset(names))) in self._visited:
            return
        self._visited[key] = module
        if module.__name__ == "erp_lightning":
            self.built_in |= {getattr(getattr(module, name, None), "__module__", "") for name in names if name}
        elif not self._enters(module.__name__):
            self.built_in.add(module.__name__)
        else:
            if "getattr" in names:  # which may fetch any of them
                names = names | {name for name in vars(module) if not name.endswith("__")}
            for name in sorted(names & vars(module).keys()):
                self.add(f"{module.__name__}.{name}", value := vars(module)[name])
                if isinstance(value, ModuleType):
                    self._add_attributes(value, names)

    def _add_inputs(self, values: Iterable[Any], with_files: bool) -> None:
        """Record the environment variables and files that a reading function names outright."""
        for name in (str(value) for value in values if isinstance(value, str | PurePath)):
            with contextlib.suppress(OSError, ValueError):
                if name in os.environ:
                    self.facts.add((f"${name}", os.environ[name]))
                if with_files and Path(name).is_file():
                    with Path(name).open("rb") as stream:
                        self.facts.add((name, hashlib.file_digest(stream, "sha256").hexdigest()))

    def _imported_by(self, function: FunctionType) -> list[ModuleType]:
        """The user's own modules that a function imports when it runs."""
        modules = []
        for written in bytecode.imports(function.__code__):
            try:
                name = importlib.util.resolve_name(written, function.__globals__.get("__package__"))
                if self._enters(name) or name.partition(".")[0] == "erp_lightning":
                    modules.append(importlib.import_module(name))
            except ImportError:
                self.is_complete = False
        return modules

    def _undecorated(self, value: Any) -> Any:
        """What a decorator of Python or of a library holds. Any other value is returned as it is."""
        if isinstance(value, property):
            return (value.fget, value.fset) if value.fset else value.fget
        if isinstance(value, functools.cached_property):
            return value.func
        inner = inspect.getattr_static(value, "__wrapped__", None)
        if isinstance(value, staticmethod | classmethod):
            return value.__func__
        wraps_own_code = isinstance(inner, FunctionType) and self._is_own(inner)
        return inner if wraps_own_code and not self._is_own(value) else value

    def _is_import(self, name: str, value: Any) -> bool:
        if isinstance(value, ModuleType):
            return not self._enters(value.__name__)
        named = isinstance(value, type | np.ufunc) or inspect.isroutine(value)
        return named and name.endswith(f".{getattr(value, '__name__', '')}") and not self._is_own(value)

    def _is_own(self, value: Any) -> bool:
        if isinstance(value, FunctionType):
            return self._enters(value.__globals__.get("__name__") or "__main__")
        cls = value if isinstance(value, type) else type(value)
        if cls.__module__ == "builtins":  # also the module of a class that `exec` made
            return any(map(inspect.isfunction, vars(cls).values()))
        return self._enters(cls.__module__)

    def _enters(self, module: str) -> bool:
        return module.partition(".")[0] == self._own_package or not is_library(module)


def is_library(module: str) -> bool:
    """Whether a module belongs to Python, to this package or to an installed one."""
    package = module.partition(".")[0]
    if package == "__main__":
        return False
    spec = getattr(sys.modules[package], "__spec__", None) if package in sys.modules else _spec_of(package)
    places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
    is_installed = any({"site-packages", "dist-packages"} & set(PurePath(place).parts) for place in places)
    return is_installed or package == "erp_lightning" or package in sys.stdlib_module_names


def defaults_of(function: FunctionType) -> dict[str, Any]:
    """A function's default values, by the name of their argument."""
    code = function.__code__
    positional = zip(
        reversed(code.co_varnames[: code.co_argcount]), reversed(function.__defaults__ or ()), strict=False
    )
    return dict(positional) | (function.__kwdefaults__ or {})


def _spec_of(package: str) -> Any:
    return importlib.util.find_spec(package) if package.isidentifier() else None


def _closure(function: FunctionType) -> dict[str, Any]:
    used, values = bytecode.variables(function.__code__) - {"__class__"}, {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # the variable has no value yet
            if name in used:
                values[name] = cell.cell_contents
    return values


def _field_defaults(cls: type) -> dict[str, Any]:
    """The defaults of the settings that a class declares itself. `Configurable` takes them off the class."""
    defaults = {}
    for field in dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ():
        if field.name in inspect.get_annotations(cls):
            if callable(field.default_factory):
                defaults[field.name] = field.default_factory()
            elif field.default is not dataclasses.MISSING:
                defaults[field.name] = field.default
    return defaults


def _is_generated(value: Any) -> bool:
    return isinstance(value, FunctionType) and bytecode.is_generated(inspect.unwrap(value).__code__)


def _is_reader(value: Any) -> bool:
    """Whether a library's function that reads was imported under another name."""
    return inspect.isroutine(value) and bytecode.is_reading_name(getattr(value, "__name__", ""))
