"""ERP-XTTN (Wyman and Hirshfield, 2026, arXiv:2606.02939v1)."""

import math

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.folds.prototypes import cut_prototypes
from erp_lightning.errors import log, require
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.core.network import Network
from erp_lightning.models.fast.attention import folded_keys
from erp_lightning.models.fast.layers import ELEMENTWISE

__all__ = ["ERPXTTN"]

_LARGEST_AFFINITY = 10  # the authors' code clamps the dot products there


class SelfAttention(nn.Module):
    """Multi-head attention among a trial's patches (trial, patch, width). No feed-forward block follows it."""

    def __init__(self, width: int, n_heads: int, dropout: float) -> None:
        super().__init__()
        self.n_heads = n_heads
        self.norm = nn.LayerNorm(width)
        self.query_key_value = nn.Linear(width, 3 * width)
        self.dropout = nn.Dropout(dropout)
        self.output = nn.Linear(width, width)

    def forward(self, tokens: Tensor) -> Tensor:
        projected = self.query_key_value(self.norm(tokens))
        queries, keys, values = rearrange(projected, "b n (three h e) -> three b h n e", three=3, h=self.n_heads)
        weights = (queries @ keys.mT / math.sqrt(keys.shape[-1])).softmax(dim=-1)
        return self.output(rearrange(self.dropout(weights) @ values, "b h n e -> b n (h e)"))


class CrossAttention(nn.Module):
    """Queries from the patches and keys from the prototypes. It has no values, so it ends at their dot products."""

    def __init__(self, width: int, n_heads: int) -> None:
        super().__init__()
        self.n_heads = n_heads
        self.query_norm = nn.LayerNorm(width)
        self.query = nn.Linear(width, width)
        self.key_norm = nn.LayerNorm(width)
        self.key = nn.Linear(width, width)

    def forward(self, tokens: Tensor, prototypes: Tensor) -> Tensor:
        """From (trial, patch, width) and (prototype, width) to affinities (head, prototype, trial, patch)."""
        queries = rearrange(self.query(self.query_norm(tokens)), "b n (h e) -> b n h e", h=self.n_heads)
        keys = rearrange(self.key(self.key_norm(prototypes)), "k (h e) -> k h e", h=self.n_heads)
        return torch.einsum("bnhe,khe->hkbn", queries, keys) / math.sqrt(keys.shape[-1])


