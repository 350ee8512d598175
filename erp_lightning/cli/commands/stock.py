"""`fit`, `validate`, `test` and `predict`: the stock LightningCLI, on one model and one fold of an experiment."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jsonargparse
import torch
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import BasePredictionWriter, ModelCheckpoint
from lightning.pytorch.cli import LightningCLI, SaveConfigCallback
from lightning.pytorch.loggers import CSVLogger

from erp_lightning import storage
from erp_lightning.cli.arguments import OVERRIDES_HELP, Parser, resolve
from erp_lightning.config import keys
from erp_lightning.config.experiment import Experiment
from erp_lightning.config.schema import Component, find_class
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.errors import InputError, require
from erp_lightning.models.core.checkpoint import read_checkpoint
from erp_lightning.models.core.model import Model
from erp_lightning.runs.csv_files import write_csv
from erp_lightning.text import dump_yaml
from erp_lightning.training.callbacks import BestEpoch
from erp_lightning.training.execution.placement import devices_for_lightning
from erp_lightning.training.execution.stopping import stopping_at_once
from erp_lightning.training.isolation import repeatable_kernels
from erp_lightning.training.predictions import prediction_table


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command, OVERRIDES_HELP)
    parser.add_argument("experiment", nargs="?", metavar="EXPERIMENT", help="a name from `list`, or a YAML file")
    parser.add_experiment_options()
    parser.add_argument(
        "--ckpt_path",
        metavar="FILE",
        type=Path,
        help="the checkpoint to score; for `fit`, an earlier one to go on from",
    )
    parser.add_argument("--seed_everything", metavar="N", type=int, help="the seed (default: the first of `seeds`)")
    options, overrides = parser.parse_with_overrides(args)
    if options.ckpt_path:
        checkpoint = read_checkpoint(options.ckpt_path)
        require(
            command != "fit" or "optimizer_states" in checkpoint,
            f"{options.ckpt_path} is a finished model with no optimiser state, so `fit` cannot go on from it. "
            "Leave out --ckpt_path, or name a checkpoint of `fit`.",
        )
        description = checkpoint["erp_lightning"]
        added = find_class(description["class_path"], "model").settings_added_since(description)
        entry = {"class_path": description["class_path"], "init_args": added | checkpoint["hyper_parameters"]}
        options.model, overrides["models"] = None, [entry]
    if options.seed_everything is not None:
        overrides["seeds"] = [options.seed_everything]
    source = options.experiment or (options.config.pop(0) if options.config else {})
    if experiment := resolve(source, options, overrides):
        plan = experiment.only_plan(f"`{command}`")
        require(
            not plan.members or options.ckpt_path,
            f"{plan.name} builds on other models' jobs, so only `train` can fit it.",
        )
        require(
            not plan.options.calibrate or command != "fit", "Only `train` can calibrate, since that takes several fits."
        )
        require(command == "fit" or options.ckpt_path, f"`{command}` needs a trained model. Add --ckpt_path FILE.")
        with warnings.catch_warnings(), stopping_at_once(), repeatable_kernels(on_gpu=False):
            warnings.filterwarnings("ignore", module="lightning|torch|jsonargparse")
            warnings.filterwarnings("ignore", "LightningCLI's args parameter")
            OneFoldCLI(command, experiment, options.ckpt_path)


class OneFoldCLI(LightningCLI):
    """LightningCLI on resolved settings. Early stopping applies as in `train`, but there is no refit."""

    def __init__(self, command: str, experiment: Experiment, checkpoint: Path | None) -> None:
        self._experiment, self._plan, self._checkpoint = experiment, experiment.only_plan(command), checkpoint
        trainer = {key: value for key, value in self._plan.trainer.items() if value is not None}
        trainer |= devices_for_lightning(self._plan)
        if torch.cuda.device_count() and trainer.get("accelerator") != "cpu":
            trainer.setdefault("deterministic", "warn")
        config = {
            "model": _importable(self._plan.model),
            "data": _importable(experiment.data),
            "trainer": {"num_sanity_val_steps": 0, "log_every_n_steps": 1, **trainer, "use_distributed_sampler": False},
            "seed_everything": self._plan.options.seeds[0],
        }
        super().__init__(
            Model,
            ERPDataModule,
            subclass_mode_model=True,
            subclass_mode_data=True,
            save_config_callback=_SaveExperiment,
            save_config_kwargs={"experiment": experiment},
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
            args={"subcommand": command, command: config},
        )

    def before_instantiate_classes(self) -> None:
        # Given any earlier, LightningCLI would parse the checkpoint's settings again, without their class.
        self.config[f"{self.subcommand}.ckpt_path"] = str(self._checkpoint) if self._checkpoint else None

    def instantiate_trainer(self, **kwargs: Any) -> Trainer:
        options, given = self._plan.options, self._plan.trainer
        fraction = (options.early_stopping or keys.EarlyStopping()).fraction
        validates = options.early_stopping or self.subcommand == "validate"
        self.datamodule = self._experiment.data.build()  # LightningCLI forgets which nested settings were written
        self.datamodule.use_protocol(self._experiment.protocol.build(), fraction if validates else 0, options.seeds[0])
        callbacks: list[Any] = [_WritePredictions("epoch")]
        if options.early_stopping:
            callbacks.append(BestEpoch(self.model.monitor, options.early_stopping.patience))
        self.trainer_defaults["callbacks"] = callbacks
        if given.get("logger") in (None, True):
            kwargs["logger"] = CSVLogger(given.get("default_root_dir") or ".")
        try:
            return super().instantiate_trainer(**kwargs)
        except Exception as error:
            raise InputError(f"Lightning refuses the `trainer` settings: {' '.join(str(error).split())}") from error

    def after_fit(self) -> None:
        """Lightning saved the last epoch. Put the finished model in its place, unless the user keeps other ones."""
        keeper = self.trainer.checkpoint_callback
        if isinstance(keeper, ModelCheckpoint) and keeper.best_model_path:
            if keeper.monitor is None:
                self.trainer.save_checkpoint(keeper.best_model_path)
            self.trainer.print(f"Checkpoint: {keeper.best_model_path}")


class _SaveExperiment(SaveConfigCallback):
    """Saves the settings as an experiment file, which every command takes."""

    def __init__(self, parser: Any, config: jsonargparse.Namespace, experiment: Experiment) -> None:
        super().__init__(parser, config, save_to_log_dir=False)
        self._experiment = experiment

    def save_config(self, trainer: Trainer, pl_module: LightningModule, stage: str) -> None:
        if trainer.logger and trainer.logger.log_dir:
            storage.write_text(Path(trainer.logger.log_dir) / "config.yaml", dump_yaml(self._experiment.settings()))


class _WritePredictions(BasePredictionWriter):
    def write_on_epoch_end(
        self, trainer: Trainer, pl_module: LightningModule, predictions: Any, batch_indices: Any
    ) -> None:
        table = prediction_table(trainer, trainer.datamodule.current_fold.trials, predictions)  # type: ignore[attr-defined]
        path = Path(trainer.log_dir or ".") / "predictions.csv"
        if trainer.is_global_zero:
            write_csv(path, table)
            print(f"Predictions: {path}")


def _importable(component: Component) -> dict[str, Any]:
    path = f"{component.cls.__module__}.{component.cls.__qualname__}"
    return {"class_path": path, "init_args": json.loads(json.dumps(component.init_args))}
