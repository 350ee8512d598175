"""Results that follow from a run's trained models, such as learning each person. They are stored apart from its jobs.

`run.json` names each follow-up with a key of its settings, so adding or changing one trains no model again. Those
of earlier settings stay on disk, where nothing reads them until `run.json` names their key again.
"""

import hashlib
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from erp_lightning.errors import listing
from erp_lightning.runs import job_folder

OWN_TRIALS = "_own_trials"
"""The end of the name of a model that was trained on a person's own trials alone."""
_KEY_LENGTH = 8
_FOLDER = "follow-ups"


def locate(run: Path, name: str, key: str, model: str, seed: int, fold: str) -> Path:
    return job_folder.locate(run / _FOLDER / f"{name}-{key[:_KEY_LENGTH]}", model, seed, fold)


def built_on(run: Path, trained: Path) -> list[Path]:
    """Where the follow-ups of a job's or a model's folder would be, under any settings that the run has had."""
    inside = trained.absolute().relative_to(run.absolute())
    return [folder / inside for folder in (run / _FOLDER).glob("*")]


def keys_of(manifest: Mapping[str, Any]) -> dict[str, str]:
    """The key of each of a run's follow-ups, by its name."""
    return {name: follow_up["key"] for name, follow_up in manifest.get("follow_ups", {}).items()}


def identity(key: str, model_key: str) -> str:
    return hashlib.sha256(f"{key}/{model_key}".encode()).hexdigest()


def finished(run: Path, manifest: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each finished job of a follow-up, with its name, model, seed, fold, notices, files and folder."""
    records = []
    for (name, key), (model, entry) in itertools.product(keys_of(manifest).items(), manifest["models"].items()):
        for seed, fold in itertools.product(entry["seeds"], manifest["folds"]):
            folder = locate(run, name, key, model, seed, fold)
            if record := job_folder.read_record(folder, identity(key, entry["key"])):
                records.append(record | {"name": name, "folder": folder})
    return pd.DataFrame(records, columns=["name", "model", "seed", "fold", "notices", "files", "folder"])


def gap_notices(manifest: Mapping[str, Any], trained: pd.DataFrame, followed: pd.DataFrame) -> list[str]:
    """A notice of each follow-up that lacks some of the `trained` jobs, as when its key came with a later command."""
    keys, notices = ["model", "seed", "fold"], []
    for name in keys_of(manifest):
        done = set(followed.loc[followed["name"] == name, keys].itertuples(index=False))
        if lacking := [job for job in trained[keys].itertuples(index=False) if job not in done]:
            models = listing(dict.fromkeys(job.model for job in lacking))
            notices.append(
                f"The results of `{name}` lack {len(lacking)} of the run's {len(trained)} jobs, of {models}. "
                f"To add them, train those models, seeds and folds with the same `{name}`."
            )
    return notices


def tables_of(jobs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables of those jobs, joined by name."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for files, folder in zip(jobs["files"], jobs["folder"], strict=True):
        for file in files:
            parts.setdefault(Path(file).stem, []).append(job_folder.read_csv(folder / file))
    return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}
