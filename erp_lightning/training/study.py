"""A study from start to end: check everything, run the jobs that are missing, and store the tables."""

import contextlib
from collections.abc import Sequence
from pathlib import Path

from erp_lightning import storage
from erp_lightning.console import console
from erp_lightning.data.cache import folder_of
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, listing, log
from erp_lightning.training import job_folder, run_folder
from erp_lightning.training.callbacks import Curves
from erp_lightning.training.executors import Failure, run_locally
from erp_lightning.training.experiment import Experiment
from erp_lightning.training.job import Job, isolated, make_trainer
from erp_lightning.training.layers import Layer
from erp_lightning.training.placement import placements
from erp_lightning.training.progress import job_progress
from erp_lightning.training.run import Run


class JobsFailed(RuntimeError):
    """Some jobs failed. The others are stored, and `run` holds their results."""

    def __init__(self, run: Run, failures: dict[Job, Failure]) -> None:
        causes = "".join(f"\n  {job}: {failure.cause}" for job, failure in list(failures.items())[:5])
        super().__init__(
            f"{len(failures)} of the jobs failed:{causes}\n"
            f"Details are in {run.folder / 'failures'}. Finished jobs are kept, and the same command tries the rest again."
        )
        self.run = run


def run_study(
    experiment: Experiment, output: Path | None = None, workers: int | None = None, overwrite: bool = False
) -> Run:
    """Run every job of an experiment that its folder does not hold yet."""
    places = placements(experiment.plans, workers)
    _check_trainers(experiment, places[0])
    data: ERPDataModule = experiment.data.build()
    protocol = experiment.protocol.build()
    trials = data.trials
    manifest = run_folder.describe(experiment, trials, protocol.splits(trials))
    folder = output or run_folder.default_folder(manifest, overwrite)
    shared = (folder_of(trials), data.detection_name)
    jobs = [
        Job(
            plan,
            seed,
            split,
            *shared,
            job_folder.locate(folder.absolute(), plan.name, seed, split.name),
            manifest["models"][plan.name]["key"],
        )
        for split in data.splits(protocol)  # folds first, so that an interrupted run can compare its models
        for plan in experiment.plans
        for seed in plan.options.seeds
    ]
    _check_jobs(jobs, trials)

    with run_folder.claim(folder, manifest, experiment, trials, overwrite):
        missing = [job for job in jobs if not _is_stored(job)]
        done = f" {len(jobs) - len(missing)} of them are already finished." if len(missing) < len(jobs) else ""
        console.print(f"{manifest['name']}: {trials.describe()}. {len(jobs)} jobs in {folder}.{done}")
        failures = _execute(missing, places, folder)
    run = Run(folder)
    _show_notices(run)
    if failures:
        raise JobsFailed(run, failures)
    return run


def _check_trainers(experiment: Experiment, placement: Layer) -> None:
    for plan in experiment.plans:
        try:
            with isolated():
                make_trainer(plan.trainer | placement, Curves(), [])
        except Exception as error:
            raise InputError(f"Lightning refuses the `trainer` settings: {' '.join(str(error).split())}") from error


def _check_jobs(jobs: Sequence[Job], trials: Trials) -> None:
    """Find what would make a job fail, before any trains: a fold without a class, or a model that does not fit."""
    folds = {}
    for job in jobs:
        stopping = job.plan.options.early_stopping
        if (key := (job.split.name, stopping.fraction if stopping else 0)) not in folds:
            folds[key] = job.fold(trials, key[1])
    with isolated():
        info = next(iter(folds.values())).info
        for name, plan in {job.plan.name: job.plan for job in jobs}.items():
            try:
                plan.model.build().adopt(info)
            except InputError as error:
                raise InputError(f"{name} cannot take these data. {error}") from error


def _is_stored(job: Job) -> bool:
    if job_folder.read_record(job.folder, job.identity):
        return True
    if job.folder.exists():
        log.warning("The stored job %s is damaged or from other settings, so it runs again.", job.folder)
        storage.remove(job.folder)
    return False


def _execute(jobs: Sequence[Job], places: Sequence[Layer], folder: Path) -> dict[Job, Failure]:
    failures = {}
    with job_progress(jobs, len(places)) as advance, contextlib.closing(run_locally(jobs, places)) as outcomes:
        for job, failure in outcomes:
            record = job_folder.read_record(job.folder, job.identity)
            advance(job, record["seconds"] if record else None)
            if not record:
                failures[job] = failure = failure or Failure("It stored no result.")  # noqa: PLW2901
                with contextlib.suppress(OSError):  # the cause may be a full disk
                    storage.write_text(folder / "failures" / f"{job_folder.safe_name(job)}.txt", "\n\n".join(failure))
    return failures


def _show_notices(run: Run) -> None:
    notices = run.jobs.explode("notices").dropna(subset="notices")
    for (model, notice), jobs in notices.groupby(["model", "notices"], sort=False):
        log.warning("%s, fold %s: %s", model, listing(jobs["fold"].unique(), 6), notice)
    if len(undefined := run.scores.loc[run.scores["auroc"].isna(), "subject"].unique()):
        log.warning(
            "Subject %s lacks a class, so its scores are undefined and left out of the means.", listing(undefined)
        )
