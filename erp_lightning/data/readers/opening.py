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
        recording = _read_by_ending(path)
        channels_path = sidecars.find(path, "channels")
        if channels_path:
            sidecars.apply_channel_table(recording.signal, channels_path)
        events_path = sidecars.find(path, "events")
        if events_path and not recording.epoched:
            events = sidecars.read_events(events_path, recording)
            untimed = {"no onset in the events table": int(events["onset"].isna().sum())}
            recording = dataclasses.replace(
                recording, events=events.dropna(subset="onset"), dropped=untimed, carried=()
            )
        return recording


def files_of(path: Path) -> tuple[Path, ...]:
    """A recording's file, followed by every other file that its reading depends on."""
    others = _companions(path)
    tables = [sidecars.find(path, kind) for kind in ("events", "channels")]
    return tuple(dict.fromkeys([path, *sorted(file for file in [*others, *tables] if file and file.is_file())]))


def _read_by_ending(path: Path) -> Recording:
    ending = path.suffix.lower()
    if ending in (".xdf", ".xdfz"):
        return read_xdf(path)
    if ending in headsets.ENDINGS:
        return headsets.read_signal_table(path)
    return read_mne(path)


def _companions(path: Path) -> list[Path]:
    """The files in which a recording's format may keep the rest of it."""
    folder, stem, ending = path.parent, glob.escape(path.stem), path.suffix.lower()
    if ending == ".vhdr":
        return [*_linked_files(path), *folder.glob(f"{stem}.vmrk"), *folder.glob(f"{stem}.eeg")]
    if ending == ".set":
        return list(folder.glob(f"{stem}.fdt")) or list(folder.glob("*.fdt"))
    if ending == ".fif":
        return _later_parts(path, list(folder.glob(f"{stem}-[0-9]*.fif")))
    return list(folder.glob(f"{stem}.*"))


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
