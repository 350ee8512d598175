"""From an experiment to its jobs, with every fault found that can be found before training."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from erp_lightning.config.experiment import Experiment, ModelPlan
from erp_lightning.config.keys import EarlyStopping
from erp_lightning.config.layers import Layer
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.folds.groups import groups_of
from erp_lightning.data.folds.split import Split, choose_fold, unused_subjects
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.data.sources.cache import folder_of
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, collected_notices, require
from erp_lightning.models.estimation.contrasts import contrasts_compete
from erp_lightning.runs import job_folder
from erp_lightning.runs.manifest import read_manifest
from erp_lightning.training.callbacks import Curves
from erp_lightning.training.follow_ups.job import FollowUp
from erp_lightning.training.follow_ups.personalizing import Personalizing
from erp_lightning.training.follow_ups.selecting import Selecting
from erp_lightning.training.isolation import isolated
from erp_lightning.training.job import Job, calibration_splits, make_trainer
from erp_lightning.training.probing import fit_digest, splits_digest


@dataclass(frozen=True, eq=False)
class Study:
    """An experiment with its data loaded."""

    experiment: Experiment
    data: ERPDataModule
    protocol: Protocol
    trials: Trials
    splits: list[Split]
    """All of the protocol's folds, even if `data.fold` picks one."""
    follow_ups: list[FollowUp]
    notices: list[str]
    """What was said while the data were read and the folds made."""
    final: bool
    """Whether it trains a decoder, and so holds nothing out."""

    @classmethod
    def of(cls, experiment: Experiment, data: ERPDataModule | None = None, final: bool = False) -> Self:
        """With `final`, the only fold is that of a decoder."""
        data, protocol = data or experiment.data.build(), experiment.protocol.build()
        tuning = experiment.options.score_on == "validation"
        splits = protocol.final_splits if final else protocol.validation_splits if tuning else protocol.splits
        with collected_notices(show=True) as said:
            trials = protocol.trials(data)
            folds = splits(trials)
            follow_ups = [] if final else _follow_ups(experiment, protocol, trials, folds)
        notices = list(dict.fromkeys([*data.notices, *said]))
        study = cls(experiment, data, protocol, trials, folds, follow_ups, notices, final)
        study._check_folds_and_models()
        return study

    @cached_property
    def task(self) -> str:
        """How the predictions are scored: as the protocol says, unless the classes are groups of people."""
        compares_groups = self.protocol.task == "classification" and groups_of(self.trials)
        return "groups" if compares_groups else self.protocol.task

    @cached_property
    def left_out(self) -> list[str]:
        """The subjects who have trials, but whom no fold uses."""
        return unused_subjects(self.trials, self.splits)

    @cached_property
    def identity(self) -> Layer:
        """What all of a run's models must share."""
        identity = self.experiment.identity() | {"the recordings": self.trials.fingerprint}
        if not self.experiment.protocol.code.is_complete or self.task == "groups":
            identity["the folds"] = splits_digest(self.splits)
        if any(split.draws and contrasts_compete(split.draws.contrasts) for split in self.splits):
            identity["contrasts that share a condition"] = "measured apart"  # the first release mixed them up
        return identity

    def identity_of(self, plan: ModelPlan) -> Layer:
        """What else decides one model's results."""
        probed = [part.name for part in (plan, *plan.members) if part.name in self._short_fits]
        computed = {f"what {name} computes": self._short_fits[name] for name in probed}
        return plan.identity() | computed | self._approximations(plan)

    def key(self, plan: ModelPlan) -> str:
        """A hash of all that decides a model's results."""
        return hashlib.sha256(json.dumps([self.identity, self.identity_of(plan)], sort_keys=True).encode()).hexdigest()

    def keys_in(self, run: Path) -> dict[str, str]:
        """Each model's key. A run that holds it with the same identity keeps its own, however that was spelled."""
        keys = {plan.name: self.key(plan) for plan in self.experiment.plans}
        stored = read_manifest(run) if (run / "run.json").is_file() else None
        if stored and stored["identity"] == self.identity:
            for plan in self.experiment.plans:
                if (model := stored["models"].get(plan.name)) and model["identity"] == self.identity_of(plan):
                    keys[plan.name] = model["key"]
        return keys

    def jobs(self, run: Path) -> list[Job]:
        """A job for each fold, model and seed."""
        keys = self.keys_in(run)
        shared = folder_of(self.trials), self.data.detection_name(self.trials)

        def job(plan: ModelPlan, seed: int, split: Split) -> Job:
            folder = job_folder.locate(run.absolute(), plan.name, seed, split.name)
            members = tuple(job(member, seed, split) for member in plan.members)
            return Job(plan, seed, split, *shared, folder, keys[plan.name], members)

        splits = choose_fold(self.splits, self.data.fold)
        plans = self.experiment.plans
        trained = [job(plan, seed, split) for split in splits for plan in plans for seed in plan.options.seeds]
        return trained + [later for follow_up in self.follow_ups for later in follow_up.jobs(run, trained)]

    def _approximations(self, plan: ModelPlan) -> Layer:
        """The cheaper methods to which a model or its members switch in some fold, because of its size."""
        labels, n_classes = self.trials.labels, len(self.trials.classes)
        sizes = [np.bincount(labels[split.train], minlength=n_classes).tolist() for split in self.splits]
        models = {part.name: part.model.build() for part in (plan, *plan.members)}
        return {
            f"the approximation in {name}": method
            for name, model in models.items()
            for class_counts in sizes
            if (method := model.approximation_for(class_counts))
        }

    @cached_property
    def _short_fits(self) -> dict[str, str]:
        """What each model produces whose code has inputs that cannot be known."""
        return {
            plan.name: fit_digest(plan, self.trials, self.splits[0], self.data.detection_name(self.trials))
            for plan in self.experiment.plans
            if not (plan.model.code.is_complete and plan.trainer_code.is_complete)
        }

    def _check_folds_and_models(self) -> None:
        """Refuse a fold that lacks a class, and a model that does not fit the data."""
        splits, detection = choose_fold(self.splits, self.data.fold), self.data.detection_name(self.trials)
        if self.task == "classification" and not self.final:
            self._check_that_someone_has_a_score()
        stoppings = [plan.options.early_stopping for plan in self.experiment.plans]
        stoppings += [EarlyStopping() for plan in self.experiment.plans if plan.members]  # to weight them
        for fraction in {stopping.fraction if stopping else 0 for stopping in stoppings}:
            for split in splits:
                Fold(self.trials, split, detection, fraction)
        if any(plan.options.calibrate for plan in self.experiment.plans):
            for split in splits:
                calibration_splits(self.trials, split)
        with isolated():
            fold = Fold(self.trials, splits[0], detection)
            for plan in self.experiment.plans:
                try:
                    model = plan.model.build()
                    model.adopt(fold.info)
                    model.check_fold(fold)
                except InputError as error:
                    raise InputError(f"{plan.name} cannot take these data. {error}") from error

    def _check_that_someone_has_a_score(self) -> None:
        scored = np.concatenate([split.test for split in self.splits])
        classes = pd.Series(self.trials.labels[scored]).groupby(self.trials.table["subject"].to_numpy()[scored])
        require(
            classes.nunique().max() == len(self.trials.classes),
            "No subject is scored on trials of every class, so the run would have no score. Check data.classes and the "
            "protocol. To compare groups of people, give each subject trials of exactly one class.",
        )


def _follow_ups(experiment: Experiment, protocol: Protocol, trials: Trials, splits: list[Split]) -> list[FollowUp]:
    options, follow_ups = experiment.options, list[FollowUp]()
    require(
        not (options.personalize or options.selection) or (protocol.task == "classification" and not groups_of(trials)),
        "`personalize` and `selection` are for classifiers, and for people who have trials of several classes.",
    )
    if options.personalize:
        follow_ups.append(Personalizing(options.personalize, trials, splits))
    if options.selection:
        follow_ups.append(Selecting(options.selection, trials, np.concatenate([split.test for split in splits])))
    return follow_ups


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
