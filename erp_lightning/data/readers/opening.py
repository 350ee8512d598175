"""Opening recordings, whatever their format."""

import contextlib
import dataclasses
import glob
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from erp_lightning.data.readers import sidecars
from erp_lightning.data.readers.assembling import FLAGGED, noting
from erp_lightning.data.readers.bci2000 import is_bci2000, read_bci2000
from erp_lightning.data.readers.fieldtrip import read_fieldtrip
from erp_lightning.data.readers.mne_formats import is_folder_format, open_signal, read_mne
from erp_lightning.data.readers.signal_tables.layout import ENDINGS, TableLayout
from erp_lightning.data.readers.signal_tables.markers import marker_file
from erp_lightning.data.readers.signal_tables.reading import read_signal_table
from erp_lightning.data.readers.trial_logs import TrialLog, join_log
from erp_lightning.data.readers.xdf import read_xdf
from erp_lightning.data.recording import Recording
from erp_lightning.errors import InputError, require
from erp_lightning.text import read_text

_OTHER_TABLE_ENDINGS = (".dat", ".asc", ".tab", ".log", "")  # these are tables only where the experiment says so


def read_recording(path: Path, table: TableLayout | None = None, log: tuple[Path, TrialLog] | None = None) -> Recording:
    """Open a recording. Tables of events and channels that lie beside it overrule what it holds.

    Args:
        path: The recording's main file. For a format that is a folder, that folder or any file in it.
        table: What the experiment states about the file, if it is a table.
        log: A behavioural log, and how to join it to the markers.

    Returns:
        The recording, without the epochs that the file flags and the events that have no onset. Both are counted.

    Raises:
        InputError: If the file is missing or cannot be read, or the log does not fit its markers.
    """
    path = recording_at(path)
    require(path.is_file() or is_folder_format(path), f"There is no file {path}. Check the path.")
    with reading(path):
        recording = _read_by_ending(path, table or TableLayout())
        if channels_path := sidecars.find(path, "channels"):
            recording = noting(recording, *sidecars.apply_channel_table(recording.signal, channels_path))
        events_path = sidecars.find(path, "events")
        if events_path and not (log and log[0].samefile(events_path)):
            recording = sidecars.apply_event_table(recording, events_path)
        if log:
            recording = join_log(recording, *log, path)
        return _without_lost_trials(recording, path)


def recording_at(path: Path) -> Path:
    """The recording that a file stands for: itself, or the folder that it is a part of."""
    return path.parent if is_folder_format(path.parent) else path


def files_of(path: Path) -> tuple[Path, ...]:
    """A recording's file, followed by every other file that its reading depends on."""
    own = sorted(file for file in path.iterdir() if file.is_file()) if path.is_dir() else [path]
    require(own, f"{path} is an empty folder. Copy the recording again.")
    others = sorted(file for file in [*_companions(path), *tables_of(path)] if file.is_file())
    return tuple(dict.fromkeys([*own, *others]))


def tables_of(path: Path) -> list[Path]:
    """The tables of events and channels that belong to a recording."""
    return list(filter(None, [sidecars.find(path, "events"), sidecars.find(path, "channels"), marker_file(path)]))


def _read_by_ending(path: Path, table: TableLayout) -> Recording:
    ending = path.suffix.lower()
    if ending in (".xdf", ".xdfz"):
        return read_xdf(path)
    if ending == ".mat":
        return read_fieldtrip(path)
    if ending == ".dat" and is_bci2000(path):
        return read_bci2000(path)
    if ending in ENDINGS or (ending in _OTHER_TABLE_ENDINGS and table != TableLayout()):
        return read_signal_table(path, table)
    return read_mne(path)


def _without_lost_trials(recording: Recording, path: Path) -> Recording:
    events = recording.events
    flagged = events[FLAGGED].to_numpy(bool) if FLAGGED in events else np.zeros(len(events), dtype=bool)
    untimed = events["onset"].isna().to_numpy() & (not recording.epoched)
    if flagged.any():
        require(not flagged.all(), f"Every epoch of {path} is flagged for rejection. Clear the marks, or leave it out.")
        recording.signal.drop(flagged)
    counts = {FLAGGED: int(flagged.sum()), "no onset in the events table": int(untimed.sum())}
    return dataclasses.replace(
        recording,
        events=events[~(flagged | untimed)].drop(columns=FLAGGED, errors="ignore").reset_index(drop=True),
        dropped=recording.dropped | {reason: count for reason, count in counts.items() if count},
    )


def _companions(path: Path) -> list[Path]:
    """The files in which a recording's format may keep the rest of it."""
    folder, stem, ending = path.parent, glob.escape(path.stem), path.suffix.lower()
    if ending == ".vhdr":
        return [*_linked_files(path), *folder.glob(f"{stem}.vmrk"), *folder.glob(f"{stem}.eeg")]
    if ending == ".set":
        return list(folder.glob(f"{stem}.fdt")) or list(folder.glob("*.fdt"))
    if ending == ".fif":
        return _later_parts(path, list(folder.glob(f"{stem}-[0-9]*.fif")))
    return [*folder.glob(f"{stem}.*"), *(path.rglob("*") if path.is_dir() else [])]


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
            f"Cannot read {what}: {cause}. Check that the program that wrote it can open it, and copy it again or "
            "export it in another format, such as EDF or BrainVision."
        ) from error
