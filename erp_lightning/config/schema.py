"""The last step of a setting: it is checked against its class's signature, and handed to the constructor."""

import argparse
import functools
import inspect
import json
import pkgutil
import re
import sys
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jsonargparse
from lightning.pytorch.cli import LightningArgumentParser

from erp_lightning import catalog
from erp_lightning.config.layers import Layer, flatten
from erp_lightning.config.nested import keep_as_written, mark_as_written
from erp_lightning.config.revisions import revision_of
from erp_lightning.configurable import code_digest, edited_since_import, plain
from erp_lightning.data.datamodule import PLACE_SETTINGS, ERPDataModule
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.errors import InputError, log, require, unknown
from erp_lightning.fingerprints.code import Code, code_of
from erp_lightning.fingerprints.loading import JOB_CODE
from erp_lightning.models.core.model import Model

_BASES: dict[str, type] = {"data": ERPDataModule, "protocol": Protocol, "model": Model}
_OFTEN_MISPLACED = (
    *(f"trainer.{name}" for name in ("max_epochs", "accelerator", "devices", "precision")),
    *(f"model.{name}" for name in ("batch_size", "lr", "dropout")),
    *(f"data.{name}" for name in ("channels", "subjects", "fold", "files", "classes")),
    *(f"data.preprocessing.{name}" for name in ("l_freq", "h_freq", "sfreq", "tmin", "tmax", "baseline")),
)
# jsonargparse offers to read each group of settings from a file, which our flags do not.
_FILE_OPTION = re.compile(r"^ +--\S+ CONFIG\s+Path\s+to\s+a\s+configuration\s+file\.\n", re.MULTILINE)

jsonargparse.set_parsing_settings(docstring_parse_attribute_docstrings=True)


@dataclass(frozen=True)
class Component:
    """A dataset, protocol or model: its class, and every one of its settings as a plain value."""

    section: str
    cls: Any
    init_args: Layer

    @classmethod
    def resolve(cls, section: str, settings: Layer) -> "Component":
        require(
            "class_path" in settings, f"{section} needs a class_path, such as {next(iter(catalog.classes(section)))}."
        )
        chosen = find_class(settings["class_path"], section)
        if edited_since_import(chosen):
            message = "The file of %s has changed since it was imported, so its old code runs. Restart Python."
            log.warning(message, chosen.__name__)
        filled = checked(chosen, settings["init_args"], section)
        keep_as_written(filled, settings["init_args"])
        component = cls(section, chosen, filled)
        component.build()  # a constructor checks what types cannot
        return component

    def build(self) -> Any:
        given = arguments(self.cls, self.init_args)
        mark_as_written(given, self.init_args)
        return self.cls(**given)

    def settings(self) -> Layer:
        return {"class_path": catalog.class_path(self.cls, self.section), "init_args": self.init_args}

    def help(self) -> str:
        """What `--SECTION.help` prints."""
        return help_text(self.cls, self.section)

    @functools.cached_property
    def code(self) -> Code:
        """The code behind it. A dataset's is known by the trials that it gives, so only its own source counts."""
        if self.section == "data":
            digest = code_digest(self.cls)
            return Code({f"the code of {self.cls.__name__}": digest} if digest else {}, {}, is_complete=True)
        return code_of(self.cls, named_code(self.init_args), JOB_CODE if self.section == "model" else ())

    def identity(self) -> Layer:
        """What decides the results.

        Defaults are left out, so that a setting added by a later release changes nothing.
        """
        revision, added_since = revision_of(self.cls, self.init_args) if self.section == "model" else (1, set())
        required = {name: self.init_args[name] for name in _required(self.cls)}
        defaults = flatten(_filled(self.cls, required)) | getattr(self.cls, "changed_defaults", {}).get(revision, {})
        identity: Layer = {self.section: self.settings()["class_path"]}
        for key, value in flatten(_filled(self.cls, self.init_args)).items():
            setting = key.partition(".")[0]
            is_default = key in defaults and json.dumps(value) == json.dumps(defaults[key])
            if self._only_makes_trials(setting):
                is_place = key.rpartition(".")[2] in PLACE_SETTINGS
                counts = not is_place and (key in required or not is_default)
            else:
                counts = setting not in added_since and (setting in required or not is_default)
            if counts:
                is_ordered = key.endswith("classes") and isinstance(value, dict)  # their order is the labels'
                identity[f"{self.section}.{key}"] = list(value.items()) if is_ordered else value
        if revision != 1:
            identity[f"the revision of {self.cls.__name__}"] = revision
        return dict(json.loads(json.dumps(identity | self.code.identity)))

    def _only_makes_trials(self, setting: str) -> bool:
        """Whether a setting is a dataset or belongs to one, so that the trials' fingerprint stands for it."""
        if self.section != "protocol":
            return self.section == "data"
        value = self.init_args.get(setting)
        return isinstance(value, dict) and _is_dataset(_named(value.get("class_path")))


def named_code(settings: Any) -> list[Any]:
    """The classes and functions that checked settings name by their import paths, except datasets."""
    if isinstance(settings, dict):
        return [] if _is_dataset(_named(settings.get("class_path"))) else named_code(list(settings.values()))
    if isinstance(settings, list):
        return [found for item in settings for found in named_code(item)]
    found = _named(settings)
    return [found] if inspect.isclass(found) or inspect.isfunction(found) else []


