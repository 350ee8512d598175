"""Stopping when asked to. Python handles a signal only between its own steps, and a solver in C may take hours."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator

INTERRUPTED = "Interrupted. Whatever had finished is stored, and the same command goes on from there."
INTERRUPTED_STATUS = 130
_STILL_BUSY = (
    "The job is inside a solver that Python cannot interrupt, and stops when that returns. "
    "Jobs that run side by side (workers=2) stop at once."
)
_GRACE = 2.0  # seconds in which a job may stop in good order
_SHOW_CURSOR = "\x1b[?25h"  # a progress bar hides it
_NO_SOCKET = -1

_is_ours = False
_is_watching = False


def own_process() -> None:
    """Declare that this process is our command, and holds nothing of the user's. SIGTERM then acts like Ctrl-C."""
    global _is_ours  # noqa: PLW0603
    _is_ours = True
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@contextlib.contextmanager
def stopping_at_once() -> Iterator[None]:
    """End the process if it is told to stop and the block goes on. A user's own process survives Ctrl-C."""
    global _is_watching  # noqa: PLW0603
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard, told = socket.socketpair()
    with heard, told:
        told.setblocking(False)
        previous = signal.set_wakeup_fd(told.fileno())
        if previous != _NO_SOCKET:  # an event loop listens already
            signal.set_wakeup_fd(previous)
            yield
            return
        ended = threading.Event()
        watchdog = threading.Thread(target=_watch, args=(heard, ended, _fatal_signals()), daemon=True)
        _is_watching = True
        watchdog.start()
        try:
            yield
        finally:
            ended.set()
            _stop_listening()
            told.shutdown(socket.SHUT_WR)
            watchdog.join()


def _fatal_signals() -> set[int]:
    """Those that were meant to end this process before Lightning put its own handlers in place."""
    if _is_ours:
        return {signal.SIGINT, signal.SIGTERM}
    return {signal.SIGTERM} if signal.getsignal(signal.SIGTERM) == signal.SIG_DFL else set()


def _watch(heard: socket.socket, ended: threading.Event, fatal: set[int]) -> None:
    while received := heard.recv(1):
        number = received[0]
        if number not in {signal.SIGINT, *fatal} or ended.wait(_GRACE):
            continue
        if number not in fatal:
            print(_STILL_BUSY, file=sys.stderr, flush=True)
            continue
        try:
            start = f"{_SHOW_CURSOR}\n" if os.isatty(2) else ""
            os.write(2, f"{start}{INTERRUPTED}\n".encode())
        finally:
            os._exit(INTERRUPTED_STATUS if _is_ours else 128 + number)


def _stop_listening() -> None:
    global _is_watching  # noqa: PLW0603
    if _is_watching:
        _is_watching = False
        signal.set_wakeup_fd(_NO_SOCKET)


if sys.platform != "win32":  # a signal to a process that a model forks is not meant for this one
    os.register_at_fork(after_in_child=_stop_listening)
