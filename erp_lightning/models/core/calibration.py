"""Turning a classifier's scores into probabilities and a decision rule."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax


@dataclass(frozen=True)
class Calibration:
    """Platt scaling for any number of classes: `scale * logits + offsets`. It never changes a ranking."""

    scale: float
    offsets: list[float]
    priors: list[float]
    """Each class's share of the training trials. Deciding by probability over prior maximises balanced accuracy."""

    @classmethod
    def fit(cls, logits: np.ndarray, labels: np.ndarray) -> Self:
        """From logits (trial, class) of trials that the model was not trained on."""
        counts = np.bincount(labels, minlength=logits.shape[1])
        # Platt's softened targets keep the scale finite when the classes separate perfectly.
        doubt = (1 / (counts + 2))[labels, None]
        targets = np.where(np.eye(len(counts), dtype=bool)[labels], 1 - doubt, doubt / (len(counts) - 1))
        centred = logits - logits.mean(axis=1, keepdims=True)
        spread = float(centred.std()) or 1.0

        def loss(values: np.ndarray) -> float:
            return float(
                -(targets * log_softmax(values[0] * centred / spread + np.append(0, values[1:]), axis=1)).mean()
            )

        bounds = [(1e-3, None)] + [(None, None)] * (len(counts) - 1)
        best = minimize(loss, np.eye(len(counts))[0], bounds=bounds, tol=1e-12).x
        return cls(float(best[0] / spread), [0.0, *best[1:].tolist()], (counts / counts.sum()).tolist())
