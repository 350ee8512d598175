"""The object that makes a choice."""

from collections import deque
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from erp_lightning.data.speller import Layout
from erp_lightning.errors import listing, require, unknown
from erp_lightning.spelling.posterior import Flashes, attended, noise_of, separations_after
from erp_lightning.spelling.settings import check_stopping

Prior = Mapping[str, float] | Callable[[str], Mapping[str, float]]

_REMEMBERED = 30  # selections


class Choice(NamedTuple):
    """The end of one selection.

    Args:
        chosen: The most probable option.
        confidence: The probability that the person meant it.
        repetitions: How many repetitions it took.
        n_flashes: How many flashes' scores it rests on.
    """

    chosen: str
    confidence: float
    repetitions: int
    n_flashes: int


class Selector:
    """Takes the score of each flash from any classifier, keeps a posterior over the options, and says when to stop.

    Use one for each person, since it learns from their scores how well they are decoded.

    Args:
        layout: The options, and which of them each flash shows.
        confidence: Stop after the repetition at which an option is this probable. None always takes `max_repetitions`.
        max_repetitions: Choose after this many repetitions at the latest.
        prior: A weight for each option; or a function from the text so far to such weights, as a language model is.

    Attributes:
        text: The options that have been chosen, joined.

    Raises:
        InputError: If a setting is out of its range, or the prior does not fit the options.
    """

    _repetition: int
    _unweighed: int

    def __init__(
        self, layout: Layout, confidence: float | None = 0.95, max_repetitions: int = 15, prior: Prior | None = None
    ) -> None:
        check_stopping(confidence, max_repetitions)
        self.layout, self.text = layout, ""
        self._confidence, self._max_repetitions, self._prior = confidence, max_repetitions, prior
        self._membership = layout.membership().astype(float)
        self._past: deque[Flashes] = deque(maxlen=_REMEMBERED)
        self._begin()

    @property
    def stopped(self) -> bool:
        """Whether this selection has its choice. Further flashes are ignored until `end`."""
        return self._choice is not None

    @property
    def posterior(self) -> dict[str, float]:
        """Each option's probability, as of the last whole repetition. Not attending counts equally for all."""
        shares = self._attended + (1 - self._attended.sum()) / len(self._attended)
        return dict(zip(self.layout.options, shares.tolist(), strict=True))

    def add(self, flash: int, score: Any, repetition: int | None = None) -> Choice | None:
        """Count one flash, in the order of time.

        Args:
            flash: The flash's code.
            score: A classifier's score, which is higher for a target, or a `Decision` that holds one.
            repetition: The repetition that it belongs to, from 1. By default a repetition ends after as many flashes as
                the layout has codes, so give it if some flashes get no score.

        Returns:
            The choice, at the moment when flashing should stop. Otherwise None.

        Raises:
            InputError: If the layout has no such code, or the score is not finite.
        """
        if flash not in self.layout.codes:
            raise unknown("flash", flash, self.layout.codes, "the layout")
        score = float(getattr(score, "score", score))
        require(np.isfinite(score), f"The score of flash {flash} is {score}.")
        if self.stopped:
            return None
        repetition = repetition or len(self._codes) // len(self.layout.codes) + 1
        if repetition > self._repetition and self._unweighed and self._weigh():  # the last one lacked a flash
            return self._choice
        if repetition > self._max_repetitions:
            return self._choose() if self._codes else None
        self._repetition = max(repetition, self._repetition)
        self._codes.append(self.layout.codes.index(flash))
        self._scores.append(score)
        self._unweighed += 1
        return self._weigh() if self._unweighed == len(self.layout.codes) else None

    def end(self) -> Choice | None:
        """End this selection, and begin the next.

        Returns:
            The choice, if the selection had flashes but had not stopped yet. Otherwise None.
        """
        choice = None
        if self._codes and not self.stopped:
            choice = self._weigh() or self._choose()
        if self._codes:
            self._past.append(self._flashes)
        self._begin()
        return choice

    def label_anew(self, selections: Sequence[Flashes]) -> list[np.ndarray]:
        """Replace the past selections by these, which a better model has scored.

        Args:
            selections: For each one, its flashes' places among the layout's codes, and their scores.

        Returns:
            For each selection, each flash's probability of having been a target. No prior enters it.
        """
        self._past = deque(selections, maxlen=_REMEMBERED)
        self._separations = separations_after(self._past, self._membership)
        noise, membership = noise_of(selections), self._membership
        equal = np.full(membership.shape[1], 1 / membership.shape[1])
        return [
            (membership @ attended(flashes, noise, membership, self._separations, equal))[flashes.codes].clip(0, 1)
            for flashes in selections
        ]

    @property
    def _flashes(self) -> Flashes:
        return Flashes(np.array(self._codes), np.array(self._scores))

    def _begin(self) -> None:
        self._codes: list[int] = []
        self._scores: list[float] = []
        self._repetition = 0
        self._unweighed = 0
        self._choice: Choice | None = None
        self._separations = separations_after(self._past, self._membership)
        self._attended = self._weights = self._prior_weights()

    def _weigh(self) -> Choice | None:
        """Bring the posterior up to date, and choose if it is time."""
        flashes, self._unweighed = self._flashes, 0
        noise = noise_of([*self._past, flashes])
        self._attended = attended(flashes, noise, self._membership, self._separations, self._weights)
        is_sure = self._confidence is not None and max(self.posterior.values()) >= self._confidence
        return self._choose() if is_sure or self._repetition >= self._max_repetitions else None

    def _choose(self) -> Choice:
        chosen = self.layout.options[int(self._attended.argmax())]
        self._choice = Choice(chosen, self.posterior[chosen], self._repetition, len(self._codes))
        self.text += chosen
        return self._choice

    def _prior_weights(self) -> np.ndarray:
        options = self.layout.options
        given = self._prior(self.text) if callable(self._prior) else self._prior
        require(
            given is None or (hasattr(given, "items") and all(isinstance(value, Real) for _, value in given.items())),
            "A prior must give each option a number, as in {A: 8, B: 1.5}.",
        )
        named = dict.fromkeys(options, 1.0) if given is None else {str(key): value for key, value in given.items()}
        strangers, missing = named.keys() - set(options), [option for option in options if option not in named]
        require(not strangers, f"The prior names {listing(sorted(strangers))}, which the layout lacks.")
        require(not missing, f"The prior lacks a weight for {listing(missing)}. Write 0 for one that cannot be chosen.")
        weights = np.array([named[option] for option in options], dtype=float)
        require(weights.min() >= 0 and 0 < weights.sum() < np.inf, "A prior needs weights of 0 or more, not all 0.")
        return np.asarray(weights / weights.sum())
