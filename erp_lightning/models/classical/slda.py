"""Shrinkage LDA on decimated epochs."""

from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.models.classical.features import WindowMeans
from erp_lightning.models.core.adapter import Classical

__all__ = ["ShrinkageLDA"]


class ShrinkageLDA(Classical):
    """Each channel's means over short steps, classified by linear discriminant analysis with Ledoit-Wolf shrinkage.

    Args:
        step: The length of each step, in seconds.
    """

    step: float = 0.04

    reads_in_chunks = True
    epoch_cost = 1.0

    def pipeline(self, info: FoldInfo) -> Pipeline:
        size = info.samples(self.step)
        means = WindowMeans([[start, start + size] for start in range(0, info.n_times, size)])
        return make_pipeline(means, StandardScaler(), LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto"))
