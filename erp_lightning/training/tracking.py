"""Weights & Biases. Jobs are reported from their stored files, so nothing that W&B does can touch a training."""

import contextlib
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from erp_lightning import storage
from erp_lightning.config.experiment import Experiment
from erp_lightning.errors import log
from erp_lightning.runs import job_folder
from erp_lightning.runs.run import Run
from erp_lightning.training.job import Job

_PATIENCE = 30.0  # seconds that W&B gets to start or finish a run


def wandb_sweep_id() -> str | None:
    """The sweep whose agent started this process, if any."""
    return os.environ.get("WANDB_SWEEP_ID")


class Tracker:
    """A run for each job and a summary run, grouped by experiment.

    A sweep's agent fixes the run's id, so a trial is a single run, in which each job's metrics have a prefix.
    """

    def __init__(self, experiment: Experiment, folder: Path) -> None:
        self._experiment, self._folder = experiment, folder
        self._single = bool(wandb_sweep_id() or experiment.options.score_on == "validation")
        self._on = bool(wandb_sweep_id() or experiment.options.wandb.project)
        self._offline = False
        self._summary: Any = None

    def __enter__(self) -> "Tracker":
        with self._guard():
            if self._on:
                name = self._folder.name if self._single else "summary"
                self._summary = self._start(name, "trial" if self._single else "summary", self._experiment.settings())
                self._on = not self._summary.disabled
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with self._guard():
            if self._summary:
                self._summary.finish(exit_code=int(kind is not None))

    def job(self, job: Job) -> None:
        """Report a finished job, unless an earlier command has."""
        if not self._on or not (job.folder / "curves.csv").exists():  # a follow-up has no curves
            return
        options = self._experiment.options.wandb
        record = job_folder.read_record(job.folder, job.identity)  # a job that ran again has another one
        key = hashlib.sha256(repr((options.entity, options.project, record)).encode()).hexdigest()
        receipt = self._folder / "wandb" / "reported" / key[:32]
        if receipt.exists() and not self._single:
            return
        with self._guard():
            curves = job_folder.read_csv(job.folder / "curves.csv")
            if self._single:
                _log_curves(self._summary, curves, f"fold-{job.split.name}/seed-{job.seed}/")
                return
            shared = self._experiment.settings()
            config = {key: shared[key] for key in ("data", "protocol")}
            config |= {"model": job.plan.settings(), "seed": job.seed, "fold": job.split.name}
            with self._start(f"{job.plan.name}/{job.split.name}/seed-{job.seed}", job.plan.name, config) as run:
                _log_curves(run, curves, "")
                means = Run(self._folder).job_scores(job.folder)
                run.summary.update({f"test_{name}": value for name, value in means.items()})
            storage.write_text(receipt, "")

    def results(self, run: Run, complete: bool) -> None:
        """Report the table of subjects, each model's means, and the report's figures.

        A trial with failed jobs has no objective, or a setting that fails on the hard subjects could win the sweep.
        """
        if not self._on or run.scores.empty:
            return
        with self._guard():
            import wandb

            content: dict[str, Any] = {
                name: wandb.Table(dataframe=getattr(run, name)) for name in ("scores", "summary")
            }
            for row in run.summary.to_dict("records"):
                objective = self._single and complete and (row["model"],) == self._experiment.chosen
                prefix = "validation_" if objective else f"{row['model']}/"
                content |= {prefix + name: row[name] for name in run.metrics}
            if self._experiment.options.report:
                pages = {f"figures/{path.stem}": path for path in (run.folder / "report" / "figures").glob("*.svg")}
                pages["report"] = run.folder / "report.html"
                content |= {
                    name: wandb.Html(path.read_text(encoding="utf-8"), inject=False, data_is_not_path=True)
                    for name, path in pages.items()
                }
                for path in (run.folder / "report" / "tables").glob("*.csv"):
                    content[f"tables/{path.stem}"] = wandb.Table(dataframe=pd.read_csv(path, dtype=str).fillna(""))
            self._summary.log(content)

    def _start(self, name: str, job_type: str, config: dict[str, Any]) -> Any:
        import wandb

        options = self._experiment.options
        settings = wandb.Settings(
            silent=True,
            console="off",
            x_disable_stats=True,  # the machine's load when a job is reported says nothing about the job
            x_disable_meta=True,
            init_timeout=float(os.environ.get("WANDB_INIT_TIMEOUT", _PATIENCE)),
            finish_timeout=_PATIENCE,
        )
        # An agent chooses the project, and its own settings are the top level of the config.
        place: dict[str, Any] = {"name": name, "project": options.wandb.project, "entity": options.wandb.entity}
        try:
            return wandb.init(
                **({} if wandb_sweep_id() else place),
                id=None if wandb_sweep_id() else os.urandom(4).hex(),
                group=str(options.name),
                job_type=job_type,
                tags=[*options.wandb.tags, "simulated"] if Run(self._folder).simulated else options.wandb.tags,
                config={"resolved": config} if wandb_sweep_id() else config,
                dir=self._folder,
                mode="offline" if self._offline else None,
                reinit="create_new",
                settings=settings,
            )
        except Exception as error:
            if self._offline:
                raise
            log.warning(
                "W&B did not start (%s), so its runs stay in %s for `wandb sync`.", error, self._folder / "wandb"
            )
            self._offline = True
            return self._start(name, job_type, config)

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.warning("W&B failed (%s), so it is off for the rest of this run. No result is affected.", error)
            self._on = False


def _log_curves(run: Any, curves: pd.DataFrame, prefix: str) -> None:
    for phase, rows in curves.groupby("phase", sort=False):
        run.define_metric(f"{prefix}{phase}/*", step_metric=f"{prefix}{phase}/epoch")
        for row in rows.drop(columns="phase").to_dict("records"):
            run.log({f"{prefix}{phase}/{name}": value for name, value in row.items() if pd.notna(value)})
