"""An approximation of CNN-RG-MINMAX (Aghili and Erfanian, 2023), whose layers and objective are not published."""

from typing import Self

import numpy as np
import scipy.linalg
import torch
from pyriemann.classification import FgMDM
from pyriemann.geometry.base import invsqrtm, logm
from pyriemann.geometry.mean import mean_riemann
from sklearn.base import BaseEstimator
from sklearn.neighbors import NearestNeighbors
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.models.core import estimator_state
from erp_lightning.models.core.network import Network
from erp_lightning.models.numerics.covariance import ledoit_wolf

__all__ = ["CNNRGMinMax"]

_NEIGHBOURS = 10
_PROJECTED = 8  # the size of the covariances after the projection
_FITTED_TYPES = (
    "pyriemann.classification.FgMDM",
    "pyriemann.classification.MDM",
    "pyriemann.tangentspace.FGDA",
    "pyriemann.tangentspace.TangentSpace",
)


class CNNRGMinMax(Network):
    """A small network's feature maps, classified in Riemannian geometry after a graph projection. An approximation."""

    pure_torch = False
    citation = "an approximation of Aghili and Erfanian, 2023, doi:10.1109/ACCESS.2023.3313260"

    def build(self, info: FoldInfo) -> None:
        kernel = 2 * (info.samples(13 / 120) // 2) + 1  # an odd length
        convolutions = nn.Conv1d(info.n_channels, 8, 1), nn.Conv1d(8, 8, kernel, padding="same")
        self.features = nn.Sequential(*convolutions, nn.BatchNorm1d(8), nn.ELU(), nn.AvgPool1d(2))
        self.head = nn.Linear(8 * (info.n_times // 2), info.n_classes)  # only to train the features
        self.graph = RiemannianGraph()

    def forward(self, x: Tensor) -> Tensor:
        maps = self.features(x)
        if self.training or not hasattr(self.graph, "classifier_"):
            return self.head(maps.flatten(1))
        scores = self.graph.decision_function(maps.cpu().double().numpy(force=True))
        return torch.as_tensor(scores).to(x.dtype).to(x.device)

    @torch.no_grad()
    def finish(self, train: Part) -> None:
        self.eval()
        maps = [self.features(self.standardize(self.as_tensor(x))) for x, _ in train.chunks()]
        self.graph = RiemannianGraph().fit(torch.cat(maps).cpu().double().numpy(force=True), train.labels)

    def get_extra_state(self) -> Tensor:
        return estimator_state.pack(self.graph)

    def set_extra_state(self, state: Tensor) -> None:
        self.graph = estimator_state.unpack(state, RiemannianGraph(), _FITTED_TYPES)


class RiemannianGraph(BaseEstimator):
    """Covariances with the mean maps, projected to draw neighbours of one class together and others apart."""

    def fit(self, maps: np.ndarray, labels: np.ndarray) -> Self:
        self.templates_ = np.vstack([maps[labels == label].mean(axis=0) for label in np.unique(labels)[1:]])
        covariances = self._covariances(maps)
        whitener = invsqrtm(mean_riemann(covariances, tol=1e-4))
        logs = logm(whitener @ covariances @ whitener)
        within, between = np.zeros((2, *whitener.shape))
        for own in (labels == label for label in np.unique(labels)):
            within += _scatter(logs[own], logs[own], itself=1)
            between += _scatter(logs[own], logs[~own], itself=0)
        _, axes = scipy.linalg.eigh(between, within + 1e-9 * np.trace(within) * np.eye(len(within)))
        self.projection_ = whitener @ axes[:, -_PROJECTED:]
        self.classifier_ = FgMDM().fit(self.projection_.T @ covariances @ self.projection_, labels)
        return self

    def decision_function(self, maps: np.ndarray) -> np.ndarray:
        """Minus the distance to each class's mean."""
        return -self.classifier_.transform(self.projection_.T @ self._covariances(maps) @ self.projection_)

    def _covariances(self, maps: np.ndarray) -> np.ndarray:
        return ledoit_wolf(
            np.concatenate([np.broadcast_to(self.templates_, (len(maps), *self.templates_.shape)), maps], 1)
        )


def _scatter(points: np.ndarray, others: np.ndarray, itself: int) -> np.ndarray:
    """The sum of squared differences between each matrix and its nearest among `others`."""
    search = NearestNeighbors(n_neighbors=min(_NEIGHBOURS + itself, len(others))).fit(others.reshape(len(others), -1))
    nearest = search.kneighbors(points.reshape(len(points), -1), return_distance=False)
    differences = (points - others[column] for column in nearest.T)
    return np.sum([np.tensordot(difference, difference, ((0, 2), (0, 1))) for difference in differences], axis=0)
