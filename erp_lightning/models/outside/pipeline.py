"""Any scikit-learn classifier as a model of ours."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from einops import rearrange
from sklearn.base import BaseEstimator
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo, ZScored
from erp_lightning.errors import InputError, log, one_line, require, unknown
from erp_lightning.models.core import estimator_state
from erp_lightning.models.core.adapter import Classical
from erp_lightning.models.core.attribution import batches_of, sample_of
from erp_lightning.models.outside.blueprints import built
from erp_lightning.models.outside.changes import changed_paths, code_digests
from erp_lightning.models.outside.importing import imported

__all__ = ["OutsidePipeline"]

_AS_ROWS = "trial channel sample -> trial (channel sample)"
_PROBE_TRIALS = 20  # of each class
_TOLERANCE = 0.05  # of a probability, and of the share of trials that are decided otherwise


class OutsidePipeline(Classical):
    """The adapter that is used when `class_path` names a scikit-learn classifier or pipeline.

    It is given z-scored epochs (trial, channel, sample) or, if it refuses those, one row for each trial.

    Args:
        wraps: The classifier's `class_path` and `init_args`.
    """

    wraps: dict  # type: ignore[type-arg]  # with type arguments, jsonargparse would build the classes in it

    def pipeline(self, info: FoldInfo) -> BaseEstimator:
        estimator = built(_with_weights_by_label(self.wraps, info.classes))
        require(
            hasattr(estimator, "decision_function") or hasattr(estimator, "predict_proba"),
            f"{self.wraps['class_path']} has neither decision_function nor predict_proba, so it gives no scores. "
            "Use a classifier, or a pipeline that ends in one.",
        )
        for name, value in estimator.get_params().items() if hasattr(estimator, "get_params") else ():
            if name.endswith("decision_function_shape") and info.n_classes > 2:
                require(value != "ovo", f"{name} is ovo, which scores pairs of classes, not classes. Set it to ovr.")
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
                self._check_shape(train)
                return
        cause = faults[0]
        if faults[1] != cause:
            cause = f"On epochs (trial, channel, sample): {faults[0]} On one row for each trial: {faults[1]}"
        raise InputError(f"{self.wraps['class_path']} cannot be fitted. {cause} Check its init_args.")

    def _check_shape(self, train: Part) -> None:
        n_scores = self.class_logits(self.standardize(self.as_tensor(train[:2]))).shape[1]
        require(
            n_scores == self.info.n_classes,
            f"{self.wraps['class_path']} gives {n_scores} scores for a trial, but there are {self.info.n_classes} "
            "classes. For a score at each time, use the model time_resolved.",
        )

    def finish(self, train: Part) -> None:
        """Decisions and probabilities follow from the scores here, so say where the classifier's own would differ."""
        x = self.standardize(self.as_tensor(train[batches_of(sample_of(train))[0]]))
        ours = self.class_logits(x).softmax(dim=1).numpy(force=True)
        given = (rearrange(x, _AS_ROWS) if self.takes_rows else x).double().numpy(force=True)
        name = self.wraps["class_path"]
        decisions = self.estimator.predict(given.copy()) if hasattr(self.estimator, "predict") else None
        if decisions is not None and np.mean(decisions != ours.argmax(axis=1)) > _TOLERANCE:
            log.warning(
                "%s decides otherwise than by its highest score, as with a threshold of its own. Here the highest "
                "score decides. With calibrate: true, a threshold is fitted.",
                name,
            )
        has_both = hasattr(self.estimator, "predict_proba") and hasattr(self.estimator, "decision_function")
        if has_both and np.abs(self.estimator.predict_proba(given) - ours).max() > _TOLERANCE:
            log.warning(
                "The probabilities of %s are not used. Here they follow from its decision_function, and differ "
                "from its own. With calibrate: true, they are fitted on held-out training subjects.",
                name,
            )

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


def _with_weights_by_label(written: Any, classes: Sequence[str], key: str = "") -> Any:
    """A blueprint with every `class_weight` in it translated, those in the grid of a search too."""
    if isinstance(written, list):
        return [_with_weights_by_label(item, classes, key) for item in written]
    if not isinstance(written, dict):
        return written
    if key.endswith("class_weight"):
        return _by_label(written, classes)
    return {name: _with_weights_by_label(value, classes, str(name)) for name, value in written.items()}


def _by_label(weights: dict[Any, float], classes: Sequence[str]) -> dict[Any, float]:
    """The classifier is fitted on each class's place, from 0. Weights that name the classes are moved there."""
    places = {_number_or_name(name): place for place, name in enumerate(classes)}
    if all(_number_or_name(key) in places for key in weights):
        return {places[_number_or_name(key)]: weight for key, weight in weights.items()}
    for key in weights:
        if _number_or_name(key) not in [*places, *range(len(classes))]:
            raise unknown("class", key, classes, "class_weight")
    return weights


def _number_or_name(label: Any) -> float | str:
    """The labels 1, "1" and "1.0" are one class."""
    try:
        return float(label)
    except ValueError:
        return str(label)
