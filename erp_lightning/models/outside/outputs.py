"""Finding the scores in what an outside module returns, and telling probabilities from logits."""

from typing import Any

from torch import Tensor

_LEAST_PROBABILITY = 1e-7
# How autograd's names begin for the steps that only pick, move or average values.
_KEEP_THE_SCALE = (
    *("View", "Reshape", "UnsafeView", "Squeeze", "Unsqueeze", "Permute", "Transpose", "TBackward"),
    *("Select", "Slice", "Index", "Unbind", "Split", "Clone", "ToCopy", "Alias", "Mean"),
)


def possible_scores(returned: Any, n_trials: int, widths: tuple[int, ...]) -> list[Tensor]:
    """The returned tensors that have a row for each trial and one of these numbers of columns.

    Scores over time count only if there are no others, since a map of features has that shape too.
    """
    outputs = returned if isinstance(returned, tuple | list) else [returned]
    fitting = [
        output
        for output in outputs
        if isinstance(output, Tensor) and output.shape[:1] == (n_trials,) and _width(output) in widths
    ]
    return [output for output in fitting if output.ndim <= 2] or fitting


def described(returned: Any) -> str:
    """What a module returned, for an error."""
    if isinstance(returned, tuple | list):
        return " and ".join(map(described, returned)) or "nothing"
    return f"the shape {tuple(returned.shape)}" if isinstance(returned, Tensor) else f"a {type(returned).__name__}"


def are_probabilities(scores: Tensor) -> bool:
    """A whole softmax shows in the values. Small logits look like a sigmoid's, so that is looked for in the graph."""
    if _width(scores) > 1 and scores.min() >= 0 and (scores.sum(dim=1) - 1).abs().max() < 1e-4:
        return True
    step = scores.grad_fn
    while step is not None and step.name().startswith(_KEEP_THE_SCALE):
        step = step.next_functions[0][0]
    return step is not None and step.name().startswith(("Sigmoid", "Softmax"))


def as_logits(probabilities: Tensor) -> Tensor:
    shares = probabilities.float().clamp(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    return shares.log() - (1 - shares).log() if _width(shares) == 1 else shares.log()


def _width(scores: Tensor) -> int:
    return scores.shape[1] if scores.ndim > 1 else 1
