"""An MkDocs hook that writes the reference pages from the code.

A page asks for its part with a line such as `<!-- from the code: commands -->`.
"""

import contextlib
import dataclasses
import html
import inspect
import io
import json
import math
import os
import pkgutil
import re
import typing
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import griffe
import yaml

import erp_lightning as erp
from erp_lightning import catalog, cli
from erp_lightning.config import keys
from erp_lightning.config.experiment import load_experiment
from erp_lightning.configurable import plain

# The public methods and properties of each class. Its other ones serve the package itself.
MEMBERS = {
    "Classical": "pipeline",
    "Decoder": "ch_names classes threshold decode start personalize spell start_spelling save",
    "ERPDataModule": "sources read trials folds",
    "FoldInfo": "n_channels n_times n_classes times samples",
    "Layout": "matrix one_per_flash subsets",
    "Network": "build n_outputs cam_layers",
    "Recording": "from_array from_mne",
    "Run": "config summary scores predictions curves jobs tables notes notices by_subject load_model",
    "Selector": "add end posterior stopped",
    "Trials": "times subjects describe counts",
}
# What public functions return, by where it is defined.
RETURNED = {
    "erp_lightning.deploy.session.Session": "push mark learn gap close decoder save seconds skipped",
    "erp_lightning.deploy.spelling.SpellingSession": "mark selector close",
    "erp_lightning.deploy.decision.Decision": "row",
    "erp_lightning.spelling.selector.Choice": "",
    "erp_lightning.analysis.erp.ERP": "table",
    "erp_lightning.scikit.estimator.ERPClassifier": "fit predict predict_proba decision_function",
}
_SECTIONS = {"data": "Datasets", "protocol": "Protocols", "model": "Models"}
_REQUEST = re.compile(r"^<!-- from the code: (\w+) -->$", re.MULTILINE)


class Setting(NamedTuple):
    name: str
    kind: str
    default: str
    meaning: str


