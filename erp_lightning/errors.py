"""Plain messages: the one error type for bad input, and the logger for notices."""

import contextlib
import difflib
import importlib
import logging
from collections.abc import Iterable, Iterator
from types import ModuleType
from typing import Any

log = logging.getLogger("erp_lightning")
housekeeping = log.getChild("housekeeping")
"""For notices about caches and folders, which bear on no result and are not kept with one."""
_QUOTED = 200  # characters from each end of another library's error


class InputError(ValueError):
    """A fault in the user's files or settings. The message names the cause and the remedy.

    It is a `ValueError`. The command line prints its message without a traceback.
    """


class JobsFailed(RuntimeError):
    """Some jobs failed, and the others are stored.

    Args:
        message: What failed.
        run: The `Run` with the results of the jobs that finished. It is kept as the attribute `run`.
    """

    def __init__(self, message: str, run: Any = None) -> None:
        super().__init__(message)
        self.run = run


def require(condition: object, message: str) -> None:
    """Raise `InputError` with the message unless the condition holds."""
    if not condition:
        raise InputError(message)


def listing(names: Iterable[object], most: int = 24) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    if not texts:
        return "none"
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(count: int, noun: str) -> str:
    """`1 job`, `1,200 jobs`."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def one_line(error: Exception) -> str:
    """Another library's error, as a sentence of ours. A long one keeps its end, which often has the cause."""
    text = " ".join(str(error).split()).rstrip(".")
    return f"{text}." if len(text) <= 2 * _QUOTED else f"{text[:_QUOTED]} … {text[-_QUOTED:]}."


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among the known ones, with the nearest matches."""
    by_case = {str(option).casefold(): str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).casefold(), by_case, n=2, cutoff=0.5)
    hint = f" Did you mean {' or '.join(repr(by_case[n]) for n in nearest)}?" if nearest else ""
    place = f" in {where}" if where else ""
    return InputError(f"Unknown {kind} {name!r}{place}.{hint} Choose from: {listing(by_case.values(), 40)}.")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module}, which did not load ({error}). "
            f"In a clone of erp-lightning, run: pip install '.[{extra}]'"
        ) from error


@contextlib.contextmanager
def collected_notices(show: bool) -> Iterator[list[str]]:
    """Yield a list that gains each notice given meanwhile. Unless `show`, they reach no outer collector or handler."""
    notices: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        notices.append(record.getMessage())
        return show

    log.filters.insert(0, collect)  # the innermost collector decides first
    try:
        yield notices
    finally:
        log.removeFilter(collect)
