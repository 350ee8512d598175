"""The base class of public datasets, which are downloaded and checked, or placed by hand."""

import os
from collections.abc import Iterable
from fnmatch import fnmatch
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import ClassVar
from urllib.parse import quote

from erp_lightning.console import console
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.recording import Source
from erp_lightning.data.sources.cache import data_folder
from erp_lightning.data.sources.download import as_url, download, matches, read_checksums, unpack
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, log, require

_MOST_LISTED_FILES = 30


class PublicDataset(ERPDataModule):
    """A published dataset. Its sources get their paths from `file`.

    Args:
        root: The dataset's folder. Default: a subfolder of ERP_LIGHTNING_DATA, or of the user's data folder.
        download: Whether missing files may be downloaded. False forbids the network.
        mirror: A URL or folder to download from instead of the dataset's own site.
        checksums: A file of names and hashes that replaces the built-in ones.
    """

    root: str | None = None
    download: bool = True
    mirror: str | None = None
    checksums: str | None = None

    folder: ClassVar[str]
    url: ClassVar[str]
    licence: ClassVar[str]
    instructions: ClassVar[str] = ""
    """For a dataset that cannot be downloaded: how to get it."""
    archives: ClassVar[dict[str, str]] = {}
    """Each ZIP file, with a pattern for the names of the files in it."""

    @property
    def home(self) -> Path:
        """The folder that holds the dataset's files."""
        return Path(self.root).expanduser() if self.root else data_folder() / self.folder

    def file(self, name: str, *other_names: str) -> Path:
        """Find one of the dataset's files. One that was placed by hand may lie in any subfolder.

        Args:
            name: The file's path on the dataset's site.
            *other_names: What other copies of the dataset call it.

        Returns:
            Where the file lies, or else where it will be downloaded to.
        """
        path = self._locate(name, other_names)
        self._names[path] = name if path.name == PurePosixPath(name).name else path.name
        return path

    def address(self, name: str) -> str:
        """Say where a file is downloaded from.

        Args:
            name: The file's path on the dataset's site.

        Returns:
            Its URL, at `mirror` if that is set.
        """
        return f"{as_url(self.mirror or self.url).rstrip('/')}/{quote(name)}"

    def known_checksums(self) -> dict[str, str]:
        """Give the published hashes, against which files are checked.

        Returns:
            The hash of each file that has one, by its path on the dataset's site.
        """
        return {}

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        """Give the published numbers of events, against which the trials are checked.

        Returns:
            For each subject whose counts are known, each event's count or the range in which it lies.
        """
        return {}

    @property
    def can_download(self) -> bool:
        """Whether downloading is allowed, and there is a site or mirror to download from."""
        return self.download and bool(self.mirror or not self.instructions)

    def fetch(self, sources: list[Source]) -> None:
        files = {self._names[path]: path for source in sources for path in source.files}
        missing = {name: path for name, path in files.items() if not path.is_file()}
        packed = {name: self._archive_of(name) for name in missing}
        wanted = {packed[name] or name: self.file(packed[name] or name) for name in missing}
        wanted = {name: path for name, path in wanted.items() if not path.is_file()}
        require(self.can_download or not wanted, self._by_hand(wanted))
        sums = read_checksums(Path(self.checksums)) if self.checksums else self.known_checksums()
        unlisted = [name for name in files if name not in sums and not packed.get(name)]
        if self.checksums and unlisted:
            log.warning("%s has no hash for %s, so these are not checked.", self.checksums, listing(unlisted, 4))
        for name, path in files.items():
            require(
                name in missing or matches(path, sums.get(name)),
                f"{path} does not have the expected checksum, so it is damaged or another version. "
                "Delete it to download it again, or pass your own hashes with --data.checksums=FILE.",
            )
        if wanted:
            self._download_all(wanted, sums)
        for name, archive in packed.items():
            if archive:
                unpack(self.file(archive), missing[name])

    def check_trials(self, trials: Trials) -> Iterable[str]:
        known, odd = self.known_counts(), []
        for subject in trials.subjects:
            for event, expected in known.get(subject, {}).items():
                count = sum(entry.events.get(event, 0) for entry in trials.logs if entry.subject == subject)
                low, high = (expected[0], expected[-1]) if isinstance(expected, range) else (expected, expected)
                if not low <= count <= high:
                    published = f"{low} to {high}" if high > low else str(low)
                    odd.append(f"subject {subject} has {count} {event}, not {published}")
        if odd:
            yield f"Trial counts differ from the published ones: {listing(odd, 3)}."

    @cached_property
    def _placed(self) -> dict[str, Path]:
        return {name: Path(folder, name) for folder, _, names in os.walk(self.home) for name in names}

    @cached_property
    def _names(self) -> dict[Path, str]:
        return {}

    def _locate(self, name: str, other_names: Iterable[str]) -> Path:
        """Where a file lies, or else where it will be downloaded to."""
        expected = self.home / name
        if expected.is_file():
            return expected
        for option in (name, *other_names):
            file_name = PurePosixPath(option).name
            if file_name in self._placed:
                return self._placed[file_name]
        return expected

    def _download_all(self, wanted: dict[str, Path], sums: dict[str, str]) -> None:
        console.print(f"Downloading {len(wanted)} files to {self.home}. Licence: {self.licence}.")
        remaining = list(wanted)
        for name, path in wanted.items():
            try:
                download(self.address(name), path, sums.get(name))
            except InputError as error:
                raise InputError(f"{error} Try again, or set --data.mirror=URL.\n{self._by_hand(remaining)}") from error
            remaining.remove(name)

    def _archive_of(self, name: str) -> str | None:
        return next((archive for archive, pattern in self.archives.items() if fnmatch(name, pattern)), None)

    def _by_hand(self, names: Iterable[str]) -> str:
        lines = [f"\n  {name}" for name in names]
        files = "".join(lines[:_MOST_LISTED_FILES])
        if len(lines) > _MOST_LISTED_FILES:
            files += f"\n  and {len(lines) - _MOST_LISTED_FILES} more"
        remedy = self.instructions or ("" if self.download else "Or allow the download with --data.download=true.")
        need = f"{type(self).__name__} needs these files from {self.url} in the folder {self.home}:"
        return f"{need}{files}\n{remedy}".strip()
