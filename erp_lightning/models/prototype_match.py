"""An interpretable classifier whose logit is a bias plus one term for each prototype."""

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
from erp_lightning.models.numerics.covariance import ridged
from erp_lightning.models.numerics.matched_filters import coarsening, denoised, territories, whitening

__all__ = ["PrototypeMatch"]

_SHIFT_STEP = 0.008
_WIDTHS = np.geomspace(0.004, 0.064, 9)  # seconds
_GROUPS = 9
_ROOT_STEPS = 12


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
        self._targets = list(range(info.n_classes))[-self.n_outputs :]
        self.windows = [(label, window) for label in self._targets for window in info.windows(self.n_prototypes, label)]
        self._step, count = info.samples(_SHIFT_STEP), len(self.windows)
        self._reach = int(min(self.max_shift * info.sfreq, info.n_times) // self._step) * self._step
        self.shifts = nn.Buffer(torch.arange(-self._reach, self._reach + 1, self._step) / info.sfreq, persistent=False)
        owners = [[float(label == k) for k in self._targets] for label, _ in self.windows]
        self.owners = nn.Buffer(torch.tensor(owners), persistent=False)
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
        covariance = (self.identity + sphered @ sphered.mT / x.shape[2]) / 2
        return self.unsphering @ _inverse_root(covariance, self.identity) @ sphered

    def forward(self, x: Tensor) -> Tensor:
        return self.terms(self.responses(x)) @ self.owners + self.bias

    def responses(self, x: Tensor) -> Tensor:
        """Each filter's output at each shift, beyond that of a usual other trial: (trial, prototype, shift)."""
        return self._slide(x, self.filters) - self.backgrounds

    def terms(self, responses: Tensor) -> Tensor:
        """What each prototype adds to the logit: a soft maximum of its evidence over the shifts."""
        return self.gains * self._log_posterior(responses).logsumexp(dim=2) / self.sharpness

    @torch.no_grad()
    def explain_trials(self, epochs: Tensor) -> Arrays:
        readings, columns = self._read(epochs), {}
        prefixes = [f"{name}_" if self.n_outputs > 1 else "" for name in self.info.classes]
        for label, bias in zip(self._targets, self.bias, strict=True):
            columns[f"{prefixes[label]}bias"] = np.full(len(epochs), self.calibrated(bias, bias_of=label))
        for k, (label, window) in enumerate(self.windows):
            name = prefixes[label] + self.info.window_name(window, label)
            columns |= {f"{name}_{kind}": values[:, k] for kind, values in readings.items()}
        return columns

    @torch.no_grad()
    def explain(self, fold: Fold) -> dict[str, Arrays]:
        """The positive class's prototypes, and each held-out trial's reading of them."""
        own = [k for k, (label, _) in enumerate(self.windows) if label == self._targets[-1]]
        windows, wave = np.array([self.windows[k][1] for k in own]), self.info.difference[self.info.detection_index]
        parts = [self._read(self._tensor(epochs)) for epochs, _ in fold.test.chunks()]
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
        self._fit_terms(responses, torch.from_numpy(train.labels).to(self.device))

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(self.bias)

    def _clipped(self, epochs: Tensor) -> Tensor:
        x = super().standardize(epochs)
        return self.clip * torch.tanh(x / self.clip) if self.clip else x

    def _slide(self, x: Tensor, filters: Tensor) -> Tensor:
        return nn.functional.conv1d(x, filters, stride=self._step, padding=self._reach)

    def _log_posterior(self, responses: Tensor) -> Tensor:
        """Up to a constant. A response minus half the prototype's energy is the log odds of its presence."""
        prior = (-0.5 * (self.shifts / self.widths[:, None]) ** 2).log_softmax(dim=1)
        return self.sharpness * (responses - self.energies[:, None] / 2) + prior

    def _read(self, epochs: Tensor) -> Arrays:
        x = self.standardize(epochs)
        responses = self.responses(x)
        # The best fit within the prototype's usual range. The posterior's mode would be drawn toward zero.
        usual = self.shifts.abs() <= 3 * self.widths[:, None]
        best = responses.where(usual, -torch.inf).argmax(dim=2)
        response = responses.gather(2, best[..., None])[..., 0]
        sizes = self.filters.norm(dim=(1, 2)) * x.norm(dim=(1, 2))[:, None]
        return {
            "term": self.calibrated(self.terms(responses)),
            "latency": self.shifts[best].numpy(force=True),
            "strength": (response / self.energies).numpy(force=True),
            "match": (response / sizes.clamp(1e-12)).numpy(force=True),
        }

    def _fit_scaling(self, train: Part) -> None:
        sample = train[:: -(-len(train) // 1500)]
        thinned = sample[..., :: self.info.samples(1 / 64)]
        median = np.median(thinned, axis=(0, 2))[:, None]
        spread = 1.4826 * np.median(np.abs(thinned - median), axis=(0, 2))[:, None]
        self.input_mean.copy_(torch.from_numpy(median))
        self.input_std.copy_(torch.from_numpy(np.where(spread > 0, spread, self.info.std)))
        x = self._clipped(self._tensor(sample))
        power, axes = np.linalg.eigh(ridged((x @ x.mT).mean(dim=0).double().numpy(force=True) / x.shape[2], 0.01))
        for buffer, exponent in ((self.sphering, -0.5), (self.unsphering, 0.5)):
            buffer.copy_(torch.from_numpy((axes * power**exponent) @ axes.T))

    def _fit_filters(self, train: Part) -> Tensor:
        """Fit the filters, and return each training trial's responses to filters that were fitted without its subject.

        A trial always matches its own contribution best with no shift, so plain responses would teach the wrong widths.
        """
        info, labels = self.info, train.labels
        coarse = coarsening(info.n_channels, info.n_times, info.sfreq)
        steps = np.empty((len(train), info.n_channels, coarse.shape[1]), np.float32)
        sums = np.zeros(info.class_means.shape)
        for index in chunks(np.arange(len(train)), train):
            x = self.standardize(self._tensor(train[index])).numpy(force=True)
            steps[index] = x @ coarse
            sums += np.tensordot(np.eye(info.n_classes)[labels[index]], x, (0, 0))
        counts = np.bincount(labels)
        class_means = (sums @ coarse / counts[:, None, None]).astype(np.float32)
        whitener = whitening(steps - class_means[labels], self.stationarity)
        other_means = (sums.sum(axis=0) - sums) / (len(labels) - counts)[:, None, None]
        others = self._tensor(other_means[[label for label, _ in self.windows]])

        def fitted(rows: np.ndarray) -> tuple[Tensor, Tensor, Tensor]:
            """Filters, backgrounds and energies from the masked trials."""
            pieces = []
            for label in self._targets:
                own, rest = rows & (labels == label), rows & (labels != label)
                difference = np.tensordot(own / own.sum() - rest / rest.sum(), steps, 1)
                wave = (whitener @ difference.ravel()).reshape(difference.shape)
                wave = denoised(wave, 1 / own.sum() + 1 / rest.sum()) if self.denoise else wave
                pieces.append(territories([w for k, w in self.windows if k == label], coarse)[:, None] * wave)
            prototypes = np.concatenate(pieces)
            whitened = (prototypes.reshape(len(prototypes), -1) @ whitener).reshape(prototypes.shape)
            filters = self._tensor(whitened @ coarse.T)
            energies = self._tensor(np.square(prototypes).sum(axis=(1, 2)).clip(1e-12))
            return filters, self._slide(others, filters).diagonal().T.contiguous(), energies

        self.filters, self.backgrounds, self.energies = fitted(np.ones(len(labels), dtype=bool))
        groups = train.table["subject"].factorize()[0] % _GROUPS
        groups = groups if groups.any() else np.arange(len(labels)) * _GROUPS // len(labels)
        responses = self.bias.new_empty(len(labels), *self.backgrounds.shape)
        for inside in (groups == group for group in np.unique(groups)):
            filters, backgrounds, _ = fitted(~inside if len(set(labels[~inside])) == info.n_classes else inside | True)
            for index in chunks(np.flatnonzero(inside), train):
                responses[index] = self._slide(self.standardize(self._tensor(train[index])), filters) - backgrounds
        return responses

    def _likeliest_widths(self, responses: Tensor, labels: Tensor) -> Tensor:
        """For each prototype, the spread of latencies under which its own class's trials are likeliest."""
        own = labels[:, None] == labels.new_tensor([label for label, _ in self.windows])
        likelihoods = []
        for width in _WIDTHS:
            self.widths.fill_(width)
            likelihoods.append((self._log_posterior(responses).logsumexp(dim=2) * own).sum(dim=0))
        return responses.new_tensor(_WIDTHS)[torch.stack(likelihoods).argmax(dim=0)]

    def _fit_terms(self, responses: Tensor, labels: Tensor) -> None:
        """A few numbers, by class-balanced cross-entropy under standard normal priors."""
        count, counts = len(self.windows), labels.bincount().float()
        overall, bias = (responses.new_zeros(size, requires_grad=True) for size in (1, self.n_outputs))
        free = responses.new_zeros(2 * count + 2, requires_grad=self.fine_tune)
        likeliest = self._likeliest_widths(responses, labels)
        effective_trials = len(counts) ** 2 / (1 / counts).sum()

        def apply() -> None:
            gains, widths, width, sharpness = free.split([count, count, 1, 1])
            self.gains = (overall + 0.3 * gains).exp()
            self.widths = likeliest * (width + 0.5 * widths).clamp(-5, 5).exp()
            self.sharpness, self.bias = (0.5 * sharpness[0]).clamp(-5, 5).exp(), bias + 0

        def loss() -> Tensor:
            optimizer.zero_grad()
            apply()
            outputs = self.terms(responses) @ self.owners + self.bias
            logits = nn.functional.pad(outputs, (len(counts) - self.n_outputs, 0))
            total = nn.functional.cross_entropy(logits, labels, 1 / counts)
            total = total + (free.square().sum() + 0.1 * overall.square().sum()) / 2 / effective_trials
            total.backward()
            return total

        fitted = [overall, bias, free] if self.fine_tune else [overall, bias]
        optimizer = torch.optim.LBFGS(fitted, max_iter=40, line_search_fn="strong_wolfe")
        optimizer.step(loss)
        with torch.no_grad():
            apply()


def _inverse_root(matrices: Tensor, identity: Tensor) -> Tensor:
    """By the Newton-Schulz iteration, which needs only products, and so runs under ONNX."""
    size = matrices.square().sum(dim=(1, 2), keepdim=True).sqrt()
    root, inverse, target = matrices / size, identity.expand_as(matrices), 1.5 * identity
    for _ in range(_ROOT_STEPS):
        step = torch.baddbmm(target, inverse, root, alpha=-0.5)
        root, inverse = root.bmm(step), step.bmm(inverse)
    return inverse / size.sqrt()
