"""Settings come in layers: files, recipes and overrides. This module reads and merges them."""

import copy
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from erp_lightning import catalog
from erp_lightning.config.keys import ENTRY_KEYS
from erp_lightning.config.nested import plain_as_written, without_filled_defaults
from erp_lightning.errors import InputError, require, unknown
from erp_lightning.text import read_yaml

Layer = dict[str, Any]

_CLASS_SECTIONS = ("data", "model", "protocol")
_PATH_KEYS = ("files", "root", "checksums")
_REPLACED_WHOLE = (
    "classes",
    "n_trials",
    "unit",
    "delay",
    "rename",
    "montage",
    "reject_uv",
    "reject_peak_to_peak_uv",
    "layout",
    "prior",
)


def find_file(name: str | Path, shipped: Mapping[str, Path], kind: str) -> Path:
    """The YAML file that a shipped name or a path stands for."""
    path = Path(name).expanduser()
    if isinstance(name, str) and name in shipped:
        return shipped[name]
    if path.is_dir() and (path / "config.yaml").is_file():
        return path / "config.yaml"
    if path.is_file():
        return path
    require(
        not path.is_dir(),
        f"{path} is a folder, not a settings file. If it holds recordings, `erp-lightning inspect` on one of them "
        "proposes an experiment file.",
    )
    require(not path.suffix and len(path.parts) == 1, f"There is no {kind} file {path}. Check the path.")
    raise unknown(kind, str(name), shipped)


def read_experiment(name: str | Path) -> tuple[Path, Layer]:
    """An experiment file's path and settings. Paths in it start at its folder."""
    path = find_file(name, catalog.experiments(), "experiment")
    return path, as_layer(_lower_keys(read_yaml(path)), path.parent)


def _lower_keys(value: Any, in_model: bool = False) -> Any:
    """Our keys are all in lower case, so a file may have them in any. Names of the user's own stay as they are."""
    if isinstance(value, list):
        return [_lower_keys(item, in_model) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {}
    for written, item in value.items():
        key = written if in_model and str(written).lower() not in ENTRY_KEYS else str(written).lower()
        require(key not in lowered, f"The key {key!r} is set twice, in different letter case. Keep one of them.")
        theirs = key in (*_REPLACED_WHOLE, "datasets", "options") or (in_model and key == "init_args")
        lowered[key] = item if theirs else _lower_keys(item, key in ("model", "models"))
    return lowered


def as_layer(settings: Mapping[str, Any], folder: Path = Path()) -> Layer:
    """Put settings into one form: dotted keys nested, class sections spelled out, and paths absolute."""
    layer: Layer = {}
    for dotted, value in settings.items():
        section, *keys = str(dotted).split(".")
        for key in reversed(keys):
            value = {key: value}
        value = plain_as_written(value)
        if section in _CLASS_SECTIONS:
            value = class_section(value, section, folder)
        layer = merge(layer, {section: value}, final=False)
    return layer


def class_section(value: Any, section: str, folder: Path = Path()) -> Layer:
    """A class's name, or a mapping with or without `init_args`, as `class_path` and `init_args`."""
    if isinstance(value, str | type):
        return {"class_path": value, "init_args": {}}
    require(isinstance(value, dict), f"{section} must be a class name, or a mapping with class_path and init_args.")
    loose = dict(value)
    chosen = {"class_path": loose.pop("class_path")} if "class_path" in loose else {}
    written = loose.pop("init_args", None) or {}
    require(isinstance(written, dict), f"{section}.init_args must be a mapping of settings.")
    arguments = merge(written, loose, final=False)
    for key in _PATH_KEYS:
        if isinstance(path := arguments.get(key), str) and not path.startswith("${"):
            arguments[key] = os.path.normpath(folder.resolve() / Path(path.replace("\\", "/")).expanduser())
    preprocessing: Any = arguments.get("preprocessing")
    montage = preprocessing.get("montage") if isinstance(preprocessing, dict) else None
    if isinstance(montage, str) and (folder / Path(montage).expanduser()).is_file():
        arguments["preprocessing"] = preprocessing | {"montage": str(folder.resolve() / Path(montage).expanduser())}
    if isinstance(arguments.get("log"), dict):  # it has `files` of its own
        arguments["log"] = class_section(arguments["log"], f"{section}.log", folder)["init_args"]
    if "train_on" in arguments:
        arguments["train_on"] = _dataset(arguments["train_on"], folder)
    if isinstance(arguments.get("datasets"), dict):
        arguments["datasets"] = {name: _dataset(item, folder) for name, item in arguments["datasets"].items()}
    return chosen | {"init_args": arguments}


def _dataset(value: Any, folder: Path) -> Layer:
    """A dataset that is a setting of something else. jsonargparse builds it, and needs its full name."""
    section = class_section(value, "data", folder)
    if name := catalog.built_in(str(section.get("class_path")), "data"):
        section["class_path"] = f"erp_lightning.{name}"
        if "preprocessing" in (arguments := section["init_args"]):
            arguments["preprocessing"] = without_filled_defaults(arguments["preprocessing"])
    return section


def merge(base: Layer, over: Layer, final: bool = True) -> Layer:
    """`over` on top of `base`. Another class starts from its own defaults, and a key that ends in `+` appends.

    Unless the merge is `final`, an appending key waits for the list that a lower layer may hold.
    """
    changes_class = "class_path" in base and over.get("class_path", base["class_path"]) != base["class_path"]
    merged = {} if changes_class else dict(base)
    for key, value in over.items():
        if key.endswith("+"):
            key = key[:-1] if final or key[:-1] in merged else key
            merged[key] = as_list(merged.get(key)) + as_list(value)
        elif isinstance(value, dict) and key not in _REPLACED_WHOLE:
            merged[key] = merge(merged[key] if isinstance(merged.get(key), dict) else {}, value, final)
        else:
            merged[key] = copy.deepcopy(value)
    return merged


def interpolate(settings: Layer) -> Layer:
    """Resolve `${...}`. It happens after the merge, so an override reaches every key that refers to it."""
    if "${" not in repr(settings):
        return settings
    try:
        config = OmegaConf.create(_spell_out(settings), flags={"allow_objects": True})
        return OmegaConf.to_container(config, resolve=True)  # type: ignore[return-value]
    except OmegaConfBaseException as error:
        cause = str(error).splitlines()[0]
        raise InputError(
            f"Cannot resolve {error.full_key}: {cause}. Refer only to settings that are written."
        ) from error


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Layer:
    """Nested settings as dotted keys."""
    flat: Layer = {}
    for key, value in settings.items():
        nested = isinstance(value, dict) and value and key not in _REPLACED_WHOLE
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def _spell_out(value: Any) -> Any:
    """Let `${data.channels}` stand for `${data.init_args.channels}`, as on the command line."""
    if isinstance(value, dict):
        return {key: _spell_out(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_spell_out(item) for item in value]
    pattern = r"(\$\{(?:data|model|protocol)\.)(?!init_args|class_path)"
    return re.sub(pattern, r"\1init_args.", value) if isinstance(value, str) else value


def as_list(value: Any) -> list[Any]:
    """A setting that may be one item, several or none, as a list."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]
