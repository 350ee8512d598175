"""Replaying each held-out person's selections at a speller."""

import dataclasses
import hashlib
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.trials import Trials
from erp_lightning.errors import log, require
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.spelling.flashes import flash_table, layout_of, with_symbols
from erp_lightning.spelling.selector import Selector
from erp_lightning.spelling.settings import Selection, as_setting
from erp_lightning.spelling.speller import Speller, replay
from erp_lightning.training.follow_ups.job import FollowUp, is_timed
from erp_lightning.training.job import Job


class Selecting(FollowUp):
    """Making one checks that the people who own the `scored` rows used a speller, and settles its layout."""

    name = "selection"

    def __init__(self, selection: Selection, trials: Trials, scored: np.ndarray) -> None:
        n_classes = len(trials.classes)
        require(n_classes == 2, f"`selection` needs two classes, targets and others, but there are {n_classes}.")
        self._subjects = set(trials.table["subject"].iloc[scored])
        flashes = _flashes(trials, self._subjects, selection)
        if n_others := trials.table["subject"].isin(self._subjects).sum() - len(flashes):
            log.warning("`selection` leaves out %s trials that have no flash or character.", n_others)
        layout = layout_of(flashes, selection)
        Selector(layout, prior=selection.prior)
        self.selection = dataclasses.replace(selection, layout=as_setting(layout))
        self._layout, self._digest = layout, hashlib.sha256(flashes.to_csv().encode()).hexdigest()

    def settings(self) -> dict[str, Any]:
        return dataclasses.asdict(self.selection) | {"flashes": self._digest}

    def tables(self, job: Job, model: Classifier, trials: Trials) -> dict[str, pd.DataFrame]:
        if self.selection.learn:
            model.prepare_learning(Part(trials, job.split.train))
        flashes = _flashes(trials, self._subjects, self.selection)
        held_out, tables = with_symbols(flashes[flashes.index.isin(job.split.test)], self._layout), []
        for subject, own in held_out.groupby("subject", sort=False):
            epochs = Part(trials, own.index.to_numpy())[:]
            choices = replay(
                Speller(model, self.selection), own, epochs, float(trials.times[-1]), is_timed(trials, str(subject))
            )
            about = {"model": job.plan.name, "seed": job.seed, "subject": subject}
            tables.append(pd.DataFrame(about | dict(choices.items()), choices.index))
        return {"selections": pd.concat(tables)} if tables else {}


def _flashes(trials: Trials, subjects: set[str], selection: Selection) -> pd.DataFrame:
    table = trials.table.reset_index(drop=True).assign(label=trials.labels)
    return flash_table(table[table["subject"].isin(subjects)], selection.flash, "the study")
