"""Settings as annotated class attributes, for models and datasets."""

import dataclasses
import hashlib
import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, dataclass_transform


@dataclass_transform(kw_only_default=True, eq_default=False)
class Configurable:
    """Turns a subclass's annotated attributes into keyword arguments.

    The constructor, the command line and `--help` then all come from one declaration, and from the `Args:` of the
    class's docstring. A subclass may write its own `__init__` instead.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__init__" in vars(cls):
            return
        inherited: dict[str, Any] = (
            {f.name: f.type for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
        )
        new_defaults = {name: kind for name, kind in inherited.items() if name in vars(cls)}
        cls.__annotations__ = new_defaults | inspect.get_annotations(cls)
        if not cls.__annotations__:
            return
        for name, kind in cls.__annotations__.items():
            if isinstance(default := vars(cls).get(name), list | dict) and "ClassVar" not in str(kind):
                setattr(cls, name, dataclasses.field(default_factory=default.copy))
        dataclasses.dataclass(kw_only=True, eq=False, repr=False)(cls)
        # A default left on the class would hide a layer of the same name from `nn.Module`.
        for name in vars(cls).keys() & {f.name for f in dataclasses.fields(cls)}:  # type: ignore[arg-type]
            delattr(cls, name)
        cls.__init__.__doc__ = _inherited_arguments(cls)

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        instance = super().__new__(cls)
        names = list(inspect.signature(cls.__init__).parameters)[1:]
        vars(instance)["_given"] = dict(zip(names, args, strict=False)) | kwargs
        return instance

    def __post_init__(self) -> None:
        declared = {f.name: vars(self)[f.name] for f in dataclasses.fields(self)}  # type: ignore[arg-type]
        vars(self)["_given"] = declared | vars(self)["_given"]
        super().__init__()
        self.check_settings()

    def check_settings(self) -> None:
        """Raise `InputError` for a setting that has the right type but cannot work."""

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that build this object again, as plain values."""
        return {name: plain(value) for name, value in vars(self)["_given"].items()}


def _inherited_arguments(cls: type) -> str:
    """One `Args:` section from those of a class and its bases, which is where `--help` looks."""
    docstrings = [inspect.cleandoc(base.__doc__ or "") for base in reversed(cls.__mro__)]
    sections = [re.search(r"^Args:((?:\n .*)+)", text, re.MULTILINE) for text in docstrings]
    return "Args:" + "".join(section[1] for section in sections if section)


def plain(value: Any) -> Any:
    """A copy made of lists, dictionaries with text keys and scalars, as YAML and checkpoints hold them."""
    if isinstance(value, Configurable):
        return {"class_path": f"{type(value).__module__}.{type(value).__qualname__}", "init_args": value.settings}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return plain(dataclasses.asdict(value))
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "dtype") else value


def code_digest(cls: type) -> str:
    """A hash of the file that defines a user's class, so that an edit to it makes old results stale.

    Built-in classes give an empty text, so that results outlive an upgrade of this package.
    """
    if cls.__module__.startswith("erp_lightning."):
        return ""
    try:
        # A script changes for many reasons, so only the class itself counts there.
        source = inspect.getsource(cls if cls.__module__ == "__main__" else inspect.getmodule(cls) or cls)
    except (OSError, TypeError):  # defined at a prompt
        source = repr([(f.__code__.co_code, f.__code__.co_names) for f in vars(cls).values() if inspect.isfunction(f)])
    return hashlib.sha256(source.encode()).hexdigest()
