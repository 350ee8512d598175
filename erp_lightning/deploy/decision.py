"""From one epoch to a decision."""

from typing import Any, NamedTuple

import numpy as np
import torch

from erp_lightning.deploy.epocher import Marker
from erp_lightning.errors import require
from erp_lightning.models.core.classifier import Classifier, class_scores

_PROBE_TRIALS = 4
_ROUNDING = 1e-3  # of a logit


class Decision(NamedTuple):
    """What a decoder makes of one event.

    Args:
        onset: The event's time, in seconds of signal after the first sample.
        event: The event's name.
        probability: The probability of the positive class.
        score: The log odds of the positive class.
        decision: The name of the chosen class.
        details: Each class's probability if there are more than two, and the explanation if it was asked for.
    """

    onset: float
    event: str
    probability: float
    score: float
    decision: str
    details: dict[str, float]

    def row(self) -> dict[str, Any]:
        """Flatten the decision for a table.

        Returns:
            The fields by name, with the entries of `details` in place of that field.
        """
        fields = self._asdict()
        del fields["details"]
        return fields | self.details


def decide(model: Classifier, marker: Marker, epoch: np.ndarray, explain: bool) -> Decision:
    """The one way from an epoch (channel, sample) in µV to a decision, offline and live."""
    epochs, classes = torch.from_numpy(epoch[None]), model.info.classes
    values = class_scores(model.logits(epochs).numpy(), classes, model.priors)
    if explain:
        values |= model.explain_trials(epochs)
    numbers = {name: float(value[0]) for name, value in values.items()}
    probability, score, label = (numbers.pop(name) for name in ("probability", "score", "predicted"))
    return Decision(marker.onset, marker.event, probability, score, classes[int(label)], numbers)


def check_model(model: Classifier, explain: bool) -> None:
    """Refuse to explain a black box, and make the model's first call, which is the slow one."""
    blank = torch.zeros(1, model.info.n_channels, model.info.n_times)
    model.logits(blank)
    if explain:
        _check_explanation(model)


def _check_explanation(model: Classifier) -> None:
    """An edited `forward` can part from `explain_trials`, whose terms would then explain another model."""
    name, info = type(model).__name__, model.info
    noise = np.random.default_rng(0).normal(size=(_PROBE_TRIALS, info.n_channels, info.n_times))
    epochs = torch.from_numpy(info.mean + info.std * noise).float()
    columns = model.explain_trials(epochs)
    require(
        columns,
        f"{name} has no explanation of single trials. Leave out --explain, or export a model that has one, such as "
        "prototype_match.",
    )
    score = class_scores(model.logits(epochs).numpy(), info.classes)["score"]
    totals = {"": score} if info.n_classes == 2 else {f"{c}_": columns.get(f"{c}_logit") for c in info.classes}
    for prefix, total in totals.items():
        terms = [values for key, values in columns.items() if key.startswith(prefix) and key.endswith("_term")]
        is_ambiguous = sum(other.startswith(prefix) for other in totals) > 1
        if terms and total is not None and f"{prefix}bias" in columns and not is_ambiguous:
            require(
                np.allclose(sum(terms) + columns[f"{prefix}bias"], total, atol=_ROUNDING),
                f"The terms of {name} do not sum to its score. If you changed `forward`, change `explain_trials` too.",
            )
