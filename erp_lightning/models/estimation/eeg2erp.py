"""EEG2ERP (Nørskov, Jørgensen, Zahid and Mørup, 2025)."""

import functools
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
from erp_lightning.models.estimation.eeg2erp_layers import N_HEADS, Count, Resample, Transformer, block
from erp_lightning.models.estimation.grid import Grid, Grids

__all__ = ["EEG2ERP"]

_BATCH = 128
_MOST_LATENTS = 40  # for each subject and condition
_LATENT_COUNTS = (1, 5)  # the trials in each average whose latents are kept for the report
_INITIAL_FLOOR = -3.4915  # its softplus, the least standard deviation, is 0.03
_RELEASE_SHARE = 0.5  # of all steps, over which the standard deviation is freed from 1
_ADAM_BETA2 = 0.999
_LOWEST_LR_FACTOR = 0.01
_HOLD_SHARE = 0.02  # of the steps after the warm-up, for which the learning rate stays at its peak


class EEG2ERP(Estimator):
    """An autoencoder from an average of few trials to the ERP and its uncertainty, with subject and task latents.

    Args:
        width: The channels of every hidden layer: a multiple of 8.
        depth: How often the encoder halves the length, and how many layers each transformer has.
        latent: Latent channels: half for the subject and half for the task.
        embedding: The size of the embedding of the trial count.
        variant: `code` also varies the target's trial count; `single` encodes trials one by one; `autoencoder` is
            CSLP-AE.
        gated: False gives CSLP-AE's original blocks.
        grid: The shape of a batch, as [rounds, subjects, conditions]. Each round draws one average for each subject and
            condition. The rounds must be even, and the other two numbers are upper limits.
        steps_per_epoch: The batches in an epoch. Default: the training trials divided by twice the batch size.
        lr: Adam's learning rate at its peak. It then falls along a cosine to a hundredth.
        warmup_epochs: Epochs over which the learning rate rises to its peak: at most half of the run.
        beta1: Adam's first beta. The authors' schedule keeps it from 0.999 to 0.9999, which suits only long runs.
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

    gpu_memory_gb = math.inf  # it gets a GPU to itself
    epoch_cost = 50.0
    citation = "Nørskov et al., 2025, Transactions on Machine Learning Research"

    def check_settings(self) -> None:
        require(
            self.width > 0 and self.width % N_HEADS == 0,
            f"model.width is {self.width}, but must be a multiple of {N_HEADS}.",
        )
        require(self.latent > 0 and self.latent % 2 == 0, f"model.latent is {self.latent}, but must be even.")
        require(
            min(self.grid) > 1 and self.grid[0] % 2 == 0,
            "model.grid needs an even number of rounds, and 2 subjects and conditions.",
        )
        require(self.depth > 0 and self.embedding > 1 and self.lr > 0, "model.depth, embedding and lr must be above 0.")

    def build(self, info: FoldInfo) -> None:
        width = self.width
        depth = self.depth
        gated = self.gated
        n_channels = info.n_channels
        self.length = math.ceil(info.n_times / 2**depth)  # epochs are padded to fit, and the estimate is cut back
        require(
            self.length > 1,
            f"At model.depth {depth} it needs epochs of at least {2**depth + 1} samples, not {info.n_times}.",
        )
        self.averages = self.variant in ("paper", "code")
        self.uncertain = self.variant != "autoencoder"
        self.down = nn.Sequential(
            block(n_channels, width, width, gated), *(Resample(width, up=False, gated=gated) for _ in range(depth))
        )
        self.input_count = Count(self.embedding, width, self.length) if self.averages else None
        self.to_latent = nn.Sequential(Transformer(width, depth, self.length), block(width, width, self.latent, gated))
        self.from_latent = block(self.latent, width, width, gated)
        self.target_count = Count(self.embedding, width, self.length) if self.variant == "code" else None
        n_outputs = 2 * n_channels if self.uncertain else n_channels  # a mean and a spread for each channel
        self.up = nn.Sequential(
            Transformer(width, depth, self.length),
            *(Resample(width, up=True, gated=gated) for _ in range(depth)),
            block(width, width, n_outputs, gated),
        )
        if self.uncertain:
            self.to_std = block(n_channels, n_channels, n_channels, gated)
            self.floor = nn.Parameter(torch.tensor(_INITIAL_FLOOR))
        self.log_temperatures = nn.Parameter(torch.zeros(2))
        self.usual_half = nn.Buffer(torch.ones(()))
        # The spread is held near 1 early in training. A model that stops early must keep the one that it learned with.
        self.release = nn.Buffer(torch.ones(()))

    def prepare(self, train: Part) -> None:
        """The paper scales by the mean of the trials' own standard deviations."""
        spread = np.concatenate([epochs.std(axis=2, ddof=1) for epochs, _ in train.chunks()]).mean(axis=0)
        self.input_std.copy_(torch.from_numpy(np.where(spread > 0, spread, 1)[:, None]))
        self.usual_half.fill_(np.median([len(cell.inputs) for cell in cells(train, seed=0)]))

    def encode(self, x: Tensor, counts: Tensor) -> Tensor:
        """From averages to their latents.

        Args:
            x: Z-scored averages, (batch, channel, sample).
            counts: How many trials are in each, (batch,).

        Returns:
            (batch, latent, step). The first half of the latent channels is the subject's, and the second the task's.
        """
        padding = self.length * 2**self.depth - x.shape[2]
        x = self.down(nn.functional.pad(x, (0, padding), mode="replicate"))
        if self.input_count is not None:
            x = self.input_count(x, counts)
        return self.to_latent(x)

    def decode(self, latents: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
        """From latents to the ERP.

        Args:
            latents: (batch, latent, step).
            counts: How many trials are in each target, (batch,). Only the variant `code` uses them.

        Returns:
            The z-scored mean and standard deviation, each (batch, channel, sample). An autoencoder's deviation is 1.
        """
        x = self.from_latent(latents)
        if self.target_count is not None:
            x = self.target_count(x, counts)
        out = self.up(x)
        mean = out[:, : self.info.n_channels]
        if self.uncertain:
            raw = self.to_std(out[:, self.info.n_channels :])
            std = nn.functional.softplus(raw) + nn.functional.softplus(self.floor)
        else:
            std = torch.ones_like(mean)
        mean = mean[..., : self.info.n_times].float()
        std = std[..., : self.info.n_times].float()
        return mean, 1 + self.release * (std - 1)

    def estimate(self, pool: np.ndarray, draws: np.ndarray, condition: int, picks: Sequence[int]) -> Estimate:
        shares = draw_shares(draws, len(pool))
        count = draws.shape[1]
        if self.averages:
            mean, std = self._reconstruct(np.tensordot(shares, pool, 1), count, picks)
        else:
            means, stds = self._reconstruct(pool, 1, picks)
            mean, std = combine(means, stds, shares * count)
        return Estimate(mean, std if self.uncertain else None)

    def training_batches(self, fold: Fold) -> Grids:
        return Grids(fold.train, self.grid, self.steps_per_epoch, self.variant, fold.seed, self.trainer.global_rank)

    def training_step(self, batch: Grid, _: int) -> Tensor:
        shape = batch.n_inputs.shape
        self.release.fill_(min(1, self.global_step / (_RELEASE_SHARE * self._total_steps)))
        inputs = self.standardize(batch.inputs.flatten(0, 2))
        targets = self.standardize(batch.targets.flatten(0, 2))
        subject, task = self.encode(inputs, batch.n_inputs.flatten()).unflatten(0, shape).chunk(2, dim=3)

        # A subject's latent should serve for any of their conditions, and a condition's for any subject.
        _, n_subjects, n_conditions = shape
        from_other_conditions = subject[:, :, torch.randperm(n_conditions)]
        from_other_subjects = task[:, torch.randperm(n_subjects)]
        own = torch.cat([subject, task], dim=3).flatten(0, 2)
        swapped = torch.cat([from_other_conditions, from_other_subjects], dim=3).flatten(0, 2)
        means, stds = self.decode(torch.cat([own, swapped]), batch.n_targets.flatten().repeat(2))
        own_mean, swapped_mean = means.chunk(2)
        own_std, swapped_std = stds.chunk(2)

        reconstruction = gaussian_loss(targets, own_mean, own_std)
        permutation = gaussian_loss(targets, swapped_mean, swapped_std)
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
        factor = functools.partial(_lr_factor, warmup=warmup, total=self._total_steps)
        optimizer = torch.optim.Adam(self.parameters(), self.lr, (self.beta1, _ADAM_BETA2), foreach=True)
        return [optimizer], [{"scheduler": torch.optim.lr_scheduler.LambdaLR(optimizer, factor), "interval": "step"}]

    @torch.no_grad()
    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """Also the latents of the test subjects' single trials, and of their disjoint averages of five."""
        latents: Arrays = {}
        for size in _LATENT_COUNTS:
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

    def _reconstruct(self, averages: np.ndarray, count: int, picks: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the standard deviation, (average, picked channel, sample), from averages of `count` trials."""
        means = []
        stds = []
        for x in torch.from_numpy(averages).to(self.input_mean).split(_BATCH):
            latents = self.encode(x, x.new_full((len(x),), count))
            mean, std = self.decode(latents, self.usual_half.expand(len(x)))
            means.append(mean[:, picks])
            stds.append(std[:, picks])
        return torch.cat(means).numpy(force=True), torch.cat(stds).numpy(force=True)


def gaussian_loss(target: Tensor, mean: Tensor, std: Tensor) -> Tensor:
    """The negative log likelihood of independent Gaussian samples.

    Args:
        target: What was observed, of any shape.
        mean: What was predicted, of the same shape.
        std: The predicted standard deviation, of the same shape.

    Returns:
        The mean over all samples, in nats.
    """
    return (((target - mean) / std).square() / 2 + std.log()).mean() + math.log(2 * math.pi) / 2


def contrastive_loss(latents: Tensor, log_temperature: Tensor) -> Tensor:
    """The loss of matching each entry in the first half of the rounds with itself in the second, and the reverse.

    Args:
        latents: (round, entry, other, ...). The entries are subjects and the others conditions, or the reverse.
        log_temperature: The logarithm of the factor on the similarities.

    Returns:
        The mean cross-entropy of the two directions.
    """
    first, second = nn.functional.normalize(latents.flatten(3).float(), dim=3).flatten(2).chunk(2)
    logits = log_temperature.exp() * first @ second.mT
    backward = logits.log_softmax(dim=1).diagonal(dim1=1, dim2=2).mean()
    forward = logits.log_softmax(dim=2).diagonal(dim1=1, dim2=2).mean()
    return -(backward + forward) / 2


def combine(means: np.ndarray, stds: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weight single trials' estimates by their precision.

    Args:
        means: (trial, ...).
        stds: Their standard deviations, (trial, ...).
        counts: How often each trial was drawn, (draw, trial).

    Returns:
        The mean and its standard deviation, each (draw, ...).
    """
    precision = np.tensordot(counts, stds**-2.0, 1)
    return np.tensordot(counts, means / stds**2, 1) / precision, precision**-0.5


def _lr_factor(step: int, warmup: float, total: float) -> float:
    """A linear rise, a short hold and a cosine fall. All arguments count steps."""
    if step < warmup:
        height = step / warmup
    else:
        hold = warmup + _HOLD_SHARE * (total - warmup)
        progress = np.clip((step - hold) / (total - hold), 0, 1)
        height = (1 + math.cos(math.pi * progress)) / 2
    return _LOWEST_LR_FACTOR + (1 - _LOWEST_LR_FACTOR) * height


def _disjoint(rows: np.ndarray, size: int) -> np.ndarray:
    """Groups of rows that share none, (group, size)."""
    n_groups = min(len(rows) // size, _MOST_LATENTS)
    return rows[: n_groups * size].reshape(n_groups, size)
