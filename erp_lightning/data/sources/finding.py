"""Finding a user's recordings, from a pattern of paths or the root of a BIDS dataset."""

import glob
import re
from pathlib import Path

from erp_lightning.data.names import natural_order
from erp_lightning.data.readers import sidecars
from erp_lightning.data.readers.mne_formats import is_folder_format
from erp_lightning.data.readers.opening import files_of, tables_of
from erp_lightning.data.recording import Source
from erp_lightning.errors import InputError, listing, log, require, unknown

_FIELDS = ("subject", "session", "run")
_ONE_NAME = r"(?:[^\W\d_]+[-_]?)?\d+|[^\W_]+"  # where no text marks a field's end: `07`, `P07`, `sub-07` or `anna`
_BIDS_ENDINGS = (".vhdr", ".edf", ".bdf", ".set", ".fif", ".gdf", ".mff", ".cnt", ".xdf")


def find_sources(files: str, task: str | None = None) -> list[Source]:
    """One source for each recording that `data.files` matches."""
    path = Path(files).expanduser()
    if is_bids_folder(path):
        return _in_bids(path, task)
    if task is not None:
        log.warning("data.task applies to a BIDS folder only. With a pattern, put the task's name in data.files.")
    return _by_pattern(path.as_posix())


def is_bids_folder(path: Path) -> bool:
    """Whether a path is a folder of recordings, and not one recording that is kept as a folder."""
    return path.is_dir() and not is_folder_format(path)


def _translate(pattern: str) -> tuple[str, str]:
    """A pattern as wildcards that find its files, and as a regular expression that reads their fields.

    Only `*`, `**/` and the fields are special, so brackets in a path are just brackets.
    """
    wildcards, expression = "", ""
    pieces = [piece for piece in re.split(r"(\{(?:subject|session|run)\}|\*\*/|\*)", pattern) if piece]
    for piece, following in zip(pieces, [*pieces[1:], ""], strict=True):
        field = piece[1:-1]
        if piece in ("*", "**/"):
            wildcards += piece
            expression += "[^/]*?" if piece == "*" else "(?:.*/)?"
        elif piece == "{" + field + "}" and field in _FIELDS:
            wildcards = wildcards.removesuffix("*") + "*"
            text = _ONE_NAME if following.startswith(("*", "{")) else "[^/]+?"
            expression += f"(?P={field})" if f"<{field}>" in expression else f"(?P<{field}>{text})"
        else:
            wildcards += _with_ending_in_any_case(piece) if pattern.endswith(piece) else glob.escape(piece)
            expression += f"(?i:{re.escape(piece)})"
    return wildcards, expression


def _with_ending_in_any_case(text: str) -> str:
    """Wildcards for this very text, by which `_eeg.edf` also finds `_eeg.EDF`."""
    ending = Path(text).suffix
    if not text.endswith(ending):  # it names a folder
        return glob.escape(text)
    any_case = "".join(f"[{letter.lower()}{letter.upper()}]" if letter.isalpha() else letter for letter in ending)
    return glob.escape(text.removesuffix(ending)) + any_case


def matching_files(pattern: str) -> dict[Path, dict[str, str]]:
    """The paths that a pattern matches, in their natural order, with the values of its fields."""
    wildcards, expression = _translate(pattern)
    names = sorted((Path(name).as_posix() for name in glob.glob(wildcards, recursive=True)), key=natural_order)
    matches = [re.fullmatch(expression, name) for name in names]
    return {Path(match[0]): match.groupdict() for match in matches if match and not is_bids_folder(Path(match[0]))}


def _by_pattern(pattern: str) -> list[Source]:
    require(
        "{subject}" in pattern,
        f"data.files is {pattern!r}, which is not a BIDS folder and does not say whose each file is. "
        "Check the path, and put {subject} where the subject's name stands, as in study/{subject}/*.vhdr.",
    )
    found = matching_files(pattern)
    require(found, f"No file matches data.files, {pattern!r}. A relative path starts at the experiment file's folder.")
    for path in found:
        require(path.exists(), f"{path} is a link to a file that is not there. Fetch that file, or remove the link.")
    parts = {path: files_of(path) for path in found}
    tables = {table for path in parts for table in tables_of(path)}
    continued = {part for path in parts if path.suffix == ".fif" for part in parts[path][1:]}
    return [
        Source(found[path]["subject"], files, found[path].get("session", ""), found[path].get("run", path.stem))
        for path, files in parts.items()
        if path not in tables | continued
    ]


def bids_root(path: Path) -> Path | None:
    """The BIDS folder that a recording lies in, if any."""
    roots = [
        folder
        for folder in path.absolute().parents[: sidecars.BIDS_DEPTH]
        if (folder / "dataset_description.json").exists()
    ]
    return roots[0] if roots and path.name.startswith("sub-") else None


def bids_recordings(root: Path) -> list[Path]:
    """Every EEG recording in a BIDS folder."""
    paths = [
        path
        for pattern in ("sub-*/eeg/sub-*_eeg.*", "sub-*/ses-*/eeg/sub-*_eeg.*")
        for path in sorted(root.glob(pattern), key=lambda path: natural_order(str(path)))
        if path.suffix.lower() in _BIDS_ENDINGS
    ]
    if not paths:
        raise InputError(
            f"{root} is a folder, but holds no BIDS recording (sub-*/eeg/*_eeg.*). For another layout give a pattern "
            f"in which {{subject}} stands for the person's name, such as '{_likely_pattern(root)}'."
        )
    return [path for path in paths if bids_entities(path).get("split", "1").lstrip("0") == "1"]


def _likely_pattern(root: Path) -> str:
    """An example of a pattern, with the depth and the ending of the recordings that a folder holds."""
    for ending in (*_BIDS_ENDINGS, ".csv"):
        for wildcards, pattern in (("*/*", "{subject}/*"), ("*", "{subject}")):
            if any(root.glob(wildcards + ending)):
                return f"{root}/{pattern}{ending}"
    return f"{root}/{{subject}}/*.vhdr"


def bids_entities(path: Path) -> dict[str, str]:
    """What a BIDS file's name says, as in {"sub": "01", "task": "oddball"}."""
    return dict(re.findall(r"([a-z]+)-([^_]+)_", path.name))


def _in_bids(root: Path, task: str | None) -> list[Source]:
    entities = {path: bids_entities(path) for path in bids_recordings(root)}
    tasks = sorted({names.get("task", "") for names in entities.values()})
    if task is not None and task not in tasks:
        raise unknown("task", task, tasks, "data.task")
    require(task or len(tasks) == 1, f"{root} holds several tasks: {listing(tasks)}. Choose one with data.task.")
    folders = {path.parent for path in entities}
    if unread := sorted({*root.glob("sub-*/eeg"), *root.glob("sub-*/ses-*/eeg")} - folders):
        log.warning("Left out %s, where no recording ends in %s.", listing(unread, 8), listing(_BIDS_ENDINGS))
    return [
        Source(names["sub"], files_of(path), names.get("ses", ""), names.get("run", ""))
        for path, names in entities.items()
        if task in (None, names.get("task"))
    ]
