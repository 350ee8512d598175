"""What all models share: they learn the data's shape from a fold, and their checkpoints stand alone."""

from typing import Any, ClassVar

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn
from torchmetrics.classification import MulticlassAUROC, MulticlassRecall

from erp_lightning import catalog, storage
from erp_lightning.configurable import Configurable
from erp_lightning.data.batches import Batch, Part
from erp_lightning.data.fold import Fold, FoldInfo
from erp_lightning.errors import listing, log, require

CHECKPOINT_FORMAT = 1


def class_path(cls: type, section: str) -> str:
    """How settings name a class. A built-in one goes by its bare name, which outlives a move between modules."""
    shipped = catalog.classes(section).get(cls.__name__)
    return cls.__name__ if shipped and shipped.module == cls.__module__ else f"{cls.__module__}.{cls.__qualname__}"


class Model(Configurable, LightningModule):
    """Base class of every model. Its constructor takes settings only; `build` gets the shape of the data."""

    fixed_settings: ClassVar[dict[str, Any]] = {}
    """Training settings that beat the experiment and the command line."""
    monitor: ClassVar[str]
    """The validation score that early stopping maximises."""

    def build(self, info: FoldInfo) -> None:
        """Create the layers. Raise `InputError` for data that the model cannot take."""
        raise NotImplementedError

    def prepare(self, train: Part) -> None:
        """Fit, before the first step, whatever stays fixed during training. Keep it in buffers."""

    def finish(self, train: Part) -> None:
        """Fit, after the last step, whatever builds on the trained weights."""

    def training_batches(self, fold: Fold) -> Any:
        """The data loader to train with."""
        raise NotImplementedError

    @property
    def built(self) -> bool:
        return "info" in vars(self)

    def adopt(self, info: FoldInfo) -> None:
        """Take on a fold's layout and z-score, and build the model for them."""
        self.info = info
        self.input_mean = nn.Buffer(torch.tensor(info.mean, dtype=torch.float32))
        self.input_std = nn.Buffer(torch.tensor(info.std, dtype=torch.float32))
        self.build(info)

    def standardize(self, epochs: Tensor) -> Tensor:
        """From µV to the z-score of the training part."""
        return (epochs - self.input_mean).div_(self.input_std)

    def setup(self, stage: str) -> None:
        if stage == "fit" and not self.built:
            self.adopt(self._fold.info)
            self.prepare(self._fold.train)

    def on_fit_end(self) -> None:
        self.finish(self._fold.train)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = self.settings
        checkpoint["erp_lightning"] = {
            "format": CHECKPOINT_FORMAT,
            "class_path": class_path(type(self), "model"),
            "info": self.info.state(),
        }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint.get("erp_lightning", {})
        storage.check_format(stored.get("format"), CHECKPOINT_FORMAT, "The checkpoint")
        if not self.built:
            self.adopt(FoldInfo.from_state(stored["info"]))

    def on_validation_start(self) -> None:
        self._check_data()

    def on_test_start(self) -> None:
        self._check_data()
        self._check_unseen()

    def on_predict_start(self) -> None:
        self.on_test_start()

    @property
    def _fold(self) -> Fold:
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        fold = getattr(data, "current_fold", data)
        require(isinstance(fold, Fold), "Give the Trainer a dataset or one of its folds as `datamodule`.")
        return fold

    def _check_data(self) -> None:
        require(self.built, "The model is untrained. Fit it first, or name a checkpoint with --ckpt_path.")
        trials, info = self._fold.trials, self.info
        for what, given, trained in (
            ("channels", trials.ch_names, info.ch_names),
            ("classes", trials.classes, info.classes),
            (
                "rate, start and length",
                (trials.sfreq, trials.tmin, len(trials.times)),
                (info.sfreq, info.tmin, info.n_times),
            ),
        ):
            require(
                tuple(given) == tuple(trained),
                f"The model was trained on the {what} {listing(trained)}, but the data have {listing(given)}. "
                "Use the data settings that it was trained with.",
            )

    def _check_unseen(self) -> None:
        fold = self._fold
        held_out = set(fold.test.table["subject"]) - set(fold.train.table["subject"])
        if seen := sorted(held_out & set(self.info.subjects)):
            log.warning(
                "The model was trained on subject %s, so this score is optimistic. Check data.fold.", listing(seen)
            )


class Classifier(Model):
    """A model that tells classes apart.

    `forward` takes z-scored epochs (trial, channel, sample) and returns a logit for each class, or for two
    classes just the positive one's.
    """

    monitor = "val_auroc"
    speller_temperature: ClassVar[float | None] = None
    """A speller sums each flash's probability at this temperature, or without one, its score."""

    def adopt(self, info: FoldInfo) -> None:
        super().adopt(info)
        self.auroc = MulticlassAUROC(info.n_classes, validate_args=False)
        self.balanced_accuracy = MulticlassRecall(info.n_classes, validate_args=False)

    @property
    def n_outputs(self) -> int:
        """One logit for two classes, else one for each."""
        return 1 if self.info.n_classes == 2 else self.info.n_classes

    def logits_of(self, part: Part) -> np.ndarray:
        """The logits of a whole part, in evaluation mode."""
        was_training = self.training
        self.eval()
        logits = torch.cat([self.logits(torch.from_numpy(epochs)) for epochs, _ in part.chunks()])
        self.train(was_training)
        return logits.numpy(force=True)

    def class_logits(self, x: Tensor) -> Tensor:
        """A logit for every class, (trial, class), from z-scored epochs."""
        logits: Tensor = self(x).reshape(len(x), -1)
        return nn.functional.pad(logits, (1, 0)) if logits.shape[1] == 1 else logits

    @torch.no_grad()
    def logits(self, epochs: Tensor) -> Tensor:
        """A logit for every class, (trial, class), from filtered epochs in µV."""
        return self.class_logits(self.standardize(epochs.to(self.input_mean))).float()

    def validation_step(self, batch: Batch, _: int) -> None:
        self._evaluate(batch)

    def test_step(self, batch: Batch, _: int) -> None:
        self._evaluate(batch)

    def predict_step(self, batch: Batch, _: int) -> tuple[Tensor, Tensor]:
        return batch.rows, self.logits(batch.x)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def _evaluate(self, batch: Batch) -> None:
        probabilities = self.logits(batch.x).softmax(dim=1)
        self.auroc.update(probabilities, batch.y)
        self.balanced_accuracy.update(probabilities, batch.y)

    def _log_scores(self, stage: str) -> None:
        for name, metric in (("auroc", self.auroc), ("balanced_accuracy", self.balanced_accuracy)):
            self.log(f"{stage}_{name}", metric.compute(), prog_bar=name == "auroc", sync_dist=True)
            metric.reset()
