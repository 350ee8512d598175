"""The windowed-means classifier of Xavier Fidêncio et al. (2024, doi:10.3389/fnhum.2024.1390714)."""

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GroupKFold, StratifiedKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import FoldInfo, ZScored
from erp_lightning.errors import import_extra, log, require
from erp_lightning.models.classical.features import WindowMeans, first_samples
from erp_lightning.models.classical.nystroem import NystroemSVC
from erp_lightning.models.core.adapter import Classical

__all__ = ["SVM"]

_MOST_STEPS = 200_000  # a cost near 1e6 can take the solver hours
_POWERS = {"C": range(-6, 7), "gamma": range(-5, 6)}  # of ten: the grid that tuning searches
_GRID_SIZE = math.prod(len(powers) for powers in _POWERS.values())
_RANDOM_TRIES = 6  # before Optuna's sampler starts to learn from the scores
_SEED_LIMIT = 2**31

_InnerFold = tuple[np.ndarray, np.ndarray]  # the rows to fit on, and the rows to score


class SVM(Classical):
    """Each channel's mean in eight windows, classified by a class-weighted RBF support vector machine.

    Args:
        window_starts: Where the windows start, in seconds after the event. Those outside the epoch are left out.
        window_length: The length of each window, in seconds.
        cost: scikit-learn's C.
        gamma: The kernel is exp(−gamma × squared distance) between standardised features. A larger one is more local.
        undersample: Cut each class down to the rarest one's size, in training only.
        tune: Let Optuna try this many pairs of cost and gamma, starting with the ones above. The whole grid has 143.
        inner_folds: How many folds `tune` scores each pair on. They hold whole subjects, unless there is only one.
        exact_up_to: Above this many training trials, counted after undersampling, a least-squares SVM on Nyström's
            approximation of the kernel takes over, since the exact solver's time grows with their square or faster.
            Null never approximates.
    """

    window_starts: list[float] = [0.0, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4]
    window_length: float = 0.1
    cost: float = 100.0
    gamma: float = 0.001
    undersample: bool = False
    tune: int = 0
    inner_folds: int = 3
    exact_up_to: int | None = 20_000

    reads_in_chunks = True

    citation = "Xavier Fidêncio et al., 2024, doi:10.3389/fnhum.2024.1390714"
    epoch_cost = 8.0

    def check_settings(self) -> None:
        require(
            min(self.cost, self.gamma, self.window_length) > 0, "model.cost, gamma and window_length must be above 0."
        )
        require(
            self.tune >= 0 and self.inner_folds > 1, "model.tune must not be negative, and inner_folds must be above 1."
        )
        require((self.exact_up_to or 0) >= 0, "model.exact_up_to must not be negative. Use null for no limit.")
        if self.tune:
            import_extra("optuna", "tune")

    def approximation_for(self, class_counts: Sequence[int]) -> str | None:
        n_trials = len(class_counts) * min(class_counts) if self.undersample else sum(class_counts)
        return "Nyström" if self.exact_up_to is not None and n_trials > self.exact_up_to else None

    def pipeline(self, info: FoldInfo) -> Pipeline:
        edges = np.add.outer(self.window_starts, [0, self.window_length])
        windows = [[start, stop] for start, stop in first_samples(info.times, edges).tolist() if start < stop]
        require(
            windows, f"None of model.window_starts lies in the epoch, {info.times[0]:.3g} to {info.times[-1]:.3g} s."
        )
        if self.approximation_for(info.class_counts):
            classifier = NystroemSVC(C=self.cost, gamma=self.gamma)
        else:
            classifier = SVC(C=self.cost, gamma=self.gamma, class_weight="balanced")
        return Pipeline(
            [("windowmeans", WindowMeans(windows)), ("standardscaler", StandardScaler()), ("svc", classifier)]
        )

    def fit_part(self, train: Part) -> None:
        if isinstance(self.estimator[-1], NystroemSVC):
            log.warning(
                "With over %s training trials, the SVM is a least-squares one on Nyström's approximation of its "
                "kernel. Set model.exact_up_to to null for the exact one, which may take hours.",
                f"{self.exact_up_to:,}",
            )
        features = self.estimator[0].transform(ZScored(train, self.info))
        if self.tune:
            self.estimator.set_params(**self._search(features, train.labels, train.table["subject"].to_numpy()))
        rows = self._training_rows(np.arange(len(train)), train.labels)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # its advice does not apply here
            self.estimator[1:].fit(features[rows], train.labels[rows])
        if getattr(self.estimator[-1], "fit_status_", 0):
            log.warning(
                "Tuning chose a cost of %g, at which the solver was stopped after %s steps, as it was in the search. "
                "For an exact solution, set model.tune to 0 and choose model.cost and model.gamma yourself.",
                self.estimator[-1].C,
                f"{_MOST_STEPS:,}",
            )

    def _training_rows(self, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
        if not self.undersample:
            return rows
        generator = np.random.default_rng(np.random.randint(_SEED_LIMIT))  # noqa: NPY002 (the job seeds it)
        groups = [rows[labels[rows] == label] for label in np.unique(labels[rows])]
        rarest = min(len(group) for group in groups)
        return np.sort(np.concatenate([generator.permutation(group)[:rarest] for group in groups]))

    def _search(self, features: np.ndarray, labels: np.ndarray, subjects: np.ndarray) -> dict[str, Any]:
        """The powers of ten with the best balanced accuracy over the inner folds."""
        folds = [
            (self._training_rows(fit, labels), held) for fit, held in inner_folds(labels, subjects, self.inner_folds)
        ]
        require(folds, "No inner fold has every class on both sides. Add data, or set model.tune to 0.")
        study = self._new_study()
        objective = functools.partial(self._score_trial, features=features, labels=labels, folds=folds)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            study.optimize(objective, self.tune)
        return self._pipeline_settings(study.best_params)

    def _new_study(self) -> Any:
        """An Optuna study of the whole grid if `tune` allows it, or else one that starts from the given settings."""
        optuna = import_extra("optuna", "tune")
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        if self.tune >= _GRID_SIZE:
            return optuna.create_study(direction="maximize", sampler=optuna.samplers.GridSampler(_POWERS, seed=0))
        sampler = optuna.samplers.TPESampler(seed=0, n_startup_trials=_RANDOM_TRIES)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        study.enqueue_trial(
            {"C": _nearest_power(self.cost, _POWERS["C"]), "gamma": _nearest_power(self.gamma, _POWERS["gamma"])}
        )
        return study

    def _score_trial(self, trial: Any, features: np.ndarray, labels: np.ndarray, folds: list[_InnerFold]) -> float:
        """The mean balanced accuracy, over the inner folds, of the settings that an Optuna trial suggests."""
        powers = {name: trial.suggest_int(name, allowed[0], allowed[-1]) for name, allowed in _POWERS.items()}
        model = clone(self.estimator[1:]).set_params(**self._pipeline_settings(powers))
        scores = []
        for fit, held in folds:
            model.fit(features[fit], labels[fit])
            scores.append(balanced_accuracy_score(labels[held], model.predict(features[held])))
        return float(np.mean(scores))

    def _pipeline_settings(self, powers: dict[str, int]) -> dict[str, Any]:
        settings = {f"svc__{name}": 10.0**power for name, power in powers.items()}
        return settings if isinstance(self.estimator[-1], NystroemSVC) else settings | {"svc__max_iter": _MOST_STEPS}


def inner_folds(labels: np.ndarray, subjects: np.ndarray, count: int) -> list[_InnerFold]:
    """Folds of whole subjects, or of one subject's consecutive trials.

    Args:
        labels: (trial,).
        subjects: Whose each trial is, (trial,).
        count: The most folds.

    Returns:
        The rows to fit on and the rows to score, for each fold that has every class on both sides.
    """
    n_subjects = len(set(subjects))
    if n_subjects > 1:
        folds = GroupKFold(min(count, n_subjects)).split(labels, labels, subjects)
    else:
        folds = StratifiedKFold(count).split(labels, labels)
    return [fold for fold in folds if all(set(labels[rows]) == set(labels) for rows in fold)]


def _nearest_power(value: float, allowed: range) -> int:
    return int(np.clip(round(np.log10(value)), allowed[0], allowed[-1]))
