"""Any classifier of ours behind scikit-learn's interface."""

import contextlib
import threading
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags, assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from erp_lightning.config.experiment import ModelPlan, load_plan
from erp_lightning.config.keys import MODEL_KEYS
from erp_lightning.config.layers import as_layer
from erp_lightning.data.in_memory import trials_from_arrays
from erp_lightning.errors import InputError, log, require
from erp_lightning.models.core.checkpoint import revive
from erp_lightning.models.core.model import CHECKPOINT_FORMAT
from erp_lightning.scikit.inputs import holds_epochs, read_epochs, stated_axes
from erp_lightning.training.in_memory import fit_in_memory
from erp_lightning.training.isolation import one_thread

_ONE_AT_A_TIME = threading.RLock()  # joblib's threads would share one random generator, and so defeat the seed


def as_estimator(
    model: Any,
    *,
    sfreq: float | None = None,
    unit: str = "uV",
    tmin: float | None = None,
    ch_names: Sequence[str] | None = None,
    random_state: int = 42,
    **settings: Any,
) -> "ERPClassifier":
    """Make a scikit-learn classifier of epochs, which trains as `erp-lightning export` does but writes no file.

    Args:
        model: A recipe such as `prototype_match`, or anything else that `train` takes as its model.
        sfreq: The sampling rate in Hz. Arrays need it, and `mne.Epochs` bring their own.
        unit: That of arrays: `V`, `mV`, `uV` or `nV`. `mne.Epochs` are always in volts.
        tmin: The time of an array's first sample, in seconds after the event. Default: 0.
        ch_names: The names of an array's channels, or the channels to take from `mne.Epochs`. Default: their good EEG
            channels.
        random_state: The seed.
        **settings: The model's settings by name, such as `dropout=0.5`, and keys of an experiment with `__` for the
            dot, such as `trainer__max_epochs=20` or `calibrate=True`. `set_params` takes the same names.

    Returns:
        An unfitted estimator with `fit`, `predict`, `predict_proba` and `decision_function`.

    Raises:
        InputError: If the model or a setting is unknown, or the model is no classifier.
    """
    _plan(model, settings)
    return ERPClassifier(model, sfreq, unit, tmin, ch_names, random_state, settings or None)


