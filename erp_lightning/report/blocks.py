"""What a report is made of."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ParamSpec

import pandas as pd
from matplotlib.figure import Figure

from erp_lightning.analysis.erp import ALIGNED_UNIT
from erp_lightning.analysis.signals import Signals
from erp_lightning.errors import InputError, log
from erp_lightning.runs.run import Explained, Run

MOST_UNFOLDED_ROWS = 12


@dataclass(frozen=True, eq=False)
class Plot:
    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    cells: pd.DataFrame
    caption: str
    folded: bool = False
    """Whether a reader must click to see it."""


@dataclass(frozen=True, eq=False)
class Missing:
    """The line that stands for something that could not be made."""

    text: str


Block = str | Plot | Table | Missing
_Arguments = ParamSpec("_Arguments")


def missing(what: str, error: Exception) -> Missing:
    """Say what failed and why, on the page and in the log. A damaged run stays an error, since it has a remedy."""
    if isinstance(error, InputError):
        raise error
    cause = str(error).strip().partition("\n")[0]
    text = f"The report lacks {what}, which could not be made ({type(error).__name__}: {cause}). No score is affected."
    log.warning("%s", text)
    return Missing(text)


def figure_of(what: str) -> Callable[[Callable[_Arguments, Plot]], Callable[_Arguments, Plot | Missing]]:
    """Mark a function that draws one figure, so that its failure costs only that figure."""

    def guard(draw: Callable[_Arguments, Plot]) -> Callable[_Arguments, Plot | Missing]:
        @functools.wraps(draw)
        def guarded(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Plot | Missing:
            try:
                return draw(*args, **kwargs)
            except Exception as error:
                return missing(f"the figure of {what}", error)

        return guarded

    return guard


@dataclass(frozen=True, eq=False)
class Context:
    """A run, and how to show it."""

    run: Run
    styles: Mapping[str, dict[str, Any]]
    """Each model's colour, marker and dashes."""
    slow: bool = False
    signed_cam: bool = False
    _explained: dict[str, dict[str, list[Explained]]] = field(default_factory=dict)

    @cached_property
    def signals(self) -> Signals:
        return Signals.of(self.run)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The main metric: (subject, model)."""
        return self.run.by_subject(next(iter(self.run.metrics)))

    @property
    def metric(self) -> str:
        return next(iter(self.run.metrics.values()))

    @property
    def aligned(self) -> bool:
        readings = self.run.manifest["data"]["readings"]
        return any(reading["preprocessing"]["align"] not in ("none", None) for reading in readings)

    @property
    def unit(self) -> str:
        if self.aligned:
            return ALIGNED_UNIT
        return "arbitrary units" if self.run.simulated else self.run.manifest["data"]["unit"]

    def colour(self, model: str) -> str:
        return str(self.styles[model]["color"])

    def explained(self, kind: str) -> dict[str, list[Explained]]:
        """The models that offer this kind of explanation, each with its jobs."""
        if kind not in self._explained:
            found = {name: self.run.explanations(name, kind) for name in self.run.seeds}
            self._explained[kind] = {name: jobs for name, jobs in found.items() if jobs}
        return self._explained[kind]


def number(value: float, digits: int = 3) -> str:
    return "n/a" if pd.isna(value) else f"{value:z.{digits}f}"


def with_interval(values: Sequence[float]) -> str:
    mean, low, high = values
    return number(mean) + ("" if pd.isna(low) else f" [{number(low)}, {number(high)}]")


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else number(p)
