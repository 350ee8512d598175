"""Running jobs: here, or side by side in worker processes."""

import contextlib
import functools
import gc
import signal
import socket
import sys
import time
import traceback
from collections.abc import Generator, Sequence
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

import torch

from erp_lightning.config.layers import Layer
from erp_lightning.errors import InputError
from erp_lightning.training.execution.placement import Places, n_ranks
from erp_lightning.training.execution.schedule import Schedule
from erp_lightning.training.execution.stopping import stopping_at_once
from erp_lightning.training.execution.worker import Worker
from erp_lightning.training.isolation import repeatable_kernels
from erp_lightning.training.job import Job

_LONG_JOB = 3  # seconds


class Failure(NamedTuple):
    cause: str
    details: str = ""


Outcomes = Generator[tuple[Job, Failure | None], None, None]


def attempt(job: Job, placement: Layer) -> Failure | None:
    """Run a job. Its failure is a result, so that the other jobs go on."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with stopping_at_once(), repeatable_kernels(on_gpu=placement["accelerator"] != "cpu"):
            job.run(placement)
    except SystemExit:  # Lightning's answer to Ctrl-C, after which it ignores the next, and to SIGTERM
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
    except torch.OutOfMemoryError:
        return Failure("The GPU ran out of memory. Try fewer --workers, or smaller batches.", traceback.format_exc())
    except Exception as error:
        cause = str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
        return Failure(" ".join(cause.split()), traceback.format_exc())
    return None


def run_locally(jobs: Sequence[Job], places: Places) -> Outcomes:
    """Yield each job as it ends. One job at a time on one device needs no other process."""
    schedule = Schedule(jobs)
    if min(places.at_once, len(jobs)) <= 1 and n_ranks(places.slots[0]) == 1:
        while job := schedule.take():
            start = time.monotonic()
            yield job, attempt(job, places.slots_for(job)[0])
            if time.monotonic() - start > _LONG_JOB:
                gc.collect()  # as a worker does; here it scans the libraries too, which only a long job repays
            schedule.end(job)
        return
    teams = [_Team(slot) for slot in places.slots]
    try:
        _start_jobs(schedule, teams, places)
        while busy := [team for team in teams if team.job]:
            wait([connection for team in busy for connection in team.connections], timeout=1)
            for team in busy:
                if outcome := team.outcome():
                    schedule.end(outcome[0])
                    _start_jobs(schedule, teams, places)
                    yield outcome
    finally:
        for team in teams:
            team.stop()


def _start_jobs(schedule: Schedule, teams: Sequence["_Team"], places: Places) -> None:
    """Give idle teams a job each, and end those that no job waits for, which frees their memory."""
    for team in [team for team in teams if not team.job]:
        suits = functools.partial(places.suits, slot=team.placement)
        has_room = len([other for other in teams if other.job]) < places.at_once
        if has_room and (job := schedule.take(suits)):
            team.start(job)
        elif team.is_running and not any(map(suits, schedule.waiting)):
            team.stop()


class _Team:
    """The processes behind one placement: a single worker, or the ranks of DDP. They start and stop together."""

    def __init__(self, placement: Layer) -> None:
        self.placement = placement
        self.job: Job | None = None
        self._workers: list[Worker] = []
        self._at_work: list[Worker] = []

    @property
    def connections(self) -> list[Connection]:
        return [worker.connection for worker in self._at_work]

    @property
    def is_running(self) -> bool:
        return bool(self._workers)

    def start(self, job: Job) -> None:
        self._workers = self._workers or [Worker(environment) for environment in _environments(self.placement)]
        self.job, self._at_work = job, list(self._workers)
        for worker in self._workers:
            with contextlib.suppress(ConnectionError):  # `outcome` finds that the process has ended
                worker.call(attempt, job, self.placement)

    def outcome(self) -> tuple[Job, Failure | None] | None:
        """The job with its failure, if any, once all ranks have finished it or one has failed."""
        failure = None
        for worker in [worker for worker in self._at_work if wait([worker.connection], timeout=0)]:
            self._at_work.remove(worker)
            failure = failure or _result_of(worker)
        if self.job is None or (self._at_work and not failure):
            return None
        if failure:  # the other ranks would wait for ever
            self.stop()
        job, self.job = self.job, None
        return job, failure

    def stop(self) -> None:
        while self._workers:
            self._workers.pop().stop()
        self._at_work = []


def _result_of(worker: Worker) -> Failure | None:
    try:
        return worker.result()
    except (EOFError, OSError):
        return Failure("Its process was ended, perhaps for lack of memory. Try fewer --workers.")


def _environments(placement: Layer) -> list[dict[str, str]]:
    """The environment variables of each rank, by which those of DDP find each other."""
    ranks = n_ranks(placement)
    if ranks == 1:
        return [{}]
    with socket.create_server(("127.0.0.1", 0)) as free:
        meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1]), "NODE_RANK": "0"}
    if sys.platform == "linux":
        meeting["GLOO_SOCKET_IFNAME"] = "lo"
    return [meeting | {"LOCAL_RANK": str(rank), "WORLD_SIZE": str(ranks)} for rank in range(ranks)]
