"""Teaching a model a person's recordings, and saying what that gained."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch

from erp_lightning.data.checks import check_size, study_notices
from erp_lightning.data.folds.blocks import clear_of
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.joining import join
from erp_lightning.data.preprocessing.alignment import RunningAlignment
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.opening import reading
from erp_lightning.data.recording import Recording, Source
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, log, require
from erp_lightning.models.core.classifier import Classifier, class_scores
from erp_lightning.scoring.scores import score_trials

_FOLDS = 5


def labelled_trials(
    recordings: Sequence[tuple[Recording, str]], classes: Mapping[str, Any], info: FoldInfo, settings: Preprocessing
) -> Trials:
    """The trials of a person's recordings, each given with its name, cut and checked as training would."""
    pieces = []
    for run, (recording, name) in enumerate(recordings):
        with reading(name):
            piece = cut_trials(recording, Source("new", run=str(run)), classes, info.ch_names, settings)
        require(len(piece.times) == info.n_times, f"The epochs of {name} do not cover the decoder's window.")
        require(
            len(piece),
            f"{name} has no usable trial of {listing(classes)}. Its events are {listing(piece.logs[0].events)}. "
            "Map them with --classes.",
        )
        pieces.append(piece)
    header, arrays = join(pieces)
    trials = dataclasses.replace(header, data=np.concatenate(list(arrays)))
    for notice in study_notices(trials):
        log.warning("%s", notice)
    if settings.aligns:
        return dataclasses.replace(trials, data=RunningAlignment(str(settings.align))(trials.data).astype(np.float32))
    check_size(trials.data, info.std)
    return trials


def cross_validated(model: Classifier, trials: Trials) -> tuple[float, float]:
    """The AUROC before and after learning, as means over stretches of the trials that are each held out in turn."""
    rows, scores = np.arange(len(trials)), []
    for test in np.array_split(rows, _FOLDS):
        if len(set(trials.labels[test])) == len(trials.classes):
            train = np.setdiff1d(rows, test)
            train = train[clear_of(trials, train, test)]
            learned = model.personalized(trials.data[train], trials.labels[train])
            scores.append([_auroc(one, trials, test) for one in (model, learned)])
    before, after = np.mean(scores, axis=0) if scores else (np.nan, np.nan)
    return float(before), float(after)


def _auroc(model: Classifier, trials: Trials, rows: np.ndarray) -> float:
    scores = class_scores(model.logits_in_batches(torch.from_numpy(trials.data[rows])), trials.classes)
    return score_trials(pd.DataFrame(scores).assign(label=trials.labels[rows]), trials.classes)["auroc"]
