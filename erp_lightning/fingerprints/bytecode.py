"""What a compiled function says about itself: what it does, what it refers to, and whether it reads from outside."""

import dis
import hashlib
import itertools
import re
from collections.abc import Iterator
from types import CodeType
from typing import Any

_READING = re.compile(
    r"_*(read|load)(?!_state_dict|er).*|.*_load|(gen)?from_?(file|txt|pretrained)|memmap|File|connect|urlopen|requests"
    r"|environb?|getenv|expandvars|argv|input|stdin|subprocess|popen|listdir|scandir|iterdir|r?glob|exists|is_?file"
    r"|globals|eval|exec|import_module|__import__|modules"
)
_WRITING = re.compile(r"write.*|save.*|dump|to_csv")
_WRITE_MODE = re.compile(r"[awx][bt]?")
_ONLY_ADDING = ("append", "extend", "add", "write")
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF")


def digest(code: CodeType) -> str:
    """A hash of what the code does, wherever it stands in its file."""
    arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars
    parts = code.co_code, code.co_exceptiontable, code.co_names, arguments, [_constant(c) for c in code.co_consts]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and that of every function, class and comprehension within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested(constant)


def is_generated(code: CodeType) -> bool:
    """Whether `dataclasses` wrote this method."""
    return code.co_qualname.startswith("__create_fn__")


def names(code: CodeType) -> set[str]:
    """Every global and attribute that the code names."""
    return {name for part in nested(code) for name in part.co_names}


def texts(code: CodeType) -> set[str]:
    """The texts that are written in the code."""
    return {constant for part in nested(code) for constant in part.co_consts if isinstance(constant, str)}


def variables(code: CodeType) -> set[str]:
    """The outer variables whose values the code uses. A log that it only adds to is not among them."""
    steps = _steps(code)
    return {
        step.argval
        for step, following in itertools.pairwise(steps)
        if step.opname in _LOADS and not (_is_attribute(following) and following.argval in _ONLY_ADDING)
    }


def imports(code: CodeType) -> list[str]:
    """The modules that the code imports as it runs. A relative name keeps its dots."""
    steps = _steps(code)
    # The two steps before an import load its level and its list of names.
    return ["." * steps[at - 2].argval + step.argval for at, step in enumerate(steps) if step.opname == "IMPORT_NAME"]


def reads_outside(code: CodeType) -> bool:
    """Whether the code may read a file or the environment, or look up variables by name."""
    steps = [step for step in _steps(code) if step.opname.startswith(("LOAD_", "IMPORT_"))]
    used = [step.argval for step in steps if step.opcode in dis.hasname]
    if not any(step.argval == "eval" and not _is_attribute(step) for step in steps):
        used = [name for name in used if name != "eval"]  # the method of PyTorch's modules
    return any(map(is_reading_name, used)) or used.count("open") > _write_modes(code)


def is_reading_name(name: str) -> bool:
    """Whether libraries give this name to what reads from outside."""
    return bool(_READING.fullmatch(name))


def writes_files(code: CodeType) -> bool:
    """Whether the code may write a file."""
    return _write_modes(code) > 0 or any(_WRITING.fullmatch(name) for name in names(code))


def _write_modes(code: CodeType) -> int:
    constants = [step.argval for step in _steps(code) if step.opname == "LOAD_CONST"]
    return sum(isinstance(value, str) and bool(_WRITE_MODE.fullmatch(value)) for value in constants)


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for part in nested(code) for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]


def _is_attribute(step: dis.Instruction) -> bool:
    return step.opname in ("LOAD_ATTR", "LOAD_METHOD")


def _constant(value: Any) -> str:
    if isinstance(value, CodeType):
        return digest(value)
    return repr(sorted(map(repr, value))) if isinstance(value, frozenset) else repr(value)
