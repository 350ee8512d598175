"""A job that goes on from a trained model."""

import abc
import hashlib
import json
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from erp_lightning.config.layers import Layer
from erp_lightning.data.sources.cache import open_trials
from erp_lightning.data.trials import Trials
from erp_lightning.fingerprints.code import code_of
from erp_lightning.models.core.checkpoint import load_model
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.runs import follow_ups, job_folder
from erp_lightning.training.isolation import isolated
from erp_lightning.training.job import Job

_COST = 2.0  # about two passes over the trials


class FollowUp(abc.ABC):
    """Something to do with each fold's trained models."""

    name: ClassVar[str]
    revision: ClassVar[int] = 1
    """It rises when a release changes the results."""

    @abc.abstractmethod
    def settings(self) -> dict[str, Any]:
        """All that decides the results, besides the trained model and the trials."""

    @abc.abstractmethod
    def tables(self, job: Job, model: Classifier, trials: Trials) -> dict[str, pd.DataFrame]:
        """The results for one finished job, by the name of their file."""

    def description(self) -> dict[str, Any]:
        """Its entry in `run.json`."""
        deciding = [self.revision, self.settings(), code_of(type(self)).identity]
        return {"key": hashlib.sha256(json.dumps(deciding, sort_keys=True).encode()).hexdigest()} | self.settings()

    def jobs(self, run: Path, trained: list[Job]) -> list[Job]:
        key = self.description()["key"]
        return [
            FollowUpJob(
                **{
                    name: getattr(job, name) for name in ("plan", "seed", "split", "trials_folder", "detection_channel")
                },
                folder=follow_ups.locate(run.absolute(), self.name, key, job.plan.name, job.seed, job.split.name),
                identity=follow_ups.identity(key, job.identity),
                members=(job,),
                follow_up=self,
            )
            for job in trained
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class FollowUpJob(Job):
    """Its only member is the job that trained the model. It runs on one CPU."""

    follow_up: FollowUp

    def __str__(self) -> str:
        return f"{super().__str__()}, {self.follow_up.name}"

    @property
    def kind(self) -> str:
        return f"{self.follow_up.name} of {self.plan.name}"

    @property
    def cost(self) -> float:
        return _COST

    @property
    def gains_from_gpu(self) -> bool:
        return False

    def run(self, placement: Layer) -> None:
        if "WORLD_SIZE" in os.environ and int(os.environ.get("LOCAL_RANK", "0")):  # under DDP, the first rank does it
            return
        start, (trained,) = time.perf_counter(), self.members
        with isolated() as notices:
            model = load_model(trained.folder / job_folder.CHECKPOINT)
            assert isinstance(model, Classifier)
            tables = self.follow_up.tables(trained, model, open_trials(self.trials_folder))
        record = {
            "model": self.plan.name,
            "seed": self.seed,
            "fold": self.split.name,
            "identity": self.identity,
            "epochs": 0,
            "parameters": 0,
            "seconds": round(time.perf_counter() - start, 2),
            "notices": list(dict.fromkeys(notices)),
        }
        job_folder.write_tables(self.folder, record, {name: table for name, table in tables.items() if len(table)})


def is_timed(trials: Trials, subject: str) -> bool:
    """Whether a person's onsets are true times. Some files of epochs only count them."""
    return all(entry.timed for entry in trials.logs if entry.subject == subject)
