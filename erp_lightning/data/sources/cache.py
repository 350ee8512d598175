"""Trials on disk, keyed by file contents and settings, and shared between processes as a memory map."""

import contextlib
import contextvars
import dataclasses
import hashlib
import json
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
import platformdirs

from erp_lightning import storage
from erp_lightning.data.joining import join
from erp_lightning.data.trials import ReadingLog, Trials
from erp_lightning.errors import InputError, housekeeping
from erp_lightning.fingerprints.code import reading_code
from erp_lightning.version import __version__

# Raise this whenever, within a release, the same files and settings would give other trials.
_VERSION = 5
_SETTLING_SECONDS = 2
_SPARE_FILES = 256  # open files that a process needs besides the cache's entries
_RENEWED: contextvars.ContextVar[set[Path] | None] = contextvars.ContextVar("renewed", default=None)


def cache_folder() -> Path:
    return Path(os.environ.get("ERP_LIGHTNING_CACHE") or platformdirs.user_cache_dir("erp-lightning")).expanduser()


def data_folder() -> Path:
    return Path(os.environ.get("ERP_LIGHTNING_DATA") or platformdirs.user_data_dir("erp-lightning")).expanduser()


def cache_key(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=repr).encode()).hexdigest()[:32]


def file_digest(path: Path, algorithm: str = "sha256") -> str:
    """A file's hash; `git` is git's blob hash. It is remembered for as long as the file is untouched."""
    stat = path.stat()
    # Unlike the modification time, the change time cannot be set back.
    state = (str(path.resolve()), algorithm, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns, stat.st_ino)
    memo = cache_folder() / "digests" / cache_key(state)
    digest = hashlib.sha1(b"blob %d\0" % stat.st_size) if algorithm == "git" else hashlib.new(algorithm)
    with contextlib.suppress(OSError, ValueError):
        known = bytes.fromhex(memo.read_text())
        if len(known) == digest.digest_size:
            return known.hex()
    # A file that was written a moment ago could change again within one tick of the file system's clock.
    settled = time.time() - stat.st_ctime > _SETTLING_SECONDS
    with path.open("rb") as stream:
        hashlib.file_digest(stream, lambda: digest)
    if settled:
        with contextlib.suppress(OSError):
            storage.write_text(memo, digest.hexdigest())
    return digest.hexdigest()


@contextlib.contextmanager
def computed_anew(wanted: bool = True) -> Iterator[None]:
    """Within this block no stored entry is trusted: each is computed once more, and replaced if it differs."""
    token = _RENEWED.set(set() if wanted else _RENEWED.get())
    try:
        yield
    finally:
        _RENEWED.reset(token)


def cached(key: str, compute: Callable[[], Iterable[Trials]]) -> Trials:
    """The trials stored under a key. If there are none, or they are damaged, `compute` gives them in pieces."""
    folder = cache_folder() / "trials" / cache_key(_VERSION, __version__, mne.__version__, reading_code(), key)
    renewed = _RENEWED.get()
    if folder.exists() and (renewed is None or folder in renewed):
        try:
            return open_trials(folder, verify=True)
        except (OSError, ValueError, KeyError, TypeError, EOFError):
            housekeeping.warning("The cache entry %s is damaged, so it is computed again.", folder)
            storage.remove(folder)
    pieces = list(compute())
    try:
        with storage.atomic(folder) as partial:
            _write(partial, pieces)
            if renewed is not None:
                renewed.add(folder)
                _remove_if_other(folder, partial)
    except OSError as error:
        raise InputError(
            f"Cannot write to the cache in {cache_folder()}: {error.strerror}. "
            "Make room there, or set ERP_LIGHTNING_CACHE to another folder."
        ) from error
    return open_trials(folder)


def stored(pieces: Sequence[Trials]) -> Trials:
    """Trials that have been computed already, joined and kept under a key of their content."""
    return cached(cache_key([content_key(piece) for piece in pieces]), lambda: pieces)


def content_key(trials: Trials) -> str:
    """A hash of all that the trials hold, whether or not it decides a result."""
    return cache_key(trials.fingerprint, trials.logs, trials.positions, trials.table[list(trials.carried)].to_csv())


def allow_open_entries(count: int) -> None:
    """Each open entry holds a file, and macOS allows a process only 256 unless it asks for more."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count + _SPARE_FILES:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (count + _SPARE_FILES, hard))


def open_trials(folder: Path, verify: bool = False) -> Trials:
    """Open a cache entry without reading its samples into memory."""
    text = (folder / "trials.json").read_text(encoding="utf-8")
    if verify and (folder / "checksum").read_text() != _checksum(folder):
        raise ValueError("wrong checksum")
    header = json.loads(text)
    return Trials(
        data=np.load(folder / "data.npy", mmap_mode="r", allow_pickle=False),
        labels=np.array(header["labels"], dtype=np.int64),
        table=pd.DataFrame(header["table"]),
        classes=tuple(header["classes"]),
        ch_names=tuple(header["ch_names"]),
        sfreq=header["sfreq"],
        tmin=header["tmin"],
        simulated=header["simulated"],
        logs=tuple(ReadingLog(**entry) for entry in header["logs"]),
        positions=header["positions"],
        carried=tuple(header["carried"]),
    )


def folder_of(trials: Trials) -> Path:
    """Where other processes can open these trials. Trials that live in memory are stored first."""
    if not isinstance(trials.data, np.memmap):
        trials = stored([trials])
    return Path(trials.data.filename).parent  # type: ignore[attr-defined]


def _remove_if_other(folder: Path, new: Path) -> None:
    """An entry that is right stays in place, since another run may be using it."""
    with contextlib.suppress(OSError):
        if _checksum(folder) == (folder / "checksum").read_text() == (new / "checksum").read_text():
            return
    storage.remove(folder)


def _checksum(folder: Path) -> str:
    return cache_key(file_digest(folder / "data.npy"), file_digest(folder / "trials.json"))


def _write(folder: Path, pieces: Sequence[Trials]) -> None:
    """Join pieces on disk, one at a time, over the channels that they share."""
    header, arrays = join(pieces)
    folder.mkdir()
    shape = (len(header), *header.data.shape[1:])
    with (folder / "data.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, {"descr": "<f4", "fortran_order": False, "shape": shape})
        for array in arrays:
            stream.write(np.ascontiguousarray(array, dtype="<f4").tobytes())
    content = header.header() | {
        "logs": [dataclasses.asdict(entry) for entry in header.logs],
        "positions": header.positions,
        "carried": header.carried,
        "table": {column: values.tolist() for column, values in header.table.items()},
    }
    (folder / "trials.json").write_text(json.dumps(content), encoding="utf-8")
    (folder / "checksum").write_text(_checksum(folder))
