"""Opening recordings, whatever their format."""

import contextlib
import dataclasses
import glob
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne

from erp_lightning.data.readers import headsets, sidecars
from erp_lightning.data.readers.mne_formats import open_signal, read_mne
from erp_lightning.data.readers.xdf import read_xdf
from erp_lightning.data.recording import Recording
from erp_lightning.errors import InputError, require
from erp_lightning.text import read_text


def read_recording(path: Path) -> Recording:
    """Open a recording. Tables of events and channels that lie beside it overrule what it holds."""
    require(path.is_file(), f"There is no file {path}. Check the path.")
    with reading(path):
        readers = {".xdf": read_xdf, ".xdfz": read_xdf} | dict.fromkeys(headsets.ENDINGS, headsets.read_signal_table)
        recording = readers.get(path.suffix.lower(), read_mne)(path)
        if table := sidecars.find(path, "channels"):
            sidecars.apply_channel_table(recording.signal, table)
        if (table := sidecars.find(path, "events")) and not recording.epoched:
            events = sidecars.read_events(table, recording)
            untimed = {"no onset in the events table": int(events["onset"].isna().sum())}
            recording = dataclasses.replace(recording, events=events.dropna(subset="onset"), dropped=untimed)
        return recording


def files_of(path: Path) -> tuple[Path, ...]:
    """A recording's file, followed by every other file that its reading depends on."""
    stem = glob.escape(path.stem)
    others = {
        ".vhdr": lambda: [*_linked_files(path), *path.parent.glob(f"{stem}.vmrk"), *path.parent.glob(f"{stem}.eeg")],
        ".set": lambda: list(path.parent.glob(f"{stem}.fdt")) or path.parent.glob("*.fdt"),
        ".fif": lambda: _later_parts(path, list(path.parent.glob(f"{stem}-[0-9]*.fif"))),
    }.get(path.suffix.lower(), lambda: path.parent.glob(f"{stem}.*"))()
    tables = [sidecars.find(path, kind) for kind in ("events", "channels")]
    return tuple(dict.fromkeys([path, *sorted(file for file in [*others, *tables] if file and file.is_file())]))


def _later_parts(first: Path, alike: list[Path]) -> list[Path]:
    """Those of the files named like parts of a split FIF file that really are. Epochs do not say, so all count."""
    with reading(first):
        parts = getattr(open_signal(first), "filenames", alike) if alike else []
    return [path for path in alike if path.name in {Path(part).name for part in parts}]


def _linked_files(header: Path) -> list[Path]:
    names = re.findall(r"^(?:Data|Marker)File=(.+)$", read_text(header), re.MULTILINE)
    return [header.parent / name.strip() for name in names]


@contextlib.contextmanager
def reading(what: object) -> Iterator[None]:
    """Silence the libraries while a file is read, and turn whatever they raise into one plain error."""
    try:
        with mne.use_log_level("error"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot read {what}: {cause}. It may be truncated, damaged or in another format; copy or export it again."
        ) from error
