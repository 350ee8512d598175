"""The windowed-means classifier of Xavier Fidêncio et al. (2024, doi:10.3389/fnhum.2024.1390714)."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import balanced_accuracy_score
from sklearn.model_selection import GroupKFold, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import FoldInfo, ZScored
from erp_lightning.errors import import_extra, require
from erp_lightning.models.classical.features import WindowMeans
from erp_lightning.models.core.adapter import Classical

__all__ = ["SVM"]

_MOST_STEPS = 200_000  # a cost near 1e6 can take the solver hours


class SVM(Classical):
    """Each channel's mean in eight windows, classified by a class-weighted RBF support vector machine.

    Args:
        window_starts: In seconds after the event. Windows that lie outside the epoch are left out.
        window_length: In seconds.
        cost: scikit-learn's C.
        gamma: DESCRIBE
        undersample: Cut each class down to the rarest one's size, in training only.
        tune: Let Optuna try this many pairs of cost and gamma, starting with the ones above. The whole grid has 143.
        inner_folds: For tuning. They hold whole subjects, unless there is only one.
    """

    window_starts: list[float] = [0.0, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4]
    window_length: float = 0.1
    cost: float = 100.0
    gamma: float = 0.001
    undersample: bool = False
    tune: int = 0
    inner_folds: int = 3

    reads_in_chunks = True

    citation = "Xavier Fidêncio et al., 2024, doi:10.3389/fnhum.2024.1390714"

    def check_settings(self) -> None:
        require(
            min(self.cost, self.gamma, self.window_length) > 0, "model.cost, gamma and window_length must be above 0."
        )
        require(
            self.tune >= 0 and self.inner_folds > 1, "model.tune must not be negative, and inner_folds must be above 1."
        )
        if self.tune:
            import_extra("optuna", "tune")

    def pipeline(self, info: FoldInfo) -> Pipeline:
        edges = np.add.outer(self.window_starts, [0, self.window_length])
        windows = [window for window in np.searchsorted(info.times, edges - 1e-9).tolist() if window[0] < window[1]]
        require(
            windows, f"None of model.window_starts lies in the epoch, {info.times[0]:.3g} to {info.times[-1]:.3g} s."
        )
        classifier = SVC(C=self.cost, gamma=self.gamma, class_weight="balanced")
        return make_pipeline(WindowMeans(windows), StandardScaler(), classifier)

    def fit_part(self, train: Part) -> None:
        features = self.estimator[0].transform(ZScored(train, self.info))
        if self.tune:
            self.estimator.set_params(**self._search(features, train.labels, train.table["subject"].to_numpy()))
        rows = self._training_rows(np.arange(len(train)), train.labels)
        self.estimator[1:].fit(features[rows], train.labels[rows])

    def _training_rows(self, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
        if not self.undersample:
            return rows
        generator = np.random.default_rng(np.random.randint(2**31))  # noqa: NPY002 (the job seeds it)
        groups = [rows[labels[rows] == label] for label in np.unique(labels[rows])]
        return np.sort(np.concatenate([generator.permutation(group)[: min(map(len, groups))] for group in groups]))

    def _search(self, features: np.ndarray, labels: np.ndarray, subjects: np.ndarray) -> dict[str, Any]:
        """The powers of ten with the best balanced accuracy over the inner folds."""
        optuna = import_extra("optuna", "tune")
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        folds = [
            (self._training_rows(fit, labels), held) for fit, held in inner_folds(labels, subjects, self.inner_folds)
        ]
        require(folds, "No inner fold has every class on both sides. Add data, or set model.tune to 0.")

        def settings(powers: dict[str, int]) -> dict[str, Any]:
            return {f"svc__{name}": 10.0**power for name, power in powers.items()} | {"svc__max_iter": _MOST_STEPS}

        def objective(trial: Any) -> float:
            powers = {"C": trial.suggest_int("C", -6, 6), "gamma": trial.suggest_int("gamma", -5, 5)}
            model = clone(self.estimator[1:]).set_params(**settings(powers))
            guesses = [
                (labels[held], model.fit(features[fit], labels[fit]).predict(features[held])) for fit, held in folds
            ]
            return float(np.mean([balanced_accuracy_score(*pair) for pair in guesses]))

        grid = {"C": range(-6, 7), "gamma": range(-5, 6)}
        whole = self.tune >= 143
        sampler = (
            optuna.samplers.GridSampler(grid, seed=0)
            if whole
            else optuna.samplers.TPESampler(seed=0, n_startup_trials=6)
        )
        study = optuna.create_study(direction="maximize", sampler=sampler)
        if not whole:
            start = {"C": self.cost, "gamma": self.gamma}
            study.enqueue_trial(
                {k: int(np.clip(round(np.log10(v)), grid[k][0], grid[k][-1])) for k, v in start.items()}
            )
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            study.optimize(objective, self.tune)
        return settings(study.best_params)


def inner_folds(labels: np.ndarray, subjects: np.ndarray, count: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Folds of whole subjects, or of one subject's consecutive trials, that have every class on both sides."""
    n_subjects = len(set(subjects))
    folds = (
        GroupKFold(min(count, n_subjects)).split(labels, labels, subjects)
        if n_subjects > 1
        else StratifiedKFold(count).split(labels, labels)
    )
    return [fold for fold in folds if all(set(labels[rows]) == set(labels) for rows in fold)]
