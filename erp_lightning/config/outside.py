"""A `class_path` that names an outside class stands for an adapter around that class."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import sys
import textwrap
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

from torch import nn

from erp_lightning import catalog
from erp_lightning.config.layers import Layer
from erp_lightning.config.schema import Component, find_class
from erp_lightning.errors import InputError, require
from erp_lightning.fingerprints import bytecode
from erp_lightning.fingerprints.code import Code, code_of
from erp_lightning.fingerprints.live import is_library
from erp_lightning.fingerprints.loading import JOB_CODE
from erp_lightning.models.core.model import Model
from erp_lightning.models.outside import importing
from erp_lightning.models.outside.blueprints import built, parameters_of, written_down
from erp_lightning.models.outside.changes import code_digests
from erp_lightning.models.outside.network import OutsideNetwork
from erp_lightning.models.outside.pipeline import OutsidePipeline

_ADAPTERS = (OutsideNetwork, OutsidePipeline)
_UNDER_EVERY_MODEL = ("torch", "erp_lightning")  # their versions count for none of our own models either
_WIDEST_VALUE = 70  # characters


@dataclass(frozen=True)
class _Adapted(Component):
    """An adapter, with the outside classes and functions that it names. They travel with it to a worker."""

    named: dict[str, Any] = field(default_factory=dict)

    def build(self) -> Any:
        importing.remember(self.named)
        return super().build()

    def help(self) -> str:
        """The settings of the outside class, and then those of its adapter."""
        wraps = self.init_args["wraps"]
        lines = [f"The settings of {wraps['class_path']}, with their present values. Its own manual explains them."]
        if self.cls is OutsideNetwork:
            lines.append("The numbers of channels, samples and classes, and the rate, are filled in from the data.")
        lines += [f"  --model.{name}  {value}" for name, value in _present_values(wraps).items()]
        return "\n".join([*lines, "", super().help()])

    @functools.cached_property
    def code(self) -> Code:
        """The user's own code counts by its content, and a library's by its version."""
        named = list(self.named.values())
        modules = {importing.module_of(part) for item in named for part in getattr(item, "__mro__", [item])}
        packages = {importing.package_of(module) for module in modules if is_library(module)}
        versions = {
            f"the version of {package}": _version(package)
            for package in sorted(packages - {*_UNDER_EVERY_MODEL, *sys.stdlib_module_names})
        }
        own = {path: item for path, item in self.named.items() if not is_library(importing.module_of(item))}
        code = code_of(self.cls, own.values(), JOB_CODE)
        methods = {f"the code of {path}": _methods_digest(item) for path, item in own.items()}
        return Code(code.identity | versions, code.origin | versions | methods, code.is_complete)


def is_object(chosen: Any) -> bool:
    """Whether a model was given as an object from Python, such as a pipeline."""
    return not isinstance(chosen, type) and (isinstance(chosen, nn.Module) or hasattr(chosen, "get_params"))


def model_class(chosen: Any) -> type:
    """The class of a model of ours, or else the adapter that suits an outside class or object."""
    if isinstance(chosen, str) and importing.package_of(chosen) != "braindecode":
        found = catalog.imported(chosen, "model")
    else:
        found = importing.find(chosen) if isinstance(chosen, str) else chosen
    cls = type(found) if is_object(found) else found
    if not inspect.isclass(cls) or issubclass(cls, Model):
        require(isinstance(chosen, str | type), f"Give a class or a recipe, not a {type(chosen).__name__}.")
        return find_class(chosen, "model")
    require(
        issubclass(cls, nn.Module) or hasattr(cls, "fit"),
        f"{chosen} is not a subclass of erp_lightning.Network or Classical, nor a PyTorch module or a scikit-learn "
        "classifier.",
    )
    return OutsideNetwork if issubclass(cls, nn.Module) else OutsidePipeline


def model_component(cls: type, chosen: Any, init_args: Layer) -> Component:
    """A model with its settings checked. Those of an outside class go to it, and the others to its adapter."""
    if cls not in _ADAPTERS:
        return Component.resolve("model", {"class_path": cls, "init_args": init_args})
    settings = dict(init_args)
    if chosen is cls or (isinstance(chosen, str) and catalog.built_in(chosen, "model")):
        wraps, theirs = settings.pop("wraps", None), set()
        require(
            isinstance(wraps, dict) and "class_path" in wraps,
            f"{cls.__name__} needs model.wraps, with a class_path. Or name the outside class as the model itself.",
        )
    else:
        wraps = {"class_path": chosen}
        theirs = set(parameters_of(importing.find(written_down(wraps)["class_path"])))
    ours = {setting.name for setting in dataclasses.fields(cls)} - theirs
    passed_on = {name: settings.pop(name) for name in list(settings) if name not in ours}
    wraps = written_down(wraps | {"init_args": (wraps.get("init_args") or {}) | passed_on})
    checked = Component.resolve("model", {"class_path": cls, "init_args": settings | {"wraps": wraps}})
    named = {path: importing.imported(path) for path in catalog.paths_in(wraps)}
    code_digests(wraps)  # taken now, before a file can be edited during the training
    return _Adapted("model", cls, checked.init_args, named)


def _present_values(wraps: Layer) -> dict[str, str]:
    """Each setting of an outside class as a short text. Those of a pipeline's steps go by `step__setting`."""
    cls = importing.imported(wraps["class_path"])
    values = {name: parameter.default for name, parameter in parameters_of(cls).items()} | wraps["init_args"]
    if hasattr(cls, "get_params"):
        with contextlib.suppress(InputError):  # the help may be needed to learn what is missing
            values |= {name: value for name, value in built(wraps).get_params().items() if "__" in name}
    return {
        name: "(no default)" if value is inspect.Parameter.empty else textwrap.shorten(repr(value), _WIDEST_VALUE)
        for name, value in values.items()
    }


def _version(package: str) -> str:
    if version := getattr(sys.modules.get(package), "__version__", None):
        return str(version)
    with contextlib.suppress(KeyError):
        return metadata.version(metadata.packages_distributions()[package][0])
    return "unknown"


def _methods_digest(item: Any) -> str:
    """A hash of a function, or of a class's methods, that is the same in every process."""
    functions = list(vars(item).values()) if inspect.isclass(item) else [item]
    codes = [function.__code__ for function in functions if inspect.isfunction(function)]
    return hashlib.sha256(repr(sorted(map(bytecode.digest, codes))).encode()).hexdigest()
