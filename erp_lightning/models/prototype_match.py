"""An interpretable classifier whose logit is a bias plus one term for each prototype."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.trials import chunks
from erp_lightning.errors import require
from erp_lightning.models.core.adapter import OnePass
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.models.core.model import Arrays
from erp_lightning.models.numerics import evidence, taming
from erp_lightning.models.numerics.covariance import matrix_power, ridged
from erp_lightning.models.numerics.matched_filters import (
    coarsening,
    matched_filters,
    territories,
    whitened_difference,
    whitening,
)

__all__ = ["PrototypeMatch"]

_SHIFT_STEP = 0.008  # seconds
_GROUPS = 9  # of training subjects, each of which is left out in turn
_SCALING_TRIALS = 1500
_SPATIAL_SHRINKAGE = 0.01


class PrototypeMatch(OnePass, Classifier):
    """Asks of each deflection of the training difference wave: is it in this trial, how strongly, and when?

    Args:
        n_prototypes: The most to take from a training fold; with more than two classes, for each class.
        max_shift: How far a deflection may come early or late, in seconds. How far it usually does is learned.
        clip: Samples are softly limited to this many robust standard deviations.
        trial_whitening: Turn down the spatial directions in which a trial is itself unusually loud.
        denoise: Shrink the parts of the difference wave that hardly exceed their standard error.
        stationarity: How far the noise covariance is moved toward block-Toeplitz form.
        fine_tune: Fit each prototype's gain and latency width to the labels.
    """

    n_prototypes: int = 6
    max_shift: float = 0.125
    clip: float | None = 4.0
    trial_whitening: bool = True
    denoise: bool = True
    stationarity: float = 0.3
    fine_tune: bool = True

    def check_settings(self) -> None:
        require(
            self.n_prototypes > 0 and self.max_shift >= 0,
            "model.n_prototypes must be above 0, and max_shift not negative.",
        )
        require(
            0 <= self.stationarity <= 1 and (self.clip is None or self.clip > 0),
            "model.stationarity must lie from 0 to 1, and clip be above 0.",
        )

    def build(self, info: FoldInfo) -> None:
        self._targets = self._output_labels
        self.windows = [(label, window) for label in self._targets for window in info.windows(self.n_prototypes, label)]
        self._step, count = info.samples(_SHIFT_STEP), len(self.windows)
        self._reach = int(min(self.max_shift * info.sfreq, info.n_times) // self._step) * self._step
        self.shifts = nn.Buffer(torch.arange(-self._reach, self._reach + 1, self._step) / info.sfreq, persistent=False)
        owners = [[float(label == k) for k in self._targets] for label, _ in self.windows]
        self.owners = nn.Buffer(torch.tensor(owners), persistent=False)
        self._coarse = coarsening(info.n_channels, info.n_times, info.sfreq)
        self.identity = nn.Buffer(torch.eye(info.n_channels), persistent=False)
        self.sphering, self.unsphering = (nn.Buffer(torch.eye(info.n_channels)) for _ in range(2))
        self.filters: Tensor = nn.Buffer(torch.zeros(count, info.n_channels, info.n_times))
        self.backgrounds: Tensor = nn.Buffer(torch.zeros(count, len(self.shifts)))
        self.energies: Tensor = nn.Buffer(torch.ones(count))
        self.gains: Tensor = nn.Buffer(torch.ones(count))
        self.widths: Tensor = nn.Buffer(torch.ones(count))
        self.sharpness: Tensor = nn.Buffer(torch.ones(()))
        self.bias: Tensor = nn.Buffer(torch.zeros(self.n_outputs))

    def standardize(self, epochs: Tensor) -> Tensor:
        """Robustly z-scored, softly clipped, and whitened by the trial's own spatial covariance."""
        x = self._clipped(epochs)
        if not self.trial_whitening:
            return x
        sphered = self.sphering @ x
        return self.unsphering @ taming.trial_whiteners(sphered, self.identity) @ sphered

    def forward(self, x: Tensor) -> Tensor:
        return self._terms(self._responses(x)) @ self.owners + self.bias

    def _responses(self, x: Tensor) -> Tensor:
        """Each filter's output at each shift, beyond that of a usual other trial: (trial, prototype, shift)."""
        return self._slide(x, self.filters) - self.backgrounds

    def _terms(self, responses: Tensor) -> Tensor:
        """What each prototype adds to the logit: a soft maximum of its evidence over the shifts."""
        weighing = evidence.Weighing(self.gains, self.widths, self.sharpness, self.bias)
        return evidence.terms(self._evidence(responses), self.shifts, weighing)

    @torch.no_grad()
    def explain_trials(self, epochs: Tensor) -> Arrays:
        readings, accounts = self._read(epochs), {}
        for label, bias in zip(self._targets, self.bias, strict=True):
            accounts[label] = {"bias": np.full(len(epochs), self.calibrated(bias, bias_of=label))}
        for k, (label, window) in enumerate(self.windows):
            name = self.info.window_name(window, label)
            accounts[label] |= {f"{name}_{kind}": values[:, k] for kind, values in readings.items()}
        return self._by_class(epochs, list(accounts.values()))

    @torch.no_grad()
    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """The positive class's prototypes, and each held-out trial's reading of them."""
        own = [k for k, (label, _) in enumerate(self.windows) if label == self._targets[-1]]
        windows, wave = np.array([self.windows[k][1] for k in own]), self.info.difference[self.info.detection_index]
        parts = [self._read(self.as_tensor(epochs)) for epochs, _ in fold.test.chunks()]
        samples = np.arange(len(wave))
        arrays = {
            "windows": windows,
            "waves": wave * ((samples >= windows[:, :1]) & (samples < windows[:, 1:2])),
            "widths": self.widths[own].numpy(force=True),
            "bias": self.calibrated(self.bias[-1], bias_of=-1),
        }
        return {"matches": arrays | {kind: np.concatenate([part[kind][:, own] for part in parts]) for kind in parts[0]}}

    def fit_part(self, train: Part) -> None:
        with torch.no_grad(), torch.autocast(self.device.type, enabled=False):
            self._fit_scaling(train)
            responses = self._fit_filters(train)
        labels = torch.from_numpy(train.labels).to(self.device)
        weighing = evidence.fit_weighing(self._evidence(responses), self.shifts, self.owners, labels, self.fine_tune)
        self.gains, self.widths, self.sharpness, self.bias = weighing

    def _evidence(self, responses: Tensor) -> Tensor:
        """A response minus half the prototype's energy is the log likelihood ratio of its presence."""
        return responses - self.energies[:, None] / 2

    def _clipped(self, epochs: Tensor) -> Tensor:
        x = super().standardize(epochs)
        return self.clip * torch.tanh(x / self.clip) if self.clip else x

    def _slide(self, x: Tensor, filters: Tensor) -> Tensor:
        return nn.functional.conv1d(x, filters, stride=self._step, padding=self._reach)

    def _read(self, epochs: Tensor) -> Arrays:
        x = self.standardize(epochs)
        responses = self._responses(x)
        # The best fit within the prototype's usual range. The posterior's mode would be drawn toward zero.
        usual = self.shifts.abs() <= 3 * self.widths[:, None]
        best = responses.where(usual, -torch.inf).argmax(dim=2)
        response = responses.gather(2, best[..., None])[..., 0]
        sizes = self.filters.norm(dim=(1, 2)) * x.norm(dim=(1, 2))[:, None]
        return {
            "term": self.calibrated(self._terms(responses)),
            "latency": self.shifts[best].numpy(force=True),
            "strength": (response / self.energies).numpy(force=True),
            "match": (response / sizes.clamp(1e-12)).numpy(force=True),
        }

    def _fit_scaling(self, train: Part) -> None:
        sample = train[:: math.ceil(len(train) / _SCALING_TRIALS)]
        median, spread = taming.robust_scale(sample[..., :: self.info.samples(1 / 64)])
        self.input_mean.copy_(self.as_tensor(median))
        self.input_std.copy_(self.as_tensor(np.where(spread > 0, spread, self.info.std)))
        x = self._clipped(self.as_tensor(sample))
        covariance = (x @ x.mT).mean(dim=0).numpy(force=True).astype(float) / x.shape[2]
        self.sphering.copy_(self.as_tensor(matrix_power(ridged(covariance, _SPATIAL_SHRINKAGE), -0.5)))
        self.unsphering.copy_(self.as_tensor(matrix_power(ridged(covariance, _SPATIAL_SHRINKAGE), 0.5)))

    def _fit_filters(self, train: Part) -> Tensor:
        """Fit the filters, and return each training trial's responses to filters that were fitted without its subject.

        A trial always matches its own contribution best with no shift, so plain responses would teach the wrong widths.
        """
        steps, others = self._steps_and_backgrounds(train)
        labels = train.labels
        class_means = np.array([steps[labels == label].mean(axis=0) for label in range(self.info.n_classes)])
        whitener = whitening(steps - class_means[labels], self.stationarity)
        everything = np.ones(len(labels), dtype=bool)
        self.filters, self.energies = self._filters_from(steps, labels, everything, whitener)
        self.backgrounds = self._backgrounds(others, self.filters)

        responses = self.bias.new_empty(len(labels), *self.backgrounds.shape)
        groups = _groups(train)
        for group in np.unique(groups):
            outside = groups != group
            has_every_class = len(set(labels[outside])) == self.info.n_classes
            filters, _ = self._filters_from(steps, labels, outside if has_every_class else everything, whitener)
            backgrounds = self._backgrounds(others, filters)
            for index in chunks(np.flatnonzero(~outside), train):
                responses[index] = self._slide(self.standardize(self.as_tensor(train[index])), filters) - backgrounds
        return responses

    def _steps_and_backgrounds(self, train: Part) -> tuple[np.ndarray, Tensor]:
        """The tamed trials in coarse steps, and for each prototype the mean trial of the classes that lack it."""
        steps = np.empty((len(train), self.info.n_channels, self._coarse.shape[1]), np.float32)
        sums = np.zeros(self.info.class_means.shape)
        for index in chunks(np.arange(len(train)), train):
            x = self.standardize(self.as_tensor(train[index])).numpy(force=True)
            steps[index] = x @ self._coarse
            sums += np.tensordot(np.eye(self.info.n_classes)[train.labels[index]], x, (0, 0))
        other_means = (sums.sum(axis=0) - sums) / (len(train) - np.bincount(train.labels))[:, None, None]
        return steps, self.as_tensor(other_means[[label for label, _ in self.windows]])

    def _filters_from(
        self, steps: np.ndarray, labels: np.ndarray, used: np.ndarray, whitener: np.ndarray
    ) -> tuple[Tensor, Tensor]:
        """Each prototype's filter and energy, from the trials in the mask `used`."""
        prototypes = []
        for label in self._targets:
            wave = whitened_difference(
                steps, used & (labels == label), used & (labels != label), whitener, self.denoise
            )
            windows = [window for owner, window in self.windows if owner == label]
            prototypes.append(territories(windows, self._coarse)[:, None] * wave)
        filters, energies = matched_filters(np.concatenate(prototypes), whitener, self._coarse)
        return self.as_tensor(filters), self.as_tensor(energies)

    def _backgrounds(self, others: Tensor, filters: Tensor) -> Tensor:
        """Each filter's response to its own one of `others`: (prototype, shift)."""
        return self._slide(others, filters).diagonal().T.contiguous()


def _groups(train: Part) -> np.ndarray:
    """Each trial's group: its subject's, or with a single subject, its stretch of time."""
    subjects = train.table["subject"].factorize()[0]
    return np.asarray(subjects % _GROUPS if subjects.any() else np.arange(len(train)) * _GROUPS // len(train))
