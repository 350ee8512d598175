"""A new person's difference wave and noise, by Bayes' rule with the training people as the prior.

A trial is a flat vector of channels × steps. For one person it is Gaussian, with the noise covariance S and the class
difference d. People's waves lie about d₀ with the covariance Λ. The person's own mean difference d̂ has the error vS,
where v = 1/n₊ + 1/n₋, so the posterior mean is d₀ + Λ (Λ + vS)⁻¹ (d̂ − d₀).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from erp_lightning.models.numerics.covariance import block_toeplitz, ridged, solve, toward
from erp_lightning.models.numerics.people import People, aurocs, difference, posterior_wave, wave_moments

_PRIOR_TRIALS = 200  # what the training people's noise counts as
_STATIONARITY, _SHRINKAGE, _DENOISING = 0.5, 0.03, 2.0  # of the training people's noise and wave
_OWN_STATIONARITY, _OWN_SHRINKAGE = 0.85, 0.01
# The parts of Λ.
_WAVE_STATIONARITY = 0.7  # lets a deflection appear at times when no training person had one
_SEEN_DEVIATIONS = 0.2
_UNFORESEEN = 0.6  # waves that look like the noise, relative to all the rest
_SIZE_VARIANCE = 0.1
_LATENCY_STEPS = 0.5  # the spread of the whole wave's latency
_LEAST_SPREAD = 0.2  # of the waves' spread, however much of it sampling error could explain
_LOOSENESSES = (0.25, 0.5, 1.0, 2.0)  # the factors on Λ that are tried
_TRIED_COUNTS = (30, 120, 480)
_MOST_TRIED_PEOPLE = 3  # of each group
_LOG_ODDS_OF_TRUE_LABELS = 2.2
_WEAK_PERSON = 0.5  # the share of the expected evidence that true labels are held to give
_UNUSUAL_Z, _UNUSUAL_SHARE = 5.0, 0.05
_MOST_EXPECTED_Z = 7.0


class Population(NamedTuple):
    """The prior."""

    noise: np.ndarray  # (value, value)
    waves: np.ndarray  # (target, value)
    spread: np.ndarray  # (value, value): Λ, without each wave's own changes of size and latency
    looseness: np.ndarray  # the factor on Λ


class Person(NamedTuple):
    """Sums over a person's trials, which are all that is kept of them."""

    counts: np.ndarray  # (class,)
    sums: np.ndarray  # (class, value)
    squares: np.ndarray  # (value, value)

    @classmethod
    def of(cls, flat: np.ndarray, shares: np.ndarray) -> "Person":
        """From trials (trial, value), and each one's share in each class, (trial, class)."""
        values = flat.astype(float)
        return cls(shares.sum(axis=0), shares.T @ values, values.T @ values)

    def plus(self, other: "Person") -> "Person":
        return Person(*(ours + theirs for ours, theirs in zip(self, other, strict=True)))

    def knows(self, label: int) -> bool:
        """Whether there are trials both of this class and of another."""
        return bool(min(self.counts[label], self.counts.sum() - self.counts[label]) > 1e-6)


class Posterior(NamedTuple):
    noise: np.ndarray
    waves: np.ndarray
    trust: float
    """The probability that the labels have anything to do with the trials."""


def population_of(people: People, targets: list[int]) -> Population:
    """The prior from all training people, as loose as serves them best when each in turn is the new one."""
    scores = list(_scores_as_new_people(people, targets))
    looseness = _LOOSENESSES[int(np.mean(scores, axis=0).argmax())] if scores else 1.0
    return _population(people, people.without(None), targets)._replace(looseness=np.array(looseness))


def posterior(prior: Population, person: Person, targets: list[int], n_channels: int) -> Posterior:
    """What is known of the person's noise and waves. A class that they have no trials of keeps the prior's wave."""
    noise = _own_noise(prior.noise, person, n_channels)
    unlabelled = Person(person.counts.sum(keepdims=True), person.sums.sum(axis=0, keepdims=True), person.squares)
    unlabelled_noise = _own_noise(prior.noise, unlabelled, n_channels)
    waves, log_odds = prior.waves.astype(float), _LOG_ODDS_OF_TRUE_LABELS
    for place, label in enumerate(targets):
        if person.knows(label):
            own, error = difference(person.counts, person.sums, label)
            spread = prior.looseness * _with_size_and_latency(prior.spread, waves[place], n_channels)
            if_shuffled = error * _scatter(unlabelled) / max(person.counts.sum() - 1, 1)
            test = _LabelTest(waves[place], spread, error * unlabelled_noise)
            log_odds += test.log_odds(own, if_shuffled, person.counts.sum())
            waves[place] += posterior_wave(own - waves[place], spread, error * noise)
    return Posterior(noise, waves, float(expit(log_odds)))


