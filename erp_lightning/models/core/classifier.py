"""The base class of classifiers: their logits, decisions and scores."""

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn
from torchmetrics.classification import MulticlassAUROC, MulticlassRecall

from erp_lightning.data.folds.batches import Batch, Part
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.trials import Trials
from erp_lightning.errors import require
from erp_lightning.models.core.calibration import Calibration
from erp_lightning.models.core.model import Arrays, Model
from erp_lightning.models.learning.discriminant import CLIP, Discriminant
from erp_lightning.models.learning.memory import as_shares, capacity, packed

_BATCH = 256


class Classifier(Model):
    """A model that tells classes apart.

    `forward` takes z-scored epochs (trial, channel, sample) and returns a logit for each class, or for two
    classes just the positive one's.
    """

    task = "classification"
    monitor = "val_auroc"
    pure_torch: ClassVar[bool] = True
    """Whether `forward` uses nothing but PyTorch, as ONNX needs."""
    learns_by_sums: ClassVar[bool] = False
    """Whether `learn` is so quick that it can follow every trial. Other models fit all kept trials anew each time."""
    speller_temperature: ClassVar[float | None] = None
    """A speller sums each flash's probability at this temperature, or without one, its score."""

    def adopt(self, info: FoldInfo) -> None:
        super().adopt(info)
        self.calibration: Calibration | None = None
        self._memory: dict[str, Any] = {}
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
            logits = self.calibration.scale * logits + logits.new_tensor(self.calibration.offsets)
        if "blend" in self._memory:
            median, spread, weights, keep, bias = (part.to(logits) for part in self._memory["blend"])
            tamed = CLIP * torch.tanh((epochs.to(logits) - median) / (CLIP * spread))
            logits = keep * logits + torch.einsum("nct,kct->nk", tamed, weights) + bias
        return logits

    def prepare_learning(self, train: Part) -> None:
        """Take from the training people whatever `learn` will need. It must hold none of their trials.

        Args:
            train: The trials that the model was fitted on.
        """

    def require_learning(self) -> None:
        """Check that the model can learn a new person.

        Raises:
            InputError: If it is untrained, or lacks what `prepare_learning` gives.
        """
        self.require_fitted()

    def personalized(self, epochs: Tensor | np.ndarray, labels: ArrayLike) -> Self:
        """Go on from this model with a new person's trials. This model stays as it is.

        Args:
            epochs: Preprocessed epochs in µV, (trial, channel, sample), in the order of recording.
            labels: Each trial's index into the classes, (trial,), or its probability of each, (trial, class).

        Returns:
            A model that has learned these trials, besides any of the person's that this one had.

        Raises:
            InputError: If the shapes do not fit, or the model lacks what learning needs.
        """
        self.require_learning()
        info, given = self.info, torch.as_tensor(epochs).float()
        require(
            given.shape[1:] == (info.n_channels, info.n_times) and given.isfinite().all(),
            f"The epochs must be finite, and (trial, {info.n_channels}, {info.n_times}), but are {tuple(given.shape)}.",
        )
        shares, model = as_shares(labels, len(given), info.n_classes), copy.deepcopy(self).eval()
        if len(given):
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(0)
                model.learn(given, shares)
        return model

    def learn(self, epochs: Tensor, shares: np.ndarray) -> None:
        """Change this model by a person's trials. A subclass may have a better way than this general one.

        The model's logits are blended with those of a linear discriminant of the person's latest trials.

        Args:
            epochs: Preprocessed epochs in µV, (trial, channel, sample), in the order of recording.
            shares: Each trial's probability of each class, (trial, class).
        """
        epochs, shares = self._kept_with(epochs, shares)
        self._memory.pop("blend", None)
        log_priors = np.log(self.priors or np.ones(self.info.n_classes))
        blend = Discriminant(epochs.numpy(), shares, self.info.sfreq).blend(self.logits_in_batches(epochs) - log_priors)
        self._memory["blend"] = packed(blend._replace(bias=blend.bias + (1 - blend.keep) * log_priors))

    def learned_waves(self) -> Arrays:
        """Show what the model looks for, if it can, so that a person's own can be set beside the group's.

        Returns:
            Columns of equal length: `time` in seconds, `prototype` and `value`. A black box returns none.
        """
        return {}

    def logits_in_batches(self, epochs: Tensor) -> np.ndarray:
        """`logits` of any number of epochs, with little memory."""
        return torch.cat([self.logits(batch) for batch in epochs.split(_BATCH)]).numpy(force=True).astype(float)

    def _kept_with(self, epochs: Tensor, shares: np.ndarray) -> tuple[Tensor, np.ndarray]:
        """Add to the person's trials that are kept, and return the latest that there is room for."""
        new = [epochs.cpu(), torch.from_numpy(shares)]
        joined = (
            [torch.cat(pair) for pair in zip(self._memory["trials"], new, strict=True)]
            if "trials" in self._memory
            else new
        )
        self._memory["trials"] = [values[-capacity(*epochs.shape[1:]) :].clone() for values in joined]
        return self._memory["trials"][0], self._memory["trials"][1].numpy()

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
        table = table.assign(trial=trials.numbers, label=trials.labels).iloc[rows]
        table = table.assign(**class_scores(logits[first], trials.classes, self.priors))
        leading = ["subject", "trial", "label", "score", "probability", "predicted"]
        return table[leading + [column for column in table if column not in leading]]

    def description(self) -> dict[str, Any]:
        calibration = self.calibration and dataclasses.asdict(self.calibration)
        return super().description() | {"calibration": calibration, "memory": self._memory}

    def restore(self, description: dict[str, Any]) -> None:
        super().restore(description)
        self.calibration = description["calibration"] and Calibration(**description["calibration"])
        self._memory = dict(description.get("memory", {}))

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
