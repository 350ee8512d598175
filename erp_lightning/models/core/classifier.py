"""The base class of classifiers: their logits, decisions and scores."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn
from torchmetrics.classification import MulticlassAUROC, MulticlassRecall

from erp_lightning.data.folds.batches import Batch, Part
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.trials import Trials
from erp_lightning.errors import require
from erp_lightning.models.core.calibration import Calibration
from erp_lightning.models.core.model import Arrays, Model


class Classifier(Model):
    """A model that tells classes apart.

    `forward` takes z-scored epochs (trial, channel, sample) and returns a logit for each class, or for two
    classes just the positive one's.
    """

    task = "classification"
    monitor = "val_auroc"
    pure_torch: ClassVar[bool] = True
    """Whether `forward` uses nothing but PyTorch, as ONNX needs."""
    speller_temperature: ClassVar[float | None] = None
    """A speller sums each flash's probability at this temperature, or without one, its score."""

    def adopt(self, info: FoldInfo) -> None:
        super().adopt(info)
        self.calibration: Calibration | None = None
        self.auroc = MulticlassAUROC(info.n_classes, validate_args=False)
        self.balanced_accuracy = MulticlassRecall(info.n_classes, validate_args=False)

    @property
    def n_outputs(self) -> int:
        """One logit for two classes, else one for each."""
        return 1 if self.info.n_classes == 2 else self.info.n_classes

    def logits_of(self, part: Part) -> np.ndarray:
        """Score a whole part of a fold, in evaluation mode.

        Args:
            part: Such as `fold.test`.

        Returns:
            A logit for every class, (trial, class).
        """
        self.require_fitted()
        was_training = self.training
        self.eval()
        with self.speeded_up():
            logits = torch.cat([self.logits(torch.from_numpy(epochs)) for epochs, _ in part.chunks()])
        self.train(was_training)
        return logits.numpy(force=True)

    def class_logits(self, x: Tensor) -> Tensor:
        """The output of `forward` in one shape, however many classes there are.

        Args:
            x: Z-scored epochs, (trial, channel, sample).

        Returns:
            A logit for every class, (trial, class).
        """
        logits: Tensor = self(x).reshape(x.shape[0], -1)
        return nn.functional.pad(logits, (1, 0)) if logits.shape[1] == 1 else logits

    @torch.no_grad()
    def logits(self, epochs: Tensor) -> Tensor:
        """Score epochs, with the model's own scaling and any calibration.

        Args:
            epochs: Preprocessed epochs in µV, (trial, channel, sample).

        Returns:
            A logit for every class, (trial, class).
        """
        self.require_fitted()
        logits = self.class_logits(self.standardize(epochs.to(self.input_mean))).float()
        if self.calibration:
            return self.calibration.scale * logits + logits.new_tensor(self.calibration.offsets)
        return logits

    @property
    def priors(self) -> list[float] | None:
        """Where the model is calibrated, what decisions divide its probabilities by."""
        return self.calibration.priors if self.calibration else None

    def calibrated(self, part: Tensor, bias_of: int | None = None) -> np.ndarray:
        """A term of the logit, or a class's bias, as calibration changes it. Such parts still sum to the logit."""
        if self.calibration:
            part = self.calibration.scale * part + (0 if bias_of is None else self.calibration.offsets[bias_of])
        return part.numpy(force=True)

    def explain_trials(self, epochs: Tensor) -> Arrays:
        """Account for the scores of single trials.

        Args:
            epochs: Preprocessed epochs in µV, (trial, channel, sample).

        Returns:
            Columns by name, with a value for each trial. A black box returns none. With two classes, `bias` and the
            columns that end in `_term` sum to the score. With more, each class has such columns, whose names start
            with its own, and they sum to its column `CLASS_logit`.
        """
        self.require_fitted()
        return {}

    def _by_class(self, epochs: Tensor, accounts: Sequence[Arrays]) -> Arrays:
        """The columns of `explain_trials`, from an account of each output of the model."""
        if len(accounts) == 1:
            return accounts[0]
        logits, columns = self.logits(epochs).numpy(force=True), {}
        for label, (name, account) in enumerate(zip(self.info.classes, accounts, strict=True)):
            columns[f"{name}_logit"] = logits[:, label]
            columns |= {f"{name}_{key}": values for key, values in account.items()}
        return columns

    @property
    def _output_labels(self) -> list[int]:
        """The class that each output stands for."""
        return list(range(self.info.n_classes))[-self.n_outputs :]

    def prediction_table(self, trials: Trials, batches: list[Any]) -> pd.DataFrame:
        """A row for each trial, once, in the order of the data."""
        rows, logits = (torch.cat(values).numpy(force=True) for values in zip(*batches, strict=True))
        rows, first = np.unique(rows, return_index=True)
        require(
            np.isfinite(logits).all(), "The model gave a score that is not a number. Check its settings and the data."
        )
        table = trials.table.drop(columns=list(trials.carried))
        table = table.assign(trial=table.groupby("subject").cumcount(), label=trials.labels).iloc[rows]
        table = table.assign(**class_scores(logits[first], trials.classes, self.priors))
        leading = ["subject", "trial", "label", "score", "probability", "predicted"]
        return table[leading + [column for column in table if column not in leading]]

    def description(self) -> dict[str, Any]:
        return super().description() | {"calibration": self.calibration and dataclasses.asdict(self.calibration)}

    def restore(self, description: dict[str, Any]) -> None:
        super().restore(description)
        self.calibration = description["calibration"] and Calibration(**description["calibration"])

    def validation_step(self, batch: Batch, _: int) -> None:
        self._evaluate(batch)

    def test_step(self, batch: Batch, _: int) -> None:
        self._evaluate(batch)

    def predict_step(self, batch: Batch, _: int) -> tuple[Tensor, Tensor]:
        return batch.rows.cpu(), self.logits(batch.x).cpu()

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def _evaluate(self, batch: Batch) -> None:
        probabilities = self.logits(batch.x).softmax(dim=1)
        self.auroc.update(probabilities, batch.y)
        self.balanced_accuracy.update(probabilities / probabilities.new_tensor(self.priors or 1), batch.y)

    def _log_scores(self, stage: str) -> None:
        for name, metric in (("auroc", self.auroc), ("balanced_accuracy", self.balanced_accuracy)):
            self.log(f"{stage}_{name}", metric.compute(), prog_bar=name == "auroc", sync_dist=True)
            metric.reset()


def class_scores(logits: np.ndarray, classes: Sequence[str], priors: Sequence[float] | None = None) -> Arrays:
    """`score` (log odds) and `probability` of the positive class, and the `predicted` label, from (trial, class).

    With more than two classes, each also gets its `probability_NAME`.
    """
    logits = logits.astype(float)
    probabilities = np.exp(logits - np.logaddexp.reduce(logits, axis=1, keepdims=True))
    each = {f"probability_{name}": probabilities[:, k] for k, name in enumerate(classes) if len(classes) > 2}
    return {
        "score": logits[:, -1] - np.logaddexp.reduce(logits[:, :-1], axis=1),
        "probability": probabilities[:, -1],
        "predicted": (logits - np.log(priors or 1)).argmax(axis=1),
        **each,
    }
