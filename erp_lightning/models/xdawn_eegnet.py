"""Cascade xDAWN-EEGNet (Wang et al., 2024, doi:10.1109/TNSRE.2024.3415474)."""

import torch
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo, ZScored
from erp_lightning.errors import require
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.core.network import Network
from erp_lightning.models.eegnet import EEGNET_FAST_FORMS, EEGNetLayers
from erp_lightning.models.numerics.xdawn import fit_xdawn, positive_pattern

__all__ = ["XdawnEEGNet"]


class XdawnEEGNet(Network):
    """Fixed xDAWN filters for each class, then EEGNet.

    Args:
        n_filters: The number of xDAWN filters for each class. No more than the data's rank are used, and 0 gives the
            paper's plain EEGNet.
        kernels: The lengths of the two temporal kernels. They are in samples, as the paper keeps them at both rates.
        pools: The sizes of the two average pools, in samples.
        dropout: The share of values that each dropout layer drops.
        max_norm: Cap the spatial filters' and the classifier's norms. The authors' code means to, but does not.
    """

    n_filters: int = 8
    kernels: tuple[int, int] = (64, 16)
    pools: tuple[int, int] = (4, 8)
    dropout: float = 0.25
    max_norm: bool = True

    citation = "Wang et al., 2024, doi:10.1109/TNSRE.2024.3415474"
    fast_forms = EEGNET_FAST_FORMS

    def check_settings(self) -> None:
        super().check_settings()
        require(self.n_filters >= 0, f"model.n_filters is {self.n_filters}, but must not be negative.")
        require(min(*self.kernels, *self.pools) > 0, "model.kernels and model.pools must be above 0.")

    def build(self, info: FoldInfo) -> None:
        n_inputs = info.n_classes * min(self.n_filters, info.n_channels) if self.n_filters else info.n_channels
        self.filters = nn.Buffer(torch.eye(n_inputs, info.n_channels))
        self.patterns = nn.Buffer(torch.eye(n_inputs, info.n_channels))
        self.layers = EEGNetLayers(
            n_channels=n_inputs,
            n_times=info.n_times,
            n_outputs=info.n_classes,
            n_temporal=8,
            depth=2,
            kernels=self.kernels,
            pools=self.pools,
            dropout=self.dropout,
        )
        if not self.max_norm:
            self.layers.spatial.limit = self.layers.head.limit = None

    def prepare(self, train: Part) -> None:
        if self.n_filters:
            xdawn = fit_xdawn(ZScored(train, self.info), train.labels, self.n_filters)
            for buffer, values in ((self.filters, xdawn.filters), (self.patterns, xdawn.patterns)):
                buffer.zero_()[: len(values)] = torch.from_numpy(values)  # those beyond the data's rank stay zero

    def explain(self, fold: Fold) -> dict[str, Arrays]:
        patterns = positive_pattern(self.patterns.numpy(force=True), self.info) if self.n_filters else {}
        return super().explain(fold) | {"patterns": patterns}

    def standardize(self, epochs: Tensor) -> Tensor:
        """The filters' outputs, each z-scored within its epoch."""
        sources = self.filters @ super().standardize(epochs)
        spread, level = torch.std_mean(sources, dim=2, correction=0, keepdim=True)
        return (sources - level) / (spread + 1e-8)

    @property
    def head(self) -> nn.Module:
        """The classifying layer."""
        return self.layers.head

    def cam_layers(self) -> dict[str, nn.Module]:
        return {"first block": self.layers.spatial_elu}

    def forward(self, x: Tensor) -> Tensor:
        return self.layers(x)
