"""The order of jobs: cheap ones first, and each after those that it builds on."""

from collections.abc import Callable, Iterator, Sequence

from erp_lightning.training.job import Job


class Schedule:
    """Hands out each job once its members have ended. Members that are not among the jobs count as finished."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        kinds = list(dict.fromkeys(job.kind for job in jobs))
        self.waiting = sorted(jobs, key=lambda job: (job.cost, kinds.index(job.kind)))
        self._open = {job.folder for job in jobs}

    def take(self, suits: Callable[[Job], bool] = lambda _: True) -> Job | None:
        """The first job that can start now, among those that suit the caller."""
        for job in self.waiting:
            if suits(job) and not any(member.folder in self._open for member in _builds_on(job)):
                self.waiting.remove(job)
                return job
        return None

    def end(self, job: Job) -> None:
        self._open.remove(job.folder)


def stages(jobs: Sequence[Job]) -> Iterator[list[Job]]:
    """The jobs by depth: those of a stage can all run at once, when the stage before has ended."""
    schedule = Schedule(jobs)
    while stage := list(iter(schedule.take, None)):
        yield stage
        for job in stage:
            schedule.end(job)


def _builds_on(job: Job) -> Iterator[Job]:
    for member in job.members:
        yield member
        yield from _builds_on(member)
