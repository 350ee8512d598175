"""What a report is made of."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from erp_lightning.analysis.signals import Signals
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


Block = str | Plot | Table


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
    def unit(self) -> str:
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