class _LabelTest:
    """Whether a person's own wave w comes of true labels or of shuffled ones. The log ratio is w·A·w / 2 + b·w.

    The covariance `error` is too rough for that ratio to be taken at its word, so it is compared with its mean and
    variance over shuffles.
    """

    def __init__(self, wave: np.ndarray, spread: np.ndarray, error: np.ndarray) -> None:
        precision = np.linalg.inv(spread + error)
        self._quadratic, self._linear = np.linalg.inv(error) - precision, precision @ wave
        self._expected = self._ratio(wave) + np.sum(self._quadratic * spread) / 2

    def log_odds(self, own: np.ndarray, if_shuffled: np.ndarray, n_trials: float) -> float:
        """`if_shuffled` is the covariance of the person's wave over shuffles of their labels."""
        product = self._quadratic @ if_shuffled
        between_trials = max(np.sum(product * product.T) - np.trace(product) ** 2 / max(n_trials - 1, 1), 0)
        deviation = np.sqrt(between_trials / 2 + self._linear @ if_shuffled @ self._linear + 1e-12)
        z = (self._ratio(own) - np.trace(product) / 2) / deviation
        if_usual = _log_ratio(z, min(_WEAK_PERSON * self._expected / deviation, _MOST_EXPECTED_Z))
        # Someone whose wave is nothing like the others' is found by its size alone.
        size_z = (own @ self._quadratic @ own - np.trace(product)) / np.sqrt(2 * between_trials + 1e-12)
        if_unusual = _log_ratio(size_z, _UNUSUAL_Z) if between_trials else -np.inf
        return float(np.logaddexp(if_usual, if_unusual + np.log(_UNUSUAL_SHARE)))

    def _ratio(self, wave: np.ndarray) -> float:
        return float(wave @ self._quadratic @ wave / 2 + self._linear @ wave)


def _log_ratio(z: float, expected_z: float) -> float:
    """Of a normal distribution about `expected_z` to one about zero."""
    return expected_z * z - expected_z**2 / 2


def _scatter(person: Person) -> np.ndarray:
    """The sum of squares about the class means."""
    present = person.counts > 1e-6
    return np.asarray(person.squares - (person.sums[present].T / person.counts[present]) @ person.sums[present])


def _own_noise(prior: np.ndarray, person: Person, n_channels: int) -> np.ndarray:
    freedom = person.counts.sum() - np.sum(person.counts > 1e-6)
    if freedom < 1:
        return prior.astype(float)
    own = _scatter(person) / freedom
    own = ridged(toward(own, block_toeplitz(own, n_channels), _OWN_STATIONARITY), _OWN_SHRINKAGE)
    return toward(prior, own, freedom / (freedom + _PRIOR_TRIALS))


def _with_size_and_latency(spread: np.ndarray, wave: np.ndarray, n_channels: int) -> np.ndarray:
    shaped = wave.reshape(n_channels, -1)
    slope = np.gradient(shaped, axis=1).ravel() if shaped.shape[1] > 1 else np.zeros_like(wave)
    return np.asarray(spread + _SIZE_VARIANCE * np.outer(wave, wave) + _LATENCY_STEPS**2 * np.outer(slope, slope))


def _population(people: People, used: np.ndarray, targets: list[int]) -> Population:
    noise = ridged(people.noise(used, _STATIONARITY), _SHRINKAGE)
    means, spreads = [], []
    for label in targets:
        mean, error = people.mean_wave(used, label)
        means.append(posterior_wave(mean, wave_moments(mean[None], people.n_channels), _DENOISING * error * noise))
        spreads.append(_spread(*people.waves(used, label), mean, noise, people.n_channels))
    spread = np.mean(spreads, axis=0)
    spread += _UNFORESEEN * np.trace(solve(noise, spread)) / len(noise) * noise
    return Population(noise, np.array(means), spread, np.array(1.0))


def _spread(waves: np.ndarray, errors: np.ndarray, mean: np.ndarray, noise: np.ndarray, n_channels: int) -> np.ndarray:
    """How people's waves differ, beyond their sampling errors. With one person, others may differ by as much again."""
    moments = wave_moments(waves, n_channels, _WAVE_STATIONARITY)
    deviations = (waves - mean).T @ (waves - mean)
    if len(waves) == 1 or not deviations.any():
        return moments
    seen = np.trace(deviations) / (len(waves) - 1)
    size = max(seen - errors.mean() * np.trace(noise), _LEAST_SPREAD * seen)
    return size * toward(moments / np.trace(moments), deviations / np.trace(deviations), _SEEN_DEVIATIONS)


def _scores_as_new_people(people: People, targets: list[int]) -> Iterator[np.ndarray]:
    """Each looseness's AUROC on a training person's second half, after learning from some of their first."""
    members = np.eye(people.counts.shape[1])
    for group in np.unique(people.group_of) if people.are_apart else ():
        used = people.without(group)
        prior = _population(people, used, targets)
        for index in np.flatnonzero(~used)[:_MOST_TRIED_PEOPLE]:
            first, second = np.array_split(people.rows[index], 2)
            for count in {min(count, len(first)) for count in _TRIED_COUNTS}:
                person = Person.of(people.flat[first[:count]], members[people.labels[first[:count]]])
                noise = _own_noise(prior.noise, person, people.n_channels)
                for wave, label in zip(prior.waves, targets, strict=True):
                    positive = people.labels[second] == label
                    if person.knows(label) and 0 < positive.sum() < len(second):
                        own, error = difference(person.counts, person.sums, label)
                        spread = _with_size_and_latency(prior.spread, wave, people.n_channels)
                        waves = [wave + posterior_wave(own - wave, k * spread, error * noise) for k in _LOOSENESSES]
                        yield aurocs(positive, people.flat[second] @ solve(noise, np.transpose(waves)))
