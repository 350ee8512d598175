"""Decoding a signal as it arrives."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike

from erp_lightning.data.names import match_events, natural_order
from erp_lightning.data.recording import is_event, marks_bad
from erp_lightning.deploy.epocher import Epocher, Marker
from erp_lightning.deploy.intake import Intake
from erp_lightning.errors import log, require, unknown
from erp_lightning.models.core.classifier import Classifier, class_scores

_PROBE_TRIALS = 4
_ROUNDING = 1e-3  # of a logit
_MOST_NAMES = 1000  # of events, kept for a message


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
    require(columns, f"{name} has no explanation of single trials.")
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


class Session:
    """Takes chunks of signal and events in any order, and returns each decision as soon as its epoch is whole.

    `Decoder.start` makes one.
    """

    def __init__(
        self,
        model: Classifier,
        intake: Intake,
        epocher: Epocher,
        trained: Collection[str],
        wanted: Collection[str],
        explain: bool,
    ) -> None:
        check_model(model, explain)
        self._model, self._intake, self._epocher, self._explain = model, intake, epocher, explain
        self._trained, self._wanted = trained, wanted
        self._heard: set[str] = set()

    @property
    def skipped(self) -> Counter[str]:
        """How many events got no decision, by reason."""
        return self._epocher.skipped

    @property
    def seconds(self) -> float:
        """How many seconds of signal have been pushed."""
        return self._epocher.seconds

    def push(self, chunk: ArrayLike) -> list[Decision]:
        """Add the next samples of the signal.

        Args:
            chunk: Any number of samples, (channel, sample), with the channels and unit that the session started with.

        Returns:
            The decisions for the events whose epochs are now whole, in time order.

        Raises:
            InputError: If the chunk has another shape.
        """
        return self._decisions(self._epocher.push(self._intake(np.asarray(chunk))))

    def mark(self, event: str, onset: float, duration: float = 0.0) -> list[Decision]:
        """Add an event. It may come before its samples, or up to 30 seconds after its epoch's end.

        Args:
            event: The event's name, which its decision carries. As in a file, a name such as `BAD_movement` marks a
                bad span instead, unless it is one of the decoder's own events.
            onset: Its time, in seconds of signal after the first sample.
            duration: The length of a bad span in seconds. No epoch that overlaps it is scored from then on.

        Returns:
            Its decision if its epoch is already whole and usable, and otherwise an empty list.

        Raises:
            InputError: If the onset is not finite.
        """
        require(np.isfinite(onset), f"The onset of {event!r} is {onset}.")
        event = str(event)
        if len(self._heard) < _MOST_NAMES:
            self._heard.add(event)
        of_a_class, is_named = _among(event, self._trained), _among(event, self._wanted)
        if not (is_event(event) or of_a_class or is_named):
            self._epocher.mark_bad(onset, duration if marks_bad(event) else 0)
            return []
        return self._decisions(
            self._epocher.mark(Marker(float(onset), event, of_a_class, is_named or not self._wanted))
        )

    def gap(self) -> None:
        """Say that samples were lost before the next chunk. The filter starts anew, and no epoch spans the gap."""
        self._epocher.gap()

    def close(self) -> None:
        """End the signal, and count in `skipped` the events whose epochs will now never be whole."""
        self._intake.check()
        self._epocher.close()
        heard = sorted(self._heard, key=natural_order)
        for name in self._wanted:
            if not match_events(name, self._heard):
                log.warning("%s", unknown("event", name, heard, "the session"))

    def _decisions(self, epochs: Iterable[tuple[Marker, np.ndarray]]) -> list[Decision]:
        return [decide(self._model, marker, epoch, self._explain) for marker, epoch in epochs]


def _among(event: str, names: Collection[str]) -> bool:
    return any(match_events(name, [event]) for name in names)
