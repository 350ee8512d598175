"""Choosing, locking and writing a run's folder, so that no result is reused or overwritten by mistake."""

import contextlib
import itertools
import platform
import re
from collections import Counter
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from erp_lightning import storage
from erp_lightning.data.cache import cache_key
from erp_lightning.errors import InputError, listing, log, require
from erp_lightning.text import dump_yaml
from erp_lightning.training.csv_files import write_csv
from erp_lightning.training.experiment import ModelPlan
from erp_lightning.training.job_folder import safe_name
from erp_lightning.training.overview import overview
from erp_lightning.training.planning import Study
from erp_lightning.training.published import published_scores
from erp_lightning.training.run import RUN_FORMAT, Run, read_manifest

Manifest = dict[str, Any]

_PACKAGES = ("erp-lightning", "torch", "lightning", "mne", "numpy", "scipy", "scikit-learn", "pyriemann")
_DERIVED = (
    "scores.csv",
    "predictions.csv",
    "summary.csv",
    "speller.csv",
    "measures.csv",
    "epoch_scores.csv",
    "failures",
    "report.html",
    "report",
)


def describe(study: Study) -> Manifest:
    """The content of `run.json` for a study on its own."""
    experiment, trials, splits = study.experiment, study.trials, study.splits
    published = published_scores(experiment)
    models = {}
    for plan in experiment.plans:
        models[plan.name] = {
            "identity": plan.identity(),
            "key": study.key(plan),
            "seeds": plan.options.seeds,
            "notes": _notes(study, plan),
            "published": published.get(plan.name, {}),
            "settings": plan.settings(),
            "members": [member.name for member in plan.members],
            "citation": plan.model.cls.citation,
            "speller_temperature": getattr(plan.model.cls, "speller_temperature", None),
        }
    scored = Counter(subject for split in splits for subject in trials.table["subject"].iloc[split.test].unique())
    return {
        "format": RUN_FORMAT,
        "name": str(experiment.options.name),
        "task": study.protocol.task,
        "protocol": {
            "name": type(study.protocol).__name__,
            "summary": study.protocol.summary(trials),
        },
        "packages": {"python": platform.python_version()} | {name: metadata.version(name) for name in _PACKAGES},
        "data": {
            "fingerprint": trials.fingerprint,
            "description": trials.describe(),
            "simulated": trials.simulated,
            "classes": list(trials.classes),
            "unit": study.data.unit_label or trials.logs[0].unit,
            "citation": study.data.citation,
            "origin": cache_key([(entry.subject, entry.events_digest) for entry in trials.logs]),
            "readings": study.data.readings(),
            "counts": trials.counts().to_dict("split"),
            "notices": study.data.notices,
        },
        "identity": study.identity,
        "folds": [split.name for split in splits],
        "subjects": [subject for subject in trials.subjects if subject in scored],
        "n_folds": dict(scored),
        "models": models,
    }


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
    if chosen != first and first in stored and (changes := _changes(stored[first], wanted)):
        log.warning("%s holds a run that differs in %s, so this one goes to %s.", first, listing(changes, 5), chosen)
    return chosen


@contextlib.contextmanager
def claim(folder: Path, wanted: Manifest, study: Study, overwrite: bool) -> Iterator[None]:
    """Lock a folder and make it describe the study."""
    require(not folder.is_file(), f"The output {folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(folder / ".lock").acquire(timeout=2)
    except filelock.Timeout:
        raise InputError(f"Another command is using {folder}. Wait for it, or choose another --output.") from None
    with lock:
        manifest = _extend(folder, wanted, overwrite)
        if overwrite:
            _discard(folder, manifest, study)
        for stale in [*folder.glob(f"{storage.PARTIAL}*"), *folder.glob(f"jobs/*/*/{storage.PARTIAL}*")]:
            storage.remove(stale)
        storage.remove(folder / "failures")
        storage.write_json(folder / "run.json", manifest)
        config = study.experiment.settings() | {
            "models": [m["settings"] | {"seeds": m["seeds"]} for m in manifest["models"].values()]
        }
        storage.write_text(folder / "config.yaml", dump_yaml(config))
        write_csv(folder / "trials.csv", study.trials.counts().reset_index(allow_duplicates=True))
        with storage.atomic(folder / "data.npz") as partial:
            np.savez(partial, **overview(study.trials, wanted["subjects"], study.data.detection_name(study.trials)))
        yield


def remove_report(folder: Path) -> bool:
    """Delete a report that more jobs would outdate, and say whether there was one."""
    existed = (folder / "report.html").exists()
    for name in ("report.html", "report"):
        storage.remove(folder / name)
    return existed


def write_tables(folder: Path) -> Run:
    """Gather what has finished into the run's tables."""
    run = Run(folder)
    for name, table in run.tables.items() if len(run.jobs) else ():
        write_csv(folder / f"{name}.csv", table)
    return run


def _notes(study: Study, plan: ModelPlan) -> list[str]:
    """Whatever keeps a model's scores from being a plain result on real people whom it has never seen."""
    notes = {
        "simulated data": study.trials.simulated,
        "scored on validation subjects": study.experiment.options.score_on == "validation",
        f"optimistic: {plan.options.optimistic}": plan.options.optimistic,
    }
    return (
        [note for note, applies in notes.items() if applies] + study.protocol.notes() + study.data.preprocessing.notes()
    )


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
        "Choose another --output, or pass --overwrite to discard its results.",
    )
    old = stored["models"] if stored["identity"] == wanted["identity"] else {}
    outdated = {name for name, model in old.items() if model["key"] != wanted["models"].get(name, model)["key"]}
    models = {name: model for name, model in old.items() if not outdated & {name, *model["members"]}}
    for name, model in wanted["models"].items():
        models[name] = model | {"seeds": list(dict.fromkeys(models.get(name, model)["seeds"] + model["seeds"]))}
    return wanted | {"models": models}


def _discard(folder: Path, manifest: Manifest, study: Study) -> None:
    """Delete the jobs that were asked for anew, and those that the manifest no longer describes. No others."""
    stored = read_manifest(folder)["models"] if (folder / "run.json").exists() else {}
    outdated = [name for name, model in stored.items() if model["key"] != manifest["models"].get(name, {}).get("key")]
    again = [job for job in study.jobs(folder) if job.plan.name in study.experiment.chosen and job.folder.exists()]
    if names := dict.fromkeys([*outdated, *(job.plan.name for job in again)]):
        log.warning("Discarding results of %s in %s.", listing(names), folder)
    for path in [*(job.folder for job in again), *(folder / "jobs" / safe_name(name) for name in outdated)]:
        storage.remove(path)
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
        if old["identity"].get(key, ...) != new["identity"].get(key, ...)
    ]
    if any(key.startswith("data") for key in changed):
        changed = [key for key in changed if key != "the recordings"]
    return list(dict.fromkeys(changed))