class PublicTypes(griffe.Extension):
    """An extension for mkdocstrings, which keeps private names out of the types that it shows."""

    def on_function(self, *, func: griffe.Function, loader: griffe.GriffeLoader, **_: Any) -> None:
        """Rewrite the types of a function's arguments and of its result."""
        for parameter in func.parameters:
            parameter.annotation = _public(parameter.annotation, loader)
        func.returns = _public(func.returns, loader)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace each request in a page by the part that it names."""
    parts = {"python": python, "commands": commands, "keys": experiment_keys, "classes": classes}
    return _REQUEST.sub(lambda request: "\n\n".join(parts[request[1]]()), markdown)


def python() -> Iterator[str]:
    """Directives for mkdocstrings, which reads the signatures and docstrings."""
    functions = [name for name in erp.__all__ if inspect.isfunction(getattr(erp, name))]
    yield "## Functions"
    yield from (_directive(f"erp_lightning.{name}") for name in functions)
    yield "## Classes"
    for name in erp.__all__:
        if name not in functions:
            yield _directive(f"erp_lightning.{name}", MEMBERS.get(name, ""))
    yield "## Returned objects"
    yield "The functions and methods above return these. You do not import or construct them yourself."
    yield from (_directive(path, members) for path, members in RETURNED.items())


def commands() -> Iterator[str]:
    """What each command prints for `--help`."""
    yield _help("--help")
    for command in cli.COMMANDS:
        yield f"## {command}"
        yield _help(command, "--help")


def experiment_keys() -> Iterator[str]:
    """The keys that belong to no dataset, protocol or model, and the shipped files."""
    groups = {
        "The run as a whole": (keys.StudySettings, ""),
        "Each model": (keys.ModelSettings, ""),
        "early_stopping": (keys.EarlyStopping, "early_stopping."),
        "selection": (keys.Selection, "selection."),
        "wandb": (keys.Wandb, "wandb."),
        "slurm": (keys.Slurm, "slurm."),
        "data.preprocessing": (erp.Preprocessing, "data.preprocessing."),
        "data.table": (erp.TableLayout, "data.table."),
        "data.log": (erp.TrialLog, "data.log."),
    }
    for title, (cls, prefix) in groups.items():
        rows = settings(cls)
        if cls is keys.ModelSettings:  # an experiment lays its own defaults over those of the class
            usual = plain(load_experiment({"data": "Simulated", "models": [{"class_path": "EEGNet"}]}).plans[0].options)
            rows = [row._replace(default=_as_yaml(usual[row.name])) for row in rows]
        yield from (f"## {title}", _description(cls), _table(rows, prefix))
    for title, files in {"Shipped experiments": catalog.experiments(), "Shipped recipes": catalog.recipes()}.items():
        rows = [f"| `{name}` | {_prose(catalog.summary(path))} |" for name, path in files.items()]
        yield from (f"## {title}", "\n".join(["| Name | Holds |", "|---|---|", *rows]))


def classes() -> Iterator[str]:
    """Each class that `class_path` can name, with the settings in which it differs from its base."""
    bases = {"data": erp.ERPDataModule, "model": erp.Network}
    for section, title in _SECTIONS.items():
        yield f"## {title}"
        base = bases.get(section)
        if base:
            yield from (f"### Settings of every {base.__name__} {{#{section}-settings}}", _table(settings(base)))
        for name in sorted(catalog.classes(section), key=str.lower):
            cls = getattr(erp, name)
            shared = settings(base) if base and issubclass(cls, base) else []
            own = [setting for setting in settings(cls) if setting not in shared]
            yield from (f"### {name}", _description(cls), _table(own))
            if shared:
                yield f"It takes [the settings of every {base.__name__}](#{section}-settings)."
            elif not own:
                yield "It has no settings."
            yield from (_table(settings(group), f"{key}.") for key, group in _groups(cls).items())


def settings(cls: type) -> list[Setting]:
    """The arguments of a class, as the `Args:` of its docstring and those of its bases describe them."""
    meanings = {}
    for base in reversed(cls.__mro__):
        for section in _sections(base):
            if isinstance(section, griffe.DocstringSectionParameters):
                meanings |= {argument.name: argument.description for argument in section.value}
    parameters = list(inspect.signature(cls.__init__).parameters.values())[1:]
    return [
        Setting(parameter.name, _kind(parameter.annotation), _default(cls, parameter), meanings[parameter.name])
        for parameter in parameters
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]


def _groups(cls: type) -> dict[str, type]:
    """The settings of a class that are groups of settings themselves, except those on the page of keys."""
    groups = {}
    for name, parameter in inspect.signature(cls.__init__).parameters.items():
        for kind in (parameter.annotation, *typing.get_args(parameter.annotation)):
            if dataclasses.is_dataclass(kind) and kind.__name__ not in erp.__all__:
                groups[name] = kind
    return groups


def _directive(path: str, members: str = "") -> str:
    options = {"members": members.split() or False, "inherited_members": members.split()}
    if path in RETURNED:
        options["merge_init_into_class"] = False
    return f"::: {path}\n    options: {json.dumps(options)}"


def _public(annotation: Any, loader: griffe.GriffeLoader) -> Any:
    """An alias is spelled out, and a private class goes by its nearest base from another library."""
    if not isinstance(annotation, griffe.Expr):
        return annotation
    text = str(annotation)
    for name in annotation.iterate(flat=True):
        if not isinstance(name, griffe.ExprName) or not name.canonical_path.startswith("erp_lightning."):
            continue
        target = loader.modules_collection[name.canonical_path]
        if target.is_attribute:
            text = text.replace(name.path, str(target.value))
        elif target.is_class and name.name not in erp.__all__ and name.canonical_path not in RETURNED:
            text = text.replace(name.path, _outside_base(pkgutil.resolve_name(name.canonical_path)))
    return annotation if text == str(annotation) else text


def _outside_base(cls: type) -> str:
    return next(base.__name__ for base in cls.__mro__ if not base.__module__.startswith(("erp_lightning.", "typing")))


def _help(*args: str) -> str:
    printed = io.StringIO()
    width = mock.patch.dict(os.environ, COLUMNS="96")
    with width, contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        cli.main(args)
    return f"```text\n{printed.getvalue()}```"


def _sections(cls: type) -> list[griffe.DocstringSection]:
    if not cls.__module__.startswith("erp_lightning."):
        return []
    return griffe.Docstring(inspect.cleandoc(cls.__doc__ or "")).parse("google", warnings=False)


def _description(cls: type) -> str:
    return "\n\n".join(section.value for section in _sections(cls) if isinstance(section, griffe.DocstringSectionText))


def _kind(annotation: Any) -> str:
    """A type without the names of modules. A group of settings is written as a mapping."""
    text = re.sub(r"erp_lightning\.[\w.]+", "dict", inspect.formatannotation(annotation))
    return re.sub(r"\b(\w+\.)+(?=[A-Za-z])", "", text)


def _default(cls: type, parameter: inspect.Parameter) -> str:
    """A default as it is written in YAML. Of a group of settings, only what differs from the group's own defaults."""
    value = parameter.default
    fields = {field.name: field for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else {}
    if parameter.name in fields and fields[parameter.name].default_factory is not dataclasses.MISSING:
        value = fields[parameter.name].default_factory()
    if value is parameter.empty:
        return "required"
    written = plain(value)
    if dataclasses.is_dataclass(value):
        usual = plain(type(value)())
        written = {key: item for key, item in written.items() if item != usual[key]}
    return _as_yaml(written)


def _as_yaml(value: Any) -> str:
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, width=math.inf, allow_unicode=True)
    return f"`{text.strip()[1:-1]}`"


def _table(rows: list[Setting], prefix: str = "") -> str:
    lines = [f"| `{prefix}{row.name}` | {row.default} | {_prose(row.meaning)}<br>`{row.kind}` |" for row in rows]
    return "\n".join(["| Setting | Default | Meaning and type |", "|---|---|---|", *lines]) if rows else ""


def _prose(text: str) -> str:
    """Text on one line, in which only code spans are markup."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.replace("-\n", "-").split()))
    return "".join(
        part if part.startswith("`") else re.sub(r"([*|\[\]])", r"\\\1", html.escape(part)) for part in parts
    )
