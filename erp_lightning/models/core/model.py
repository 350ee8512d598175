"""What all models share: they learn the data's shape from a fold, and their checkpoints stand alone."""

import contextlib
import copy
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from erp_lightning import catalog, storage
from erp_lightning.configurable import Configurable, edited_since_import
from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, collected_notices, log, require
from erp_lightning.fingerprints.code import checkpoint_digest, has_changed
from erp_lightning.models.core import migration
from erp_lightning.models.core.data_checks import check_trials, check_unseen
from erp_lightning.models.fast import checking

CHECKPOINT_FORMAT = 2
Arrays = dict[str, np.ndarray]


class Member(NamedTuple):
    """A trained model that another builds on."""

    model: "Model"
    validation_score: float = math.nan
    """Its `monitor` on training subjects, or on trials of theirs, that it had not been trained on."""


class Model(Configurable, LightningModule):
    """Base class of every model. Its constructor takes settings only; `build` gets the shape of the data."""

    fixed_settings: ClassVar[dict[str, Any]] = {}
    """Training settings that beat the experiment and the command line."""
    revision: ClassVar[int] = 1
    """It rises when a release changes this model's results. Jobs of different revisions are never mixed."""
    earlier_defaults: ClassVar[dict[int, dict[str, Any]]] = {}
    """For an earlier revision, every setting that was added since, with the value that gives its results."""
    changed_defaults: ClassVar[dict[int, dict[str, Any]]] = {}
    """For an earlier revision, its defaults of the settings whose default has changed since."""
    task: ClassVar[str]
    citation: ClassVar[str] = ""
    """For the report's paragraph on methods."""
    monitor: ClassVar[str]
    """The validation score that early stopping maximises."""
    fast_forms: ClassVar[checking.FastForms] = {}
    """Faster ways to compute some types of layer on a CPU. They are used only while they agree with those layers."""
    gains_from_gpu: ClassVar[bool] = True
    """If not, the model is trained on the CPU, which leaves the GPUs to others."""
    gpu_memory_gb: ClassVar[float] = 1.5
    """What one job needs on a GPU. Several jobs share one that has room for them."""
    epoch_cost: ClassVar[float] = 0.5
    """Roughly how long an epoch takes, where the whole fit of a quick linear model takes 1. Cheap jobs run first."""
    _is_fast = False
    _is_fitted = False

    def build(self, info: FoldInfo) -> None:
        """Create the layers.

        Args:
            info: The shape of the data, and statistics of the fold's training part.

        Raises:
            InputError: For data that the model cannot take.
        """
        raise InputError(f"{type(self).__name__} must create its layers in a method `build(self, info)`.")

    def prepare(self, train: Part) -> None:
        """Fit, before the first step, whatever stays fixed during training. Keep it in buffers.

        Args:
            train: The training trials. Slicing it gives epochs (trial, channel, sample) in µV, and it has `labels`.
        """

    def finish(self, train: Part) -> None:
        """Fit, after the last step, whatever builds on the trained weights.

        Args:
            train: The training trials, as in `prepare`.
        """

    def training_batches(self, fold: Fold) -> Any:
        """The data loader to train with."""
        raise NotImplementedError

    def evaluation_batches(self, fold: Fold, part: Part) -> Any:
        """The data loader to validate, test or predict with."""
        return fold.batches(part)

    def approximation_for(self, class_counts: Sequence[int]) -> str | None:
        """Name the cheaper method, if any, to which the model switches on a training part of this size.

        Args:
            class_counts: The number of training trials in each class.

        Returns:
            A name that becomes part of the run's identity, or None if the model is fitted as usual.
        """
        return None

    def check_fold(self, fold: Fold) -> None:
        """Refuse a study that the model cannot serve, before anything is trained.

        Args:
            fold: The study's first fold.

        Raises:
            InputError: With the reason and the remedy.
        """

    def member_names(self) -> list[str]:
        """The models whose jobs of the same fold this one builds on."""
        return []

    def member_folds(self) -> int:
        """In how many folds of the training subjects the members are scored. At 0, on the validation trials instead."""
        return 0

    def take_members(self, members: dict[str, Member]) -> None:
        """Receive those models, trained, before fitting."""

    @property
    def built(self) -> bool:
        return "info" in vars(self)

    def require_fitted(self) -> None:
        """Check that the model has been fitted or loaded.

        Raises:
            InputError: If it has not.
        """
        if not self.built:
            raise InputError(
                f"This {type(self).__name__} is untrained: it was never fitted. Fit it with a Trainer first, "
                "or load a trained one with `Run.load_model` or `load_decoder`."
            )

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        self.require_fitted()
        return super().__call__(*args, **kwargs)

    def adopt(self, info: FoldInfo) -> None:
        """Take on a fold's layout and z-score, and build the model for them."""
        self.info = info
        self.input_mean = nn.Buffer(torch.tensor(info.mean, dtype=torch.float32))
        self.input_std = nn.Buffer(torch.tensor(info.std, dtype=torch.float32))
        self.build(info)

    def standardize(self, epochs: Tensor) -> Tensor:
        """Scale epochs as `forward` takes them.

        Args:
            epochs: Preprocessed epochs in µV, (trial, channel, sample).

        Returns:
            The same epochs, z-scored with the mean and standard deviation of the training part.
        """
        self.require_fitted()
        return (epochs - self.input_mean).div_(self.input_std)

    def setup(self, stage: str) -> None:
        if stage == "fit" and not self.built:
            self.adopt(self._fold.info)
            self.prepare(self._fold.train)
        elif stage == "fit" and self._is_fitted:
            self._fit_again()
        self._slow_down()  # a fit that failed had no teardown

    def _fit_again(self) -> None:
        """Go on from the trained weights, with the z-score that they were trained with."""
        self._check_data()
        self.train()
        subjects = dict.fromkeys([*self.info.subjects, *self._fold.info.subjects])
        self.info = dataclasses.replace(self.info, subjects=tuple(subjects))

    def teardown(self, stage: str) -> None:
        self._slow_down()

    @contextlib.contextmanager
    def speeded_up(self) -> Iterator[None]:
        """Use the fast forms outside a Trainer, which uses them by itself. At all other times the plain layers run."""
        if self._is_fast:
            yield
            return
        self._speed_up()
        try:
            yield
        finally:
            self._slow_down()

    def as_tensor(self, values: np.ndarray) -> Tensor:
        """An array on the model's device, in its precision."""
        return torch.from_numpy(values).to(self.input_mean.dtype).to(self.input_mean.device)

    def _speed_up(self) -> None:
        if self._is_fast or not self.fast_forms or self.device.type != "cpu":
            return
        self._is_fast = True
        if checking.agree(self, self.fast_forms):
            checking.use(self, self.fast_forms)
        else:
            self._note_plain_layers()

    def _note_plain_layers(self) -> None:
        log.warning(
            "The layers of %s differ from those that its fast form was written for, so they run as you wrote "
            "them, only more slowly.",
            type(self).__name__,
        )

    def _slow_down(self) -> None:
        self._is_fast = False
        checking.use(self, {})

    def on_train_start(self) -> None:
        self._speed_up()
        if self.global_rank:  # ranks start from one seed, but need dropout and noise of their own
            torch.manual_seed(torch.initial_seed() + self.global_rank)

    def on_fit_end(self) -> None:
        self.finish(self._fold.train)
        self._is_fitted = True

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """Arrays about the trained model and the held-out trials, by the kind of explanation that they are.

        Each job stores them, and the report draws the kinds that it knows.
        """
        return {}

    def prediction_table(self, trials: Trials, batches: list[Any]) -> pd.DataFrame:
        """The table of what `predict_step` returned."""
        raise NotImplementedError

    def description(self) -> dict[str, Any]:
        """All that `restore` needs to give a new model this one's shape, as tensors and plain values."""
        self.require_fitted()
        return {
            "class_path": catalog.class_path(type(self), "model"),
            "code": checkpoint_digest(type(self)),
            "revision": type(self).revision,
            "settings": self.settings,
            "info": self.info.state(),
        }

    def restore(self, description: dict[str, Any]) -> None:
        for path in self._changed_code(description):
            log.warning("The file of %s has changed since this model was trained, so its scores may differ.", path)
        self._is_fitted = True
        if not self.built:
            for name, value in self.settings_added_since(description).items():
                setattr(self, name, value)
                if name in (given := vars(self)["_given"]):
                    given[name] = value
            with collected_notices(show=False):  # those of `build` were given when it was trained
                self.adopt(FoldInfo.from_state(description["info"]))

    def _changed_code(self, description: dict[str, Any]) -> list[str]:
        """The import paths of the user's code that is no longer as it was described."""
        is_changed = has_changed(type(self), description["code"]) or edited_since_import(type(self))
        return [description["class_path"]] if is_changed else []

    @classmethod
    def settings_added_since(cls, description: dict[str, Any]) -> dict[str, Any]:
        """The settings that a model of an earlier revision did not store, with the values that it ran by."""
        values = cls.earlier_defaults.get(description.get("revision", 1), {})
        return {name: copy.deepcopy(value) for name, value in values.items() if name not in description["settings"]}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = self.settings
        checkpoint["erp_lightning"] = {"format": CHECKPOINT_FORMAT, **self.description()}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        storage.check_format(checkpoint.get("erp_lightning", {}).get("format"), CHECKPOINT_FORMAT, "The checkpoint")
        self.restore(checkpoint["erp_lightning"])
        migration.upgrade_checkpoint(self, checkpoint)

    def on_validation_start(self) -> None:
        self._check_data()
        self._speed_up()
        if self.trainer.state.fn == "validate" and not np.array_equal(self.info.mean, self._fold.info.mean):
            log.warning("The model had other training trials than this fold, so it may know these validation trials.")

    def on_test_start(self) -> None:
        self._check_data()
        self._speed_up()
        check_unseen(self._fold, self.info)

    def on_predict_start(self) -> None:
        self.on_test_start()

    @property
    def _fold(self) -> Fold:
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        fold = getattr(data, "current_fold", data)
        require(isinstance(fold, Fold), "Give the Trainer a dataset or one of its folds as `datamodule`.")
        return fold

    def _check_data(self) -> None:
        require(self.built, "The model is untrained. Fit it first, or name a checkpoint with --ckpt_path.")
        check_trials(self._fold.trials, self.info)
