"""Running jobs: here, or side by side in worker processes."""

import contextlib
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import NamedTuple

import torch
from joblib.externals.loky import ProcessPoolExecutor

from erp_lightning.config.layers import Layer
from erp_lightning.errors import InputError
from erp_lightning.training.execution.placement import n_ranks
from erp_lightning.training.job import Job, run_job


class Failure(NamedTuple):
    cause: str
    details: str = ""


Outcomes = Generator[tuple[Job, Failure | None], None, None]


def attempt(job: Job, placement: Layer) -> Failure | None:
    """Run a job. Its failure is a result, so that the other jobs go on."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        run_job(job, placement)
    except SystemExit:  # Lightning's answer to Ctrl-C, after which it ignores the next, and to SIGTERM
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
    except Exception as error:
        cause = str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"
        return Failure(" ".join(cause.split()), traceback.format_exc())
    return None


def run_locally(jobs: Sequence[Job], placements: Sequence[Layer]) -> Outcomes:
    """Yield each job as it ends. One placement on one device needs no other process."""
    placements = placements[: len(jobs)]
    if sum(map(n_ranks, placements)) <= 1:
        yield from ((job, attempt(job, placements[0])) for job in jobs)
        return
    waiting, teams = list(reversed(jobs)), [_Team(placement) for placement in placements]
    try:
        for team in teams:
            team.start(waiting.pop())
        while busy := [team for team in teams if team.job]:
            wait([future for team in busy for future in team.futures if not future.done()], 1, FIRST_COMPLETED)
            for team in (team for team in busy if team.ended):
                outcome = team.finish()
                if waiting:
                    team.start(waiting.pop())
                yield outcome
    finally:
        for team in teams:
            team.stop()


class _Team:
    """The processes behind one placement: a single worker, or the ranks of DDP.

    Each has a pool of its own, so that a killed process takes only its own job with it.
    """

    def __init__(self, placement: Layer) -> None:
        self.placement = placement
        self.job: Job | None = None
        self.futures: list[Future[Failure | None]] = []
        self._pools: list[ProcessPoolExecutor] = []

    @property
    def ended(self) -> bool:
        return all(future.done() for future in self.futures) or self._failure() is not None

    def start(self, job: Job) -> None:
        self._pools = self._pools or _start_pools(self.placement)
        self.job, self.futures = job, [pool.submit(attempt, job, self.placement) for pool in self._pools]

    def finish(self) -> tuple[Job, Failure | None]:
        assert self.job
        job, self.job, failure = self.job, None, self._failure()
        if failure:  # the other ranks would wait for ever
            self.stop()
        return job, failure

    def stop(self) -> None:
        while self._pools:
            pool = self._pools.pop()
            # loky's thread crashes if it is stopped before it has taken up all calls. It takes them in order.
            with contextlib.suppress(BrokenExecutor):
                last, deadline = pool.submit(int), time.monotonic() + 2
                while not (last.running() or last.done()) and time.monotonic() < deadline:
                    time.sleep(0.001)
            pool.shutdown(kill_workers=True)

    def _failure(self) -> Failure | None:
        for future in (future for future in self.futures if future.done()):
            if error := future.exception():
                return Failure("Its process was ended, perhaps for lack of memory. Try fewer --workers.", repr(error))
            if future.result():
                return future.result()
        return None


def _start_pools(placement: Layer) -> list[ProcessPoolExecutor]:
    ranks = n_ranks(placement)
    environments: list[dict[str, str]] = [{}]
    if ranks > 1:
        with socket.create_server(("127.0.0.1", 0)) as free:
            meeting = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(free.getsockname()[1]), "NODE_RANK": "0"}
        meeting |= {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
        environments = [meeting | {"LOCAL_RANK": str(rank), "WORLD_SIZE": str(ranks)} for rank in range(ranks)]
    context = multiprocessing.get_context("fork") if _can_fork() else None
    return [
        ProcessPoolExecutor(1, context=context, initializer=_enlist, initargs=(os.getpid(), environment))
        for environment in environments
    ]


def _can_fork() -> bool:
    """A forked worker starts at once and shares the imported libraries. That is safe on Linux, without CUDA."""
    return sys.platform == "linux" and not torch.cuda.device_count()


def _enlist(parent: int, environment: dict[str, str]) -> None:
    """Make this process a worker, which leaves Ctrl-C to its parent and does not outlive it."""
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
