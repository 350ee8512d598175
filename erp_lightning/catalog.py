"""What ships with the package. It is found without importing it, so that `list` answers at once."""

import ast
import functools
import importlib
from pathlib import Path
from typing import Any, NamedTuple

from erp_lightning.errors import InputError, require, unknown

_PACKAGE = Path(__file__).parent
# A wheel holds the experiments inside the package; a clone holds them beside it.
EXPERIMENTS = _PACKAGE / "experiments" if (_PACKAGE / "experiments").is_dir() else _PACKAGE.parent / "experiments"
_HOMES = {"data": "data/datasets/*.py", "protocol": "data/protocols/*.py", "model": "models/**/*.py"}


class Shipped(NamedTuple):
    module: str
    summary: str


def experiments() -> dict[str, Path]:
    """The shipped experiment files, by name."""
    return _yaml_files(EXPERIMENTS)


def recipes() -> dict[str, Path]:
    """The shipped model recipes, by name."""
    return _yaml_files(EXPERIMENTS / "models")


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


def load_class(name: str | type, section: str, base: type) -> Any:
    """The class behind a built-in's bare name or a full import path."""
    found: Any = name
    if not isinstance(name, type):
        module, _, attribute = str(name).rpartition(".")
        if not module:
            attribute = next((known for known in classes(section) if known.lower() == attribute.lower()), attribute)
        if not module and attribute not in classes(section):
            raise unknown(f"{section} class", name, classes(section))
        try:
            found = getattr(importlib.import_module(module or classes(section)[attribute].module), attribute)
        except (ImportError, AttributeError, SyntaxError) as error:
            raise InputError(
                f"Cannot import the {section} class {name}: {error}. "
                "Write it as my_module.MyClass, with my_module.py installed, beside the experiment file or in the "
                "working folder."
            ) from error
    bases = "erp_lightning.Network or Classical" if section == "model" else base.__name__
    require(isinstance(found, type) and issubclass(found, base), f"{name} is not a subclass of {bases}.")
    return found


def class_path(cls: type, section: str) -> str:
    """How settings name a class. A built-in one goes by its bare name, which outlives a move between modules."""
    shipped = classes(section).get(cls.__name__)
    return cls.__name__ if shipped and shipped.module == cls.__module__ else f"{cls.__module__}.{cls.__qualname__}"


def _yaml_files(folder: Path) -> dict[str, Path]:
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}
