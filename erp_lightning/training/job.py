"""A job trains one model with one seed on one fold. It depends on nothing but its settings and the data."""

import ctypes
import dataclasses
import platform
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import lightning.pytorch as pl
import numpy as np
import pandas as pd
from lightning.fabric.plugins.environments.lightning import LightningEnvironment

from erp_lightning.config.experiment import ModelPlan
from erp_lightning.config.keys import EarlyStopping
from erp_lightning.config.layers import Layer, as_list
from erp_lightning.config.schema import arguments
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.folds.split import Split, has_every_class, inner_splits
from erp_lightning.data.sources.cache import open_trials
from erp_lightning.data.trials import Trials
from erp_lightning.errors import collected_notices, listing, require
from erp_lightning.models.core.calibration import Calibration
from erp_lightning.models.core.checkpoint import load_model
from erp_lightning.models.core.classifier import class_scores
from erp_lightning.models.core.model import Member, Model
from erp_lightning.runs import job_folder
from erp_lightning.scoring.scores import score_trials
from erp_lightning.training.callbacks import BestEpoch, Curves, HeldOutCurve
from erp_lightning.training.isolation import isolated, seed_generators
from erp_lightning.training.predictions import prediction_table

Members = dict[str, Member]

_CALIBRATION_FOLDS = 3
_USUAL_EPOCHS = 80  # of the search and the refit together
_QUIET_TRAINER = {
    "enable_checkpointing": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
}


@dataclass(frozen=True, eq=False)
class Job:
    plan: ModelPlan
    seed: int
    split: Split
    trials_folder: Path
    detection_channel: str | None
    folder: Path
    identity: str
    """A hash of the data and of every setting that decides the result."""
    members: tuple["Job", ...] = ()
    """The jobs of the same fold and seed that this one builds on."""

    def __str__(self) -> str:
        return f"{self.plan.name}, fold {self.split.name}, seed {self.seed}"

    @property
    def kind(self) -> str:
        """Jobs of one kind take about equally long. A model's plain jobs have its name."""
        return self.plan.name

    @property
    def cost(self) -> float:
        """Roughly how long it takes, in the unit of `Model.epoch_cost`."""
        limit = self.plan.trainer.get("max_epochs") or -1
        return self.plan.model.cls.epoch_cost * (limit if 0 < limit < _USUAL_EPOCHS else _USUAL_EPOCHS)

    @property
    def gains_from_gpu(self) -> bool:
        return self.plan.model.cls.gains_from_gpu

    def run(self, placement: Layer) -> None:
        """Do the work and store it in `folder`. `placement` tells the Trainer which devices to use."""
        run_job(self, placement)

    def fold(self, trials: Trials, validation_fraction: float = 0) -> Fold:
        return Fold(trials, self.split, self.detection_channel, validation_fraction, self.seed)


class Trained(NamedTuple):
    trainer: pl.Trainer
    fold: Fold
    epochs: int
    curves: pd.DataFrame


def run_job(job: Job, placement: Layer) -> None:
    """Train, predict the held-out trials and store the result. `placement` tells the Trainer which devices to use."""
    start = time.perf_counter()
    _keep_freed_memory()
    _require_planned_code(job)
    trials = open_trials(job.trials_folder)
    with isolated() as notices:
        trainer, fold, epochs, curves = train_model(job, trials, placement)
        model = trainer.lightning_module
        trainer.limit_predict_batches = 1.0  # even under `fast_dev_run`
        predictions = prediction_table(trainer, trials, trainer.predict(model, datamodule=fold) or [])
        explained = model.eval().explain(fold) if trainer.is_global_zero else {}  # type: ignore[operator]
        record = {
            "model": job.plan.name,
            "seed": job.seed,
            "fold": job.split.name,
            "identity": job.identity,
            "epochs": epochs,
            "parameters": sum(weights.numel() for name, weights in model.named_parameters() if "anchor" not in name),
            "seconds": round(time.perf_counter() - start, 2),
            "notices": list(dict.fromkeys(notices)),
        }
        arrays = {f"{kind}/{name}": values for kind, group in explained.items() for name, values in group.items()}
        job_folder.write(job.folder, trainer, record, predictions, curves, arrays)


def train_model(job: Job, trials: Trials, placement: Layer, members: Members | None = None) -> Trained:
    """Search for the best number of epochs, then refit for that many. Either phase may be switched off.

    Each phase has a fold of its own, so the z-score, the class weights and the prototypes are fitted anew.
    """
    stopping, settings, tables = job.plan.options.early_stopping, job.plan.trainer, []
    n_folds = job.plan.model.build().member_folds() if job.members else 0
    members = members or {member.plan.name: _member(member, trials, placement, n_folds) for member in job.members}
    epochs = None
    if stopping:
        fold = job.fold(trials, stopping.fraction)
        best = BestEpoch(job.plan.model.cls.monitor, stopping.patience)
        trainer, curves = _fit(job, fold, settings | placement, members, [best])
        tables.append(curves.table("search"))
        epochs = best.epochs or trainer.current_epoch
    if not stopping or stopping.refit:
        fold = job.fold(trials)
        trainer, curves = _fit(job, fold, _without_validation(settings | placement, epochs), members)
        tables.append(curves.table("final"))
    if job.plan.options.calibrate:
        trainer.lightning_module.calibration = _calibration(job, trials, placement, epochs, members)  # type: ignore[assignment]
    return Trained(trainer, fold, epochs or trainer.current_epoch, pd.concat(tables))


def _require_planned_code(job: Job) -> None:
    """A worker that was not forked imports the code anew. Its result must not be stored as that of other code."""
    planned, found = job.plan.model.code.origin, dataclasses.replace(job.plan.model).code.origin
    changed = [key for key in planned | found if planned.get(key) != found.get(key)]
    require(
        not changed,
        f"This worker differs from the process that started the run in {listing(changed, 3)}. "
        "Put every change into a file and start Python anew, or use one worker.",
    )


