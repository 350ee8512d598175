"""An experiment: layers of settings, merged for each model.

A flag such as `--model.dropout=0.5` becomes an override in `cli/arguments.py`. Here `_resolve_entry` lays it over the
defaults, the model's recipe and the experiment file. `schema.py` then checks it and calls `EEGNet(dropout=0.5)`.
"""

import dataclasses
import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lightning.pytorch import Trainer

from erp_lightning import catalog
from erp_lightning.config.entries import as_entry, entries_of, recipe_of
from erp_lightning.config.keys import MODEL_KEYS, STUDY_KEYS, EarlyStopping, ModelSettings, StudySettings
from erp_lightning.config.layers import Layer, as_layer, flatten, interpolate, merge, read_experiment
from erp_lightning.config.outside import model_component
from erp_lightning.config.ranks import with_ranks_only
from erp_lightning.config.revisions import with_earlier_defaults
from erp_lightning.config.schema import Component, arguments, checked, help_text, named_code, unknown_setting
from erp_lightning.errors import listing, require, unknown
from erp_lightning.fingerprints.code import Code, code_of
from erp_lightning.spelling.settings import Selection

_DEFAULTS = as_layer(
    {
        "protocol": "LeaveOneSubjectOut",
        "models": ["erp_xttn", "eegnet", "xdawn_rg", "svm"],
        "seeds": [42],
        "early_stopping": dataclasses.asdict(EarlyStopping()),
        "trainer": {"max_epochs": 250},
    }
)
_KEYS = ("data", "protocol", "models", "model", *MODEL_KEYS, *STUDY_KEYS)
# These change what is shown or where it runs, but no result.
_COSMETIC = ("accelerator", "logger", "enable_", "log_every_n_steps", "default_root_dir", "profiler")


@dataclass(frozen=True)
class ModelPlan:
    """One row of the results: a model, and how it is trained."""

    name: str
    model: Component
    trainer: Layer
    options: ModelSettings
    members: tuple["ModelPlan", ...] = ()
    """The models whose jobs this one builds on."""

    def settings(self) -> Layer:
        """An entry of `models` that resolves to this plan."""
        unset = {key: None for key, value in self.model.cls.fixed_settings.get("trainer", {}).items() if value is None}
        trainer = {key: value for key, value in self.trainer.items() if key not in unset}
        return {"name": self.name, **self.model.settings(), "trainer": trainer, **dataclasses.asdict(self.options)}

    @functools.cached_property
    def trainer_code(self) -> Code:
        """The code of the user's own callbacks and plugins."""
        return code_of(None, named_code(self._deciding_trainer()))

    def identity(self) -> Layer:
        """What decides this model's results, for any seed."""
        trainer = self._deciding_trainer()
        options = {key: value for key, value in dataclasses.asdict(self.options).items() if key != "seeds"}
        written = {key: value for key, value in flatten({"trainer": trainer}).items() if value is not None}
        members = {
            f"{member.name}'s {key}": value for member in self.members for key, value in member.identity().items()
        }
        chosen = {key: value for key, value in flatten(options).items() if value}
        return with_ranks_only(self.model.identity() | self.trainer_code.identity | members | written | chosen)

    def _deciding_trainer(self) -> Layer:
        return {key: value for key, value in self.trainer.items() if not key.startswith(_COSMETIC)}


@dataclass(frozen=True)
class Experiment:
    """Everything that a run needs, checked."""

    data: Component
    protocol: Component
    plans: tuple[ModelPlan, ...]
    chosen: tuple[str, ...]
    """The plans that were asked for. The others are their members and companions."""
    options: StudySettings

    def only_plan(self, purpose: str) -> ModelPlan:
        """The plan of a command that takes a single model."""
        require(
            len(self.chosen) == 1,
            f"{purpose} takes one model, but the experiment has {listing(self.chosen)}. Add --model NAME.",
        )
        return next(plan for plan in self.plans if plan.name in self.chosen)

    def help_on(self, topic: str) -> str:
        """What `--TOPIC.help` prints."""
        if topic == "model":
            return self.only_plan("--model.help").model.help()
        classes = {"data": self.data.cls, "protocol": self.protocol.cls, "trainer": Trainer}
        if topic not in classes:
            raise unknown("help topic", topic, [*classes, "model"])
        return help_text(classes[topic], topic)

    def settings(self) -> Layer:
        """An experiment file that resolves to this experiment."""
        return {
            **dataclasses.asdict(self.options),
            "data": self.data.settings(),
            "protocol": self.protocol.settings(),
            "models": [plan.settings() for plan in self.plans],
        }

    def identity(self) -> Layer:
        """The settings that all of a run's models must share."""
        tuning = {"score_on": "validation"} if self.options.score_on == "validation" else {}
        return self.data.identity() | self.protocol.identity() | tuning


