"""The base class of neural classifiers: loss, optimiser and augmentation."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import torch
from lightning.pytorch.plugins import MixedPrecision
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Batch, Batches, Part
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.errors import collected_notices, require
from erp_lightning.models.core.attribution import batches_of, grad_cam, last_features, sample_of
from erp_lightning.models.core.augmentation import add_noise, mix_up, shift_in_time
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.core.layers import MaxNorm
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.learning.discriminant import Discriminant
from erp_lightning.models.learning.fine_tuning import fine_tune


class Network(Classifier):
    """A neural classifier. A subclass writes `build` and `forward`; the defaults are the ERP-XTTN paper's recipe.

    Args:
        lr: AdamW's peak learning rate.
        weight_decay: AdamW's weight decay.
        batch_size: The trials in a batch, over all devices together.
        schedule: How the learning rate changes from epoch to epoch. It does not depend on the length of the run.
        warmup_epochs: Cosine schedule: the rise from a tenth of the peak.
        decay_epochs: Cosine schedule: the epoch at which the rate reaches a hundredth of the peak, and stays.
        lr_decay: Exponential schedule: the factor for each epoch.
        jitter: Shift each training trial by up to this many seconds.
        noise: The standard deviation of the noise added to z-scored training trials.
        mixup: Mix each training trial with another, by a share drawn from Beta(mixup, mixup).
        focal_gamma: Above 0, the loss counts trials less the better they are already classified.
        balance_classes: Weight each class by the inverse of its frequency.
    """

    lr: float = 1e-3
    weight_decay: float = 1e-4
    batch_size: int = 128
    schedule: Literal["cosine", "exponential", "constant"] = "cosine"
    warmup_epochs: int = 5
    decay_epochs: int = 100
    lr_decay: float = 0.96
    jitter: float = 0.039
    noise: float = 0.1
    mixup: float = 0.0
    focal_gamma: float = 0.0
    balance_classes: bool = True

    speller_temperature = 10.0
    _shows_gradient = True

    def check_settings(self) -> None:
        for name, value in self.settings.items():
            if name in ("lr", "batch_size", "lr_decay"):
                require(value > 0, f"model.{name} is {value}, but must be above 0.")
            if name in ("weight_decay", "warmup_epochs", "decay_epochs", "jitter", "noise", "mixup", "focal_gamma"):
                require(value >= 0, f"model.{name} is {value}, but must not be negative.")
            if name in ("dropout", "dropouts"):
                require(
                    all(0 <= p < 1 for p in np.atleast_1d(value)),
                    f"model.{name} is {value}, but must be at least 0 and below 1.",
                )

    def adopt(self, info: FoldInfo) -> None:
        super().adopt(info)
        duration = info.n_times / info.sfreq
        require(self.jitter < duration, f"model.jitter is {self.jitter} s, but epochs last only {duration:.2g} s.")
        counts = torch.tensor(info.class_counts, dtype=torch.float32)
        self.class_weights = nn.Buffer(counts[0] / counts if self.balance_classes else torch.ones_like(counts))
        self._constraints = [layer for layer in self.modules() if isinstance(layer, MaxNorm)]

    def training_batches(self, fold: Fold) -> Batches:
        return fold.batches(fold.train, self.batch_size, shuffle=True)

    def cam_layers(self) -> Mapping[str, nn.Module]:
        """The layers that the report's Grad-CAM looks at.

        Returns:
            Layers by the name to show. Their outputs are (trial, map, sample) or (trial, map, channel, sample).
        """
        return {}

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """Gradient × input and any Grad-CAM of some held-out trials, and what the layer called `head` sees of them."""
        head, rows = getattr(self, "head", None), sample_of(fold.test)
        with last_features(head if isinstance(head, nn.Module) else None) as seen:
            attribution = self._attribution(fold.test)
            if head is not None and not attribution:
                seen.clear()
                for index in batches_of(rows):
                    self.logits(self.as_tensor(fold.test[index]))
        if not seen:
            return {"attribution": attribution}
        features = {"values": torch.cat(seen).half().numpy(force=True), "labels": fold.test.labels[rows]}
        return {"attribution": attribution, "features": features}

    def _attribution(self, part: Part) -> Arrays:
        if layers := self.cam_layers():
            return grad_cam(self, layers, part)
        if self._shows_gradient and self.pure_torch:
            with contextlib.suppress(RuntimeError):  # a network can train although no gradient reaches its input
                return grad_cam(self, {}, part)
        return {}

    def _fit_again(self) -> None:
        super()._fit_again()
        self._memory = {}  # the weights that come of this are the generic ones from now on

    def learn(self, epochs: Tensor, shares: np.ndarray) -> None:
        """Fine-tune the generic weights on the person's latest trials, with dropout off and BatchNorm frozen."""
        if not self.pure_torch:  # what it fitted on top of its layers would no longer suit them
            super().learn(epochs, shares)
            return
        epochs, shares = self._kept_with(epochs, shares)
        parameters = list(self.parameters())
        starts = self._memory.setdefault("start", [weights.detach().cpu().clone() for weights in parameters])
        with torch.no_grad():
            for weights, start in zip(parameters, starts, strict=True):
                weights.copy_(start)
        trust = Discriminant(epochs.numpy(), shares, self.info.sfreq).trust(self.logits_in_batches(epochs))
        if not trust:
            return
        x, y = self.standardize(epochs.to(self.input_mean)), self.as_tensor(shares)
        trainable = [weights for weights in parameters if weights.requires_grad]
        with torch.enable_grad(), collected_notices(show=False), self.speeded_up():
            fine_tune(trainable, lambda rows: self.loss(add_noise(x[rows], self.noise), y[rows]), len(x), trust)

    def augment(self, x: Tensor, y: Tensor) -> tuple[Tensor, Tensor]:
        """Change a training batch at random.

        Args:
            x: Z-scored epochs, (trial, channel, sample).
            y: Their labels, (trial,).

        Returns:
            The changed epochs, and their labels as shares (trial, class).
        """
        x = add_noise(shift_in_time(x, round(self.jitter * self.info.sfreq)), self.noise)
        return mix_up(x, nn.functional.one_hot(y, self.info.n_classes).float(), self.mixup)

    def loss(self, x: Tensor, y: Tensor) -> Tensor:
        """The training loss: weighted cross-entropy, or focal loss.

        Args:
            x: Z-scored epochs, (trial, channel, sample).
            y: Their labels as shares, (trial, class).

        Returns:
            The mean over the trials.
        """
        return focal_loss(self.class_logits(x), y, self.class_weights, self.focal_gamma)

    def on_train_epoch_start(self) -> None:
        self._losses: list[Tensor] = []
        self.log("lr", self.trainer.optimizers[0].param_groups[0]["lr"], sync_dist=True)

    def training_step(self, batch: Batch, _: int) -> Tensor:
        loss = self.loss(*self.augment(self.standardize(batch.x), batch.y))
        self._losses.append(loss.detach())  # logging once an epoch spares a tenth of a small model's step
        return loss

    def on_train_batch_end(self, *_: Any) -> None:
        for constraint in self._constraints:
            constraint.apply_limit()

    def on_train_epoch_end(self) -> None:
        loss = torch.stack(self._losses).mean()
        require(loss.isfinite(), f"The loss became {loss.item()} in epoch {self.current_epoch + 1}. Lower model.lr.")
        self.log("train_loss", loss, prog_bar=True, sync_dist=True)

    def configure_optimizers(self) -> Any:
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        fused = self.device.type in ("cpu", "cuda") and not isinstance(self.trainer.precision_plugin, MixedPrecision)
        optimizer = torch.optim.AdamW(self.parameters(), self.lr, weight_decay=self.weight_decay, fused=fused)
        return [optimizer], [torch.optim.lr_scheduler.LambdaLR(optimizer, self.lr_factor)]

    def lr_factor(self, epoch: int) -> float:
        """The schedule of the learning rate.

        Args:
            epoch: Counted from 0.

        Returns:
            That epoch's rate, as a share of `lr`.
        """
        if self.schedule != "cosine":
            return self.lr_decay**epoch if self.schedule == "exponential" else 1.0
        if epoch < self.warmup_epochs:
            return 0.1 + 0.9 * epoch / self.warmup_epochs
        done = min(1, (epoch - self.warmup_epochs) / max(1, self.decay_epochs - self.warmup_epochs))
        return 0.01 + 0.99 * (1 + math.cos(math.pi * done)) / 2


def focal_loss(logits: Tensor, shares: Tensor, class_weights: Tensor, gamma: float) -> Tensor:
    """The mean over trials of -Σ weight · share · (1 - p)^gamma · ln p. At gamma 0 it is cross-entropy."""
    log_p = logits.float().log_softmax(dim=1)
    focus = (1 - log_p.exp()).clamp(min=1e-12) ** gamma if gamma else 1
    return -(class_weights * shares * focus * log_p).sum(dim=1).mean()
