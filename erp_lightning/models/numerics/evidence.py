"""From the responses of matched filters, at each shift in time, to the terms of a logit."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

_WIDTHS = np.geomspace(0.004, 0.064, 9)  # the spreads of latency that are tried, in seconds
# The standard deviations of the priors, each on a logarithmic scale.
_GAIN_PRIOR = 0.3
_WIDTH_PRIOR = 0.5
_SHARPNESS_PRIOR = 0.5
_OVERALL_PRECISION = 0.1
_LARGEST_LOG = 5


class Weighing(NamedTuple):
    """How each prototype's evidence counts."""

    gains: Tensor  # (prototype,)
    widths: Tensor  # (prototype,): the usual spread of its latency, in seconds
    sharpness: Tensor  # of the soft maximum over shifts
    bias: Tensor  # (output,)


def terms(evidence: Tensor, shifts: Tensor, weighing: Weighing) -> Tensor:
    """What each prototype adds to the logit: a soft maximum of its evidence over the shifts.

    From log likelihood ratios (trial, prototype, shift) at `shifts` in seconds, to (trial, prototype).
    """
    joint = weighing.sharpness * evidence + _log_prior(shifts, weighing.widths)
    return weighing.gains * joint.logsumexp(dim=2) / weighing.sharpness


def likeliest_widths(evidence: Tensor, shifts: Tensor, present: Tensor) -> Tensor:
    """For each prototype, the spread of latencies under which the trials that hold it are likeliest.

    `evidence` is (trial, prototype, shift), and `present` a mask (trial, prototype).
    """
    widths = torch.tensor(_WIDTHS, dtype=evidence.dtype).to(evidence.device)
    likelihoods = [((evidence + prior).logsumexp(dim=2) * present).sum(dim=0) for prior in _log_prior(shifts, widths)]
    return widths[torch.stack(likelihoods).argmax(dim=0)]


def fit_weighing(evidence: Tensor, shifts: Tensor, owners: Tensor, labels: Tensor, fine_tune: bool) -> Weighing:
    """Fit the few numbers by class-balanced cross-entropy, under priors that hold them near the likelihood's own.

    `evidence` is (trial, prototype, shift), and `owners` (prototype, output) is 1 where a prototype adds to an output.
    Without `fine_tune`, only the bias and one gain for all prototypes are fitted.
    """
    (n_prototypes, n_outputs), counts = owners.shape, labels.bincount().float()
    n_fixed = len(counts) - n_outputs  # with two classes, the first one's logit is 0
    likeliest = likeliest_widths(evidence, shifts, labels[:, None] == n_fixed + owners.argmax(dim=1))
    effective_trials = len(counts) ** 2 / (1 / counts).sum()
    overall = evidence.new_zeros(1, requires_grad=True)
    bias = evidence.new_zeros(n_outputs, requires_grad=True)
    deviations = evidence.new_zeros(2 * n_prototypes + 2, requires_grad=fine_tune)
    fitted = [overall, bias, deviations] if fine_tune else [overall, bias]
    optimizer = torch.optim.LBFGS(fitted, max_iter=40, line_search_fn="strong_wolfe")

    def loss() -> Tensor:
        optimizer.zero_grad()
        outputs = terms(evidence, shifts, _weighing(overall, deviations, likeliest, bias)) @ owners + bias
        total = nn.functional.cross_entropy(nn.functional.pad(outputs, (n_fixed, 0)), labels, 1 / counts)
        total = total + (deviations.square().sum() + _OVERALL_PRECISION * overall.square().sum()) / 2 / effective_trials
        total.backward()
        return total

    optimizer.step(loss)
    return _weighing(overall.detach(), deviations.detach(), likeliest, bias.detach())


def _weighing(overall: Tensor, deviations: Tensor, likeliest: Tensor, bias: Tensor) -> Weighing:
    """`deviations` are in standard deviations of their priors."""
    gains, widths, all_widths, sharpness = deviations.split([len(likeliest), len(likeliest), 1, 1])
    return Weighing(
        gains=(overall + _GAIN_PRIOR * gains).exp(),
        widths=likeliest * (all_widths + _WIDTH_PRIOR * widths).clamp(-_LARGEST_LOG, _LARGEST_LOG).exp(),
        sharpness=(_SHARPNESS_PRIOR * sharpness[0]).clamp(-_LARGEST_LOG, _LARGEST_LOG).exp(),
        bias=bias,
    )


def _log_prior(shifts: Tensor, widths: Tensor) -> Tensor:
    """A normal distribution over the shifts for each width: (width, shift)."""
    return (-0.5 * (shifts / widths[:, None]) ** 2).log_softmax(dim=1)