def load_experiment(
    source: str | Path | Mapping[str, Any], overrides: Sequence[Layer] = (), model: Any = None
) -> Experiment:
    """Resolve a shipped name, a file or a mapping.

    For each model, every layer beats the last: the defaults, the model's recipe, the experiment, the model's entry
    in `models`, and the overrides. `model` picks one entry, recipe, class or scikit-learn pipeline.
    """
    if isinstance(source, Mapping):
        written = {"name": "experiment"} | as_layer(source)
    else:
        path, written = read_experiment(source)
        written = {"name": path.stem} | written
        _allow_imports_from(path.parent)
    _allow_imports_from(Path())
    override: Layer = {}
    for layer in overrides:
        override = merge(override, layer, final=False)
    for key in [*written, *override]:
        if key.rstrip("+") not in _KEYS:
            raise unknown_setting(key, _KEYS)

    listed, chosen = entries_of(merge(merge(_DEFAULTS, written), override), model)
    resolved = [_resolve_entry(entry, written, override) for entry in chosen]
    shared = resolved[0][1]
    require(
        "data" in shared, "The experiment has no `data` section. `erp-lightning inspect FILE` prints one to start from."
    )
    protocol = Component.resolve("protocol", shared["protocol"])
    helper = functools.partial(_helper, listed, written, override)
    if shared.get("selection") is not None:
        checked(Selection, shared["selection"], "selection")
    options = checked(StudySettings, {key: shared[key] for key in STUDY_KEYS if key in shared}, "")
    return Experiment(
        data=Component.resolve("data", shared["data"]),
        protocol=protocol,
        plans=_with_helpers([plan for plan, _ in resolved], protocol, helper),
        chosen=tuple(entry["name"] for entry in chosen),
        options=StudySettings(**arguments(StudySettings, options)),
    )


def load_plan(model: Any, override: Layer) -> ModelPlan:
    """One classifier with its members, apart from any data."""
    _allow_imports_from(Path())
    listed, (entry,) = entries_of(merge(_DEFAULTS, override), model)
    plan, settings = _resolve_entry(entry, {}, override)
    require(plan.model.cls.task == "classification", f"{plan.name} is no classifier of trials. Choose another model.")
    helper = functools.partial(_helper, listed, {}, override)
    plans = _with_helpers([plan], Component.resolve("protocol", settings["protocol"]), helper)
    return next(found for found in plans if found.name == plan.name)


def _helper(listed: dict[str, Layer], written: Layer, override: Layer, name: str) -> ModelPlan:
    """A model that runs only because another needs it. Settings under `model` are not meant for it."""
    layers = ({key: value for key, value in layer.items() if key != "model"} for layer in (written, override))
    return _resolve_entry(listed.get(name) or as_entry(name, list(listed)), *layers)[0]


def _with_helpers(
    chosen: list[ModelPlan], protocol: Component, helper: Callable[[str], ModelPlan]
) -> tuple[ModelPlan, ...]:
    """The chosen plans, with the members that they build on and the protocol's companions."""
    plans = {plan.name: plan for plan in chosen}
    for plan in chosen:
        require(
            plan.model.cls.task == protocol.cls.task,
            f"{plan.name} is a model for {plan.model.cls.task}, but the protocol {protocol.cls.__name__} scores "
            f"{protocol.cls.task}. Change `models` or `protocol`.",
        )
        require(
            protocol.cls.task == "classification" or not (plan.options.calibrate or plan.options.epoch_scores),
            "calibrate and epoch_scores are for classifiers. Leave them out.",
        )
        for name in (names := plan.model.build().member_names()):
            member = plans.get(name) or helper(name)
            require(
                member.model.cls.task == plan.model.cls.task and not member.model.build().member_names(),
                f"{name} cannot be a member of {plan.name}. Choose plain classifiers for model.members.",
            )
            own_seeds = member.options.seeds if name in plans else []
            seeds = list(dict.fromkeys(own_seeds + plan.options.seeds))
            plans[name] = dataclasses.replace(member, options=dataclasses.replace(member.options, seeds=seeds))
        plans[plan.name] = dataclasses.replace(plans[plan.name], members=tuple(plans[name] for name in names))
    plans |= {name: helper(name) for name in protocol.cls.companions if name not in plans}
    return tuple(sorted(plans.values(), key=lambda plan: bool(plan.members)))


def _allow_imports_from(folder: Path) -> None:
    if str(folder.resolve()) not in sys.path and folder != catalog.EXPERIMENTS:
        sys.path.append(str(folder.resolve()))


def _resolve_entry(entry: Layer, written: Layer, override: Layer) -> tuple[ModelPlan, Layer]:
    """A model's plan, and all settings as that model sees them."""
    cls, recipe = recipe_of(entry["name"], entry["chosen"])
    own = with_earlier_defaults(cls, {key: value for key, value in entry.items() if key not in ("name", "chosen")})
    settings: Layer = {}
    for layer in (_DEFAULTS, as_layer(recipe), written, own, override, cls.fixed_settings):  # type: ignore[attr-defined]
        model = {"model": {"init_args": layer["model"]["init_args"]}} if "model" in layer else {}
        settings = merge(settings, {key: value for key, value in layer.items() if key.rstrip("+") != "models"} | model)
    settings = interpolate(settings)
    if settings["early_stopping"] is not None:
        checked(EarlyStopping, settings["early_stopping"], "early_stopping")
    options = checked(ModelSettings, {key: settings[key] for key in MODEL_KEYS[1:] if key in settings}, "")
    plan = ModelPlan(
        name=entry["name"],
        model=model_component(cls, entry["chosen"], settings["model"]["init_args"]),
        trainer=_trainer_settings(settings["trainer"]),
        options=ModelSettings(**arguments(ModelSettings, options)),
    )
    return plan, settings


def _trainer_settings(written: Any) -> Layer:
    """Only what was written, since the defaults depend on the command. Null leaves a choice to Lightning."""
    require(isinstance(written, dict), f"trainer must be a mapping of settings, but is {written!r}.")
    full = checked(Trainer, {key: value for key, value in written.items() if value is not None}, "trainer")
    epochs = full["max_epochs"]
    require(epochs is None or epochs > 0 or epochs == -1, f"trainer.max_epochs is {epochs}, but must be at least 1.")
    return {key: None if value is None else full.get(key) for key, value in written.items()}
