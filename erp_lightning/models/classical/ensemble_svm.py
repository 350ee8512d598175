"""An ensemble of linear SVMs after Rakotomamonjy and Guigue's entry to BCI Competition III."""

import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.metrics import jaccard_score
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.classical.features import WindowMeans
from erp_lightning.models.core.adapter import Classical

__all__ = ["EnsembleSVM"]


class EnsembleSVM(Classical):
    """One linear SVM for each stretch of the training trials, each tuned on the other stretches.

    Args:
        group_size: Trials for each SVM: five symbols of a speller.
        costs: DESCRIBE
        eliminate: Also drop electrodes recursively, four at a time. This is slow.
    """

    group_size: int = 900
    costs: list[float] = [0.01, 0.05, 0.1, 0.5, 1.0]
    eliminate: bool = False

    reads_in_chunks = True

    citation = "after Rakotomamonjy and Guigue"

    def check_settings(self) -> None:
        require(
            self.group_size > 1 and min(self.costs, default=0) > 0,
            "model.group_size must be above 1, and costs above 0.",
        )

    def pipeline(self, info: FoldInfo) -> Pipeline:
        edges = np.unique(np.searchsorted(info.times, np.linspace(0, 0.667, 15) - 1e-9)).tolist()
        require(len(edges) > 1, "Its features lie from 0 to 0.667 s, which the epochs do not cover.")
        committee = Committee(info.n_channels, self.group_size, self.costs, self.eliminate)
        return make_pipeline(
            WindowMeans([list(pair) for pair in itertools.pairwise(edges)]), OneVsRestClassifier(committee)
        )


class Committee(ClassifierMixin, BaseEstimator):
    """The members are linear, so their mean decision value is one weight vector."""

    def __init__(self, n_channels: int, group_size: int, costs: Sequence[float], eliminate: bool) -> None:
        self.n_channels, self.group_size, self.costs, self.eliminate = n_channels, group_size, costs, eliminate

    def fit(self, features: np.ndarray, labels: np.ndarray) -> Self:
        self.classes_, everything = np.unique(labels), np.arange(len(labels))
        groups = np.array_split(everything, max(2, round(len(labels) / self.group_size)))
        groups = [rows for rows in groups if len(set(labels[rows])) > 1] or [everything]
        members = []
        for index, rows in enumerate(groups):
            others = np.concatenate((groups[index + 1 :] + groups[:index])[:8] or [rows])
            members.append(self._member((features[rows], labels[rows]), (features[others], labels[others])))
        self.weights_ = np.mean(members, axis=0)
        return self

    def decision_function(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(features @ self.weights_[:-1] + self.weights_[-1])

    def _member(self, own: tuple[np.ndarray, np.ndarray], others: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """The weights, and last the bias, with the best TP / (TP + FP + FN) on the other groups."""
        scaler = StandardScaler().fit(own[0])
        scaled, channel_of = scaler.transform(own[0]), np.arange(own[0].shape[1]) % self.n_channels

        def attempt(cost: float, channels: Sequence[int]) -> tuple[float, np.ndarray]:
            used, weights = np.isin(channel_of, channels), np.zeros(len(channel_of))
            machine = LinearSVC(C=cost, class_weight="balanced", dual=False).fit(scaled[:, used], own[1])
            weights[used] = machine.coef_[0] / scaler.scale_[used]
            bias = machine.intercept_[0] - weights @ scaler.mean_
            return jaccard_score(others[1], others[0] @ weights + bias > 0, zero_division=0), np.append(weights, bias)

        attempts = []
        for cost in self.costs:
            channels = list(range(self.n_channels))
            attempts.append(attempt(cost, channels))
            while self.eliminate and len(channels) > 4:
                without = {channel: attempt(cost, [c for c in channels if c != channel])[0] for channel in channels}
                channels = sorted(channels, key=without.__getitem__)[:-4]
                attempts.append(attempt(cost, channels))
        return max(attempts, key=lambda result: result[0])[1]
