"""Learning curves: each model learns a held-out person's first trials, and is scored on their second half."""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.blocks import clear_of, in_recorded_order
from erp_lightning.data.folds.split import Split, has_every_class
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, collected_notices, counted, listing, log, require
from erp_lightning.models.core.classifier import Classifier, class_scores
from erp_lightning.models.core.model import Member
from erp_lightning.runs.follow_ups import OWN_TRIALS
from erp_lightning.scoring.scores import score_trials
from erp_lightning.training.execution.placement import ONE_CORE
from erp_lightning.training.follow_ups.job import FollowUp, is_timed
from erp_lightning.training.job import Job, train_model

_EPOCHS_WITHOUT_VALIDATION = 100


class _Halves(NamedTuple):
    subject: str
    first: np.ndarray
    """Without the trials that overlap one of the second half."""
    second: np.ndarray


class Personalizing(FollowUp):
    """`amounts` are numbers of trials, or `half`. Making one checks that the study suits it."""

    name = "personalize"

    def __init__(self, amounts: Sequence[int | str], trials: Trials, splits: Sequence[Split]) -> None:
        self._amounts = list(dict.fromkeys([0, *amounts]))
        owners = trials.table["subject"].to_numpy()
        require(
            not any(set(owners[split.train]) & set(owners[split.test]) for split in splits),
            "`personalize` is for people whom a model has never seen, but this protocol trains on the scored ones.",
        )
        sizes = {one.subject: len(one.first) for split in splits for one in _halves(trials, split)}
        for amount in self._amounts:
            if short := [subject for subject, size in sizes.items() if isinstance(amount, int) and size < amount]:
                message = "personalize has no score at %s trials for %s with fewer in their first half: %s."
                log.warning(message, amount, counted(len(short), "subject"), listing(sorted(short), 8))

    def settings(self) -> dict[str, Any]:
        return {"amounts": self._amounts}

    def tables(self, job: Job, model: Classifier, trials: Trials) -> dict[str, pd.DataFrame]:
        model.prepare_learning(Part(trials, job.split.train))
        numbers = trials.numbers
        scores, predictions, waves = [], [], []
        for subject, first, second in _halves(trials, job.split):
            epochs = torch.from_numpy(Part(trials, second)[:])
            for amount, name, rows, learned in self._models(job, model, trials, first):
                about = {"model": name, "seed": job.seed, "subject": subject, "n_labelled": len(rows), "amount": amount}
                values = class_scores(learned.logits_in_batches(epochs), trials.classes, learned.priors)
                table = pd.DataFrame(about | {"trial": numbers[second], "label": trials.labels[second]} | values)
                predictions.append(table)
                scores.append(about | {"seconds": _duration(trials, rows)} | score_trials(table, trials.classes))
                if name == job.plan.name and (wave := learned.learned_waves()):
                    waves.append(pd.DataFrame(about | wave))
        parts = {"personal_predictions": predictions, "personal_waves": waves}
        return {"personal": pd.DataFrame(scores)} | {name: pd.concat(own) for name, own in parts.items() if own}

    def _models(
        self, job: Job, generic: Classifier, trials: Trials, first: np.ndarray
    ) -> Iterator[tuple[str, str, np.ndarray, Classifier]]:
        """Each amount with a model's name, the rows that it learned from, and the model."""
        for amount in self._amounts:
            count = amount if isinstance(amount, int) else len(first)
            if count > len(first):
                continue
            rows = first[:count]
            yield str(amount), job.plan.name, rows, generic.personalized(Part(trials, rows)[:], trials.labels[rows])
            if count and (own := _on_own_trials(job, trials, rows)):
                yield str(amount), job.plan.name + OWN_TRIALS, rows, own


def _halves(trials: Trials, split: Split) -> Iterator[_Halves]:
    owners = trials.table["subject"].to_numpy()[split.test]
    for subject in dict.fromkeys(owners):
        rows = in_recorded_order(trials, split.test[owners == subject])
        first, second = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        yield _Halves(subject, first[clear_of(trials, first, second)], second)


def _duration(trials: Trials, rows: np.ndarray) -> float:
    """How long it took to record these trials, where their true times are known."""
    table = trials.table.iloc[rows]
    if not all(is_timed(trials, subject) for subject in table["subject"].unique()):
        return np.nan
    return float(table.groupby(["session", "run"], dropna=False)["onset"].agg(np.ptp).sum())


def _on_own_trials(job: Job, trials: Trials, rows: np.ndarray) -> Classifier | None:
    """The same recipe, trained on these rows alone. If it cannot be, a notice says why."""
    try:
        require(has_every_class(trials, rows), "they lack a class")
        with collected_notices(show=False):  # a recipe has much to say about so few trials
            return _trained(job, trials, rows)
    except Exception as error:  # libraries refuse too few trials in many ways
        cause = str(error).partition("\n")[0].rstrip(".")
        message = "No model could be trained on the first %s trials of subject %s alone: %s."
        log.warning(message, len(rows), trials.table["subject"].iloc[rows[0]], cause)
        return None


def _trained(job: Job, trials: Trials, rows: np.ndarray) -> Classifier:
    options, settings = dataclasses.replace(job.plan.options, calibrate=False, epoch_scores=False), job.plan.trainer
    job = dataclasses.replace(job, split=Split(job.split.name, rows, rows))
    try:
        job.fold(trials, options.early_stopping.fraction if options.early_stopping else 0)
    except InputError:  # too few trials to set any aside
        options = dataclasses.replace(options, early_stopping=None)
        if not 0 < (settings.get("max_epochs") or 0) <= _EPOCHS_WITHOUT_VALIDATION:
            settings = settings | {"max_epochs": _EPOCHS_WITHOUT_VALIDATION}
    members = {member.plan.name: Member(_trained(member, trials, rows)) for member in job.members}
    job = dataclasses.replace(job, plan=dataclasses.replace(job.plan, options=options, trainer=settings))
    model = train_model(job, trials, ONE_CORE, members).trainer.lightning_module
    assert isinstance(model, Classifier)
    return model.eval()
