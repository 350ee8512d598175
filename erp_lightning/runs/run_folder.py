"""Choosing, locking and writing a run's folder, so that no result is reused or overwritten by mistake."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from erp_lightning import storage
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, housekeeping, listing, require
from erp_lightning.runs import follow_ups
from erp_lightning.runs.carried import write_carried
from erp_lightning.runs.csv_files import write_csv
from erp_lightning.runs.job_folder import safe_name
from erp_lightning.runs.manifest import Manifest, read_manifest, trial_counts
from erp_lightning.runs.overview import overview
from erp_lightning.runs.run import Run
from erp_lightning.text import dump_yaml, read_yaml

_LOCK_PATIENCE = 2  # seconds
_UNSET = object()  # differs from every setting, even from None
_FOLLOW_UP_TABLES = ("personal", "personal_predictions", "personal_waves", "selections")
_DERIVED = (
    "scores.csv",
    "predictions.csv",
    "summary.csv",
    "speller.csv",
    "sessions.csv",
    *(f"{name}.csv" for name in _FOLLOW_UP_TABLES),
    "measures.csv",
    "epoch_scores.csv",
    "time_scores.csv",
    "notices.txt",
    "failures",
    "report.html",
    "report",
)


def default_folder(wanted: Manifest, overwrite: bool) -> Path:
    """`runs/NAME` or a numbered sibling: the one that holds these settings, else a free one or the one to overwrite."""
    first = Path("runs") / safe_name(wanted["name"])
    numbered = [path for path in first.parent.glob("*") if re.fullmatch(re.escape(first.name) + r"-\d+", path.name)]
    family = [first, *sorted(numbered, key=lambda path: (len(path.name), path.name))]
    stored = {path: read_manifest(path) for path in family if (path / "run.json").exists()}
    fitting = [path for path, manifest in stored.items() if not _changes(manifest, wanted)]
    if fitting:
        chosen = max(fitting, key=lambda path: len(stored[path]["models"].keys() & wanted["models"].keys()))
    else:
        candidates = itertools.chain([first], (first.with_name(f"{first.name}-{n}") for n in itertools.count(2)))
        chosen = next(path for path in candidates if overwrite or path not in stored)
    changes = _changes(stored[first], wanted) if first in stored else []
    if chosen != first and changes:
        housekeeping.warning(
            "%s holds a run that differs in %s, so this one goes to %s.", first, listing(changes, 5), chosen
        )
    return chosen


@contextlib.contextmanager
def claim(folder: Path, wanted: Manifest, again: Mapping[Path, str] | None) -> Iterator[bool]:
    """Lock a folder and make it describe the wanted run. Yields whether that changes its follow-ups.

    To overwrite, `again` has the folder of each job that starts anew, with its model's name.
    """
    require(not folder.is_file(), f"The output {folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=_LOCK_PATIENCE)
    except filelock.Timeout:
        raise InputError(f"Another command is using {folder}. Wait for it, or choose another --output.") from None
    with lock:
        manifest = _extend(folder, wanted, overwrite=again is not None)
        if again is not None:
            _discard(folder, manifest, again)
        earlier = read_manifest(folder) if (folder / "run.json").exists() else {}
        changes_follow_ups = follow_ups.keys_of(earlier) != follow_ups.keys_of(manifest)
        if changes_follow_ups:
            for name in _FOLLOW_UP_TABLES:
                storage.remove(folder / f"{name}.csv")
        for stale in [*folder.glob(f"{storage.PARTIAL}*"), *folder.glob(f"**/jobs/*/*/{storage.PARTIAL}*")]:
            storage.remove(stale)
        storage.remove(folder / "failures")
        storage.write_json(folder / "run.json", manifest)
        yield changes_follow_ups


def write_inputs(folder: Path, settings: dict[str, Any], trials: Trials, detection_channel: str | None) -> None:
    """Store what repeats a claimed run, and what its report needs of the data."""
    manifest = read_manifest(folder)
    models = [model["settings"] | {"seeds": model["seeds"]} for model in manifest["models"].values()]
    if kept := [name for name in manifest["follow_ups"] if not settings[name]]:  # from an earlier command
        with contextlib.suppress(InputError):
            earlier = read_yaml(folder / "config.yaml")
            settings = settings | {name: earlier.get(name) for name in kept}
    storage.write_text(folder / "config.yaml", dump_yaml(settings | {"models": models}))
    counts = trial_counts(manifest).rename_axis("subject")
    write_csv(folder / "trials.csv", counts.reset_index(allow_duplicates=True))
    write_carried(folder, trials)
    with storage.atomic(folder / "data.npz") as partial:
        np.savez(partial, **overview(trials, manifest["subjects"], detection_channel))


def remove_report(folder: Path) -> bool:
    """Delete a report that no longer fits the run, and say whether there was one."""
    existed = (folder / "report.html").exists()
    for name in ("report.html", "report"):
        storage.remove(folder / name)
    return existed


def write_tables(folder: Path) -> Run:
    """Gather what has finished into the run's tables, and keep its notices."""
    run = Run(folder)
    if len(run.jobs):
        for name, table in run.tables.items():
            write_csv(folder / f"{name}.csv", table)
        for name in {"speller", *_FOLLOW_UP_TABLES} - run.tables.keys():  # an earlier one rests on other settings
            storage.remove(folder / f"{name}.csv")
    if run.notices:
        storage.write_text(folder / "notices.txt", "\n".join(run.notices) + "\n")
    else:
        storage.remove(folder / "notices.txt")
    return run


