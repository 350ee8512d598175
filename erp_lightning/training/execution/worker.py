"""A process that makes calls for its parent, one at a time, and can be ended at any moment."""

import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, Listener
from typing import Any

import cloudpickle
import torch

# Unlike multiprocessing's `spawn`, this never runs the user's script again, so a script needs no `__main__` guard.
_START = """
import pickle, sys
from multiprocessing.connection import Client
sys.path[:], address, key, parent, environment = pickle.load(sys.stdin.buffer)
connection = Client(address, authkey=key)
from erp_lightning.training.execution.worker import serve
serve(connection, parent, environment)
"""


class Worker:
    """Calls travel by cloudpickle, which also carries classes that a script or a notebook defines."""

    def __init__(self, environment: dict[str, str]) -> None:
        self._process: Any
        self._process, self.connection = _fork(environment) if can_fork() else _spawn(environment)

    def call(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a call. `connection` becomes ready when it has ended, or when the process has."""
        self.connection.send_bytes(cloudpickle.dumps((function, arguments)))

    def result(self) -> Any:
        """What the call returned. Raises `EOFError` or `OSError` if the process has ended."""
        return self.connection.recv()

    def stop(self) -> None:
        self._process.kill()
        if isinstance(self._process, subprocess.Popen):
            self._process.wait()
        else:
            self._process.join()
        self.connection.close()


def can_fork() -> bool:
    """A forked worker starts at once and shares the imported libraries. That is safe on Linux, without CUDA."""
    return sys.platform == "linux" and not torch.cuda.device_count()


def _fork(environment: dict[str, str]) -> tuple[Any, Connection]:
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=serve, args=(theirs, os.getpid(), environment))
    process.start()
    theirs.close()
    return process, ours


def _spawn(environment: dict[str, str]) -> tuple[Any, Connection]:
    key = os.urandom(32)
    with Listener(authkey=key) as listener:
        process = subprocess.Popen([sys.executable, "-c", _START], stdin=subprocess.PIPE, start_new_session=True)
        assert process.stdin
        with process.stdin:
            pickle.dump((sys.path, listener.address, key, os.getpid(), environment), process.stdin)
        return process, listener.accept()


def serve(connection: Connection, parent: int, environment: dict[str, str]) -> None:
    """Be a worker, which leaves Ctrl-C to its parent and does not outlive it."""
    os.environ.update(environment)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    torch.set_num_threads(1)
    gc.freeze()  # so that a collection need not scan the libraries
    if sys.platform != "win32":  # there a process keeps its parent's number, and ends when its connection does
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    while True:
        try:
            function, arguments = cloudpickle.loads(connection.recv_bytes())
            connection.send(function(*arguments))
            gc.collect()  # a Trainer and its fold refer to each other, and would hold their tables for many jobs
        except (EOFError, ConnectionError, KeyboardInterrupt):
            os._exit(1)


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)
