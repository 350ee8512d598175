"""The windowed-means classifier of Xavier Fidêncio et al. (2024, doi:10.3389/fnhum.2024.1390714)."""

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from erp_lightning.data.fold import FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.adapter import Classical
from erp_lightning.models.classical.features import WindowMeans

__all__ = ["SVM"]


class SVM(Classical):
    """Each channel's mean in eight windows, classified by a class-weighted RBF support vector machine."""

    window_starts: list[float] = [0.0, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4]
    """In seconds after the event. Windows that lie outside the epoch are left out."""
    window_length: float = 0.1
    """In seconds."""
    cost: float = 100.0
    """scikit-learn's C."""
    gamma: float = 0.001

    reads_in_chunks = True

    def check_settings(self) -> None:
        require(
            min(self.cost, self.gamma, self.window_length) > 0, "model.cost, gamma and window_length must be above 0."
        )

    def pipeline(self, info: FoldInfo) -> Pipeline:
        edges = np.add.outer(self.window_starts, [0, self.window_length])
        windows = [window for window in np.searchsorted(info.times, edges - 1e-9).tolist() if window[0] < window[1]]
        require(
            windows,
            f"None of model.window_starts lies in the epoch, {info.times[0]:.3g} to {info.times[-1]:.3g} s.",
        )
        classifier = SVC(C=self.cost, gamma=self.gamma, class_weight="balanced")
        return make_pipeline(WindowMeans(windows), StandardScaler(), classifier)