def _named(path: Any) -> Any:
    """What an import path leads to. Checking the settings has imported it."""
    if not isinstance(path, str) or "." not in path or path.partition(".")[0] not in sys.modules:
        return None
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError):
        return None


def _is_dataset(found: Any) -> bool:
    return isinstance(found, type) and issubclass(found, ERPDataModule)


def find_class(name: str | type, section: str) -> Any:
    return catalog.load_class(name, section, _BASES[section])


@functools.cache
def parser_for(cls: type) -> LightningArgumentParser:
    parser = LightningArgumentParser(exit_on_error=False)
    parser.add_class_arguments(cls, instantiate=False, fail_untyped=False)
    return parser


def checked(cls: type, settings: Any, section: str) -> Layer:
    """All settings of a class, with defaults filled in. A wrong one gets a message of its own."""
    require(isinstance(settings, dict), f"{section} must be a mapping of settings, but is {settings!r}.")
    names, prefix = _names(cls), f"{section}." if section else ""
    groups = {name.rpartition(".")[0] for name in names}
    for key, value in flatten(settings).items():
        if key in groups:
            require(value == {}, f"{prefix}{key} must be a mapping of settings, but is {value!r}.")
        elif not any(f"{key}.".startswith(f"{name}.") for name in names):
            raise unknown_setting(prefix + key, [prefix + name for name in names], cls.__name__ if section else "")
    for name in _required(cls):
        require(settings.get(name) is not None, f"{prefix}{name} is missing; {cls.__name__} needs it.")
    try:
        return _filled(cls, settings)
    except jsonargparse.ArgumentError as error:
        raise InputError(prefix + _explain(str(error), cls, settings)) from error


def help_text(cls: type, section: str) -> str:
    """Each setting of a class with its meaning, type and default."""
    parser = LightningArgumentParser(description="", usage=argparse.SUPPRESS, add_help=False)
    parser.add_class_arguments(cls, section, fail_untyped=False)
    text = _FILE_OPTION.sub("", parser.format_help())
    return re.sub(r"<class\s+'(\w+)'>", r"\1", text)


def unknown_setting(key: str, known: Sequence[str], where: str = "") -> InputError:
    """The error for a wrong key, which may be a right one in the wrong section."""
    name = key.rpartition(".")[2]
    if meant := [usual for usual in _OFTEN_MISPLACED if usual != key and usual.endswith((f".{name}", f"_{name}"))]:
        return InputError(f"Unknown setting {key!r}. Did you mean {meant[0]!r}?")
    return unknown("setting", key, known, where)


def arguments(cls: type, settings: Layer) -> dict[str, Any]:
    """Checked settings as the objects that the constructor takes."""
    parser = parser_for(cls)
    return dict(vars(parser.instantiate(parser.parse_object(plain(settings)))))


def _required(cls: type) -> list[str]:
    parameters = inspect.signature(cls.__init__).parameters.values()  # type: ignore[misc]
    named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    return [p.name for p in named[1:] if p.default is p.empty]


def _filled(cls: type, settings: Layer) -> Layer:
    parser = parser_for(cls)
    parsed = parser.parse_object(plain(settings))  # a copy, since the parser changes what it is given
    return dict(json.loads(parser.dump(parsed, format="json", skip_validation=True, skip_unset=False)))


def _names(cls: type) -> list[str]:
    """The dotted name of each setting. A group such as `preprocessing` is spelled out, and a nested class is not."""
    keys = parser_for(cls).get_defaults(skip_validation=True).keys()
    own = [re.sub(r"\.(class_path|init_args)\b.*", "", key) for key in keys]
    return list(dict.fromkeys([*own, *_required(cls)]))


def _explain(message: str, cls: type, settings: Layer) -> str:
    """jsonargparse lists why each member of a union failed. One line that names the setting helps more."""
    key = next((key for key in re.findall(r'key "([^"]+)"', message) if key in _names(cls)), None)
    if key is None:
        return " ".join(message.split())
    value: Any = settings
    hint: Any = cls
    for part in key.split("."):
        value, hint = value.get(part), _hints(hint).get(part)
    is_nested = "class_path" in repr(value) or (isinstance(value, list) and value and isinstance(value[0], dict))
    if is_nested or hint is None:
        lines = [line for line in message.splitlines() if re.search(r"import|not accept|required|Expected a", line)]
        return f"{key} cannot be built: {'; '.join(dict.fromkeys(line.strip(' -') for line in lines[:3]))}."
    expected = re.sub(r"<class '(\w+)'>|(?:\w+\.)+", r"\1", str(hint))
    expected = re.sub("NoneType|None", "null", expected)
    wants_list = re.search("list|tuple|Sequence", expected) and not isinstance(value, list)
    return f"{key} is {value!r}, but must be of type {expected}.{' Write a list as [a,b].' if wants_list else ''}"


def _hints(cls: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(cls.__init__)
    except NameError:  # an annotation that only a type checker can resolve
        return {}
