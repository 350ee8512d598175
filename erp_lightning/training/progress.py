"""How far a run is, and how long it will still take."""

import contextlib
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence

from rich.progress import MofNCompleteColumn, ProgressColumn, Task, TimeElapsedColumn
from rich.text import Text

from erp_lightning.console import console, progress
from erp_lightning.training.job import Job


class TimeLeft(ProgressColumn):
    """Estimates from each model's own finished jobs, since a network takes far longer than a classical pipeline."""

    def __init__(self, jobs: Sequence[Job], workers: int) -> None:
        super().__init__()
        self._left = Counter(job.kind for job in jobs)
        self._seconds: dict[str, list[float]] = defaultdict(list)
        self._workers, self._start = workers, time.monotonic()

    def record(self, job: Job, seconds: float | None) -> None:
        self._left[job.kind] -= 1
        if seconds is not None:
            self._seconds[job.kind].append(seconds)

    def __str__(self) -> str:
        if not self._seconds:
            return "time left is known after the first job"
        usual = {name: statistics.mean(seconds) for name, seconds in list(self._seconds.items())}
        work = sum(count * usual.get(name, max(usual.values())) for name, count in self._left.items())
        under_way = (time.monotonic() - self._start) * self._workers - sum(map(sum, self._seconds.values()))
        seconds = max(work - under_way, work / 10) / max(1, min(self._workers, self._left.total()))
        untimed = (+self._left).keys() - usual.keys()
        return f"{'at least' if untimed else 'about'} {duration(seconds)} left"

    def render(self, task: Task) -> Text:
        return Text(str(self))


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


@contextlib.contextmanager
def job_progress(jobs: Sequence[Job], workers: int) -> Iterator[Callable[[Job, float | None], None]]:
    """Yield a function to call with each job that ends and its seconds, or None if it failed.

    A terminal gets a bar, and a log file a line for each job.
    """
    left = TimeLeft(jobs, workers)
    with progress(MofNCompleteColumn(), TimeElapsedColumn(), left) as bar:
        task = bar.add_task("Training", total=len(jobs))

        def advance(job: Job, seconds: float | None) -> None:
            left.record(job, seconds)
            bar.advance(task)
            if bar.disable:
                took = "failed" if seconds is None else duration(seconds)
                rest = "" if bar.finished else f"; {left}"
                console.print(f"[{bar.tasks[0].completed:.0f}/{len(jobs)}] {job}: {took}{rest}")

        yield advance
