"""How the matched filters of `PrototypeMatch` become a person's own."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from erp_lightning.data.folds.prototypes import Window
from erp_lightning.models.learning.bayes import Person, Population, posterior
from erp_lightning.models.numerics.covariance import matrix_power, toward
from erp_lightning.models.numerics.matched_filters import cut_into_prototypes, matched_filters

_HALF_KNOWN = 10  # the value of n₊ n₋ / (n₊ + n₋) at which a person counts as half known
_OWN_WIDTH = 0.4  # the share of a deflection's spread in latency that remains within one person
_PRIOR_TRIALS = 10  # what the training people's usual other trial counts as


class Matcher(NamedTuple):
    """All of the model that learning changes."""

    filters: np.ndarray  # (prototype, channel, sample)
    others: np.ndarray  # (prototype, channel, sample): the mean trial of the classes that lack it
    energies: np.ndarray  # (prototype,)
    gains: np.ndarray  # (prototype,)
    widths: np.ndarray  # (prototype,)
    bias: np.ndarray  # (output,)


@dataclass(frozen=True)
class Matching:
    """The prototypes' classes and windows, and the means (sample, step) by which trials are made coarse."""

    windows: list[tuple[int, Window]]
    coarse: np.ndarray
    n_channels: int

    @property
    def targets(self) -> list[int]:
        return list(dict.fromkeys(label for label, _ in self.windows))

    def filters(self, noise: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The prototypes' filters and energies, from a noise covariance and flat waves (target, value)."""
        whitener = matrix_power(noise.astype(float), -0.5)
        whitened = (waves @ whitener).reshape(len(waves), self.n_channels, -1)
        prototypes = cut_into_prototypes(dict(zip(self.targets, whitened, strict=True)), self.windows, self.coarse)
        return matched_filters(prototypes, whitener, self.coarse)

    def personal(
        self, generic: Matcher, start: Matcher, prior: Population, person: Person, sums: np.ndarray
    ) -> tuple[Matcher, np.ndarray]:
        """The model and the waves for a person whose trials of each class have the `sums` (class, channel, sample).

        `start` has the filters that the prior alone gives. Whatever the generic model has beyond those, such as its
        fitted gains, fades as the person becomes known. So with no trials the result is the generic model itself.
        """
        found = posterior(prior, person, self.targets, self.n_channels)
        filters, energies = self.filters(found.noise, found.waves)
        labels = [label for label, _ in self.windows]
        own, rest = person.counts, person.counts.sum() - person.counts
        pairs = own * rest / person.counts.sum()
        unknown = _HALF_KNOWN / (_HALF_KNOWN + pairs)
        others = (sums.sum(axis=0) - sums[labels] + _PRIOR_TRIALS * generic.others) / _each(
            rest[labels] + _PRIOR_TRIALS
        )
        # With more than two classes, gains and biases also reconcile each class's view of the rest, so they stay.
        fitted = unknown if len(self.targets) == 1 else np.ones_like(unknown)
        learned = Matcher(
            filters=filters + _each(unknown[labels]) * (generic.filters - start.filters),
            others=others,
            energies=energies * (generic.energies / start.energies) ** unknown[labels],
            gains=generic.gains ** fitted[labels],
            widths=generic.widths * (_OWN_WIDTH + (1 - _OWN_WIDTH) * unknown[labels]),
            bias=generic.bias * fitted[self.targets],
        )
        trust = found.trust if any(map(person.knows, self.targets)) else 0.0
        blended = Matcher(*(toward(old, new, trust) for old, new in zip(generic, learned, strict=True)))
        return blended, toward(prior.waves, found.waves, trust)


def _each(values: np.ndarray) -> np.ndarray:
    """A value for each prototype, shaped to scale its (channel, sample)."""
    return values[:, None, None]
