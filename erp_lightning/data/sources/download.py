"""Fetching and unpacking files so that they appear only when they are complete and checked."""

import re
import shutil
import time
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

import pooch
import requests
from rich.progress import Progress

from erp_lightning import storage
from erp_lightning.console import BYTES, progress
from erp_lightning.data.sources.cache import file_digest
from erp_lightning.errors import InputError, require
from erp_lightning.text import read_text

_PAUSES = (0.5, 2.0)  # seconds before the second and the third attempt
_ALGORITHMS = {32: ("md5",), 40: ("git", "sha1"), 64: ("sha256",)}  # by the number of digits in a hash
_REFUSALS = (401, 403, 404)  # HTTP answers that another attempt will not change


def download(url: str, target: Path, checksum: str | None = None) -> None:
    """Fetch a file, trying three times. It appears at `target` only when it is complete and checked."""
    for pause in (*_PAUSES, None):
        try:
            with storage.atomic(target) as partial:
                _transfer(url, partial, target.name)
                if not matches(partial, checksum):
                    raise requests.RequestException("its checksum is not the expected one")
            return
        except (requests.RequestException, FileNotFoundError) as error:
            if pause is None or _is_lasting(error):
                raise InputError(f"Could not download {url}: {_cause(error)}.") from error
            time.sleep(pause)


def as_url(place: str) -> str:
    """A URL as it is, or a folder's. A drive letter is no scheme, and `#` or `%` may be part of a folder's name."""
    is_url = urlparse(place).scheme in ("http", "https", "file")
    require(is_url or not re.match(r"\w{2,}://", place), f"data.mirror is {place}. Name a folder or an HTTP address.")
    return place if is_url else Path(place).expanduser().absolute().as_uri()


def unpack(archive: Path, target: Path) -> None:
    """Copy the member that has `target`'s name out of a ZIP file. The paths inside it are never written to."""
    try:
        with zipfile.ZipFile(archive) as content:
            members = [member for member in content.infolist() if PurePosixPath(member.filename).name == target.name]
            require(members, f"{archive} does not hold {target.name}. Download it again.")
            room = shutil.disk_usage(archive).free
            require(
                members[0].file_size < room,
                f"{target.name} in {archive} is larger than the free space. Make room on that disk.",
            )
            with storage.atomic(target) as partial, content.open(members[0]) as source, partial.open("wb") as sink:
                shutil.copyfileobj(source, sink)
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise InputError(f"{archive} is damaged ({error}). Delete it, and download it again.") from error


def read_checksums(path: Path) -> dict[str, str]:
    """Read lines that each hold a file's name and its hash, in either order: MD5, SHA-1, git blob or SHA-256."""
    sums = {}
    for number, line in enumerate(read_text(path).splitlines(), 1):
        if not line.strip(" \t{}") or line.lstrip().startswith("#"):
            continue
        found = re.search(r"(?:\b[\w-]+:)?\b([0-9a-f]{64}|[0-9a-f]{40}|[0-9a-f]{32})\b", line, re.IGNORECASE)
        name = line.replace(found[0], "").strip(" \t*:,;\"'").removeprefix("./") if found else ""
        if not (found and name):
            raise InputError(f"{path}, line {number}: expected a file's name and its hash, but found {line!r}.")
        sums[name] = found[1].lower()
    return sums


def matches(path: Path, checksum: str | None) -> bool:
    """Whether a file has this hash, whose length tells its algorithm."""
    return checksum is None or any(file_digest(path, name) == checksum for name in _ALGORITHMS[len(checksum)])


def _transfer(url: str, path: Path, name: str) -> None:
    address = urlparse(url)
    if address.scheme not in ("http", "https"):
        server = "" if address.netloc in ("", "localhost") else f"//{address.netloc}"  # a shared folder of Windows
        shutil.copyfile(url2pathname(server + address.path), path)
        return
    with progress(*BYTES) as bar:
        pooch.HTTPDownloader(progressbar=_PoochBar(bar, name), chunk_size=2**16, timeout=30)(url, str(path), None)


def _is_lasting(error: Exception) -> bool:
    """Whether another attempt would fail in the same way."""
    if isinstance(error, requests.RequestException):
        return error.response is not None and error.response.status_code in _REFUSALS
    return isinstance(error, FileNotFoundError)


def _cause(error: Exception) -> str:
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.ConnectionError | requests.Timeout):
        return "the server cannot be reached"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the connection broke off"
    return "there is no such file" if isinstance(error, FileNotFoundError) else str(error.args[0])


class _PoochBar:
    """Shows pooch's progress, which expects tqdm's methods, on our display."""

    total = 0

    def __init__(self, bar: Progress, name: str) -> None:
        self._bar, self._task = bar, bar.add_task(name, total=None)

    def update(self, size: int) -> None:
        self._bar.update(self._task, advance=size, total=self.total or None)

    def reset(self, *_: Any) -> None:
        self._bar.reset(self._task)

    def close(self) -> None:
        self._bar.stop_task(self._task)
