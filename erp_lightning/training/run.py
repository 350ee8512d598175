"""A run's folder, for reading."""

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from erp_lightning import storage
from erp_lightning.data import speller
from erp_lightning.errors import InputError, listing, require, unknown
from erp_lightning.text import read_yaml
from erp_lightning.training import job_folder
from erp_lightning.training.scores import epoch_table, subject_scores, summarize
from erp_lightning.training.speller import speller_table

if TYPE_CHECKING:
    from erp_lightning.models.base import Model

RUN_FORMAT = 1


class Run:
    """The results in a run's folder, as far as its jobs have finished."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._manifest = read_manifest(self.folder)

    def __repr__(self) -> str:
        return f"<Run in {self.folder}: {listing(self.seeds)}>"

    @property
    def name(self) -> str:
        return str(self._manifest["name"])

    @property
    def simulated(self) -> bool:
        return bool(self._manifest["data"]["simulated"])

    @property
    def classes(self) -> list[str]:
        """The name of each label."""
        return list(self._manifest["data"]["classes"])

    @property
    def subjects(self) -> list[str]:
        """Everyone whom the protocol scores."""
        return list(self._manifest["subjects"])

    @property
    def seeds(self) -> dict[str, list[int]]:
        """Each model's name, with its seeds."""
        return {name: model["seeds"] for name, model in self._manifest["models"].items()}

    @property
    def metrics(self) -> dict[str, str]:
        """The columns of `scores` that the summary shows, the main one first, with their titles."""
        return {"auroc": "AUROC", "balanced_accuracy": "Balanced accuracy"}

    @cached_property
    def config(self) -> dict[str, Any]:
        """The resolved settings."""
        return read_yaml(self.folder / "config.yaml")

    @cached_property
    def jobs(self) -> pd.DataFrame:
        """A row for each finished job: `model`, `seed`, `fold`, `epochs`, `seconds`, `notices` and `folder`."""
        records = [
            record | {"folder": folder}
            for name, model in self._manifest["models"].items()
            for seed in model["seeds"]
            for fold in self._manifest["folds"]
            if (
                record := job_folder.read_record(
                    folder := job_folder.locate(self.folder, name, seed, fold), model["key"]
                )
            )
        ]
        return pd.DataFrame(records, columns=["model", "seed", "fold", "epochs", "seconds", "notices", "folder"])

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each model, seed and held-out trial."""
        return self._marked(self._collect("predictions.csv"))

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each job, phase and epoch."""
        return self._collect("curves.csv")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model, seed and subject."""
        return self._marked(subject_scores(self.predictions, self.classes))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each model: means over the same subjects, with 95% intervals, and any published scores."""
        summary = summarize(self.scores, self.seeds, list(self.metrics))
        summary.insert(2, "of_subjects", len(self.subjects))
        published = pd.DataFrame([model["published"] for model in self._manifest["models"].values()])
        return self._marked(summary.join(published.add_prefix("published_")))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table that the run's folder holds as CSV, by name."""
        tables = {"scores": self.scores, "summary": self.summary, "predictions": self.predictions}
        if set(speller.COLUMNS) <= set(self.predictions) and len(self.classes) == 2:
            temperatures = {name: model["speller_temperature"] for name, model in self._manifest["models"].items()}
            tables["speller"] = self._marked(speller_table(self.predictions, temperatures))
        if "test_accuracy" in self.curves:
            tables["epoch_scores"] = self._marked(epoch_table(self.curves, self.predictions))
        return tables

    def job_scores(self, folder: Path) -> dict[str, float]:
        """The summary's metrics for the job in one folder, as means over its subjects."""
        predictions = job_folder.read_csv(folder / "predictions.csv").assign(model="", seed=0)
        return dict(subject_scores(predictions, self.classes)[list(self.metrics)].mean())

    def load_model(self, model: str, fold: str, seed: int | None = None) -> "Model":
        """A trained model, ready to evaluate. A class of your own is imported, so trust the folder as you would code."""
        from erp_lightning.models.checkpoint import read_checkpoint
        from erp_lightning.training.schema import find_class

        if model not in self.seeds:
            raise unknown("model", model, self.seeds, str(self.folder))
        if fold not in self._manifest["folds"]:
            raise unknown("fold", fold, self._manifest["folds"], str(self.folder))
        folder = job_folder.locate(self.folder, model, self.seeds[model][0] if seed is None else seed, fold)
        path = folder / job_folder.CHECKPOINT
        cls: type[Model] = find_class(read_checkpoint(path)["erp_lightning"]["class_path"], "model")
        return cls.load_from_checkpoint(path, map_location="cpu", weights_only=True).eval()

    def _collect(self, name: str) -> pd.DataFrame:
        keys = ["model", "seed", "fold"]
        tables = [
            job_folder.read_csv(job["folder"] / name).assign(**{key: job[key] for key in keys})
            for job in self.jobs.to_dict("records")
        ]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=[*keys, "subject"])
        return table[keys + [column for column in table if column not in keys]]

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add a `note` that says what keeps a score from being a plain result on real, unseen people."""
        notes = {name: "; ".join(model["notes"]) for name, model in self._manifest["models"].items()}
        return table.assign(note=table["model"].map(notes)) if any(notes.values()) else table


def load_run(folder: str | Path) -> Run:
    """Open a run's folder."""
    return Run(folder)


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / "run.json"
    require(path.is_file(), f"{folder} is not a run's folder: it has no run.json. Check the path.")
    try:
        manifest: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        storage.check_format(manifest["format"], RUN_FORMAT, path)
        if missing := {"name", "data", "identity", "folds", "subjects", "models"} - manifest.keys():
            raise KeyError(missing)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged. Delete it and train again; finished jobs are kept.") from error
    return manifest
