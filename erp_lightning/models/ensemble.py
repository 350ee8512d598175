"""A combination of trained models."""

import contextlib
import math
from typing import Any

import numpy as np
import torch
from einops import rearrange
from scipy.optimize import nnls
from scipy.special import ndtri
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import FoldInfo
from erp_lightning.data.trials import chunks
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import OnePass
from erp_lightning.models.core.checkpoint import from_description
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.core.model import Arrays, Member
from erp_lightning.models.numerics.covariance import toward

__all__ = ["Ensemble"]

_MOST_TRIALS = 6000
_SUBJECTS_FOR_HALF_TRUST = 1.5
_CHANCE = 0.51  # a member with a lower AUROC has no claim to an equal weight
_CLIP = 3.0  # standard deviations
_STD_PER_MEAN_DEVIATION = 1.25  # of a normal distribution


class Ensemble(OnePass, Classifier):
    """A weighted sum of other models' logits, by how well each does on training subjects whom it has not seen.

    Args:
        members: Entries of `models`, or recipes. They are trained too, unless the run already has them.
        ridge: Added to the diagonal of the members' correlations. More of it spreads the weights more evenly.
        weight_folds: Each member is trained so many times more, without a part of the training subjects, on whom it is
            then scored. 0 uses the fold's validation trials instead, as revision 1 did.
    """

    members: list[str] = ["prototype_match", "eegnet", "xdawn_rg"]
    ridge: float = 0.5
    weight_folds: int = 2

    revision = 2
    earlier_defaults = {1: {"weight_folds": 0}}
    changed_defaults = {1: {"members": ["erp_xttn", "eegnet", "xdawn_rg", "prototype_match"]}}

    def check_settings(self) -> None:
        require(
            len(set(self.members)) == len(self.members) > 1, "model.members must name at least two different models."
        )
        require(self.ridge > 0, f"model.ridge is {self.ridge}, but must be above 0.")
        require(self.weight_folds == 0 or self.weight_folds > 1, "model.weight_folds must be 0, or at least 2.")

    def member_folds(self) -> int:
        return self.weight_folds

    def member_names(self) -> list[str]:
        return self.members

    def take_members(self, members: dict[str, Member]) -> None:
        self.models: Any = nn.ModuleList(members[name].model for name in self.members)
        self._aurocs = np.array([members[name].validation_score for name in self.members])

    def build(self, info: FoldInfo) -> None:
        self.centres: Tensor = nn.Buffer(torch.zeros(len(self.members), info.n_classes))
        self.spreads: Tensor = nn.Buffer(torch.ones(len(self.members), 1))
        self.weights: Tensor = nn.Buffer(torch.ones(len(self.members), 1))
        self.bias: Tensor = nn.Buffer(torch.zeros(info.n_classes))

    def standardize(self, epochs: Tensor) -> Tensor:
        return epochs  # each member has a scaling of its own

    def forward(self, x: Tensor) -> Tensor:
        return self._terms(self._logits(x)).sum(dim=1) + self.bias

    def explain_trials(self, epochs: Tensor) -> Arrays:
        """What each member adds to each class's logit or, with two classes, to the second's lead over the first."""
        self.require_fitted()
        terms, bias, accounts = self._terms(self._logits(epochs)), self.bias, []
        if self.n_outputs == 1:
            terms, bias = terms - terms[..., :1], bias - bias[0]
        for label in self._output_labels:
            added = self.calibrated(terms[..., label])
            account = {f"{name}_term": values for name, values in zip(self.members, added.T, strict=True)}
            accounts.append({"bias": np.full(len(added), self.calibrated(bias[label], bias_of=label))} | account)
        return self._by_class(epochs, accounts)

    def fit_part(self, train: Part) -> None:
        self.models.eval()
        rows = _sample_of_each_class(train.labels)
        with contextlib.ExitStack() as speeded_up:
            for model in self.models:
                speeded_up.enter_context(model.speeded_up())
            logits = torch.cat([self._logits(self.as_tensor(train[index])) for index in chunks(rows, train)])
        self.centres = logits.median(dim=0).values
        self.spreads = _STD_PER_MEAN_DEVIATION * (logits - self.centres).abs().mean(dim=(0, 2))[:, None].clamp(1e-9)
        scaled = self._terms(logits)
        weights = self.as_tensor(self._shares(scaled.numpy(force=True), train.labels[rows]))[:, None]
        labels = torch.from_numpy(train.labels[rows]).to(self.device)
        overall, self.bias = self._regress((scaled * weights).sum(dim=1), labels)
        self.weights = overall * weights

    def prepare_learning(self, train: Part) -> None:
        for model in self.models:
            model.prepare_learning(train)

    def require_learning(self) -> None:
        for model in self.models:
            model.require_learning()

    def learn(self, epochs: Tensor, shares: np.ndarray) -> None:
        for model in self.models:
            model.learn(epochs, shares)

    def description(self) -> dict[str, Any]:
        return super().description() | {
            "members": {name: model.description() for name, model in zip(self.members, self.models, strict=True)}
        }

    def restore(self, description: dict[str, Any]) -> None:
        super().restore(description)
        self.take_members({name: Member(from_description(member)) for name, member in description["members"].items()})

    def _logits(self, epochs: Tensor) -> Tensor:
        """(trial, member, class), centred over the classes."""
        logits = torch.stack([model.logits(epochs) for model in self.models], dim=1)
        return logits - logits.mean(dim=2, keepdim=True)

    def _terms(self, logits: Tensor) -> Tensor:
        """Softly clipped, so that one member's wild score on an artefact cannot outvote the others."""
        return self.weights * _CLIP * torch.tanh((logits - self.centres) / (self.spreads * _CLIP))

    def _shares(self, scaled: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Fisher's discriminant of the members, with no negative weight.

        On training trials the member that overfits most would look best, so they give only the correlations. Each
        member's separation of the classes follows from its AUROC on held-out trials. Few subjects make that a
        rough guide, so the weights are then drawn toward equal.
        """
        means = np.array([scaled[labels == label].mean(axis=0) for label in range(self.info.n_classes)])
        errors = rearrange(scaled - means[labels], "trial member label -> (trial label) member").astype(float)
        spreads = errors.std(axis=0).clip(1e-6)
        correlations = (errors / spreads).T @ (errors / spreads) / len(errors)
        root = np.linalg.cholesky(correlations + self.ridge * np.eye(len(spreads)))
        separations = ndtri(np.nan_to_num(self._aurocs, nan=0.75).clip(_CHANCE, 0.999))  # unknown ones count as equal
        weights = nnls(root.T, np.linalg.solve(root, separations))[0]
        to_equal = 1 / (1 + len(self.info.subjects) / _SUBJECTS_FOR_HALF_TRUST) if self.weight_folds else 0
        counted = ~(self._aurocs < _CHANCE) if np.any(self._aurocs >= _CHANCE) else np.ones(len(weights))
        return toward(weights / weights.sum(), counted / counted.sum(), to_equal)

    def _regress(self, summed: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """A positive scale and a bias, by class-balanced cross-entropy."""
        log_scale = summed.new_zeros((), requires_grad=True)
        bias = torch.zeros_like(self.bias, requires_grad=True)
        optimizer = torch.optim.LBFGS([log_scale, bias], max_iter=50, line_search_fn="strong_wolfe")

        def loss() -> Tensor:
            optimizer.zero_grad()
            total = nn.functional.cross_entropy(summed * log_scale.exp() + bias, labels, 1 / labels.bincount())
            total = total + log_scale.square() / 10 / len(labels)
            total.backward()
            return total

        optimizer.step(loss)
        return log_scale.detach().exp(), bias.detach()


def _sample_of_each_class(labels: np.ndarray) -> np.ndarray:
    """About `_MOST_TRIALS` rows at most, with the classes in their own proportions."""
    generator, rows = np.random.default_rng(0), []
    for label in np.unique(labels):
        own = np.flatnonzero(labels == label)
        rows.append(generator.permutation(own)[: math.ceil(len(own) * _MOST_TRIALS / len(labels))])
    return np.concatenate(rows)
