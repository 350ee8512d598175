"""xDAWN covariances in Riemannian geometry."""

from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo, ZScored
from erp_lightning.errors import require
from erp_lightning.models.classical.features import XdawnCovariances
from erp_lightning.models.classical.tangent import mean_and_tangents
from erp_lightning.models.core.adapter import Classical
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.numerics.xdawn import positive_pattern

__all__ = ["XdawnRG"]

_FEW_TRIALS = 10_000  # up to here, pyRiemann's own way to the Riemannian mean takes seconds at most


class XdawnRG(Classical):
    """xDAWN covariances, mapped to their tangent space and classified by logistic regression.

    Args:
        n_filters: The number of xDAWN filters for each class. No more than the data's rank are used.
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

    def fit_part(self, train: Part) -> None:
        has_other_steps = type(self).pipeline is not XdawnRG.pipeline
        if has_other_steps or len(train) <= _FEW_TRIALS:
            super().fit_part(train)
            return
        xdawn, space, regression = self.estimator
        space.reference_, tangents = mean_and_tangents(xdawn.fit_transform(ZScored(train, self.info), train.labels))
        regression.fit(tangents, train.labels)

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        return {"patterns": positive_pattern(self.estimator[0].patterns_, self.info)}
