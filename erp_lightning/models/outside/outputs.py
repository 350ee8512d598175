"""Finding the scores in what an outside module returns, and turning them into logits."""

from typing import Any, Literal, NamedTuple

from torch import Tensor

from erp_lightning.errors import require

Kind = Literal["logits", "probabilities", "log_probability"]

_LEAST_PROBABILITY = 1e-7
# How autograd's names begin for the steps that only pick, move or average values.
_KEEP_THE_SCALE = (
    *("View", "Reshape", "UnsafeView", "Squeeze", "Unsqueeze", "Permute", "Transpose", "TBackward"),
    *("Select", "Slice", "Index", "Unbind", "Split", "Clone", "ToCopy", "Alias", "Mean"),
)


class Output(NamedTuple):
    """Which of the returned tensors holds the scores, and what they are."""

    place: int
    kind: Kind

    def logits(self, returned: Any) -> Tensor:
        scores: Tensor = _tensors(returned)[self.place]
        if self.kind == "logits":
            return scores
        shares = scores.float().exp() if self.kind == "log_probability" else scores.float()
        shares = shares.clamp(_LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
        return shares.log() - (1 - shares).log() if _width(shares) == 1 else shares.log()


def likeliest_outputs(returned: Any, n_trials: int, n_classes: int) -> list[Output]:
    """The returned tensors whose shape suits the scores best. They must have been computed with gradients.

    A column for each class beats a single one, which could be a loss. Scores over time come last, since a map of
    features has that shape too.
    """
    widths = (1, 2) if n_classes == 2 else (n_classes,)
    fitting = {
        place: tensor
        for place, tensor in enumerate(_tensors(returned))
        if isinstance(tensor, Tensor) and tensor.shape[:1] == (n_trials,) and _width(tensor) in widths
    }
    require(fitting, f"It returns {_described(returned)} for {n_trials} trials of {n_classes} classes")
    ranks = {place: (tensor.ndim > 2, _width(tensor) == 1) for place, tensor in fitting.items()}
    return [Output(place, _kind_of(fitting[place])) for place, rank in ranks.items() if rank == min(ranks.values())]


def _kind_of(scores: Tensor) -> Kind:
    """A whole softmax shows in the values. Small logits look like a sigmoid's, so that is looked for in the graph."""
    if _width(scores) > 1 and scores.min() >= 0 and (scores.sum(dim=1) - 1).abs().max() < 1e-4:
        return "probabilities"
    step = scores.grad_fn
    while step is not None and step.name().startswith(_KEEP_THE_SCALE):
        step = step.next_functions[0][0]
    last = "" if step is None else step.name()
    if last.startswith(("Sigmoid", "Softmax")):
        return "probabilities"
    # The log-probabilities of all classes are logits, but that of one class is not.
    return "log_probability" if last.startswith(("LogSigmoid", "LogSoftmax")) and _width(scores) == 1 else "logits"


def _tensors(returned: Any) -> list[Any]:
    return list(returned) if isinstance(returned, tuple | list) else [returned]


def _width(scores: Tensor) -> int:
    return scores.shape[1] if scores.ndim > 1 else 1


def _described(returned: Any) -> str:
    if isinstance(returned, tuple | list):
        return " and ".join(map(_described, returned)) or "nothing"
    return f"the shape {tuple(returned.shape)}" if isinstance(returned, Tensor) else f"a {type(returned).__name__}"
