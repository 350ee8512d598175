"""ERP-XTTN (Wyman and Hirshfield, 2026, arXiv:2606.02939v1)."""

import numpy as np
import torch
from einops import rearrange
from torch import Tensor, nn

from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.folds.prototypes import cut_prototypes
from erp_lightning.errors import log, require
from erp_lightning.models import frozen
from erp_lightning.models.core.layers import Dropout
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.core.network import Network
from erp_lightning.models.frozen import Frozen

__all__ = ["ERPXTTN"]


class ERPXTTN(Network):
    """Classifies by how each stretch of a trial spreads its attention over pieces of the training difference wave.

    Args:
        n_prototypes: The most prototypes to take from a training fold.
        patch: The length of a patch, in seconds.
        width: DESCRIBE
        n_heads: DESCRIBE
        dropout: DESCRIBE
    """

    n_prototypes: int = 4
    patch: float = 0.03125
    width: int = 64
    n_heads: int = 4
    dropout: float = 0.3

    citation = "Wyman and Hirshfield, 2026, arXiv:2606.02939v1"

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
        self.windows = info.windows(self.n_prototypes)
        prototypes = cut_prototypes(info.difference, self.windows)
        homes = [min((start + stop) // 2 // self.patch_size, self.n_patches - 1) for start, stop, _ in self.windows]
        if len(prototypes) == 1:
            log.warning("A softmax over a single prototype is constant, so an all-zero prototype was added.")
            prototypes, homes = np.concatenate([prototypes, np.zeros_like(prototypes)]), homes * 2
        self.prototypes = nn.Buffer(torch.tensor(prototypes, dtype=torch.float32))
        self.home_patches = nn.Buffer(torch.tensor(homes))

        self.embed = nn.Linear(info.n_channels * self.patch_size, self.width)
        self.position = nn.Parameter(0.02 * torch.randn(self.n_patches, self.width))
        self.drop = Dropout(self.dropout)
        self.attention_norm = nn.LayerNorm(self.width)
        self.attention_in = nn.Linear(self.width, 3 * self.width)
        self.attention_out = nn.Linear(self.width, self.width)
        self.query_norm, self.query = nn.LayerNorm(self.width), nn.Linear(self.width, self.width)
        self.key_norm, self.key = nn.LayerNorm(self.width), nn.Linear(self.width, self.width)
        self.head = nn.Linear(self.n_patches * len(prototypes), self.n_outputs)

    def forward(self, x: Tensor) -> Tensor:
        return self.head(self.routing(x).flatten(1))

    def routing(self, x: Tensor) -> Tensor:
        """How each patch of z-scored epochs shares its attention among the prototypes: (trial, patch, prototype)."""
        return self._share(self._affinities(self._tokens(x), self.prototypes))

    def frozen(self) -> Frozen:
        embed, attention_in, attention_out, head = map(
            frozen.linear, (self.embed, self.attention_in, self.attention_out, self.head)
        )
        attention_norm, query_norm = frozen.layer_norm(self.attention_norm), frozen.layer_norm(self.query_norm)
        position, (weight, bias) = frozen.array(self.position), map(frozen.array, self._key_maps(self.prototypes))
        in_patches = self._patches(torch.arange(self.prototypes[0].numel()).view(1, *self.prototypes.shape[1:]))[0]

        def outputs(epoch: np.ndarray) -> np.ndarray:
            tokens = embed(((epoch - self.info.mean) / self.info.std).take(in_patches.numpy())) + position
            by_head = attention_in(attention_norm(tokens)).reshape(len(tokens), 3, self.n_heads, -1)
            queries, keys, values = by_head.transpose(1, 2, 0, 3)
            mixed = frozen.softmax(queries @ keys.mT * keys.shape[-1] ** -0.5) @ values
            tokens = query_norm(tokens + attention_out(mixed.swapaxes(0, 1).reshape(tokens.shape)))
            return head(frozen.softmax((tokens @ weight.mT + bias.mT).clip(-10, 10)).mean(axis=0).ravel())

        return outputs

    def explain_trials(self, epochs: Tensor) -> Arrays:
        weights = self.head.weight[-1].view(self.n_patches, -1)
        terms = self.calibrated((self.routing(self.standardize(epochs)) * weights).sum(dim=1))
        names = [self.info.window_name(window) for window in self.windows] + ["zero_prototype"]
        bias = np.full(len(terms), self.calibrated(self.head.bias[-1], bias_of=-1))
        return {"bias": bias} | {f"{name}_term": values for name, values in zip(names, terms.T, strict=False)}

    @torch.no_grad()
    def explain(self, fold: Fold) -> dict[str, Arrays]:
        noise = torch.randn_like(self.prototypes) * (self.prototypes != 0)
        noise *= self.prototypes.norm(dim=(1, 2), keepdim=True) / noise.norm(dim=(1, 2), keepdim=True).clamp(1e-12)
        removals = torch.full((len(noise),), -torch.inf).diag().to(noise)[..., None]
        routing, scores = [], []
        for epochs, _ in fold.test.chunks():
            tokens = self._tokens(self.standardize(torch.from_numpy(epochs).to(noise)))
            affinities = self._affinities(tokens, self.prototypes)
            routing.append(self._share(affinities))
            changed = [self._affinities(tokens, noise), *(affinities + removal for removal in removals)]
            logits = torch.stack([self.head(self._share(values).flatten(1)) for values in changed], dim=1)
            scores.append(logits[..., -1] - (logits[..., :-1].logsumexp(dim=2) if self.n_outputs > 1 else 0))
        channel, peaks = self.info.detection_index, [window.peak for window in self.windows]
        spread = np.concatenate([epochs[:, channel, peaks] for epochs, _ in fold.train.chunks()]).std(axis=0)
        changed_scores = self.calibrated(torch.cat(scores), bias_of=-1)
        arrays = {
            "windows": np.array(self.windows),
            "waves": self.prototypes[:, channel].numpy(force=True),
            "patch_size": np.array(self.patch_size),
            "routing": torch.cat(routing).half().numpy(force=True),
            "snr": np.abs(self.info.difference[channel, peaks]) * self.info.std[channel] / spread.clip(1e-12),
            "with_noise": changed_scores[:, 0],
            "without": changed_scores[:, 1:],
        }
        return super().explain(fold) | {"routing": arrays}

    def _tokens(self, x: Tensor) -> Tensor:
        tokens = self.drop(self.embed(self._patches(x)) + self.position)
        return self.query_norm(tokens + self._self_attention(self.attention_norm(tokens)))

    def _affinities(self, tokens: Tensor, prototypes: Tensor) -> Tensor:
        """Scaled dot products as (head, prototype, token): a softmax over a short last axis would be slow."""
        weight, bias = self._key_maps(prototypes)
        return (weight @ rearrange(tokens, "b n d -> d (b n)") + bias).clamp(-10, 10)

    def _key_maps(self, prototypes: Tensor) -> tuple[Tensor, Tensor]:
        """key·(W z + b) = (key W)·z + key·b, so the few keys fold into the query map and no query is formed."""
        keys = self.embed(self._patches(prototypes).mean(dim=1)) + self.position[self.home_patches]
        keys = rearrange(self.key(self.key_norm(keys)), "k (h e) -> h k e", h=self.n_heads)
        keys = keys * keys.shape[-1] ** -0.5
        weight = keys @ rearrange(self.query.weight, "(h e) d -> h e d", h=self.n_heads)
        return weight, keys @ rearrange(self.query.bias, "(h e) -> h e 1", h=self.n_heads)

    def _share(self, affinities: Tensor) -> Tensor:
        return rearrange(affinities.softmax(dim=1).mean(dim=0), "k (b n) -> b n k", n=self.n_patches)

    def _patches(self, x: Tensor) -> Tensor:
        return rearrange(x[..., : self.n_patches * self.patch_size], "b c (n p) -> b n (c p)", p=self.patch_size)

    def _self_attention(self, tokens: Tensor) -> Tensor:
        queries, keys, values = rearrange(self.attention_in(tokens), "b n (i h e) -> i b h n e", i=3, h=self.n_heads)
        weights = self.drop((queries @ keys.mT * keys.shape[-1] ** -0.5).softmax(dim=-1))
        return self.attention_out(rearrange(weights @ values, "b h n e -> b n (h e)"))
