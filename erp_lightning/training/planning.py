"""From an experiment to its jobs, with every fault found that can be found before training."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from erp_lightning.config.experiment import Experiment, ModelPlan
from erp_lightning.config.keys import EarlyStopping
from erp_lightning.config.layers import Layer
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.folds.split import Split, choose_fold
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.data.sources.cache import folder_of
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, require
from erp_lightning.runs import job_folder
from erp_lightning.training.callbacks import Curves
from erp_lightning.training.isolation import isolated
from erp_lightning.training.job import Job, make_trainer


@dataclass(frozen=True, eq=False)
class Study:
    """An experiment with its data loaded."""

    experiment: Experiment
    data: ERPDataModule
    protocol: Protocol
    trials: Trials
    splits: list[Split]
    """All of the protocol's folds, even if `data.fold` picks one."""

    @classmethod
    def of(cls, experiment: Experiment, data: ERPDataModule | None = None, final: bool = False) -> Self:
        """With `final`, the only fold is that of a decoder."""
        data, protocol = data or experiment.data.build(), experiment.protocol.build()
        trials = protocol.trials(data)
        tuning = experiment.options.score_on == "validation"
        splits = protocol.final_splits if final else protocol.validation_splits if tuning else protocol.splits
        study = cls(experiment, data, protocol, trials, splits(trials))
        study._check_folds_and_models()
        return study

    @property
    def identity(self) -> Layer:
        """What all of a run's models must share."""
        return self.experiment.identity() | {"the recordings": self.trials.fingerprint}

    def key(self, plan: ModelPlan) -> str:
        """A hash of all that decides a model's results."""
        return hashlib.sha256(json.dumps([self.identity, plan.identity()], sort_keys=True).encode()).hexdigest()

    def jobs(self, run: Path) -> list[Job]:
        """Fold by fold, so that an interrupted run can compare its models."""
        keys = {plan.name: self.key(plan) for plan in self.experiment.plans}
        shared = folder_of(self.trials), self.data.detection_name(self.trials)

        def job(plan: ModelPlan, seed: int, split: Split) -> Job:
            folder = job_folder.locate(run.absolute(), plan.name, seed, split.name)
            members = tuple(job(member, seed, split) for member in plan.members)
            return Job(plan, seed, split, *shared, folder, keys[plan.name], members)

        splits = choose_fold(self.splits, self.data.fold)
        return [
            job(plan, seed, split) for split in splits for plan in self.experiment.plans for seed in plan.options.seeds
        ]

    def _check_folds_and_models(self) -> None:
        """Refuse a fold that lacks a class, and a model that does not fit the data."""
        splits, detection = choose_fold(self.splits, self.data.fold), self.data.detection_name(self.trials)
        stoppings = [plan.options.early_stopping for plan in self.experiment.plans]
        stoppings += [EarlyStopping() for plan in self.experiment.plans if plan.members]  # to weight them
        for fraction in {stopping.fraction if stopping else 0 for stopping in stoppings}:
            for split in splits:
                Fold(self.trials, split, detection, fraction)
        with isolated():
            info = Fold(self.trials, splits[0], detection).info
            for plan in self.experiment.plans:
                try:
                    plan.model.build().adopt(info)
                except InputError as error:
                    raise InputError(f"{plan.name} cannot take these data. {error}") from error


def check_trainers(experiment: Experiment, placement: Layer) -> None:
    """Refuse Trainer settings now rather than in every job."""
    for plan in experiment.plans:
        try:
            with isolated():
                trainer = make_trainer(plan.trainer | placement, Curves(), [])
        except Exception as error:
            raise InputError(f"Lightning refuses the `trainer` settings: {' '.join(str(error).split())}") from error
        require(
            not trainer.early_stopping_callback,
            "The refit has no validation trials for an EarlyStopping callback. Use the key `early_stopping` instead.",
        )
        require(
            trainer.precision not in ("16-true", "bf16-true"),
            f"trainer.precision is {trainer.precision}, which is too coarse for the z-score and the scores. "
            "Use bf16-mixed or 16-mixed.",
        )
        require(
            plan.trainer.get("limit_predict_batches") is None,
            "Every held-out trial is scored, so leave out trainer.limit_predict_batches.",
        )
