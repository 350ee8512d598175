"""EEG2ERP (Nørskov, Jørgensen, Zahid and Mørup, 2025)."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.draws import cells
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.errors import require
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.estimation.base import Estimate, Estimator, draw_shares
from erp_lightning.models.estimation.eeg2erp_layers import Count, Resample, Transformer, block
from erp_lightning.models.estimation.grid import Grid, Grids

__all__ = ["EEG2ERP"]

_BATCH = 128
_MOST_LATENTS = 40  # for each subject and condition


class EEG2ERP(Estimator):
    """An autoencoder from an average of few trials to the ERP and its uncertainty, with subject and task latents.

    Args:
        width: DESCRIBE
        depth: DESCRIBE
        latent: Latent channels: half for the subject and half for the task.
        embedding: The size of the embedding of the trial count.
        variant: `code` also varies the target's trial count; `single` encodes trials one by one; `autoencoder` is CSLP-
            AE.
        gated: False gives CSLP-AE's original blocks.
        grid: A batch: an even number of rounds, and at most this many subjects and conditions.
        steps_per_epoch: Default: the training trials over twice the batch size.
        lr: DESCRIBE
        warmup_epochs: DESCRIBE
        beta1: Adam's. The authors' schedule keeps it from 0.999 to 0.9999, which suits only long runs.
    """

    width: int = 256
    depth: int = 4
    latent: int = 16
    embedding: int = 256
    variant: Literal["paper", "code", "single", "autoencoder"] = "paper"
    gated: bool = True
    grid: tuple[int, int, int] = (4, 28, 14)
    steps_per_epoch: int | None = None
    lr: float = 4e-4
    warmup_epochs: int = 10
    beta1: float = 0.9

    citation = "Nørskov et al., 2025, Transactions on Machine Learning Research"

    def check_settings(self) -> None:
        require(self.width > 0 and self.width % 8 == 0, f"model.width is {self.width}, but must be a multiple of 8.")
        require(self.latent > 0 and self.latent % 2 == 0, f"model.latent is {self.latent}, but must be even.")
        require(
            min(self.grid) > 1 and self.grid[0] % 2 == 0,
            "model.grid needs an even number of rounds, and 2 subjects and conditions.",
        )
        require(self.depth > 0 and self.embedding > 1 and self.lr > 0, "model.depth, embedding and lr must be above 0.")

    def build(self, info: FoldInfo) -> None:
        width, depth, gated, n_channels = self.width, self.depth, self.gated, info.n_channels
        self.length = -(-info.n_times // 2**depth)  # epochs are padded to fit, and the estimate is cut back
        require(
            self.length > 1,
            f"At model.depth {depth} it needs epochs of at least {2**depth + 1} samples, not {info.n_times}.",
        )
        self.averages, self.uncertain = self.variant in ("paper", "code"), self.variant != "autoencoder"
        self.down = nn.Sequential(
            block(n_channels, width, width, gated), *(Resample(width, False, gated) for _ in range(depth))
        )
        self.input_count = Count(self.embedding, width, self.length) if self.averages else None
        self.to_latent = nn.Sequential(Transformer(width, depth, self.length), block(width, width, self.latent, gated))
        self.from_latent = block(self.latent, width, width, gated)
        self.target_count = Count(self.embedding, width, self.length) if self.variant == "code" else None
        ups = (Resample(width, True, gated) for _ in range(depth))
        self.up = nn.Sequential(
            Transformer(width, depth, self.length), *ups, block(width, width, n_channels * (1 + self.uncertain), gated)
        )
        if self.uncertain:
            self.to_std = block(n_channels, n_channels, n_channels, gated)
            self.floor = nn.Parameter(torch.tensor(-3.4915))
        self.log_temperatures = nn.Parameter(torch.zeros(2))
        self.usual_half = nn.Buffer(torch.ones(()))
        # The spread is held near 1 early in training. A model that stops early must keep the one that it learned with.
        self.release = nn.Buffer(torch.ones(()))

    def prepare(self, train: Part) -> None:
        """The paper scales by the mean of the trials' own standard deviations."""
        spread = np.concatenate([epochs.std(axis=2, ddof=1) for epochs, _ in train.chunks()]).mean(axis=0)
        self.input_std.copy_(torch.from_numpy(np.where(spread > 0, spread, 1)[:, None]))
        self.usual_half.fill_(np.median([len(cell.inputs) for cell in cells(train, 0)]))

    def encode(self, x: Tensor, counts: Tensor) -> Tensor:
        x = self.down(nn.functional.pad(x, (0, self.length * 2**self.depth - x.shape[2]), mode="replicate"))
        return self.to_latent(self.input_count(x, counts) if self.input_count else x)

    def decode(self, latents: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
        x = self.from_latent(latents)
        out = self.up(self.target_count(x, counts) if self.target_count else x)
        mean, raw = out[:, : self.info.n_channels], out[:, self.info.n_channels :]
        std = (
            nn.functional.softplus(self.to_std(raw)) + nn.functional.softplus(self.floor)
            if self.uncertain
            else torch.ones_like(mean)
        )
        return mean[..., : self.info.n_times].float(), 1 + self.release * (std[..., : self.info.n_times].float() - 1)

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        shares = draw_shares(draws, len(pool))
        inputs, count = (np.tensordot(shares, pool, 1), draws.shape[1]) if self.averages else (pool, 1)
        batches = torch.from_numpy(inputs).to(self.input_mean).split(_BATCH)
        outputs = [
            self.decode(self.encode(x, x.new_full((len(x),), count)), self.usual_half.expand(len(x))) for x in batches
        ]
        mean, std = (torch.cat(side)[:, picks].numpy(force=True) for side in zip(*outputs, strict=True))
        if not self.averages:
            mean, std = combine(mean, std, shares * draws.shape[1])
        return Estimate(mean, std if self.uncertain else None)

    def training_batches(self, fold: Fold) -> Grids:
        return Grids(fold.train, self.grid, self.steps_per_epoch, self.variant, fold.seed, self.trainer.global_rank)

    def training_step(self, batch: Grid, _: int) -> Tensor:
        shape = batch.n_inputs.shape
        self.release.fill_(min(1, 2 * self.global_step / self._total_steps))
        inputs, targets = (self.standardize(values.flatten(0, 2)) for values in batch[:2])
        subject, task = self.encode(inputs, batch.n_inputs.flatten()).unflatten(0, shape).chunk(2, dim=3)
        # A subject's latent should serve for any of their conditions, and a condition's for any subject.
        swapped = subject[:, :, torch.randperm(shape[2])], task[:, torch.randperm(shape[1])]
        latents = torch.cat([torch.cat(pair, dim=3).flatten(0, 2) for pair in ((subject, task), swapped)])
        mean, std = self.decode(latents, batch.n_targets.flatten().repeat(2))
        reconstruction, permutation = (
            gaussian_loss(targets, *pair) for pair in zip(mean.chunk(2), std.chunk(2), strict=True)
        )
        contrast = contrastive_loss(subject, self.log_temperatures[0])
        contrast = contrast + contrastive_loss(task.transpose(1, 2), self.log_temperatures[1])
        losses = {"reconstruction": reconstruction, "permutation": permutation, "contrastive": contrast}
        losses["train_loss"] = reconstruction + permutation + contrast
        self.log_dict(losses, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        return losses["train_loss"]

    def configure_optimizers(self) -> Any:
        self._total_steps = self.trainer.estimated_stepping_batches
        require(0 < self._total_steps < math.inf, "EEG2ERP's schedule needs trainer.max_epochs or max_steps.")
        warmup = min(self.warmup_epochs * self.trainer.num_training_batches, self._total_steps / 2)
        hold = warmup + 0.02 * (self._total_steps - warmup)

        def factor(step: int) -> float:
            fall = (1 + math.cos(math.pi * np.clip((step - hold) / (self._total_steps - hold), 0, 1))) / 2
            return 0.01 + 0.99 * (step / warmup if step < warmup else fall)

        optimizer = torch.optim.Adam(self.parameters(), self.lr, (self.beta1, 0.999), foreach=True)
        return [optimizer], [{"scheduler": torch.optim.lr_scheduler.LambdaLR(optimizer, factor), "interval": "step"}]

    @torch.no_grad()
    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """Also the latents of the test subjects' single trials, and of their disjoint averages of five."""
        latents: Arrays = {}
        for size in (1, 5):
            groups = [
                (cell, rows)
                for cell in cells(fold.test, fold.seed)
                for rows in _disjoint(np.concatenate([cell.inputs, cell.targets]), size)
            ]
            if not groups:
                continue
            averages = np.array([fold.test[rows].mean(axis=0) for _, rows in groups])
            x = self.standardize(torch.from_numpy(averages).to(self.input_mean))
            codes = torch.cat([self.encode(part, part.new_full((len(part),), size)) for part in x.split(_BATCH)])
            subject, task = (half.flatten(1).half().numpy(force=True) for half in codes.chunk(2, dim=1))
            latents |= {
                f"{size}/subject": subject,
                f"{size}/task": task,
                f"{size}/owners": np.array([cell.subject for cell, _ in groups]),
                f"{size}/labels": np.array([cell.label for cell, _ in groups]),
            }
        return super().explain(fold) | {"latents": latents}


def gaussian_loss(target: Tensor, mean: Tensor, std: Tensor) -> Tensor:
    return (((target - mean) / std).square() / 2 + std.log()).mean() + math.log(2 * math.pi) / 2


def contrastive_loss(latents: Tensor, log_temperature: Tensor) -> Tensor:
    """Tell apart the entries along axis 1 of (round, entry, other, ...), between the rounds' two halves."""
    first, second = nn.functional.normalize(latents.flatten(3).float(), dim=3).flatten(2).chunk(2)
    logits = log_temperature.exp() * first @ second.mT
    return -sum(logits.log_softmax(axis).diagonal(dim1=1, dim2=2).mean() for axis in (1, 2)) / 2  # type: ignore[return-value]


def combine(means: np.ndarray, stds: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weight single trials' estimates by their precision. `counts` (draw, trial) says how often each was drawn."""
    precision = np.tensordot(counts, stds**-2.0, 1)
    return np.tensordot(counts, means / stds**2, 1) / precision, precision**-0.5


def _disjoint(rows: np.ndarray, size: int) -> np.ndarray:
    return rows[: len(rows) // size * size].reshape(-1, size)[:_MOST_LATENTS]