class ERPClassifier(ClassifierMixin, BaseEstimator):
    """What `as_estimator` returns, which describes the arguments. Once fitted, it has `classes_` and `model_`."""

    def __init__(
        self,
        model: Any = "prototype_match",
        sfreq: float | None = None,
        unit: str = "uV",
        tmin: float | None = None,
        ch_names: Sequence[str] | None = None,
        random_state: int = 42,
        settings: Mapping[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.sfreq = sfreq
        self.unit = unit
        self.tmin = tmin
        self.ch_names = ch_names
        self.random_state = random_state
        self.settings = settings

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Train the model anew.

        Args:
            X: Preprocessed epochs: an array (trial, channel, sample) in `unit`, or `mne.Epochs`.
            y: Each trial's class, (trial,), as numbers or names.
            groups: Each trial's subject, (trial,). Default: all are one person's.

        Returns:
            This estimator.

        Raises:
            ValueError: If the shapes disagree, a value is not finite, or the signal's size contradicts `unit`.
        """
        plan = _plan(self.model, self.settings or {})
        require(y is not None, "The estimator requires y to be passed, but the target y is None.")
        epochs, axes = read_epochs(X, self.unit, stated_axes(self.ch_names, self.sfreq, self.tmin))
        if axes.sfreq is None:
            raise InputError("An array does not say its sampling rate. Give `sfreq` to as_estimator.")
        targets = column_or_1d(y, warn=True)
        assert_all_finite(targets, input_name="y")
        check_classification_targets(targets)
        classes = np.unique(targets)
        require(len(classes) > 1, f"y holds only one class, {classes[0]}. A classifier needs at least two.")
        subjects = np.zeros(len(epochs), int) if groups is None else groups
        require(np.shape(subjects) == (len(epochs),), f"groups must name a subject for each of {len(epochs)} trials.")
        tmin = axes.tmin or 0.0
        with _ONE_AT_A_TIME:
            trials = trials_from_arrays(epochs, targets, subjects, sfreq=axes.sfreq, ch_names=axes.ch_names, tmin=tmin)
            self.model_ = fit_in_memory(plan, trials, self.random_state)
        names = [f"Ch{n + 1}" for n in range(epochs.shape[1])] if axes.ch_names is None else list(axes.ch_names)
        self._used = [names.index(name) for name in trials.ch_names]  # channels that hold codes are left out
        self._axes, self.classes_, self.n_features_in_ = axes._replace(tmin=tmin), classes, epochs.shape[1]
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Score epochs.

        Args:
            X: As in `fit`.

        Returns:
            With two classes (trial,), above 0 where the second is predicted. Otherwise (trial, class).
        """
        scores = self._logits(X) - np.log(self.model_.priors or 1)
        return np.asarray(scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Give each class's probability.

        Args:
            X: As in `fit`.

        Returns:
            (trial, class), in the order of `classes_`.
        """
        return np.asarray(softmax(self._logits(X), axis=1))

    def predict(self, X: Any) -> np.ndarray:
        """Decide on a class. With `calibrate`, the decision maximises balanced accuracy, as a decoder's does.

        Args:
            X: As in `fit`.

        Returns:
            One of `classes_` for each trial.
        """
        scores = self.decision_function(X)
        return np.asarray(self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)])

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """List the arguments.

        Args:
            deep: Whether to add each of the model's settings under its own name.

        Returns:
            The values by name.
        """
        own, settings = dict(super().get_params(deep=False)), {}
        if deep and isinstance(self.settings, Mapping | None):
            with contextlib.suppress(InputError):  # `fit` will say what is wrong
                settings = dict(_plan(self.model, self.settings or {}).model.init_args)
            settings |= self.settings or {}
        return settings | own

    def set_params(self, **params: Any) -> Self:
        """Change arguments or settings.

        Args:
            **params: Any argument of `as_estimator`.

        Returns:
            This estimator.

        Raises:
            InputError: If a setting is unknown or has a wrong value.
        """
        for name in params.keys() & self.get_params(deep=False).keys():
            setattr(self, name, params.pop(name))
        if params:
            settings = {**(self.settings or {}), **params}
            _plan(self.model, settings)
            self.settings = settings
        return self

    def _logits(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        epochs, _ = read_epochs(X, self.unit, self._axes)
        shape = (self.n_features_in_, self.model_.info.n_times)
        require(
            epochs.shape[1:] == shape,
            f"X has {epochs.shape[1]} channels and {epochs.shape[2]} samples, but the estimator was fitted on "
            f"{shape[0]} and {shape[1]}. Cut the epochs alike.",
        )
        if self._axes.ch_names is None and holds_epochs(X):
            log.warning("The estimator was fitted without ch_names, so it takes the Epochs' channels in their order.")
        with _ONE_AT_A_TIME, one_thread():
            return np.asarray(self.model_.logits_in_batches(torch.from_numpy(epochs[:, self._used])))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """The model is stored as in a checkpoint, since PyTorch cannot pickle every layer."""
        state = dict(super().__getstate__())
        if "model_" in state:
            state["model_"] = (self.model_.description(), self.model_.state_dict(), CHECKPOINT_FORMAT)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | ({"model_": revive(*state["model_"])} if "model_" in state else {}))


def _plan(model: Any, settings: Mapping[str, Any]) -> ModelPlan:
    overrides = {}
    for name, value in settings.items():
        is_key = name.replace(".", "__").partition("__")[0] in ("models", *MODEL_KEYS)
        own = name.removeprefix("model__").removeprefix("model.")  # any further `__` reaches a step of a pipeline
        overrides[name.replace("__", ".") if is_key else f"model.{own}"] = value
    require(
        not overrides.keys() & {"seeds", "epoch_scores"},
        "An estimator has one seed, `random_state`, and no held-out trials. Leave out seeds and epoch_scores.",
    )
    return load_plan(model, as_layer(overrides))
