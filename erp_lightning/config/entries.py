"""The entries of `models`: which of them run, and the class and recipe that each stands for."""

from collections.abc import Sequence
from typing import Any

from erp_lightning import catalog
from erp_lightning.config.keys import ENTRY_KEYS, MODEL_KEYS
from erp_lightning.config.layers import Layer, class_section
from erp_lightning.config.outside import is_object, model_class
from erp_lightning.config.schema import find_class
from erp_lightning.errors import listing, require, unknown
from erp_lightning.text import read_yaml


def entries_of(settings: Layer, choice: Any) -> tuple[dict[str, Layer], list[Layer]]:
    """The entries of `models` by name, and the ones to run."""
    listed = settings["models"] if isinstance(settings["models"], list) else [settings["models"]]
    entries = [as_entry(item) for item in listed]
    names = [entry["name"] for entry in entries]
    require(names, "`models` is empty. Name at least one model.")
    require(
        len({name.casefold() for name in names}) == len(names),
        f"Two models share a name among {listing(names)}. Give one of them a `name` of its own.",
    )
    by_name = dict(zip(names, entries, strict=True))
    if choice is None or choice == "":
        choice = settings.get("model", {}).get("class_path")
    if is_object(choice):
        return by_name, [as_entry(choice)]
    if choice:
        return by_name, [by_name.get(choice) or as_entry(choice, names)]
    require(
        "model" not in settings or len(entries) == 1,
        f"Settings under `model` need a single model, but the experiment has {listing(names)}. Add --model NAME.",
    )
    return by_name, entries


def as_entry(item: Any, listed: Sequence[str] = ()) -> Layer:
    """A model in one form: its `name`, the `chosen` recipe, class or object, and its own settings."""
    if is_object(item):
        item = {"class_path": item}
    if not isinstance(item, dict):
        if isinstance(item, str) and item.lower() in catalog.recipes():
            item = item.lower()
        is_class = isinstance(item, type) or "." in str(item) or item in catalog.classes("model")
        if not is_class and item not in catalog.recipes():
            raise unknown("model", item, [*listed, *catalog.recipes()])
        item = {"class_path": item} if is_class else {"name": item}
    for key in item:
        if key not in ENTRY_KEYS:
            raise unknown("key", key, ENTRY_KEYS, "an entry of `models`")
    require(item.keys() & {"name", "class_path"}, "An entry of `models` needs a name or a class_path.")
    chosen = item.get("class_path", str(item.get("name")))
    if "class_path" not in item and chosen not in catalog.recipes():
        raise unknown("model", chosen, catalog.recipes(), "an entry of `models` that has no class_path")
    named = type(chosen) if is_object(chosen) else chosen
    name = str(item.get("name") or getattr(named, "__name__", None) or str(chosen).rpartition(".")[2])
    model = class_section({"init_args": item.get("init_args")}, "model")
    return {key: item[key] for key in MODEL_KEYS if key in item} | {"name": name, "model": model, "chosen": chosen}


def recipe_of(name: str, chosen: Any) -> tuple[type, Layer]:
    """A model's class and recipe. A variant or a subclass starts from the recipe of the class that it builds on."""
    recipes = {key: read_yaml(path) for key, path in catalog.recipes().items()}
    if isinstance(chosen, str) and chosen in recipes:
        return find_class(recipes[chosen]["model"]["class_path"], "model"), recipes[chosen]
    cls = model_class(chosen)
    for ancestor in (base for base in cls.__mro__ if base.__module__.startswith("erp_lightning.")):
        if fitting := [key for key, recipe in recipes.items() if recipe["model"]["class_path"] == ancestor.__name__]:
            return cls, recipes[name if name in fitting else min(fitting, key=len)]
    return cls, {}
