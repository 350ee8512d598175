"""A finished job on disk. Its folder appears whole, and a checksum covers each file in it."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from erp_lightning import storage

if TYPE_CHECKING:
    from lightning.pytorch import Trainer

CHECKPOINT = "model.ckpt"
EXPLANATIONS = "explanations.npz"
_TEXT_COLUMNS = (
    "model",
    "fold",
    "subject",
    "session",
    "run",
    "symbol",
    "condition",
    "k",
    "contrast",
    "amount",
    "chosen",
    "prototype",
)


def safe_name(name: object) -> str:
    """Any name as one file name."""
    text = quote(str(name), safe="+=,@ ")
    return "%2E" + text[1:] if text.startswith(".") else text


def locate(run: Path, model: str, seed: int, fold: str) -> Path:
    return run / "jobs" / safe_name(model) / f"seed-{seed}" / f"fold-{safe_name(fold)}"


def write(
    folder: Path,
    trainer: "Trainer",
    record: dict[str, Any],
    predictions: pd.DataFrame,
    curves: pd.DataFrame,
    explanations: dict[str, Any],
) -> None:
    """Store a job. Under DDP every rank must call this, and the first one writes."""
    if not trainer.is_global_zero:
        trainer.save_checkpoint(folder / CHECKPOINT, weights_only=True)
        return
    with storage.atomic(folder) as partial:
        partial.mkdir()
        predictions.to_csv(partial / "predictions.csv", index=False)
        curves.to_csv(partial / "curves.csv", index=False)
        np.savez(partial / EXPLANATIONS, allow_pickle=False, **explanations)
        trainer.save_checkpoint(partial / CHECKPOINT, weights_only=True)
        _write_record(partial, record)


def write_tables(folder: Path, record: dict[str, Any], tables: dict[str, pd.DataFrame]) -> None:
    """Store a job that has only tables."""
    with storage.atomic(folder) as partial:
        partial.mkdir()
        for name, table in tables.items():
            table.to_csv(partial / f"{name}.csv", index=False)
        _write_record(partial, record)


def _write_record(folder: Path, record: dict[str, Any]) -> None:
    files = {path.name: _digest(path) for path in sorted(folder.iterdir())}
    (folder / "job.json").write_text(json.dumps(record | {"files": files}, indent=1), encoding="utf-8")


def read_record(folder: Path, identity: str) -> dict[str, Any] | None:
    """A job's record, if the job is whole and belongs to these data and settings.

    Its checkpoint may have been deleted to save room.
    """
    try:
        record: dict[str, Any] = json.loads((folder / "job.json").read_text(encoding="utf-8"))
        present = [name for name in record["files"] if name != CHECKPOINT or (folder / name).exists()]
        whole = all(_digest(folder / name) == record["files"][name] for name in present)
        complete = {"model", "seed", "fold", "epochs", "parameters", "seconds", "notices"} <= record.keys()
        return record if whole and complete and record["identity"] == identity else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def read_csv(path: Path) -> pd.DataFrame:
    """Read one of our tables, keeping names such as `01`, `NA` and the empty one as text."""
    numbers = pd.read_csv(path, nrows=0).columns.difference(_TEXT_COLUMNS)
    blanks = dict.fromkeys(numbers, "")
    return pd.read_csv(path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=blanks)


def _digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
