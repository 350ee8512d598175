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
from erp_lightning.models.learning.bayes import Person, Population, population_of
from erp_lightning.models.learning.matching import Matcher, Matching
from erp_lightning.models.learning.memory import packed, unpacked
from erp_lightning.models.numerics import evidence, taming
from erp_lightning.models.numerics.covariance import matrix_power, ridged
from erp_lightning.models.numerics.matched_filters import (
    PooledWaves,
    TunedWaves,
    Whitened,
    coarsening,
    cut_into_prototypes,
    matched_filters,
    note_blind_spots,
    territories,
)
from erp_lightning.models.numerics.people import People

__all__ = ["PrototypeMatch"]

_SHIFT_STEP = 0.008  # seconds
_GROUPS = 9  # of training subjects, each of which is left out in turn
_BATCH = 256
_MOST_WEIGHED = 10_000  # trials of each class
_SCALING_TRIALS = 1500
_SPATIAL_SHRINKAGE = 0.01


class PrototypeMatch(OnePass, Classifier):
    """Asks of each deflection of the training difference wave: is it in this trial, how strongly, and when?

    Args:
        n_prototypes: The most prototypes to take from a training fold. With more than two classes, each gets so many.
        max_shift: How far a deflection may come early or late, in seconds. How far it usually does is learned.
        clip: Samples are softly limited to this many robust standard deviations.
        trial_whitening: Turn down the spatial directions in which a trial is itself unusually loud.
        denoise: Shrink the parts of the difference wave that hardly exceed their standard error.
        stationarity: How far the noise covariance is moved toward block-Toeplitz form.
        fine_tune: Fit each prototype's gain and latency width to the labels.
        tune: Average the people's own waves, and choose how far they and the noise are shrunk by holding out training
            subjects in turn. False pools all trials, with one fixed shrinkage, as revision 1 did.
    """

    n_prototypes: int = 6
    max_shift: float = 0.125
    clip: float | None = 4.0
    trial_whitening: bool = True
    denoise: bool = True
    stationarity: float = 0.3
    fine_tune: bool = True
    tune: bool = True

    revision = 2
    earlier_defaults = {1: {"tune": False}}
    learns_by_sums = True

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
        self._coarse = coarsening(info.n_channels, info.n_times, info.sfreq, fine=not self.tune)
        self._matching = Matching(self.windows, coarsening(info.n_channels, info.n_times, info.sfreq), info.n_channels)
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
        share = taming.own_share(self.info.n_channels) if self.tune else 0.5
        return self.unsphering @ taming.trial_whiteners(sphered, self.identity, share) @ sphered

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
            # A few numbers need no more trials than these, however large the study is.
            weighed = _evenly_from_each_class(train.labels) if self.tune else np.arange(len(train))
            responses = self._fit_filters(train, weighed)
        labels = torch.from_numpy(train.labels[weighed]).to(self.device)
        weighing = evidence.fit_weighing(self._evidence(responses), self.shifts, self.owners, labels, self.fine_tune)
        self.gains, self.widths, self.sharpness, self.bias = weighing

    @torch.no_grad()
    def prepare_learning(self, train: Part) -> None:
        steps, others = self._steps_and_backgrounds(train, self._matching.coarse)
        prior = population_of(_people(steps, train), self._targets)
        generic = Matcher(*unpacked([self.filters, others, self.energies, self.gains, self.widths, self.bias]))
        filters, energies = self._matching.filters(prior.noise, prior.waves)
        start = generic._replace(filters=filters, energies=energies)
        self._memory = {"prior": packed(prior), "generic": packed(generic), "start": packed(start)}

    def require_learning(self) -> None:
        super().require_learning()
        require(
            "prior" in self._memory,
            "This prototype_match does not hold how its training people differ, which learning needs. Export the "
            "decoder again with this release. For a model from a run, first call `prepare_learning(fold.train)`.",
        )

    @torch.no_grad()
    def learn(self, epochs: Tensor, shares: np.ndarray) -> None:
        """Update the prototypes and the noise by Bayes' rule. Only sums over the person's trials are kept."""
        x = torch.cat([self.standardize(batch.to(self.input_mean)) for batch in epochs.split(_BATCH)]).numpy(force=True)
        person = Person.of((x @ self._matching.coarse).reshape(len(x), -1), shares)
        sums = np.tensordot(shares, x, (0, 0))
        if "person" in self._memory:
            *earlier, earlier_sums = unpacked(self._memory["person"])
            person, sums = person.plus(Person(*earlier)), sums + earlier_sums
        self._memory["person"] = packed([*person, sums], torch.float64)
        generic, start = (Matcher(*unpacked(self._memory[name])) for name in ("generic", "start"))
        prior = Population(*unpacked(self._memory["prior"]))
        learned, waves = self._matching.personal(generic, start, prior, person, sums)
        self._memory["waves"] = torch.from_numpy(waves)
        self.filters, others, self.energies, self.gains, self.widths, self.bias = map(self.as_tensor, learned)
        self.backgrounds = self._backgrounds(others, self.filters)

    def learned_waves(self) -> Arrays:
        """The positive class's difference wave at the detection channel, with the prototype that owns each step."""
        if "prior" not in self._memory:
            return {}
        coarse, windows = self._matching.coarse, [own for label, own in self.windows if label == self._targets[-1]]
        waves = self._memory.get("waves", Population(*self._memory["prior"]).waves).numpy(force=True)
        names = np.array([self.info.window_name(window) for window in windows])
        return {
            "time": self.info.times @ coarse,
            "prototype": names[territories(windows, coarse).argmax(axis=0)],
            "value": waves[-1].reshape(self.info.n_channels, -1)[self.info.detection_index],
        }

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

    def _fit_filters(self, train: Part, weighed: np.ndarray) -> Tensor:
        """Fit the filters, and return the `weighed` trials' responses to filters fitted without their subjects.

        A trial always matches its own contribution best with no shift, so plain responses would teach the wrong widths.
        """
        steps, others = self._steps_and_backgrounds(train, self._coarse)
        _, groups = _owners_and_groups(train)
        waves: TunedWaves | PooledWaves
        if self.tune:
            waves = TunedWaves(_people(steps, train), self._targets, self.stationarity, self.denoise)
        else:
            waves = PooledWaves(steps, train.labels, groups, self._targets, self.stationarity, self.denoise)
        whole = waves.without(None)
        note_blind_spots(whole.waves[self._targets[-1]], self._coarse, self.info)
        self.filters, self.energies = self._filters_from(whole)
        self.backgrounds = self._backgrounds(others, self.filters)

        responses = self.bias.new_empty(len(weighed), *self.backgrounds.shape)
        for group in np.unique(groups):
            filters, _ = self._filters_from(waves.without(group))
            backgrounds = self._backgrounds(others, filters)
            for index in chunks(np.flatnonzero(groups[weighed] == group), train):
                x = self.standardize(self.as_tensor(train[weighed[index]]))
                responses[index] = self._slide(x, filters) - backgrounds
        return responses

    def _steps_and_backgrounds(self, train: Part, coarse: np.ndarray) -> tuple[np.ndarray, Tensor]:
        """The tamed trials in coarse steps, and for each prototype the mean trial of the classes that lack it."""
        steps = np.empty((len(train), self.info.n_channels, coarse.shape[1]), np.float32)
        sums = np.zeros(self.info.class_means.shape)
        for index in chunks(np.arange(len(train)), train):
            x = self.standardize(self.as_tensor(train[index])).numpy(force=True)
            steps[index] = x @ coarse
            sums += np.tensordot(np.eye(self.info.n_classes)[train.labels[index]], x, (0, 0))
        other_means = (sums.sum(axis=0) - sums) / (len(train) - np.bincount(train.labels))[:, None, None]
        return steps, self.as_tensor(other_means[[label for label, _ in self.windows]])

    def _filters_from(self, whitened: Whitened) -> tuple[Tensor, Tensor]:
        """Each prototype's filter and energy."""
        prototypes = cut_into_prototypes(whitened.waves, self.windows, self._coarse)
        filters, energies = matched_filters(prototypes, whitened.whitener, self._coarse)
        return self.as_tensor(filters), self.as_tensor(energies)

    def _backgrounds(self, others: Tensor, filters: Tensor) -> Tensor:
        """Each filter's response to its own one of `others`: (prototype, shift)."""
        return self._slide(others, filters).diagonal().T.contiguous()


def _evenly_from_each_class(labels: np.ndarray) -> np.ndarray:
    each = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    return np.sort(np.concatenate([rows[:: math.ceil(len(rows) / _MOST_WEIGHED)] for rows in each]))


def _owners_and_groups(train: Part) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's subject and their group, as numbers. With a single subject, both are its stretch of time."""
    owners = train.table["subject"].factorize()[0]
    if not owners.any():
        owners = np.arange(len(train)) * min(_GROUPS, len(train)) // len(train)
    return owners, owners % _GROUPS


def _people(steps: np.ndarray, train: Part) -> People:
    return People(steps, train.labels, *_owners_and_groups(train), distinct=train.table["subject"].nunique() > 1)
