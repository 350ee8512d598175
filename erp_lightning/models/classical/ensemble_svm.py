"""An ensemble of linear SVMs after Rakotomamonjy and Guigue's entry to BCI Competition III."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import jaccard_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.classical.features import WindowMeans, first_samples
from erp_lightning.models.core.adapter import Classical

__all__ = ["EnsembleSVM"]

_LAST_TIME = 0.667  # in seconds after the event
_N_WINDOWS = 14
_MOST_JUDGES = 8  # the other groups on which a member is tuned
_DROPPED_PER_ROUND = 4


class EnsembleSVM(Classical):
    """One linear SVM for each stretch of the training trials, each tuned on the other stretches.

    Args:
        group_size: Trials for each SVM: five symbols of a speller.
        costs: The values of scikit-learn's C from which each SVM takes its best.
        eliminate: Also drop electrodes recursively, four at a time. This is slow.
    """

    group_size: int = 900
    costs: list[float] = [0.01, 0.05, 0.1, 0.5, 1.0]
    eliminate: bool = False

    reads_in_chunks = True

    citation = "after Rakotomamonjy and Guigue"
    epoch_cost = 20.0

    def check_settings(self) -> None:
        require(
            self.group_size > 1 and min(self.costs, default=0) > 0,
            "model.group_size must be above 1, and costs above 0.",
        )

    def pipeline(self, info: FoldInfo) -> Pipeline:
        edges = np.unique(first_samples(info.times, np.linspace(0, _LAST_TIME, _N_WINDOWS + 1))).tolist()
        require(len(edges) > 1, f"Its features lie from 0 to {_LAST_TIME} s, which the epochs do not cover.")
        committee = Committee(info.n_channels, self.group_size, self.costs, self.eliminate)
        return make_pipeline(
            WindowMeans([list(pair) for pair in itertools.pairwise(edges)]), OneVsRestClassifier(committee)
        )


class _Group(NamedTuple):
    """Some trials: their features (trial, feature) and their labels, 0 or 1."""

    features: np.ndarray
    labels: np.ndarray


class _Candidate(NamedTuple):
    """A linear SVM, with its TP / (TP + FP + FN) on trials that it was not fitted on."""

    score: float
    weights: np.ndarray
    """One for each unscaled feature, and last the bias."""


class Committee(ClassifierMixin, BaseEstimator):
    """Linear SVMs for two classes. Being linear, their mean decision value is one weight vector.

    Args:
        n_channels: The features are windows of this many channels each, as `WindowMeans` gives them.
        group_size: Trials for each SVM.
        costs: The values of C to try.
        eliminate: Whether to drop electrodes recursively.
    """

    def __init__(self, n_channels: int, group_size: int, costs: Sequence[float], eliminate: bool) -> None:
        self.n_channels = n_channels
        self.group_size = group_size
        self.costs = costs
        self.eliminate = eliminate

    def fit(self, features: np.ndarray, labels: np.ndarray) -> Self:
        self.classes_ = np.unique(labels)
        groups = _stretches(labels, self.group_size)
        members = []
        for index, rows in enumerate(groups):
            following = groups[index + 1 :] + groups[:index]
            others = np.concatenate(following[:_MOST_JUDGES]) if following else rows
            members.append(self._member(_Group(features[rows], labels[rows]), _Group(features[others], labels[others])))
        self.weights_ = np.mean(members, axis=0)
        return self

    def decision_function(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(features @ self.weights_[:-1] + self.weights_[-1])

    def _member(self, own: _Group, others: _Group) -> np.ndarray:
        """The weights, and last the bias, of the cost and the electrodes that do best on the other groups."""
        scaler = StandardScaler().fit(own.features)
        scaled = _Group(scaler.transform(own.features), own.labels)
        candidates = []
        for cost in self.costs:
            channels = list(range(self.n_channels))
            candidates.append(self._candidate(scaled, scaler, others, cost, channels))
            while self.eliminate and len(channels) > _DROPPED_PER_ROUND:
                channels = self._most_missed(scaled, scaler, others, cost, channels)
                candidates.append(self._candidate(scaled, scaler, others, cost, channels))
        return max(candidates, key=lambda candidate: candidate.score).weights

    def _most_missed(
        self, scaled: _Group, scaler: StandardScaler, others: _Group, cost: float, channels: list[int]
    ) -> list[int]:
        """One round of elimination: the channels, less those without which the score is highest."""
        score_without = {}
        for channel in channels:
            rest = [other for other in channels if other != channel]
            score_without[channel] = self._candidate(scaled, scaler, others, cost, rest).score
        ranked = sorted(channels, key=lambda channel: score_without[channel])
        return ranked[:-_DROPPED_PER_ROUND]

    def _candidate(
        self, scaled: _Group, scaler: StandardScaler, others: _Group, cost: float, channels: list[int]
    ) -> _Candidate:
        """Fit on some channels of a scaled group, fold the scaling into the weights, and score on the others."""
        n_features = scaled.features.shape[1]
        used = np.isin(np.arange(n_features) % self.n_channels, channels)
        machine = LinearSVC(C=cost, class_weight="balanced", dual=False).fit(scaled.features[:, used], scaled.labels)
        weights = np.zeros(n_features)
        weights[used] = machine.coef_[0] / scaler.scale_[used]
        bias = machine.intercept_[0] - weights @ scaler.mean_
        predicted = others.features @ weights + bias > 0
        return _Candidate(jaccard_score(others.labels, predicted, zero_division=0), np.append(weights, bias))


def _stretches(labels: np.ndarray, size: int) -> list[np.ndarray]:
    """The stretches of about `size` consecutive trials that hold both classes; without any, all trials as one."""
    everything = np.arange(len(labels))
    stretches = np.array_split(everything, max(2, round(len(labels) / size)))
    return [rows for rows in stretches if len(set(labels[rows])) > 1] or [everything]
