"""How far a run is, and how long it will still take."""

import contextlib
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import pandas as pd
from rich.progress import MofNCompleteColumn, ProgressColumn, Task, TimeElapsedColumn
from rich.text import Text

from erp_lightning.console import console, progress
from erp_lightning.errors import counted, listing
from erp_lightning.runs.run import RunOfModel
from erp_lightning.training.execution.placement import Places
from erp_lightning.training.job import Job

_LONG_RUN = 3600  # seconds
_FIRST_LOOK = (
    "This run may take over an hour. For a quicker first look, stop it with Ctrl-C and add `--config first_look`. "
    "Finished jobs are kept."
)


class TimeLeft(ProgressColumn):
    """Estimates from the finished jobs of each kind. A kind that has none yet is guessed from its relative cost.

    Without `places`, a queue decides when jobs start, so only a least time is known.
    """

    def __init__(self, jobs: Sequence[Job], places: Places | None) -> None:
        super().__init__()
        examples = {job.kind: job for job in jobs}
        self._costs = {kind: job.cost for kind, job in examples.items()}
        self._at_once = {kind: len(places.slots_for(job)) if places else len(jobs) for kind, job in examples.items()}
        self._queued = places is None
        self._left = Counter(job.kind for job in jobs)
        self._seconds: dict[str, list[float]] = defaultdict(list)
        self._usual: dict[str, float] = {}
        self._last_end = time.monotonic()

    def record(self, job: Job, seconds: float | None) -> None:
        self._left[job.kind] -= 1
        self._last_end = time.monotonic()
        if seconds is not None:
            self._seconds[job.kind].append(seconds)
            self._usual = self._usual | {job.kind: statistics.mean(self._seconds[job.kind])}  # a thread draws the bar

    def expected(self) -> float | None:
        """The seconds from the end of the latest job to that of the run, once a job has been timed."""
        usual, left = self._usual, +self._left
        if not usual or not left:
            return None
        rate = min(seconds / self._costs[kind] for kind, seconds in usual.items())
        each = {kind: usual.get(kind, rate * self._costs[kind]) for kind in left}
        shared = sum(each[kind] * count / self._at_once[kind] for kind, count in left.items())
        return max(shared, *each.values())

    def __str__(self) -> str:
        expected = self.expected()
        if expected is None:
            return "time left is known after the first job"
        seconds = expected - (time.monotonic() - self._last_end)
        if seconds < 0:
            return "taking longer than expected"
        if untimed := [kind for kind in +self._left if kind not in self._usual]:
            return f"perhaps {duration(seconds)} left ({listing(untimed, 2)} not timed yet)"
        return f"{'at least' if self._queued else 'about'} {duration(seconds)} left"

    def render(self, task: Task) -> Text:
        return Text(str(self))


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@contextlib.contextmanager
def job_progress(
    jobs: Sequence[Job], places: Places | None, offer_first_look: Callable[[], bool]
) -> Iterator[Callable[[Job, float | None], None]]:
    """Yield a function to call with each job that ends and its seconds, or None if it failed.

    A terminal gets a bar, and a log file a line for each job.
    """
    left, start, is_long = TimeLeft(jobs, places), time.monotonic(), False
    with progress(MofNCompleteColumn(), TimeElapsedColumn(), left) as bar:
        task = bar.add_task("Training", total=len(jobs))

        def advance(job: Job, seconds: float | None) -> None:
            nonlocal is_long
            left.record(job, seconds)
            bar.advance(task)
            if bar.disable:
                took = "failed" if seconds is None else duration(seconds)
                rest = "" if bar.finished else f"; {left}"
                console.print(f"[{bar.tasks[0].completed:.0f}/{len(jobs)}] {job}: {took}{rest}")
            expected = left.expected()
            if not is_long and expected and time.monotonic() - start + expected > _LONG_RUN:
                is_long = True
                if offer_first_look():
                    console.print(_FIRST_LOOK)

        yield advance


def show_row(folder: Path, model: str) -> None:
    """Print one model's row of the summary, from its own jobs and its members' alone."""
    run = RunOfModel(folder, model)
    row = run.summary.iloc[0]
    scores = [f"{title} {row[metric]:.3f}" for metric, title in run.metrics.items() if pd.notna(row[metric])]
    note = f" ({row['note']})" if row.get("note") else ""
    if scores:
        console.print(f"{model} has finished: {', '.join(scores)} over {counted(row['n_subjects'], 'subject')}{note}.")
