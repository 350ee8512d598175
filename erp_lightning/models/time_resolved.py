"""Decoding at each time of the epoch, which shows when the classes can be told apart."""

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.folds.groups import groups_of
from erp_lightning.data.folds.split import FINAL_FOLD
from erp_lightning.errors import listing, log, require
from erp_lightning.models.core.adapter import OnePass
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.numerics.relabelling import shuffled_labels
from erp_lightning.models.numerics.sliding_lda import Discriminants, SlidingLDA
from erp_lightning.models.numerics.sliding_scores import curves, generalization

__all__ = ["TimeResolved"]

_FEWEST_PERMUTATIONS = 19  # that can give p = 0.05
_PERMUTATIONS_AT_ONCE = 200


class TimeResolved(OnePass, Classifier):
    """A shrinkage LDA over the channels at each time. A trial's single score is the mean of their logits.

    Args:
        average: Train and score on averages of this many trials of one subject and class. They are formed inside
            the training part and the scored part separately.
        generalize: Also score the discriminant of each time at every other time.
        n_permutations: How often the labels are shuffled and everything is fitted anew, for the cluster test.
            With 0 there is no test.
        shrinkage: How far the covariance is shrunk, from 0 to 1. Default: Ledoit and Wolf's estimate at each time.
    """

    average: int = 1
    generalize: bool = False
    n_permutations: int = 199
    shrinkage: float | None = None

    citation = "patterns after Haufe et al., 2014, doi:10.1016/j.neuroimage.2013.10.067"
    epoch_cost = 2.0

    def check_settings(self) -> None:
        require(self.average >= 1, f"model.average is {self.average}, but must be at least 1.")
        require(
            self.n_permutations == 0 or self.n_permutations >= _FEWEST_PERMUTATIONS,
            f"model.n_permutations is {self.n_permutations}, with which no p can reach 0.05. "
            f"Use at least {_FEWEST_PERMUTATIONS}, or 0 for no test.",
        )
        require(
            self.shrinkage is None or 0 <= self.shrinkage <= 1,
            f"model.shrinkage is {self.shrinkage}, but must lie from 0 to 1.",
        )

    def check_fold(self, fold: Fold) -> None:
        require(
            fold.name == FINAL_FOLD or not groups_of(fold.trials),
            "It compares the classes within each subject, but here each subject has only one class. "
            "To compare groups of people, use another model, such as slda.",
        )

    def build(self, info: FoldInfo) -> None:
        self.weights: Tensor = nn.Buffer(torch.zeros(info.n_times, self.n_outputs, info.n_channels))
        self.biases: Tensor = nn.Buffer(torch.zeros(info.n_times, self.n_outputs))
        self.patterns: Tensor = nn.Buffer(torch.zeros(self.weights.shape))

    def fit_part(self, train: Part) -> None:
        with torch.autocast("cpu", enabled=False):
            fitted, patterns = self._solver(train).fit_with_patterns()
        self.weights, self.biases, self.patterns = map(self.as_tensor, (fitted.weights[0], fitted.biases[0], patterns))

    def forward(self, x: Tensor) -> Tensor:
        # The weights are those of epochs in µV, so they take over the undoing of the z-score.
        weights = rearrange(self.weights, "time output channel -> output channel time") / self.info.n_times
        bias = self.biases.mean(dim=0) + (weights * self.input_mean).sum(dim=(1, 2))
        return nn.functional.linear(x.flatten(1), (weights * self.input_std).flatten(1), bias)

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """Each scored subject's AUROC at each time, with the true and with shuffled labels, and the patterns."""
        if fold.name == FINAL_FOLD:  # a decoder has no held-out trials
            return {}
        self._note_small_averages(fold)
        by_subject = fold.test.table.groupby("subject", sort=False).indices
        parts = [Part(fold.trials, fold.test.rows[index]) for index in by_subject.values()]
        fitted = Discriminants(self.weights.numpy(force=True)[None], self.biases.numpy(force=True)[None])
        scores = {
            "subjects": np.array(list(by_subject), dtype=str),
            "times": self.info.times,
            "auroc": np.concatenate([curves(fitted, part, part.labels[None], self.average) for part in parts]),
        }
        details = {"patterns": self.patterns.numpy(force=True), "average": np.array(self.average)}
        if self.n_permutations:
            details["shuffled"] = self._shuffled_curves(fold, parts)
        if self.generalize:
            details["generalization"] = np.array([generalization(fitted, part, self.average) for part in parts])
        return {"time_scores": scores, "time_details": details}

    def _solver(self, train: Part) -> SlidingLDA:
        return SlidingLDA(train, self.info.n_classes, self.shrinkage, self.average)

    def _shuffled_curves(self, fold: Fold, parts: list[Part]) -> np.ndarray:
        """(subject, permutation, time)"""
        solver, numbers, blocks = self._solver(fold.train), range(self.n_permutations), []
        for start in numbers[::_PERMUTATIONS_AT_ONCE]:
            labels = shuffled_labels(fold, numbers[start : start + _PERMUTATIONS_AT_ONCE])
            fitted = solver.fit(labels[:, fold.train.rows])
            blocks.append([curves(fitted, part, labels[:, part.rows], self.average) for part in parts])
        return np.concatenate(blocks, axis=1)

    def _note_small_averages(self, fold: Fold) -> None:
        for purpose, part in (("training", fold.train), ("scored", fold.test)):
            counts = part.table.groupby(["subject", part.labels], sort=False).size()
            if len(few := counts[counts < self.average].index.unique("subject")):
                log.warning(
                    "Subject %s has fewer than %d %s trials of a class, so their average holds fewer. "
                    "Lower model.average.",
                    listing(few),
                    self.average,
                    purpose,
                )