def _without_validation(settings: Layer, epochs: int | None) -> Layer:
    return settings | {"limit_val_batches": 0} | ({"max_epochs": epochs, "min_epochs": None} if epochs else {})


def _member(job: Job, trials: Trials, placement: Layer, n_folds: int) -> Member:
    require(job.folder.exists(), f"It builds on {job.plan.name}, whose job has not finished.")
    score = member_score(job, trials, placement, n_folds, job_folder.read_csv(job.folder / "curves.csv"))
    return Member(load_model(job.folder / job_folder.CHECKPOINT), score)


def member_score(job: Job, trials: Trials, placement: Layer, n_folds: int, curves: pd.DataFrame) -> float:
    """A trained job's score in folds of the training subjects, or else on validation trials."""
    monitor = job.plan.model.cls.monitor
    if n_folds:
        return _score_on_other_subjects(job, trials, placement, n_folds)
    if monitor in curves:
        return float(curves[monitor].max())
    fold = job.fold(trials, EarlyStopping().fraction)
    trainer, _ = _fit(job, fold, _without_validation(job.plan.trainer | placement, None), {})
    trainer.limit_val_batches = 1.0
    return float(trainer.validate(trainer.lightning_module, datamodule=fold, verbose=False)[0][monitor])


def _score_on_other_subjects(job: Job, trials: Trials, placement: Layer, n_folds: int) -> float:
    """The mean AUROC of training subjects under a model that was trained like the job's, but without them."""
    aurocs = []
    for split in inner_splits(trials, job.split, n_folds):
        if has_every_class(trials, split.train):
            fold = Fold(trials, split, job.detection_channel, seed=job.seed)
            with collected_notices(show=False):  # they are about a model that is not kept
                logits = _refitted(job, fold, placement, _epochs_of(job), {}).logits_of(fold.test)
            scores = pd.DataFrame(class_scores(logits, trials.classes)).assign(label=fold.test.labels)
            each = [
                score_trials(own, trials.classes)["auroc"]
                for _, own in scores.groupby(fold.test.table["subject"].to_numpy())
            ]
            aurocs += each if np.isfinite(each).any() else [score_trials(scores, trials.classes)["auroc"]]
    return float(pd.Series(aurocs, dtype=float).mean())


def _refitted(job: Job, fold: Fold, placement: Layer, epochs: int | None, members: Members) -> Any:
    return _fit(job, fold, _without_validation(job.plan.trainer | placement, epochs), members)[0].lightning_module


def _epochs_of(job: Job) -> int | None:
    return (job_folder.read_record(job.folder, job.identity) or {}).get("epochs")


def calibration_splits(trials: Trials, split: Split) -> list[Split]:
    """The inner folds of `calibrate`, each of which must train on every class."""
    splits = inner_splits(trials, split, _CALIBRATION_FOLDS)
    require(
        all(has_every_class(trials, inner.train) for inner in splits),
        f"`calibrate` leaves out a part of the training subjects at a time, and in fold {split.name} the rest then "
        "lack a class. Leave the subjects who lack a class out of data.subjects, or set calibrate to false.",
    )
    return splits


def _calibration(job: Job, trials: Trials, placement: Layer, epochs: int | None, members: Members) -> Calibration:
    """Fit on logits of the training trials, each from a model that was trained like the final one but without it."""
    logits, labels = [], []
    for split in calibration_splits(trials, job.split):
        fold, inner = Fold(trials, split, job.detection_channel, seed=job.seed), {}
        for member in job.members:
            model = _refitted(member, fold, placement, _epochs_of(member), {})
            inner[member.plan.name] = members[member.plan.name]._replace(model=model)
        logits.append(_refitted(job, fold, placement, epochs, inner).logits_of(fold.test))
        labels.append(fold.test.labels)
    return Calibration.fit(np.concatenate(logits), np.concatenate(labels))


def make_trainer(settings: Layer, logger: Curves, callbacks: list[pl.Callback]) -> pl.Trainer:
    """A quiet Trainer, with the user's loggers, callbacks and plugins beside ours."""
    written = {key: value for key, value in settings.items() if value is not None}
    given = {key: value for key, value in arguments(pl.Trainer, written).items() if key in written}
    # Jobs are placed by our executors, so Lightning must not take a SLURM allocation for one large job.
    ours: dict[str, list[Any]] = {"logger": [logger], "callbacks": callbacks, "plugins": [LightningEnvironment()]}
    for key, items in ours.items():
        theirs = given.get(key)
        given[key] = items if isinstance(theirs, bool) else items + as_list(theirs)
    return pl.Trainer(**_QUIET_TRAINER | given | {"use_distributed_sampler": False})


def _fit(
    job: Job, fold: Fold, settings: Layer, members: Members, callbacks: Sequence[pl.Callback] = ()
) -> tuple[pl.Trainer, Curves]:
    curves = Curves()
    held_out = [HeldOutCurve(fold, curves)] if job.plan.options.epoch_scores else []
    trainer = make_trainer(settings, curves, [*callbacks, *held_out])
    seed_generators(fold.seed)
    model: Model = job.plan.model.build()
    model.take_members(members)
    trainer.fit(model, datamodule=fold)
    return trainer, curves


def _keep_freed_memory() -> None:
    """By default glibc hands each step's tensors back to the system, and faulting them in again costs a quarter."""
    if platform.libc_ver()[0] == "glibc":
        mmap_threshold, trim_threshold = -3, -1
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)
        ctypes.CDLL(None).mallopt(trim_threshold, 2**27)