def _extend(folder: Path, wanted: Manifest, overwrite: bool) -> Manifest:
    """The stored manifest with the wanted models added. Under `overwrite`, it loses those that do not fit them."""
    if not (folder / "run.json").exists():
        # Without its manifest, a run is still known by its jobs.
        foreign = [name for name in ("config.yaml", "trials.csv", "data.npz", *_DERIVED) if (folder / name).exists()]
        require(
            not foreign or (folder / "jobs").is_dir(),
            f"{folder} is not a run's folder, and a run would replace its {listing(foreign)}. Choose another --output.",
        )
        return wanted
    stored = read_manifest(folder)
    changes = _changes(stored, wanted)
    require(
        overwrite or not changes,
        f"{folder} holds a run that differs in {listing(changes, 5)}. "
        "Choose another --output, or pass --overwrite to discard its results. "
        "To go on with it as it is, train its config.yaml.",
    )
    old = stored["models"] if stored["identity"] == wanted["identity"] else {}
    outdated = {name for name, model in old.items() if model["key"] != wanted["models"].get(name, model)["key"]}
    models = {name: model for name, model in old.items() if not outdated & {name, *model["members"]}}
    for name, model in wanted["models"].items():
        models[name] = model | {"seeds": list(dict.fromkeys(models.get(name, model)["seeds"] + model["seeds"]))}
    earlier = stored.get("follow_ups", {}) if old and not overwrite else {}
    return wanted | {"models": models, "follow_ups": earlier | wanted["follow_ups"]}


def _discard(folder: Path, manifest: Manifest, again: Mapping[Path, str]) -> None:
    """Delete the jobs that were asked for anew or that the manifest no longer describes, with their follow-ups."""
    stored = read_manifest(folder)["models"] if (folder / "run.json").exists() else {}
    outdated = [name for name, model in stored.items() if model["key"] != manifest["models"].get(name, {}).get("key")]
    again = {path: name for path, name in again.items() if path.exists()}
    if names := dict.fromkeys([*outdated, *again.values()]):
        housekeeping.warning("Discarding results of %s in %s.", listing(names), folder)
    for path in [*again, *(folder / "jobs" / safe_name(name) for name in outdated)]:
        for discarded in [*follow_ups.built_on(folder, path), path]:
            storage.remove(discarded)
    for name in _DERIVED:
        storage.remove(folder / name)


def _changes(stored: Manifest, wanted: Manifest) -> list[str]:
    """The settings in which two runs differ. A model or a seed that only one of them has is no difference."""
    shared = [name for name in wanted["models"] if name in stored["models"]]
    pairs = [(stored, wanted)] + [(stored["models"][name], wanted["models"][name]) for name in shared]
    changed = [
        key
        for old, new in pairs
        for key in old["identity"] | new["identity"]
        if old["identity"].get(key, _UNSET) != new["identity"].get(key, _UNSET)
    ]
    if any(key.startswith("data") for key in changed):
        changed = [key for key in changed if key != "the recordings"]
    return list(dict.fromkeys(changed))
