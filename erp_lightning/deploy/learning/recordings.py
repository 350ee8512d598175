"""Teaching a model a person's recordings, and saying what that gained."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch

from erp_lightning.config.layers import as_list
from erp_lightning.data.checks import check_size, study_notices
from erp_lightning.data.folds.blocks import clear_of
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.folds.split import has_every_class
from erp_lightning.data.joining import join
from erp_lightning.data.preprocessing.alignment import RunningAlignment
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.selection import check_names
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.readers.opening import reading
from erp_lightning.data.recording import Source
from erp_lightning.data.trials import Trials
from erp_lightning.deploy.offline import NewRecording
from erp_lightning.errors import counted, listing, log, require, unknown
from erp_lightning.models.core.classifier import Classifier, class_scores
from erp_lightning.scoring.scores import score_trials

_FOLDS = 5


def labelled_trials(
    recordings: Sequence[NewRecording],
    trained: Mapping[str, Any],
    renamed: Mapping[str, Any],
    info: FoldInfo,
    settings: Preprocessing,
) -> Trials:
    """A person's trials, cut and checked as training would. `renamed` replaces a class's `trained` events."""
    require(isinstance(renamed, Mapping), "--classes must map classes to events, as in --classes '{target: [1, 2]}'.")
    for name in set(renamed) - set(info.classes):
        raise unknown("class", name, info.classes, "the decoder")
    require(recordings, "Give at least one recording.")
    classes, pieces = {name: as_list(renamed.get(name, trained[name])) for name in info.classes}, []
    for run, opened in enumerate(recordings):
        name = opened.name
        with reading(name):
            piece = cut_trials(opened.recording, Source("new", run=str(run)), classes, info.ch_names, settings)
        require(
            len(piece.times) == info.n_times,
            f"The epochs of {name} cover only {piece.times[0]:.3g} to {piece.times[-1]:.3g} s, but the decoder needs "
            f"{info.times[0]:.3g} to {info.times[-1]:.3g} s. Cut them longer, or give the continuous recording.",
        )
        require(
            len(piece),
            f"{name} has no usable trial of {listing(classes)}. Its events are {listing(piece.logs[0].events)}. "
            "Map them with --classes.",
        )
        pieces.append(piece)
    header, arrays = join(pieces)
    trials = dataclasses.replace(header, data=np.concatenate(list(arrays)))
    if renamed:
        check_names(trials, {name: classes[name] for name in renamed})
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
        if has_every_class(trials, test):
            train = np.setdiff1d(rows, test)
            train = train[clear_of(trials, train, test)]
            learned = model.personalized(trials.data[train], trials.labels[train])
            scores.append([_auroc(one, trials, test) for one in (model, learned)])
    before, after = np.mean(scores, axis=0) if scores else (np.nan, np.nan)
    return float(before), float(after)


def summary(n_trials: int, before: float, after: float) -> str:
    learned = f"Learned {counted(n_trials, 'trial')}."
    if np.isnan(after):
        return f"{learned} That is too few of each class for a score."
    return f"{learned} Cross-validated AUROC: {after:.3f}, against {before:.3f} before."


def _auroc(model: Classifier, trials: Trials, rows: np.ndarray) -> float:
    scores = class_scores(model.logits_in_batches(torch.from_numpy(trials.data[rows])), trials.classes)
    return score_trials(pd.DataFrame(scores).assign(label=trials.labels[rows]), trials.classes)["auroc"]
