"""xDAWN covariances in Riemannian geometry."""

from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.classical.features import XdawnCovariances
from erp_lightning.models.core.adapter import Classical
from erp_lightning.models.core.model import Arrays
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

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        return {"patterns": positive_pattern(self.estimator[0].patterns_, self.info)}
