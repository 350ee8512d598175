"""Public datasets: downloaded and checked, or placed by hand."""

import os
import re
import shutil
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import quote, urlparse
from urllib.request import url2pathname

import platformdirs
import pooch
import requests
from rich.progress import Progress

from erp_lightning import storage
from erp_lightning.console import BYTES, console, progress
from erp_lightning.data.cache import file_digest
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.recording import Source
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, log, require
from erp_lightning.text import read_text

_PAUSES = (0.5, 2.0)  # seconds before the second and the third attempt
_ALGORITHMS = {32: ("md5",), 40: ("git", "sha1"), 64: ("sha256",)}


class PublicDataset(ERPDataModule):
    """A published dataset. Its sources name files under `home`, which has the same layout as the download site."""

    root: str | None = None
    """The dataset's folder. Default: a subfolder of ERP_LIGHTNING_DATA, or of the user's data folder."""
    download: bool = True
    """False forbids the network."""
    mirror: str | None = None
    """A URL or folder to download from instead of the dataset's own site."""
    checksums: str | None = None
    """A file of names and hashes that replaces the built-in ones."""

    folder: ClassVar[str]
    url: ClassVar[str]
    licence: ClassVar[str]
    citation: ClassVar[str]

    @property
    def home(self) -> Path:
        data = os.environ.get("ERP_LIGHTNING_DATA") or platformdirs.user_data_dir("erp-lightning")
        return Path(self.root or Path(data) / self.folder).expanduser()

    def known_checksums(self) -> dict[str, str]:
        """The hash of each file that has a published one, by its name under `home`."""
        return {}

    def known_counts(self) -> dict[str, dict[str, int]]:
        """For each subject whose counts are published, how often each event occurs."""
        return {}

    def fetch(self, sources: list[Source]) -> None:
        names = list(dict.fromkeys(path.relative_to(self.home).as_posix() for s in sources for path in s.files))
        sums = read_checksums(Path(self.checksums)) if self.checksums else self.known_checksums()
        if self.checksums and (unlisted := [name for name in names if name not in sums]):
            log.warning("%s has no hash for %s, so these are not checked.", self.checksums, listing(unlisted, 4))
        missing = [name for name in names if not (self.home / name).is_file()]
        for name in (name for name in names if name not in missing):
            require(
                _matches(self.home / name, sums.get(name)),
                f"{self.home / name} does not have the expected checksum, so it is damaged or another version. "
                "Delete it to download it again, or pass your own hashes with --data.checksums=FILE.",
            )
        if missing and not self.download:
            raise InputError(f"{self._by_hand(missing)}\nOr allow the download with --data.download=true.")
        if missing:
            console.print(f"Downloading {len(missing)} files to {self.home}. Licence: {self.licence}")
        for name in missing:
            try:
                download(f"{(self.mirror or self.url).rstrip('/')}/{quote(name)}", self.home / name, sums.get(name))
            except InputError as error:
                left = [name for name in missing if not (self.home / name).is_file()]
                raise InputError(f"{error}\nTry again, or set --data.mirror=URL. {self._by_hand(left)}") from error

    def check_trials(self, trials: Trials) -> Iterable[str]:
        known = self.known_counts()
        odd = [
            subject
            for subject in trials.subjects
            for event, count in known.get(subject, {}).items()
            if sum(entry.events.get(event, 0) for entry in trials.logs if entry.subject == subject) != count
        ]
        if odd:
            yield f"Trial counts differ from the published ones for these subjects: {listing(dict.fromkeys(odd))}."

    def _by_hand(self, names: list[str]) -> str:
        files = "".join(f"\n  {name}" for name in names[:30])
        rest = f"\n  and {len(names) - 30} more" if len(names) > 30 else ""
        return f"{type(self).__name__} needs these files from {self.url} in the folder {self.home}:{files}{rest}"


def download(url: str, target: Path, checksum: str | None = None) -> None:
    """Fetch a file, trying three times. It appears at `target` only when it is complete and checked."""
    for pause in (*_PAUSES, None):
        try:
            with storage.atomic(target) as partial:
                _transfer(url, partial, target.name)
                if not _matches(partial, checksum):
                    raise requests.RequestException("its checksum is not the expected one")
            return
        except (requests.RequestException, FileNotFoundError) as error:
            status = getattr(getattr(error, "response", None), "status_code", 500)
            if pause is None or isinstance(error, FileNotFoundError) or status in (401, 403, 404):
                raise InputError(f"Could not download {url}: {_cause(error)}.") from error
            time.sleep(pause)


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


def _matches(path: Path, checksum: str | None) -> bool:
    return checksum is None or any(file_digest(path, name) == checksum for name in _ALGORITHMS[len(checksum)])


def _transfer(url: str, path: Path, name: str) -> None:
    address = urlparse(url)
    if address.scheme not in ("http", "https"):
        shutil.copyfile(url2pathname(address.path), path)
        return
    with progress(*BYTES) as bar:
        pooch.HTTPDownloader(progressbar=_PoochBar(bar, name), chunk_size=2**16, timeout=30)(url, str(path), None)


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
