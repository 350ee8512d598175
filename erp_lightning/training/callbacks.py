"""What watches a Trainer: early stopping, and the learning curves."""

import copy
import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import Logger

from erp_lightning.data.folds.fold import Fold
from erp_lightning.models.core.classifier import class_scores
from erp_lightning.scoring.scores import EPOCH_METRICS, score_trials


class BestEpoch(Callback):
    """Stops `patience` epochs after the best validation score, and goes back to that epoch's weights."""

    def __init__(self, monitor: str, patience: int) -> None:
        self.monitor, self.patience = monitor, patience
        self.score = -math.inf
        self.epochs: int | None = None
        self._weights: dict[str, Any] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking or trainer.state.fn != "fit":
            return
        score, epochs = float(trainer.callback_metrics[self.monitor]), trainer.current_epoch + 1
        if score > self.score:
            self.score, self.epochs, self._weights = score, epochs, copy.deepcopy(pl_module.state_dict())
        elif epochs - (self.epochs or 0) >= self.patience:
            trainer.should_stop = True

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._weights:
            pl_module.load_state_dict(self._weights)


class HeldOutCurve(Callback):
    """Logs the held-out scores after each epoch. Training never sees them."""

    def __init__(self, fold: Fold, curves: "Curves") -> None:
        self._part, self._curves = fold.test, curves

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        classes = pl_module.info.classes
        table = pd.DataFrame({"label": self._part.labels, **class_scores(pl_module.logits_of(self._part), classes)})
        scores = score_trials(table, classes)
        self._curves.log_metrics(
            {"epoch": trainer.current_epoch} | {f"test_{name}": scores[name] for name in EPOCH_METRICS}
        )


class Curves(Logger):
    """Keeps what a model logs, as one row for each epoch."""

    name, version = "curves", 0

    def __init__(self) -> None:
        super().__init__()
        self._epochs: dict[int, dict[str, float]] = defaultdict(dict)

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        if "epoch" in metrics:
            self._epochs[int(metrics["epoch"])] |= {**metrics, "epoch": int(metrics["epoch"]) + 1}

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's config.yaml has them."""

    def table(self, phase: str) -> pd.DataFrame:
        rows = list(self._epochs.values()) or [{"epoch": 1}]
        return pd.DataFrame([{"phase": phase, "epoch": row["epoch"]} | row for row in rows])
