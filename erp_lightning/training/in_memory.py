"""Training one model on all given trials, with no run folder."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import numpy as np

from erp_lightning.config.experiment import ModelPlan
from erp_lightning.config.layers import Layer
from erp_lightning.data.folds.split import FINAL_FOLD, Split
from erp_lightning.data.trials import Trials
from erp_lightning.errors import log
from erp_lightning.models.core.model import Member
from erp_lightning.training.isolation import isolated, repeatable_kernels
from erp_lightning.training.job import Job, member_score, train_model

_NOWHERE = Path(os.devnull)


def fit_in_memory(plan: ModelPlan, trials: Trials, seed: int) -> Any:
    """The model as a decoder's job would train it, on the CPU unless `trainer.accelerator` names another device."""
    split = Split(FINAL_FOLD, np.arange(len(trials)), np.arange(0))
    placement = {"accelerator": plan.trainer.get("accelerator") or "cpu", "devices": 1}
    n_folds, jobs, members = plan.model.build().member_folds(), [], {}
    with isolated() as notices, repeatable_kernels(on_gpu=placement["accelerator"] != "cpu"):
        for member in plan.members:
            job, members[member.name] = _member(_job(member, seed, split), trials, placement, n_folds)
            jobs.append(job)
        job = dataclasses.replace(_job(plan, seed, split), members=tuple(jobs))
        model = train_model(job, trials, placement, members).trainer.lightning_module
    for notice in dict.fromkeys(notices):
        log.warning("%s", notice)
    return model.cpu().eval()


def _job(plan: ModelPlan, seed: int, split: Split) -> Job:
    return Job(plan, seed, split, _NOWHERE, detection_channel=None, folder=_NOWHERE, identity="")


def _member(job: Job, trials: Trials, placement: Layer, n_folds: int) -> tuple[Job, Member]:
    """Train and score a member. The returned job repeats it for the number of epochs that was found."""
    trainer, _, epochs, curves = train_model(job, trials, placement)
    settled = dataclasses.replace(job.plan, trainer=job.plan.trainer | {"max_epochs": epochs, "min_epochs": None})
    job = dataclasses.replace(job, plan=settled)
    model: Any = trainer.lightning_module
    return job, Member(model.eval(), member_score(job, trials, placement, n_folds, curves))
