"""A classifier and a selector together, and how the classifier learns from the choices."""

from collections import deque
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from erp_lightning.errors import require
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.learning.memory import capacity, is_due
from erp_lightning.spelling.flashes import SELECTION
from erp_lightning.spelling.posterior import Flashes
from erp_lightning.spelling.selector import Choice, Selector
from erp_lightning.spelling.settings import Selection, layout_from

_FOLDS = 3
_GROWTH = 0.1  # the share by which the kept flashes must grow before all are labelled anew


@dataclass(eq=False)
class _Kept:
    """A past selection."""

    codes: np.ndarray
    epochs: np.ndarray
    scores: np.ndarray
    targets: np.ndarray | None = None
    """Each flash's probability of having been a target."""


class Speller:
    """Makes one person's choices. `model` scores the flashes, and changes only between selections."""

    def __init__(self, model: Classifier, settings: Selection) -> None:
        check_speller(model, settings)
        self.model = self._generic = model
        layout = layout_from(settings.layout)
        self.selector = Selector(layout, settings.confidence, settings.max_repetitions, settings.prior)
        self._learns = settings.learn
        self._flashes: list[tuple[int, np.ndarray, float]] = []
        self._kept: deque[_Kept] = deque()
        self._n_new = self.n_learned = 0

    def add(self, flash: int, repetition: int | None, epoch: np.ndarray, score: float) -> Choice | None:
        """Count a flash, with its epoch (channel, sample) and its score from `model`."""
        had_stopped = self.selector.stopped
        choice = self.selector.add(flash, score, repetition)
        is_counted = choice.n_flashes > len(self._flashes) if choice else not had_stopped
        if is_counted and self._learns:
            self._flashes.append((self.selector.layout.codes.index(flash), epoch, score))
        return choice

    def end(self) -> Choice | None:
        """End the selection, with its choice if that was not made yet. Whatever is learned applies from the next."""
        choice = self.selector.end()
        if self._flashes:
            flashes, self._flashes = self._flashes, []  # first, or Ctrl-C while learning would keep them twice
            self._keep(_Kept(*map(np.array, zip(*flashes, strict=True))))
        return choice

    def _keep(self, selection: _Kept) -> None:
        self._kept.append(selection)
        self._n_new += len(selection.codes)
        while len(self._kept) > 1 and self._n_kept > capacity(*selection.epochs.shape[1:]):
            self._kept.popleft()
        if self._n_new >= _GROWTH * self._n_kept and is_due(self._generic, self._n_new, self._n_kept):
            self._learn()
            self._n_new = 0

    @property
    def _n_kept(self) -> int:
        return sum(len(selection.codes) for selection in self._kept)

    def _learn(self) -> None:
        """Label every kept selection anew, each by a model that has not learned from it.

        A model that had learned a wrong choice would confirm it, and the mistake would run away.
        """
        kept = list(self._kept)
        self._label(kept)
        for fold in range(min(_FOLDS, len(kept))):
            model = self._taught_by([selection for place, selection in enumerate(kept) if place % _FOLDS != fold])
            for selection in kept[fold::_FOLDS]:
                selection.scores = _on_the_scale_of(selection.scores, scores_of(model, selection.epochs))
        self._label(kept)
        self.model, self.n_learned = self._taught_by(kept), self._n_kept
        # The selector judges the new model's scores by the spread of these.
        for selection in kept:
            selection.scores = _on_the_scale_of(scores_of(self.model, selection.epochs), selection.scores)
        self._label(kept)

    def _label(self, kept: list[_Kept]) -> None:
        labels = self.selector.label_anew([Flashes(selection.codes, selection.scores) for selection in kept])
        for selection, targets in zip(kept, labels, strict=True):
            selection.targets = targets

    def _taught_by(self, selections: list[_Kept]) -> Classifier:
        if not selections:
            return self._generic
        targets = np.concatenate([selection.targets for selection in selections])
        epochs = np.concatenate([selection.epochs for selection in selections])
        return self._generic.personalized(epochs, np.column_stack([1 - targets, targets]))


def _on_the_scale_of(reference: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """One model's scores of some flashes, with the mean and the spread that another model gives them."""
    return np.asarray(reference.mean() + (scores - scores.mean()) * reference.std() / max(scores.std(), 1e-12))


def check_speller(model: Classifier, settings: Selection) -> None:
    require(
        model.info.n_classes == 2,
        f"A speller needs two classes, but this model has {model.info.n_classes}. Train one on targets and others.",
    )
    require(
        settings.layout is not None,
        "The speller's layout is not known. Give it, as in --selection.layout='{rows: [AB, CD]}'.",
    )
    if settings.learn:
        model.require_learning()


def scores_of(model: Classifier, epochs: np.ndarray) -> np.ndarray:
    logits = model.logits_in_batches(torch.from_numpy(epochs))
    return np.asarray(logits[:, 1] - logits[:, 0])


def replay(speller: Speller, flashes: pd.DataFrame, epochs: np.ndarray, wait: float, timed: bool) -> pd.DataFrame:
    """A row for each of one person's selections, from a table of `flash_table` and an epoch for each of its rows.

    `seconds` runs from a selection's first flash to the last that it needed, plus the usual pause before the next
    selection. The pause is at least `wait`, the time for the last epoch to end. It is empty unless the onsets are
    `timed`, since some files of epochs only count them.
    """
    flashes, rows = flashes.reset_index(drop=True), []
    selections = flashes.groupby(SELECTION, sort=False, dropna=False)
    spans = selections["onset"].agg(["first", "last"])
    pauses = spans["first"].groupby(level=["session", "run"]).shift(-1) - spans["last"]
    pause = max(wait, pauses.median()) if pauses.notna().any() else wait
    for keys, own in selections:
        own_epochs = epochs[own.index.to_numpy()]
        # If no repetition is stated, the selector counts them, as it does live.
        repetitions = own.get("repetition", [None] * len(own))
        steps = zip(own["flash"], repetitions, own_epochs, scores_of(speller.model, own_epochs), strict=True)
        early = next(filter(None, (speller.add(*step) for step in steps)), None)
        if choice := speller.end() or early:
            seconds = own["onset"].iloc[choice.n_flashes - 1] - own["onset"].iloc[0] + pause if timed else np.nan
            about = dict(zip(SELECTION, keys, strict=True))
            rows.append({"symbol": own["symbol"].iloc[0], **choice._asdict(), "seconds": seconds, **about})
    return pd.DataFrame(rows, columns=["symbol", *Choice._fields, "seconds", *SELECTION])
