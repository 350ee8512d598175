"""xDAWN covariances in Riemannian geometry."""

import numpy as np
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.tangentspace import unupper
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.classical.features import XdawnCovariances
from erp_lightning.models.core.adapter import Classical
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.frozen import Frozen
from erp_lightning.models.numerics.xdawn import positive_pattern

__all__ = ["XdawnRG"]


class XdawnRG(Classical):
    """xDAWN covariances, mapped to their tangent space and classified by logistic regression.

    Args:
        n_filters: For each class, and at most as many as the data's rank.
        cost: The inverse strength of the L2 penalty: scikit-learn's C.
    """

    n_filters: int = 4
    cost: float = 1.0

    reads_in_chunks = True

    citation = "as in Wyman and Hirshfield, 2026, arXiv:2606.02939v1"

    def check_settings(self) -> None:
        require(self.n_filters > 0 and self.cost > 0, "model.n_filters and model.cost must be above 0.")

    def pipeline(self, info: FoldInfo) -> Pipeline:
        regression = LogisticRegression(C=self.cost, max_iter=1000)
        return make_pipeline(XdawnCovariances(self.n_filters), TangentSpace(metric="riemann"), regression)

    def frozen(self) -> Frozen:
        """The pipeline without its checks, which take longer than its sums.

        A tangent vector is a matrix logarithm's upper triangle, so the regression is a sum over that logarithm.
        """
        covariances, tangent, regression = (step for _, step in self.estimator.steps)
        whitener = invsqrtm(tangent.reference_)
        weights = unupper(regression.coef_).reshape(len(regression.coef_), -1)

        def outputs(epoch: np.ndarray) -> np.ndarray:
            (covariance,) = covariances.features((epoch[None] - self.info.mean) / self.info.std)
            power, axes = np.linalg.eigh(whitener @ covariance @ whitener)
            return weights @ ((axes * np.log(power)) @ axes.T).ravel() + regression.intercept_

        return outputs

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        return {"patterns": positive_pattern(self.estimator[0].patterns_, self.info)}
