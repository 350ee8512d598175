"""Proposing a pattern for a study's files from one of them, such that no person becomes two subjects."""

import re
from pathlib import Path

from erp_lightning.data.sources.finding import matching_files
from erp_lightning.errors import listing

_DEPTH = 5  # so many parts of a path, from its end, may name the subject
_START = r"(?i)(?<![^\W\d_])"  # no letter comes before
_SUBJECT = _START + r"((?:sub(?:j|ject)?|participant|patient|proband|pp|vp)[-_ ]?)\d+|(?<![^\W_])(sub-)[^\W_]+"
_PERHAPS_SUBJECT = _START + r"(?!p[1-9]00)([ps][-_ ]?)\d+"  # `P300` is no one
_SESSION = _START + r"((?:ses|sess|session|day|visit)[-_ ]?)\d+"
_RUN = _START + r"((?:r|run|block|part|rec|recording|take)[-_ ]?)\d+"
_DATE = r"(?:19|20)\d\d[-_.]?[01]\d[-_.]?[0-3]\d(?:[-_.T ]?\d\d){0,3}(?:[-_.]\d+)*"
_NO_PERSON = rf"{_SESSION}|(?:{_RUN.removeprefix('(?i)')})|{_DATE}|^(?:eeg|raw|data|pre|post)$"
_MOST_NAMED = 6


def propose_pattern(path: Path) -> tuple[Path, list[str]]:
    """An absolute pattern for `data.files`, and a note if it rests on a guess."""
    pattern = _by_label(path, _SUBJECT, _DEPTH)
    if pattern:
        return pattern, []
    pattern = _by_label(path, _PERHAPS_SUBJECT, _folders_of_one_person(path) + 2) or _unlabelled(path)
    subjects = sorted({fields["subject"] for fields in matching_files(pattern.as_posix()).values()})
    return pattern, [
        f"The path does not say for certain whose recording this is. `files` takes these for different people: "
        f"{listing(subjects, _MOST_NAMED)}. If they are not, move {{subject}}, or scores will be too high"
    ]


def _by_label(path: Path, label: str, depth: int) -> Path | None:
    """The pattern whose subject follows the outermost such label in the last `depth` parts of the path."""
    parts = [*path.parent.parts, path.stem]
    for place in range(max(len(parts) - depth, 1), len(parts)):
        if found := re.search(label, parts[place]):
            start = parts[place][: found.start()] + found[found.lastindex or 0]
            return _labelled(parts, place, start, parts[place][found.end() :], path.suffix)
    return None


def _labelled(parts: list[str], place: int, start: str, rest: str, ending: str) -> Path:
    """The pattern for a path whose part at `place` names the subject between `start` and `rest`."""
    below = [*parts[place + 1 : -1], "*"] if place < len(parts) - 1 else []
    head = Path(*parts[:place], re.sub(_DATE, "*", start) + "{subject}").as_posix()
    pattern = head + _with_fields("/".join([rest, *below])) + ending
    subjects = {fields["subject"] for fields in matching_files(pattern).values()}
    if all(re.fullmatch(r"\d+|[^\W\d_]+\d*", subject) for subject in subjects):
        return Path(pattern)
    # It would take `01_again` for another person than `01`. Before a star, the field stops at the number's end.
    return Path(head + _with_fields("/".join(["*", *below])) + ending)


def _with_fields(text: str) -> str:
    """Put fields for the numbers of sessions and runs, and stars for dates."""
    text = re.sub(_DATE, "*", text)
    for label, field in ((_SESSION, "{session}"), (_RUN, "{run}")):
        text = re.sub(label, rf"\1{field}", text, count=1)
    return re.sub(r"\*+", "*", text)


def _folders_of_one_person(path: Path) -> int:
    """How many folders above a file are named like sessions or runs."""
    names = [folder.name for folder in path.parents[: _DEPTH - 2]]
    return next((count for count, name in enumerate(names) if not re.search(_NO_PERSON, name)), len(names))


def _unlabelled(path: Path) -> Path:
    """Without a label, files count as different people only if their names start differently."""
    stems = [file.stem for file in path.parent.iterdir() if file.suffix == path.suffix]
    starts = {re.split(r"[-_ .]", stem)[0] for stem in stems}
    is_one_of_many = len(starts) == 1 and (len(stems) > 1 or re.search(_DATE, path.stem))
    in_session = re.search(f"{_SESSION}|{_DATE}", path.parent.name)
    if is_one_of_many or in_session or re.match(_NO_PERSON, path.stem):
        depth = min(_folders_of_one_person(path), len(path.parents) - 1)
        below = path.parent.relative_to(path.parents[depth]).as_posix()
        return path.parents[depth].parent / "{subject}" / _with_fields(below) / f"*{path.suffix}"
    separator = re.search(r"[-_ .]", path.stem)
    return path.with_name("{subject}" + (f"{separator[0]}*" if separator else "*") + path.suffix)
