"""What ships with the package. It is found without importing it, so that `list` answers at once."""

import ast
import functools
import importlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from erp_lightning.errors import InputError, require, unknown

_PACKAGE = Path(__file__).parent
# A wheel holds the experiments inside the package; a clone holds them beside it.
EXPERIMENTS = _PACKAGE / "experiments" if (_PACKAGE / "experiments").is_dir() else _PACKAGE.parent / "experiments"
_HOMES = {"data": "data/datasets/**/*.py", "protocol": "data/protocols/*.py", "model": "models/**/*.py"}
_PATH_KEYS = ("class_path", "import_path")


class Shipped(NamedTuple):
    module: str
    summary: str


def experiments() -> dict[str, Path]:
    """The shipped experiment files, by name."""
    return _yaml_files(EXPERIMENTS)


def recipes() -> dict[str, Path]:
    """The shipped model recipes, by name."""
    return _yaml_files(EXPERIMENTS / "models")


def overrides() -> dict[str, Path]:
    """The shipped files of overrides, by name."""
    return _yaml_files(EXPERIMENTS / "overrides")


def sweeps() -> dict[str, Path]:
    """The shipped sweep files, by name."""
    return _yaml_files(EXPERIMENTS / "sweeps")


def summary(path: Path) -> str:
    """The comment on a shipped YAML file's first line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")


@functools.cache
def classes(section: str) -> dict[str, Shipped]:
    """The classes that a bare `class_path` can name under `data`, `protocol` or `model`.

    They are the ones that their module lists in `__all__`.
    """
    found = {}
    for path in sorted(_PACKAGE.glob(_HOMES[section])):
        body = ast.parse(path.read_bytes()).body
        assigned = {ast.unparse(node.targets[0]): node.value for node in body if isinstance(node, ast.Assign)}
        offered = ast.literal_eval(assigned["__all__"]) if "__all__" in assigned else []
        module = ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
        for node in body:
            if isinstance(node, ast.ClassDef) and node.name in offered:
                found[node.name] = Shipped(module, (ast.get_docstring(node) or "").partition("\n")[0])
    return found


def home_of(name: str) -> str | None:
    """The module of the built-in dataset, protocol or model that has this name."""
    return next((classes(section)[name].module for section in _HOMES if name in classes(section)), None)


def built_in(name: str, section: str) -> str | None:
    """The built-in class that a `class_path` means, if any.

    That is its bare name in any letter case, or its name under any module of this package, so that a path which
    was written for an earlier layout still leads to it.
    """
    module, _, attribute = name.rpartition(".")
    if module.partition(".")[0] not in ("", _PACKAGE.name):
        return None
    return next((known for known in classes(section) if known.lower() == attribute.lower()), None)


def load_class(name: str | type, section: str, base: type) -> Any:
    """The class behind a built-in's name or a full import path."""
    found = name if isinstance(name, type) else imported(str(name), section)
    bases = "erp_lightning.Network or Classical" if section == "model" else base.__name__
    require(isinstance(found, type) and issubclass(found, base), f"{name} is not a subclass of {bases}.")
    return found


def imported(name: str, section: str) -> Any:
    """Whatever a built-in's name or a full import path leads to."""
    module, _, attribute = name.rpartition(".")
    if known := built_in(name, section):
        module, attribute = classes(section)[known].module, known
    elif not module:
        raise unknown(f"{section} class", name, classes(section))
    try:
        return getattr(importlib.import_module(module), attribute)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(
            f"Cannot import the {section} class {name}: {error}. "
            "Write it as my_module.MyClass, with my_module.py installed, beside the experiment file or in the "
            "working folder."
        ) from error


def class_path(cls: type, section: str) -> str:
    """How settings name a class. A built-in one goes by its bare name, which outlives a move between modules."""
    shipped = classes(section).get(cls.__name__)
    return cls.__name__ if shipped and shipped.module == cls.__module__ else f"{cls.__module__}.{cls.__qualname__}"


def paths_in(value: Any) -> list[str]:
    """Every import path in some settings. It imports nothing."""
    if isinstance(value, Mapping):
        return [str(value[key]) for key in _PATH_KEYS if key in value] + paths_in(list(value.values()))
    if isinstance(value, list | tuple):
        return [path for item in value for path in paths_in(item)]
    return []


def _yaml_files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
