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
from erp_lightning.data.sources.download import download, matches, read_checksums, unpack
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, log, require


class PublicDataset(ERPDataModule):
    """A published dataset. Its sources get their paths from `file`.

    Args:
        root: The dataset's folder. Default: a subfolder of ERP_LIGHTNING_DATA, or of the user's data folder.
        download: False forbids the network.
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
        return Path(self.root).expanduser() if self.root else data_folder() / self.folder

    def file(self, name: str, *other_names: str) -> Path:
        """The path of the file that the site calls `name`. One placed by hand may lie in any subfolder."""
        placed = [self._placed.get(PurePosixPath(option).name) for option in (name, *other_names)]
        path = self.home / name if (self.home / name).is_file() else next(filter(None, placed), self.home / name)
        self._names[path] = name if path.name == PurePosixPath(name).name else path.name
        return path

    def address(self, name: str) -> str:
        """Where a file is downloaded from."""
        return f"{(self.mirror or self.url).rstrip('/')}/{quote(name)}"

    def known_checksums(self) -> dict[str, str]:
        """The hash of each file that has a published one, by name."""
        return {}

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        """For each subject whose counts are published, how often each event occurs."""
        return {}

    @property
    def can_download(self) -> bool:
        return self.download and bool(self.mirror or not self.instructions)

    def fetch(self, sources: list[Source]) -> None:
        files = {self._names[path]: path for source in sources for path in source.files}
        missing = {name: path for name, path in files.items() if not path.is_file()}
        packed = {name: self._archive_of(name) for name in missing}
        wanted = {packed[name] or name: self.file(packed[name] or name) for name in missing}
        wanted = {name: path for name, path in wanted.items() if not path.is_file()}
        require(self.can_download or not wanted, self._by_hand(wanted))
        sums = read_checksums(Path(self.checksums)) if self.checksums else self.known_checksums()
        if self.checksums and (unlisted := [name for name in files if name not in sums and not packed.get(name)]):
            log.warning("%s has no hash for %s, so these are not checked.", self.checksums, listing(unlisted, 4))
        for name in (name for name in files if name not in missing):
            require(
                matches(files[name], sums.get(name)),
                f"{files[name]} does not have the expected checksum, so it is damaged or another version. "
                "Delete it to download it again, or pass your own hashes with --data.checksums=FILE.",
            )
        if wanted:
            console.print(f"Downloading {len(wanted)} files to {self.home}. Licence: {self.licence}.")
        for name, path in list(wanted.items()):
            try:
                download(self.address(name), path, sums.get(name))
            except InputError as error:
                raise InputError(f"{error} Try again, or set --data.mirror=URL.\n{self._by_hand(wanted)}") from error
            del wanted[name]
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
                    odd.append(f"subject {subject} has {count} {event}, not {low}" + f" to {high}" * (high > low))
        if odd:
            yield f"Trial counts differ from the published ones: {listing(odd, 3)}."

    @cached_property
    def _placed(self) -> dict[str, Path]:
        return {name: Path(folder, name) for folder, _, names in os.walk(self.home) for name in names}

    @cached_property
    def _names(self) -> dict[Path, str]:
        return {}

    def _archive_of(self, name: str) -> str | None:
        return next((archive for archive, pattern in self.archives.items() if fnmatch(name, pattern)), None)

    def _by_hand(self, names: Iterable[str]) -> str:
        lines = [f"\n  {name}" for name in names]
        files = "".join(lines[:30]) + f"\n  and {len(lines) - 30} more" * (len(lines) > 30)
        remedy = self.instructions or ("" if self.download else "Or allow the download with --data.download=true.")
        need = f"{type(self).__name__} needs these files from {self.url} in the folder {self.home}:"
        return f"{need}{files}\n{remedy}".strip()
