"""Keeping a job's result independent of the process that it runs in."""

import contextlib
import functools
import logging
import os
import random
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import torch
from lightning.pytorch.utilities.seed import isolate_rng
from threadpoolctl import ThreadpoolController

from erp_lightning.errors import log


def seed_generators(seed: int) -> None:
    """Like `seed_everything`, which would also leave the seed in the environment for later Trainers to reuse."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.manual_seed(seed)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Compute on one thread, since these models gain little from more.

    Sums then come out the same under any number of workers. And on a busy machine, threads that wait for each other
    make a small product a hundred times as slow.
    """
    threads = torch.get_num_threads()
    with _thread_pools(len(sys.modules)).limit(limits=1):
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


@functools.lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so that is done again only after an import."""
    return ThreadpoolController()


@contextlib.contextmanager
def repeatable_kernels(on_gpu: bool) -> Iterator[None]:
    """On a GPU, ask for kernels that always add in one order. Afterwards, undo that and whatever a Trainer set."""
    enabled = torch.are_deterministic_algorithms_enabled()
    only_warns = torch.is_deterministic_algorithms_warn_only_enabled()
    benchmark = torch.backends.cudnn.benchmark
    if on_gpu:
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # read once, at the first product
        torch.use_deterministic_algorithms(True, warn_only=not enabled or only_warns)
        torch.backends.cudnn.benchmark = False
    try:
        yield
    finally:
        torch.backends.cudnn.benchmark = benchmark
        if on_gpu or torch.are_deterministic_algorithms_enabled() != enabled:  # the call imports much
            torch.use_deterministic_algorithms(enabled, warn_only=only_warns)


@contextlib.contextmanager
def isolated() -> Iterator[list[str]]:
    """Run on one thread, quietly, and leave the random generators as they were. Yields the notices given meanwhile."""
    notices: list[str] = []
    lightning_logs = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in lightning_logs]

    def collect(record: logging.LogRecord) -> bool:
        notices.append(record.getMessage())
        return False

    with isolate_rng(include_cuda=False), one_thread(), repeatable_kernels(on_gpu=False), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning|torch")
        warnings.filterwarnings("default", ".* does not have a deterministic implementation")
        warnings.showwarning = lambda message, *_, **__: notices.append(str(message).splitlines()[0])
        log.addFilter(collect)
        seed = os.environ.pop("PL_GLOBAL_SEED", None)  # left by `seed_everything`; Lightning would put it over ours
        for logger in lightning_logs:
            logger.setLevel(logging.ERROR)
        try:
            yield notices
        finally:
            os.environ.update({"PL_GLOBAL_SEED": seed} if seed else {})
            log.removeFilter(collect)
            for logger, level in zip(lightning_logs, levels, strict=True):
                logger.setLevel(level)
