"""Spatially weighted FLD-PCA (Alpert et al., 2014)."""

from typing import Self

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.decomposition import PCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import Classical

__all__ = ["SWFP"]


class SWFP(Classical):
    """Weights each sample by a Fisher discriminant, compresses each electrode by PCA, and classifies by another.

    Args:
        n_components: The number of principal components to keep for each electrode.
    """

    n_components: int = 6

    citation = "Alpert et al., 2014"

    def pipeline(self, info: FoldInfo) -> OneVsRestClassifier:
        require(0 < self.n_components <= info.n_times, f"model.n_components must be from 1 to {info.n_times}.")
        return OneVsRestClassifier(make_pipeline(WeightedComponents(self.n_components), _discriminant()))


class WeightedComponents(TransformerMixin, BaseEstimator):
    """From epochs (trial, channel, sample) of two classes to each weighted electrode's principal components.

    Args:
        n_components: For each electrode.
    """

    def __init__(self, n_components: int) -> None:
        self.n_components = n_components

    def fit(self, epochs: np.ndarray, labels: np.ndarray) -> Self:
        by_sample = [_discriminant().fit(epochs[..., sample], labels).coef_[0] for sample in range(epochs.shape[2])]
        weights = np.transpose(by_sample)  # (channel, sample)
        analysis = PCA(min(self.n_components, len(epochs)), svd_solver="covariance_eigh")
        axes = [analysis.fit(epochs[:, channel] * weight).components_ for channel, weight in enumerate(weights)]
        self.filters_ = np.array(axes) * weights[:, None]  # (channel, component, sample)
        return self

    def transform(self, epochs: np.ndarray) -> np.ndarray:
        return np.einsum("nct,ckt->nck", epochs, self.filters_, optimize=True).reshape(len(epochs), -1)


def _discriminant() -> LinearDiscriminantAnalysis:
    return LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
