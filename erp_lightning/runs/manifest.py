"""`run.json`, which says what a run's folder holds, and what decides its results."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from erp_lightning import storage
from erp_lightning.config.ranks import with_ranks_only
from erp_lightning.errors import InputError, require

Manifest = dict[str, Any]

RUN_FORMAT = 2
_MANIFEST_KEYS = {"name", "task", "protocol", "data", "identity", "folds", "subjects", "n_folds", "models"}


def read_manifest(folder: Path) -> Manifest:
    """Read the `run.json` that this or an earlier release wrote."""
    path = folder / "run.json"
    require(path.is_file(), f"{folder} is not a run's folder: it has no run.json. Check the path.")
    try:
        manifest: Manifest = json.loads(path.read_text(encoding="utf-8"))
        storage.check_format(manifest["format"], RUN_FORMAT, path)
        if missing := _MANIFEST_KEYS - manifest.keys():
            raise KeyError(missing)
        for model in manifest["models"].values():  # the first release stored the devices as they were written
            model["identity"] = with_ranks_only(model["identity"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{path} is damaged. Delete it and train again; finished jobs are kept.") from error
    return manifest


def trial_counts(manifest: Manifest) -> pd.DataFrame:
    """A row for each subject, and a column for each class and for each reason to leave trials out."""
    return pd.DataFrame(**manifest["data"]["counts"])
