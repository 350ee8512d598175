"""Training a network a little further on one person's trials, held near where it started."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

_LEARNING_RATE = 2e-3
_BATCH = 64
_PASSES = 15
_FEWEST_STEPS, _MOST_STEPS = 20, 150
_PRIOR_WIDTH = 0.2  # the standard deviation of a weight about its start


def fine_tune(
    parameters: Sequence[nn.Parameter], loss: Callable[[Tensor], Tensor], n_trials: int, trust: float
) -> None:
    """Lower the mean `loss` of batches of row numbers, and then keep the share `trust` of the change.

    The pull toward the start weighs as a prior does, so it matters less the more trials there are.
    """
    starts = [weights.detach().clone() for weights in parameters]
    n_steps = int(np.clip(math.ceil(_PASSES * n_trials / _BATCH), _FEWEST_STEPS, _MOST_STEPS))
    optimizer = torch.optim.Adam(parameters, _LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, n_steps)
    for _ in range(n_steps):
        optimizer.zero_grad()
        distance = sum((weights - start).square().sum() for weights, start in zip(parameters, starts, strict=True))
        (loss(torch.randperm(n_trials)[:_BATCH]) + distance / (2 * _PRIOR_WIDTH**2 * n_trials)).backward()
        optimizer.step()
        schedule.step()
    optimizer.zero_grad()
    with torch.no_grad():
        for weights, start in zip(parameters, starts, strict=True):
            weights.copy_(start.lerp(weights, trust) if weights.isfinite().all() else start)
