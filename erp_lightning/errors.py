"""Plain messages: the one error type for bad input, and the logger for notices."""

import difflib
import importlib
import logging
from collections.abc import Iterable
from types import ModuleType
from typing import Any

log = logging.getLogger("erp_lightning")


class InputError(ValueError):
    """A fault in the user's files or settings. The message names the cause and the remedy."""


class JobsFailed(RuntimeError):
    """Some jobs failed. The others are stored, and `run` holds their results."""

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
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest if texts else "none"


def counted(count: int, noun: str) -> str:
    """`1 job`, `1,200 jobs`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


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
