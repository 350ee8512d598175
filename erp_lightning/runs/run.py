"""A run's folder, for reading."""

import itertools
import zipfile
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from erp_lightning.data.folds.split import FINAL_FOLD
from erp_lightning.errors import InputError, listing, unknown
from erp_lightning.runs import caveats, follow_ups, job_folder
from erp_lightning.runs.carried import CARRIED, read_carried
from erp_lightning.runs.follow_ups import OWN_TRIALS
from erp_lightning.runs.manifest import Manifest, read_manifest
from erp_lightning.runs.time_scores import time_table
from erp_lightning.scoring.scores import by_subject, epoch_table
from erp_lightning.scoring.speller import Spelling, score_speller
from erp_lightning.scoring.tasks import TASKS
from erp_lightning.text import read_yaml

if TYPE_CHECKING:
    from erp_lightning.models.core.model import Model

_JOB_COLUMNS = ["model", "seed", "fold", "epochs", "parameters", "seconds", "notices", "folder"]


class Explained(NamedTuple):
    """One kind of explanation from one job, with the predictions that its rows belong to."""

    fold: str
    arrays: dict[str, np.ndarray]
    predictions: pd.DataFrame


class Run:
    """The results in a run's folder, as far as its jobs have finished.

    A job is one model trained with one seed on one fold. Each table is read on first use, and then kept.

    Args:
        folder: The folder that `train` wrote.

    Attributes:
        name: The experiment's name.
        simulated: Whether the data are simulated.
        classes: The names of the classes, with the positive one last.
        subjects: The subjects that the run scores.
        seeds: Each model's name, with its seeds.
        task: What is scored: `classification` of trials, `groups` of people, or the `estimation` of ERPs.
        metrics: The summary's metrics with their titles, the main one first.
        chance: The main metric of a model that knows nothing.
        overlap: How far the folds share training subjects. Intervals and tests add it to 1/n in a mean's variance.

    Raises:
        InputError: If the folder holds no run, a damaged one, or one from a newer release.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder).expanduser()
        self.manifest = self._read_manifest()
        self.name: str = self.manifest["name"]
        self.simulated: bool = self.manifest["data"]["simulated"]
        self.classes: list[str] = self.manifest["data"]["classes"]
        self.subjects: list[str] = self.manifest["subjects"]
        self.seeds: dict[str, list[int]] = {name: model["seeds"] for name, model in self.manifest["models"].items()}
        self.task: str = self.manifest["task"]
        self.overlap = caveats.fold_overlap(self.manifest)
        n_folds = len(self.manifest["folds"])
        self._task = TASKS[self.task](self.classes, self.seeds, len(self.subjects), n_folds, self.overlap)
        self.metrics, self.chance = self._task.metrics, self._task.chance

    def __repr__(self) -> str:
        return f"<Run in {self.folder}: {listing(self.seeds)}>"

    @cached_property
    def config(self) -> dict[str, Any]:
        """The resolved settings."""
        return read_yaml(self.folder / "config.yaml")

    @cached_property
    def jobs(self) -> pd.DataFrame:
        """A row for each finished job: model, seed, fold, epochs, parameters, seconds, notices and folder."""
        records = []
        for name, model in self.manifest["models"].items():
            for seed, fold in itertools.product(model["seeds"], self.manifest["folds"]):
                folder = job_folder.locate(self.folder, name, seed, fold)
                if record := job_folder.read_record(folder, model["key"]):
                    records.append(record | {"folder": folder})
        return pd.DataFrame(records, columns=_JOB_COLUMNS)

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """A row for each model, seed and held-out trial; for estimates, each draw of trials."""
        predictions = self._collect("predictions.csv")
        if "trial" in predictions and (self.folder / CARRIED).exists():
            predictions = predictions.merge(read_carried(self.folder), "left", on=["subject", "trial"])
        return self._marked(predictions)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """A row for each job, phase and epoch."""
        return self._collect("curves.csv")

    @cached_property
    def scores(self) -> pd.DataFrame:
        """A row for each model, seed and subject; for estimates, also each condition and number of trials."""
        return self._marked(self._task.score(self.predictions))

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each model: means over the same subjects, with 95% intervals, and any published scores.

        For groups of people, and for a single subject, `p_value` is that of a permutation test against chance.
        """
        summary = self._task.summarize(self._comparable, self.predictions)
        summary.insert(2, "of_subjects", len(self.subjects))
        published = pd.DataFrame([model["published"] for model in self.manifest["models"].values()])
        return self._marked(summary.join(published.add_prefix("published_")))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Each table that the run's folder holds as CSV, by name."""
        further = {
            "speller": self._spelling.table,
            "epoch_scores": epoch_table(self.curves, self.predictions) if "test_accuracy" in self.curves else None,
            "time_scores": time_table(self.jobs, self.arrays),
            **self._task.further_tables(self.predictions),
            **follow_ups.tables_of(self._follow_ups),
        }
        tables = {"scores": self.scores, "summary": self.summary, "predictions": self.predictions}
        return tables | {name: self._marked(table) for name, table in further.items() if table is not None}

    @cached_property
    def notes(self) -> list[str]:
        """Whatever keeps these scores from being plain results on real, unseen people."""
        return caveats.run_notes(self.manifest, self.predictions)

    @cached_property
    def notices(self) -> list[str]:
        """Sentences about whatever in the data, the protocol or the jobs may bear on the results."""
        notices = caveats.study_notices(self.manifest) + caveats.job_notices(self.jobs)
        notices += caveats.job_notices(self._follow_ups)
        notices += follow_ups.gap_notices(self.manifest, self.jobs, self._follow_ups)
        if len(self.jobs) and self.manifest["folds"] != [FINAL_FOLD]:  # a decoder has no held-out scores
            notices += caveats.score_notices(self.scores)
            if self._spelling.table is not None or "selection" not in follow_ups.keys_of(self.manifest):
                notices += self._spelling.notices  # `selection` scores the spellers that speller.csv cannot
        return list(dict.fromkeys(notices))

    @property
    def summary_words(self) -> str:
        """What the summary's figures are, as a phrase for a caption."""
        return self._task.summary_words()

    def by_subject(self, metric: str) -> pd.DataFrame:
        """Give each subject's score under each model, as the mean over seeds.

        Args:
            metric: One of `metrics`, such as `"auroc"`.

        Returns:
            A table (subject, model) of the subjects that every started model has finished.
        """
        return by_subject(self._comparable, self.seeds, metric)

    def load_model(self, model: str, fold: str, seed: int | None = None) -> "Model":
        """Load one job's trained model. A class of your own is imported, so trust the folder as you would code.

        Args:
            model: The model's name in this run.
            fold: The fold's name, as in `jobs`.
            seed: The job's seed. The default is the model's first.

        Returns:
            The model, in evaluation mode.

        Raises:
            InputError: If the model or the fold is unknown, or the checkpoint is missing or damaged.
        """
        from erp_lightning.models.core.checkpoint import load_model

        if model not in self.seeds:
            raise unknown("model", model, self.seeds, str(self.folder))
        if fold not in self.manifest["folds"]:
            raise unknown("fold", fold, self.manifest["folds"], str(self.folder))
        folder = job_folder.locate(self.folder, model, self.seeds[model][0] if seed is None else seed, fold)
        return load_model(folder / job_folder.CHECKPOINT)

    def explanations(self, model: str, kind: str) -> list[Explained]:
        """Read what a model's jobs stored to explain it, for its first seed that has a finished job.

        Args:
            model: The model's name in this run.
            kind: The kind of explanation, such as `"routing"`, `"matches"` or `"attribution"`.

        Returns:
            For each fold that stored this kind, its name (`fold`), its `arrays` by name, and its `predictions`.

        Raises:
            InputError: If a job's file of explanations cannot be read.
        """
        jobs = self.jobs[self.jobs["model"] == model]
        of_first_seed = jobs[jobs["seed"].isin(jobs["seed"].head(1))]
        explained = []
        for job in of_first_seed.to_dict("records"):
            arrays = self.arrays(job["folder"] / job_folder.EXPLANATIONS, f"{kind}/")
            if arrays:
                predictions = job_folder.read_csv(job["folder"] / "predictions.csv")
                explained.append(Explained(job["fold"], arrays, predictions))
        return explained

    def job_scores(self, folder: Path) -> dict[str, float]:
        """Score a single job.

        Args:
            folder: The job's folder, as in `jobs`.

        Returns:
            Each of `metrics`, as the mean over the job's subjects.
        """
        predictions = job_folder.read_csv(folder / "predictions.csv").assign(model="", seed=0)
        return dict(self._task.per_subject(self._task.score(predictions))[list(self.metrics)].mean())

    @staticmethod
    def arrays(path: Path, prefix: str = "") -> dict[str, np.ndarray]:
        """Read one of the run's `.npz` files.

        Args:
            path: The file, such as `run.folder / "data.npz"`.
            prefix: Only the arrays whose names start with this are read.

        Returns:
            The arrays, by their names without the prefix.

        Raises:
            InputError: If the file is missing or damaged.
        """
        try:
            with np.load(path, allow_pickle=False) as stored:
                return {name.removeprefix(prefix): stored[name] for name in stored if name.startswith(prefix)}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} is missing or damaged. To restore it, train the run's config.yaml with its folder as --output."
            ) from error

    def _read_manifest(self) -> Manifest:
        return read_manifest(self.folder)

    @cached_property
    def _follow_ups(self) -> pd.DataFrame:
        return follow_ups.finished(self.folder, self.manifest)

    @cached_property
    def _spelling(self) -> Spelling:
        temperatures = {name: model["speller_temperature"] for name, model in self.manifest["models"].items()}
        return score_speller(self.predictions, len(self.classes), temperatures)

    @cached_property
    def _comparable(self) -> pd.DataFrame:
        """Each subject's metrics, where the model has finished all of that subject's folds that any model has."""
        keys = ["model", "seed", "subject"]
        done = self.predictions[[*keys, "fold"]].drop_duplicates()
        whole = done.groupby(keys)["fold"].transform("size") == done.groupby("subject")["fold"].transform("nunique")
        return self._task.per_subject(self.scores).merge(done.loc[whole, keys].drop_duplicates())

    def _collect(self, name: str) -> pd.DataFrame:
        keys = ["model", "seed", "fold"]
        tables = [
            job_folder.read_csv(job["folder"] / name).assign(**{key: job[key] for key in keys})
            for job in self.jobs.to_dict("records")
        ]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=[*keys, "subject"])
        return table[keys + [column for column in table if column not in keys]]

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        notes = {name: "; ".join(own) for name, own in caveats.model_notes(self.manifest).items()}
        notes = {f"{name}{OWN_TRIALS}": own for name, own in notes.items()} | notes
        return table.assign(note=table["model"].map(notes)) if any(notes.values()) else table


class RunOfModel(Run):
    """A run as if it held only one model, which comes first, and that model's members."""

    def __init__(self, folder: Path, model: str) -> None:
        self._model = model
        super().__init__(folder)

    def _read_manifest(self) -> Manifest:
        whole = super()._read_manifest()
        names = [self._model, *whole["models"][self._model]["members"]]
        return whole | {"models": {name: whole["models"][name] for name in names}}


def load_run(folder: str | Path) -> Run:
    """Open a run's folder, whether or not all its jobs have finished.

    Args:
        folder: The folder that `train` wrote.

    Returns:
        The run, with its scores, predictions and trained models.

    Raises:
        InputError: If the folder holds no run, a damaged one, or one from a newer release.
    """
    return Run(folder)
