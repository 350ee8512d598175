"""How probable each option is, given the scores of its flashes.

A score is noise, plus a separation δ if its flash shows the attended option. Epochs overlap, so the noise of
neighbouring flashes is correlated, and a target raises its neighbours' scores by that same pattern. Each code also has
an offset of its own within a selection, as when a bright row distracts. Nothing here needs a label: the noise comes
from the person's own scores, and δ is averaged over what their earlier selections allow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from erp_lightning.models.numerics.covariance import solve

_SEPARATIONS = np.geomspace(0.08, 5, 30)  # the values of δ, in standard deviations of the noise
_USUAL_SEPARATION, _BETWEEN_PEOPLE = 0.9, 0.7  # the median of δ, and the spread of its logarithm
_BETWEEN_SELECTIONS = 0.2  # the same spread within one person
_FORGETTING = 0.93  # what a selection counts, relative to the next
_NOT_ATTENDING = 0.1  # the prior probability, set high so that chance seldom looks like a choice
_CODE_OFFSET = 0.04  # its standard deviation
_SELECTION_OFFSET = 10.0  # so large that a selection's mean score says nothing
_CLIP = 4.0  # standard deviations
_LAGS = 16  # flashes
_FLASHES_FOR_CORRELATION = 60  # with so many, the measured correlations count half
_FLASHES_FOR_SPREAD = 12  # what the spread of all scores, targets included, counts as


class Flashes(NamedTuple):
    """One selection, in the order of time."""

    codes: np.ndarray
    """Each flash's place among the layout's codes."""
    scores: np.ndarray


class Noise(NamedTuple):
    centre: float
    limit: float
    spread: float
    correlations: np.ndarray
    """Between flashes that are 1, 2, ... apart."""

    def clipped(self, scores: np.ndarray) -> np.ndarray:
        """So that one artefact cannot decide a choice."""
        return self.limit * np.tanh((scores - self.centre) / self.limit)


def noise_of(selections: Sequence[Flashes]) -> Noise:
    """The spread of the scores about their code's mean, which holds no signal, and their correlation over time."""
    scores = np.concatenate([selection.scores for selection in selections])
    centre = float(np.median(scores))
    limit = _CLIP * max(float(np.mean(np.abs(scores - centre))) * np.sqrt(np.pi / 2), 1e-9)
    noise = Noise(centre, limit, 1.0, np.zeros(_LAGS))
    products, residual, freedom = np.zeros(_LAGS + 1), 0.0, 0
    for codes, own in selections:
        values = noise.clipped(own) - noise.clipped(own).mean()
        products += np.correlate(np.pad(values, (0, _LAGS)), values)
        counts = np.bincount(codes)
        residual += np.sum((values - (np.bincount(codes, values) / counts.clip(1))[codes]) ** 2)
        freedom += len(codes) - int(np.count_nonzero(counts))
    if products[0] <= 0:
        return noise
    total = products[0] / max(1, len(scores) - len(selections))
    variance = (residual + _FLASHES_FOR_SPREAD * total) / (freedom + _FLASHES_FOR_SPREAD)
    taper = 1 - np.arange(1, _LAGS + 1) / (_LAGS + 1)  # keeps the correlations those of a possible signal
    certainty = len(scores) / (len(scores) + _FLASHES_FOR_CORRELATION)
    return noise._replace(spread=np.sqrt(variance), correlations=certainty * taper * products[1:] / products[0])


def log_likelihoods(flashes: Flashes, noise: Noise, membership: np.ndarray) -> np.ndarray:
    """Of each (separation, option), relative to not attending. `membership` says what is shown: (code, option)."""
    shown = np.eye(len(membership))[flashes.codes]  # (flash, code)
    counts, sums = shown.sum(axis=0), shown.T @ noise.clipped(flashes.scores) / noise.spread
    together = np.diag(counts)  # the covariance of the codes' sums, and what a target of one adds to another's
    for lag, correlation in enumerate(noise.correlations, 1):
        pairs = shown[lag:].T @ shown[: max(0, len(shown) - lag)]
        together += correlation * (pairs + pairs.T)
    offsets = np.diag((_CODE_OFFSET * counts) ** 2 + (counts == 0)) + _SELECTION_OFFSET**2 * np.outer(counts, counts)
    expected = together @ membership
    weights = solve(together + offsets, expected)
    return np.outer(_SEPARATIONS, sums @ weights) - np.outer(_SEPARATIONS**2, np.sum(expected * weights, axis=0)) / 2


def separations_after(past: Sequence[Flashes], membership: np.ndarray) -> np.ndarray:
    """The probability of each separation in the next selection, after these."""
    logs = np.log(_SEPARATIONS)
    varying = softmax(-(((logs - logs[:, None]) / _BETWEEN_SELECTIONS) ** 2) / 2, axis=1)  # (person's, selection's)
    log_belief = -(((logs - np.log(_USUAL_SEPARATION)) / _BETWEEN_PEOPLE) ** 2) / 2
    if past:
        noise = noise_of(past)
        for age, flashes in enumerate(reversed(past)):
            any_option = logsumexp(log_likelihoods(flashes, noise, membership), axis=1, b=1 / membership.shape[1])
            attending = logsumexp(any_option + np.log1p(-_NOT_ATTENDING), axis=1, b=varying)
            log_belief += _FORGETTING**age * np.logaddexp(attending, np.log(_NOT_ATTENDING))
    return np.asarray(softmax(log_belief) @ varying)


def attended(
    flashes: Flashes, noise: Noise, membership: np.ndarray, separations: np.ndarray, prior: np.ndarray
) -> np.ndarray:
    """The probability that the person attends to each option. What is missing from 1 is that of attending to none."""
    evidence = logsumexp(log_likelihoods(flashes, noise, membership), axis=0, b=separations[:, None])
    with np.errstate(divide="ignore"):
        joint = np.append(evidence + np.log(prior * (1 - _NOT_ATTENDING)), np.log(_NOT_ATTENDING))
    return np.asarray(softmax(joint)[:-1])