class ERPXTTN(Network):
    """Classifies by how each stretch of a trial spreads its attention over pieces of the training difference wave.

    Args:
        n_prototypes: The most prototypes to take from a training fold.
        patch: The length of a patch, in seconds.
        width: The size of each patch's embedding.
        n_heads: The heads of each attention layer.
        dropout: The share of the embeddings, and of the self-attention's weights, that is dropped.
    """

    n_prototypes: int = 4
    patch: float = 0.03125
    width: int = 64
    n_heads: int = 4
    dropout: float = 0.3

    citation = "Wyman and Hirshfield, 2026, arXiv:2606.02939v1"
    fast_forms = {**ELEMENTWISE, CrossAttention: folded_keys}
    _shows_gradient = False  # the report shows its routing instead

    def check_settings(self) -> None:
        super().check_settings()
        require(
            min(self.n_prototypes, self.n_heads, self.width) > 0,
            "model.n_prototypes, n_heads and width must be above 0.",
        )
        require(
            self.width % self.n_heads == 0,
            f"model.width ({self.width}) must be a multiple of n_heads ({self.n_heads}).",
        )

    def build(self, info: FoldInfo) -> None:
        self.patch_size = info.samples(self.patch)
        self.n_patches = info.n_times // self.patch_size
        require(self.n_patches, f"model.patch ({self.patch} s) is longer than an epoch.")
        self._take_prototypes(info)
        self.embed = nn.Linear(info.n_channels * self.patch_size, self.width)
        self.position = nn.Parameter(0.02 * torch.randn(self.n_patches, self.width))
        self.drop = nn.Dropout(self.dropout)
        self.self_attention = SelfAttention(self.width, self.n_heads, self.dropout)
        self.cross_attention = CrossAttention(self.width, self.n_heads)
        self.head = nn.Linear(self.n_patches * len(self.prototypes), self.n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.routing(x).flatten(1))  # `explain_trials` takes this sum apart, so change both

    def routing(self, x: Tensor) -> Tensor:
        """How each patch of a trial shares its attention among the prototypes.

        Args:
            x: Z-scored epochs, (trial, channel, sample).

        Returns:
            Shares (trial, patch, prototype), which sum to 1 over the prototypes.
        """
        tokens = self.drop(self.embed(self._patches(x)) + self.position)
        tokens = tokens + self.self_attention(tokens)
        prototypes = self.embed(self._patches(self.prototypes).mean(dim=1)) + self.position[self.home_patches]
        affinities = self.cross_attention(tokens, prototypes).clamp(-_LARGEST_AFFINITY, _LARGEST_AFFINITY)
        attention = (affinities + self.exclusions).softmax(dim=1)
        return rearrange(attention.mean(dim=0), "prototype trial patch -> trial patch prototype")

    def explain_trials(self, epochs: Tensor) -> Arrays:
        routing, accounts = self.routing(self.standardize(epochs)), []
        names = [self.info.window_name(window) for window in self.windows] + ["zero_prototype"]
        for label, weights, bias in zip(self._output_labels, self.head.weight, self.head.bias, strict=True):
            terms = self.calibrated((routing * weights.view(self.n_patches, -1)).sum(dim=1))
            account = {f"{name}_term": values for name, values in zip(names, terms.T, strict=False)}
            accounts.append({"bias": np.full(len(terms), self.calibrated(bias, bias_of=label))} | account)
        return self._by_class(epochs, accounts)

    @torch.no_grad()
    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """Also the held-out trials' routing, and their scores with noise for prototypes and without each one."""
        channel, peaks = self.info.detection_index, [window.peak for window in self.windows]
        spread = np.concatenate([epochs[:, channel, peaks] for epochs, _ in fold.train.chunks()]).std(axis=0)
        routing = [self.routing(self.standardize(self.as_tensor(epochs))) for epochs, _ in fold.test.chunks()]
        noise = torch.randn_like(self.prototypes) * (self.prototypes != 0)
        noise *= self.prototypes.norm(dim=(1, 2), keepdim=True) / noise.norm(dim=(1, 2), keepdim=True).clamp(1e-12)
        each_excluded = torch.full((len(noise),), -torch.inf).diag().to(noise)[..., None, None]
        arrays = {
            "windows": np.array(self.windows),
            "waves": self.prototypes[:, channel].numpy(force=True),
            "patch_size": np.array(self.patch_size),
            "routing": torch.cat(routing).half().numpy(force=True),
            "snr": np.abs(self.info.difference[channel, peaks]) * self.info.std[channel] / spread.clip(1e-12),
            "with_noise": self._scores_with("prototypes", noise, fold),
            "without": np.column_stack([self._scores_with("exclusions", one, fold) for one in each_excluded]),
        }
        return super().explain(fold) | {"routing": arrays}

    def _take_prototypes(self, info: FoldInfo) -> None:
        """Cut the prototypes from the training difference wave. Each one's home is the patch at its middle."""
        self.windows = info.windows(self.n_prototypes)
        prototypes = cut_prototypes(info.difference, self.windows)
        homes = [min((start + stop) // 2 // self.patch_size, self.n_patches - 1) for start, stop, _ in self.windows]
        if len(prototypes) == 1:
            log.warning("A softmax over a single prototype is constant, so an all-zero prototype was added.")
            prototypes = np.concatenate([prototypes, np.zeros_like(prototypes)])
            homes.append(homes[0])
        self.prototypes = nn.Buffer(torch.tensor(prototypes, dtype=torch.float32))
        self.home_patches = nn.Buffer(torch.tensor(homes))
        # All zeros, except while `explain` takes a prototype out of the softmax with minus infinity.
        self.exclusions = nn.Buffer(torch.zeros(len(prototypes), 1, 1), persistent=False)

    def _patches(self, x: Tensor) -> Tensor:
        whole = x[..., : self.n_patches * self.patch_size]
        return rearrange(whole, "trial channel (patch sample) -> trial patch (channel sample)", patch=self.n_patches)

    def _scores_with(self, buffer: str, values: Tensor, fold: Fold) -> np.ndarray:
        """The held-out trials' scores while one buffer holds other values."""
        trained = getattr(self, buffer)
        setattr(self, buffer, values)
        try:
            logits = torch.cat([self.logits(self.as_tensor(epochs)) for epochs, _ in fold.test.chunks()])
        finally:
            setattr(self, buffer, trained)
        return (logits[:, -1] - logits[:, :-1].logsumexp(dim=1)).numpy(force=True)
