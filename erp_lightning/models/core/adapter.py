"""The adapter through which the Trainer fits, tests and checkpoints scikit-learn estimators."""

from typing import Any, ClassVar

import numpy as np
import torch
from sklearn.base import BaseEstimator
from torch import Tensor, nn
from torch.utils.data import DataLoader

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo, ZScored
from erp_lightning.errors import log, require
from erp_lightning.models.core import estimator_state
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.core.model import Model

_UNUSED = ("min_epochs", "max_steps", "min_steps", "max_time", "limit_train_batches", "precision", "gradient_clip_val")


class OnePass(Model):
    """A model that is fitted at once, on the whole training part, as the single step of a single epoch."""

    fixed_settings = {"early_stopping": None, "trainer": {"max_epochs": 1, **dict.fromkeys(_UNUSED)}}
    gains_from_gpu = False
    epoch_cost = 1.0

    def fit_part(self, train: Part) -> None:
        """Fit the model.

        Args:
            train: The training trials. Slicing it gives epochs (trial, channel, sample) in µV, and it has `labels`.
        """
        raise NotImplementedError

    def adopt(self, info: FoldInfo) -> None:
        super().adopt(info)
        # Lightning writes no checkpoint until an optimiser has stepped, and DDP needs a parameter to wrap.
        self.anchor = nn.Parameter(torch.zeros(()))

    def _fit_again(self) -> None:
        """There are no weights to go on from, so all is fitted anew."""
        name, advice = type(self).__name__, "To go on from it with a new person's trials, call `model.personalized`."
        require(not self.member_names(), f"This {name} is already fitted, and its members would not learn. {advice}")
        log.warning("This %s is already fitted. It now forgets that, and learns these trials alone. %s", name, advice)
        self.adopt(self._fold.info)
        self.prepare(self._fold.train)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.anchor], lr=0)

    def on_train_start(self) -> None:
        """Every rank fits the whole model, so they must all draw the same random numbers."""

    def training_batches(self, fold: Fold) -> Any:
        return DataLoader([fold.train], batch_size=None, collate_fn=lambda part: part)  # type: ignore[arg-type]

    def training_step(self, batch: Part, _: int) -> Tensor:
        self.fit_part(batch)
        self.trainer.should_stop = True
        return self.anchor.square()  # the Trainer needs a loss; this one is zero, and so is its gradient


class Classical(OnePass, Classifier):
    """A scikit-learn classifier of z-scored epochs (trial, channel, sample). A subclass writes `pipeline`."""

    pure_torch = False
    epoch_cost = 2.0
    trusted_types: ClassVar[tuple[str, ...]] = ()
    """Types that fitting adds to the pipeline. A checkpoint may hold these and those of the unfitted pipeline."""
    reads_in_chunks: ClassVar[bool] = False
    """Whether the pipeline's first step only slices its input, and so needs no copy of the whole training part."""

    def pipeline(self, info: FoldInfo) -> BaseEstimator:
        """Create the estimator.

        Args:
            info: The shape of the data, and statistics of the fold's training part.

        Returns:
            A new, unfitted estimator with `decision_function` or `predict_proba`.
        """
        raise NotImplementedError

    def build(self, info: FoldInfo) -> None:
        self.estimator = self.pipeline(info)

    def fit_part(self, train: Part) -> None:
        epochs = ZScored(train, self.info)
        self.estimator.fit(epochs if self.reads_in_chunks else epochs[:], train.labels)

    def forward(self, x: Tensor) -> Tensor:
        self.require_fitted()
        epochs = x.cpu().double().numpy(force=True)
        if hasattr(self.estimator, "decision_function"):
            scores = self.estimator.decision_function(epochs)
        else:
            scores = np.log(self.estimator.predict_proba(epochs).clip(1e-12))
        return torch.as_tensor(scores).to(x.dtype).to(x.device)

    def get_extra_state(self) -> Tensor:
        self.require_fitted()
        return estimator_state.pack(self.estimator)

    def set_extra_state(self, state: Tensor) -> None:
        self.estimator = estimator_state.unpack(state, self.pipeline(self.info), self.trusted_types)
