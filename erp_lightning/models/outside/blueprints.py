"""Outside objects as plain values, from which they can be built again.

A blueprint is `{class_path: ..., init_args: {...}}`. Its arguments may hold further blueprints, and a class or a
function itself as `{import_path: ...}`. No other value leads to an import, so `catalog.paths_in` finds them all.
"""

import inspect
import re
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import mne
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from torch import nn

from erp_lightning.errors import InputError, one_line, require, unknown
from erp_lightning.models.outside.importing import find, imported, path_of

_NESTED = "__"  # as in scikit-learn's `step__setting`


def parameters_of(cls: type) -> dict[str, inspect.Parameter]:
    """The named arguments of a constructor."""
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]  # type: ignore[misc]
    return {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def written_down(value: Any) -> Any:
    """Objects from Python, or settings from a file, in the one spelling that is stored."""
    if isinstance(value, np.ndarray | np.generic):
        return written_down(value.tolist())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, list | tuple | range):
        return [written_down(item) for item in value]
    if isinstance(value, mne.Info):
        raise InputError(
            "A step that takes an mne.Info expects volts, but a pipeline here is given z-scored epochs. "
            "Leave out Scaler(info), or write Scaler(scalings='mean')."
        )
    if isinstance(value, Mapping):
        if "class_path" in value:
            return _blueprint(value)
        if "import_path" in value:
            return written_down(find(str(value["import_path"])))
        return {str(key): written_down(item) for key, item in value.items()}
    if callable(value) and hasattr(value, "__name__"):
        return {"import_path": path_of(value)}
    return _blueprint({"class_path": value})


def built(blueprint: Mapping[str, Any], **further: Any) -> Any:
    """A new object. The blueprint's own arguments beat the `further` ones."""
    path = blueprint["class_path"]
    cls = imported(path)
    require(inspect.isclass(cls), f"{path} is not a class.")
    parameters, arguments = parameters_of(cls), dict(further)
    nested: dict[str, Any] = {}
    for name, written in blueprint.get("init_args", {}).items():
        default = parameters[name].default if name in parameters else None
        (nested if _NESTED in name else arguments)[name] = _like(default, _value(written))
    try:
        made = cls(**arguments)
        if nested:
            present = made.get_params()
            made.set_params(**{name: _like(present.get(name), value) for name, value in nested.items()})
    except Exception as error:
        raise InputError(f"{path} cannot be built: {one_line(error)} Check its init_args.") from error
    return made


def _like(usual: Any, value: Any) -> Any:
    """Tuples are stored as lists, which some classes refuse."""
    return tuple(value) if isinstance(value, list) and isinstance(usual, tuple) else value


def _value(written: Any) -> Any:
    if isinstance(written, list):
        items = [_value(item) for item in written]
        is_named_step = len(items) > 1 and isinstance(items[0], str) and hasattr(items[1], "fit")
        return tuple(items) if is_named_step else items
    if not isinstance(written, Mapping):
        return written
    if "class_path" in written:
        return built(written)
    if "import_path" in written:
        return imported(written["import_path"])
    # Stored keys are texts, but those of `class_weight` and its like are labels.
    return {int(key) if re.fullmatch(r"-?\d+", str(key)) else key: _value(item) for key, item in written.items()}


def _blueprint(written: Mapping[str, Any]) -> dict[str, Any]:
    for key in written.keys() - {"class_path", "init_args"}:
        raise unknown("key", key, ["class_path", "init_args"], f"the settings of {written['class_path']}")
    chosen, given = written["class_path"], written.get("init_args") or {}
    require(isinstance(given, Mapping), f"The init_args of {chosen} must be a mapping of settings.")
    cls = find(chosen) if isinstance(chosen, str) else chosen
    if not inspect.isclass(cls):
        require(not isinstance(chosen, str), f"{chosen} is not a class. For a pipeline, use sklearn.pipeline.Pipeline.")
        cls, given = type(chosen), _arguments_of(chosen) | dict(given)
    parameters, arguments = parameters_of(cls), {}
    takes_any = inspect.getfullargspec(cls.__init__).varkw is not None
    for name, value in given.items():
        if not (takes_any or name in parameters or _NESTED in name):
            raise unknown("setting", name, parameters, cls.__name__)
        wants_class = name in parameters and _is_class_default(parameters[name])
        is_path = wants_class and isinstance(value, str) and "." in value
        arguments[name] = written_down({"import_path": value} if is_path else value)
    if issubclass(cls, Pipeline) and isinstance(arguments.get("steps"), list):
        arguments["steps"] = _named_steps(arguments["steps"])
    return {"class_path": path_of(cls), "init_args": arguments}


def _is_class_default(parameter: inspect.Parameter) -> bool:
    return inspect.isclass(parameter.default) and parameter.default is not parameter.empty


def _arguments_of(instance: Any) -> dict[str, Any]:
    """The arguments, other than the defaults, that would make an object like this one."""
    name, parameters = type(instance).__name__, parameters_of(type(instance))
    require(
        not isinstance(instance, nn.Module),
        f"Each fold builds its network anew, so give the class {name} and its init_args, and not an instance.",
    )
    if hasattr(instance, "get_params"):
        values = instance.get_params(deep=False)
    else:
        require(
            parameters and all(hasattr(instance, key) for key in parameters),
            f"The arguments of a {name} cannot be read from it. Write it as class_path and init_args.",
        )
        values = {key: getattr(instance, key) for key in parameters}
    defaults = {key: repr(parameter.default) for key, parameter in parameters.items()}
    return {
        key: value
        for key, value in values.items()
        if isinstance(value, BaseEstimator) or repr(value) != defaults.get(key)
    }


def _named_steps(steps: list[Any]) -> list[Any]:
    """A step without a name gets its class's in lower case, and its place too if that is taken."""
    named: list[Any] = []
    for place, step in enumerate(steps, 1):
        if isinstance(step, dict) and "class_path" in step:
            name = step["class_path"].rpartition(".")[2].lower()
            step = [f"{name}-{place}" if name in [earlier[0] for earlier in named] else name, step]
        require(
            isinstance(step, list) and len(step) == 2,
            f"Step {place} of the pipeline is {step!r}. Write it as {{class_path: ..., init_args: ...}}.",
        )
        named.append(step)
    return named
