"""Code whose inputs cannot be known, as when it reads a file of its own, is known by what it produces."""

import dataclasses
import hashlib
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from erp_lightning.config.experiment import ModelPlan
from erp_lightning.data.folds.split import Split
from erp_lightning.data.trials import Trials
from erp_lightning.errors import log
from erp_lightning.training.execution.placement import ONE_CORE
from erp_lightning.training.isolation import isolated
from erp_lightning.training.job import Job, train_model
from erp_lightning.training.predictions import prediction_table

_SUBJECTS = 4
_TRIALS = 24  # of each subject and class
_SHORT_FIT = {"max_epochs": 2, "min_epochs": None, "limit_train_batches": 4, "logger": None, "profiler": None}
_ROUNDED = "%.5g"


def splits_digest(splits: Sequence[Split]) -> str:
    """A hash of who is trained on and who is scored."""
    rows = [[np.asarray(part).tolist() for part in (split.train, split.test, split.validation)] for split in splits]
    return hashlib.sha256(repr((rows, [(split.name, split.draws) for split in splits])).encode()).hexdigest()


def fit_digest(plan: ModelPlan, trials: Trials, split: Split, detection_channel: str | None) -> str:
    """A hash of what a model predicts after a short, seeded fit on a few training trials.

    If that fails, the hash is one that no stored result has.
    """
    options = dataclasses.replace(plan.options, calibrate=False, epoch_scores=False)
    short = dataclasses.replace(plan, trainer=plan.trainer | _SHORT_FIT, options=options)
    rows = _few(trials, split.train)
    job = Job(short, 0, split._replace(train=rows, test=rows), Path(), detection_channel, Path(), "")
    try:
        with isolated():
            trainer, fold, *_ = train_model(job, trials, ONE_CORE | {"num_nodes": 1})
            table = prediction_table(trainer, trials, trainer.predict(trainer.lightning_module, datamodule=fold) or [])
    except Exception as error:
        log.warning(
            "%s may read files or hold objects that cannot be compared, and a short fit to test it failed (%s). "
            "Its stored results are therefore never reused.",
            plan.name,
            " ".join(f"{type(error).__name__}: {error}".split()),
        )
        return uuid.uuid4().hex
    return hashlib.sha256(table.to_csv(float_format=_ROUNDED).encode()).hexdigest()


def _few(trials: Trials, rows: np.ndarray) -> np.ndarray:
    table = trials.table[["subject"]].iloc[rows].assign(label=trials.labels[rows], row=rows)
    table = table[table["subject"].isin(table["subject"].unique()[:_SUBJECTS])]
    return table.groupby(["subject", "label"]).head(_TRIALS)["row"].to_numpy()
