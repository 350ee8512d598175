"""Settings as annotated class attributes, for models and datasets."""

import contextlib
import dataclasses
import hashlib
import inspect
import re
import sys
import tokenize
import weakref
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self, dataclass_transform


class ClassSource(NamedTuple):
    """The text that defined a user's class."""

    file: str
    counted: str
    """The whole of a module. A script changes for many reasons, so only the class itself counts there."""


_sources: weakref.WeakKeyDictionary[type, ClassSource] = weakref.WeakKeyDictionary()


@dataclass_transform(kw_only_default=True, eq_default=False)
class Configurable:
    """Turns a subclass's annotated attributes into keyword arguments.

    The constructor, the command line and `--help` then all come from one declaration, and from the `Args:` of the
    class's docstring. A subclass may write its own `__init__` instead.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _remember_source(cls)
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
        return dict(plain(vars(self)["_given"]))


def _inherited_arguments(cls: type) -> str:
    """One `Args:` section from those of a class and its bases, which is where `--help` looks."""
    docstrings = [inspect.cleandoc(base.__doc__ or "") for base in reversed(cls.__mro__)]
    sections = [re.search(r"^Args:((?:\n .*)+)", text, re.MULTILINE) for text in docstrings]
    return "Args:" + "".join(section[1] for section in sections if section)


def plain(value: Any, only_given: bool = False) -> Any:
    """A copy made of lists, dictionaries with text keys and scalars, as YAML and checkpoints hold them.

    With `only_given`, a dataclass that knows which arguments it was `given` gives just those.
    """
    if isinstance(value, Configurable):
        given = vars(value)["_given"]
        settings = plain(given, only_given=True) if only_given else value.settings
        return {"class_path": f"{type(value).__module__}.{type(value).__qualname__}", "init_args": settings}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = dataclasses.asdict(value)
        names = getattr(value, "given", fields) if only_given else fields
        return plain({name: item for name, item in fields.items() if name in names})
    if isinstance(value, Mapping):
        return {str(key): plain(item, only_given or isinstance(item, Configurable)) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, only_given) for item in value]
    if isinstance(value, Path):
        return str(value)
    return value.tolist() if hasattr(value, "dtype") and not isinstance(value, type) else value


def source_of(cls: type) -> ClassSource | None:
    """The source of a user's class when it was defined. There is none at a prompt or in a notebook."""
    return _sources.get(cls)


def edited_since_import(cls: type) -> bool:
    """Whether the file of a user's module now differs from the class that this process runs."""
    source, path = source_of(cls), getattr(sys.modules.get(cls.__module__), "__file__", None)
    if not (source and path) or cls.__module__ == "__main__":
        return False
    with contextlib.suppress(OSError, SyntaxError, UnicodeError), tokenize.open(path) as stream:
        return stream.read().rstrip() != source.file.rstrip()
    return False


def code_digest(cls: type) -> str:
    """A hash of the source that defined a user's class. A built-in class gives an empty text."""
    if cls.__module__.startswith("erp_lightning."):
        return ""
    if source := source_of(cls):
        text = source.counted
    else:
        text = repr([(f.__code__.co_code, f.__code__.co_names) for f in vars(cls).values() if inspect.isfunction(f)])
    return hashlib.sha256(text.encode()).hexdigest()


def _remember_source(cls: type) -> None:
    """Read it now, since the file may be edited while the class stays as it is."""
    if not cls.__module__.startswith("erp_lightning."):
        with contextlib.suppress(OSError, TypeError, SyntaxError):
            file = inspect.getsource(inspect.getmodule(cls) or cls)
            _sources[cls] = ClassSource(file, inspect.getsource(cls) if cls.__module__ == "__main__" else file)
