"""Any scikit-learn classifier as a model of ours."""

from typing import Any

import numpy as np
import torch
from einops import rearrange
from sklearn.base import BaseEstimator
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo, ZScored
from erp_lightning.errors import InputError, require
from erp_lightning.models.core import estimator_state
from erp_lightning.models.core.adapter import Classical
from erp_lightning.models.outside.blueprints import built, one_line
from erp_lightning.models.outside.changes import changed_paths, code_digests
from erp_lightning.models.outside.importing import imported

__all__ = ["OutsidePipeline"]

_AS_ROWS = "trial channel sample -> trial (channel sample)"
_PROBE_TRIALS = 20  # of each class


class OutsidePipeline(Classical):
    """The adapter that is used when `class_path` names a scikit-learn classifier or pipeline.

    It is given z-scored epochs (trial, channel, sample) or, if it refuses those, one row for each trial.

    Args:
        wraps: The classifier's `class_path` and `init_args`.
    """

    wraps: dict  # type: ignore[type-arg]  # with type arguments, jsonargparse would build the classes in it

    def pipeline(self, info: FoldInfo) -> BaseEstimator:
        estimator = built(self.wraps)
        require(
            hasattr(estimator, "decision_function") or hasattr(estimator, "predict_proba"),
            f"{self.wraps['class_path']} has neither decision_function nor predict_proba, so it gives no scores. "
            "Use a classifier, or a pipeline that ends in one.",
        )
        return estimator

    def build(self, info: FoldInfo) -> None:
        super().build(info)
        self.takes_rows: Tensor = nn.Buffer(torch.tensor(False))

    def check_fold(self, fold: Fold) -> None:
        """scikit-learn checks values only as it fits. If a few trials fail, they may be too few, so all are tried."""
        rows, labels = fold.train.rows, fold.train.labels
        few = np.sort(np.concatenate([rows[labels == label][:_PROBE_TRIALS] for label in np.unique(labels)]))
        for train in (Part(fold.trials, few), fold.train):
            try:
                self.fit_part(train)
            except InputError:
                if train is fold.train:
                    raise
            except Exception:  # no refusal, but a fault in the code, whose traceback the job keeps
                return
            else:
                return

    def fit_part(self, train: Part) -> None:
        faults = []
        for takes_rows in (False, True):
            epochs = ZScored(train, self.info)[:]  # anew, since an estimator may change its input
            self.takes_rows.fill_(takes_rows)
            self.estimator = self.pipeline(self.info)
            try:
                self.estimator.fit(rearrange(epochs, _AS_ROWS) if takes_rows else epochs, train.labels)
            except (ValueError, TypeError) as error:
                faults.append(one_line(error))
            else:
                return
        cause = faults[0]
        if faults[1] != cause:
            cause = f"On epochs (trial, channel, sample): {faults[0]} On one row for each trial: {faults[1]}"
        raise InputError(f"{self.wraps['class_path']} cannot be fitted. {cause} Check its init_args.")

    def forward(self, x: Tensor) -> Tensor:
        return super().forward(rearrange(x, _AS_ROWS) if self.takes_rows else x)

    def description(self) -> dict[str, Any]:
        """It also names the types that fitting has added, since opening the model imports those too."""
        added = estimator_state.foreign_types(self.get_extra_state(), self.pipeline(self.info))
        imports = [{"import_path": path} for path in added]
        return super().description() | {"imports": imports, "wrapped_code": code_digests(self.wraps)}

    def restore(self, description: dict[str, Any]) -> None:
        super().restore(description)
        self._added_types = [entry["import_path"] for entry in description["imports"]]
        for path in self._added_types:
            imported(path)

    def _changed_code(self, description: dict[str, Any]) -> list[str]:
        return super()._changed_code(description) + changed_paths(self.wraps, description.get("wrapped_code", {}))

    def set_extra_state(self, state: Tensor) -> None:
        self.estimator = estimator_state.unpack(state, self.pipeline(self.info), getattr(self, "_added_types", ()))
