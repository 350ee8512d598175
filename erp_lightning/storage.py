"""Writing files and folders so that they appear whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from erp_lightning.errors import require

PARTIAL = ".partial-"


@contextmanager
def atomic(target: Path) -> Iterator[Path]:
    """Yield a path at which to write a file or a folder; it becomes `target` once it is on disk.

    A file replaces an older one. A folder yields to one that another process finished first.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{PARTIAL}{uuid.uuid4().hex[:8]}-{target.name}")
    try:
        yield partial
        _flush(partial)
        try:
            partial.replace(target)
        except OSError:
            if not (partial.is_dir() and target.is_dir()):
                raise
    except OSError as error:
        if error.errno and (error.filename is None or PARTIAL in str(error.filename)):
            error.filename = str(target)
        raise
    finally:
        remove(partial)


def _flush(path: Path) -> None:
    """Wait until a file, or every file in a folder, is on disk."""
    files = path.rglob("*") if path.is_dir() else [path]
    for file in files:
        if file.is_file():
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())


def check_writable(target: Path) -> None:
    """Fail now, before long work, if a file cannot be created there."""
    target.parent.mkdir(parents=True, exist_ok=True)
    require(os.access(target.parent, os.W_OK), f"Cannot write in {target.parent}. Choose another folder.")


def check_output(target: Path, overwrite: bool) -> None:
    """Fail now, before long work, if a file cannot be written there or would replace one unasked."""
    require(not target.is_dir(), f"{target} is a folder. Name a file.")
    require(overwrite or not target.exists(), f"{target} exists. Pass --overwrite, or name another file.")
    check_writable(target)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()


def write_text(target: Path, text: str) -> None:
    """Write a UTF-8 file atomically."""
    with atomic(target) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def write_json(target: Path, content: Any) -> None:
    """Write a JSON file atomically."""
    write_text(target, json.dumps(content, indent=1) + "\n")


def check_format(found: object, newest: int, path: object) -> None:
    """Refuse stored data whose format version this release does not know."""
    require(isinstance(found, int), f"{path} has no format version, so erp-lightning did not write it. Check the path.")
    require(
        found in range(1, newest + 1),
        f"{path} has format version {found}, but this erp-lightning reads up to {newest}. Upgrade erp-lightning.",
    )
