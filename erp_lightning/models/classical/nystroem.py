"""A kernel machine whose time grows in proportion to the number of trials."""

from typing import Self

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.kernel_approximation import Nystroem
from sklearn.utils import gen_batches
from sklearn.utils.class_weight import compute_sample_weight

_SPARE_LANDMARKS = 500  # beyond one for each feature, which the kernel's linear part takes up
_BATCH = 2048  # trials whose kernel features are in memory at once


class NystroemSVC(ClassifierMixin, BaseEstimator):
    """A class-weighted least-squares SVM (Suykens and Vandewalle, 1999) on Nyström's approximation of the RBF kernel.

    It is scikit-learn's `Nystroem` followed by its `RidgeClassifier`, with the sums taken a batch at a time.

    Args:
        C: The cost of a squared error.
        gamma: As in scikit-learn's `SVC`.
    """

    def __init__(self, C: float, gamma: float) -> None:
        self.C = C
        self.gamma = gamma

    def fit(self, features: np.ndarray, labels: np.ndarray) -> Self:
        self.classes_ = np.unique(labels)
        n_landmarks = min(len(features), features.shape[1] + _SPARE_LANDMARKS)
        self.kernel_ = Nystroem(gamma=self.gamma, n_components=n_landmarks, random_state=0).fit(features)
        scored = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        root_weights = np.sqrt(compute_sample_weight("balanced", labels))[:, None]
        targets = np.where(labels[:, None] == scored, root_weights, -root_weights)
        penalties = np.append(np.full(n_landmarks, 1 / (2 * self.C)), 0)  # the bias is free
        gram, products = np.diag(penalties), np.zeros((len(penalties), len(scored)))
        for rows in gen_batches(len(features), _BATCH):
            design = self._design(features[rows]) * root_weights[rows]
            gram += design.T @ design
            products += design.T @ targets[rows]
        self.weights_ = linalg.lstsq(gram, products)[0]
        return self

    def decision_function(self, features: np.ndarray) -> np.ndarray:
        batches = gen_batches(len(features), _BATCH)
        scores = np.concatenate([self._design(features[rows]) @ self.weights_ for rows in batches])
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, features: np.ndarray) -> np.ndarray:
        scores = self.decision_function(features)
        chosen = (scores > 0).astype(int) if len(self.classes_) == 2 else scores.argmax(axis=1)
        return np.asarray(self.classes_[chosen])

    def _design(self, features: np.ndarray) -> np.ndarray:
        """The kernel's features, and a column of ones for the bias."""
        return np.column_stack([self.kernel_.transform(features), np.ones(len(features))])
