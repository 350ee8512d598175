"""A study from start to end: check everything, run the jobs that are missing, and store the tables."""

import contextlib
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from erp_lightning import storage
from erp_lightning.config.experiment import Experiment, load_experiment
from erp_lightning.config.first_look import first_look
from erp_lightning.console import console
from erp_lightning.data.sources.cache import computed_anew
from erp_lightning.errors import InputError, JobsFailed, counted, log
from erp_lightning.runs import job_folder, run_folder
from erp_lightning.runs.run import Run
from erp_lightning.training.execution.local import Failure, Outcomes, run_locally
from erp_lightning.training.execution.placement import Places, placements
from erp_lightning.training.execution.schedule import stages
from erp_lightning.training.execution.slurm import run_on_slurm
from erp_lightning.training.job import Job
from erp_lightning.training.manifest import describe
from erp_lightning.training.planning import Study, check_trainers
from erp_lightning.training.progress import job_progress, show_row
from erp_lightning.training.tracking import Tracker


def run_study(
    experiment: Experiment,
    output: Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    finish: Callable[[Run], object] = lambda _: None,
    study: Study | None = None,
) -> Run:
    """Run every job of an experiment that its folder does not hold yet. `finish` may add files to the finished run."""
    places = placements(experiment.plans, workers, on_cluster=bool(experiment.options.slurm.partition))
    check_trainers(experiment, places.slots[0])
    with computed_anew(overwrite):
        study = study or Study.of(experiment)
    manifest = describe(study)
    folder = output or run_folder.default_folder(manifest, overwrite)
    for name, key in study.keys_in(folder).items():
        manifest["models"][name]["key"] = key
    jobs = study.jobs(folder)
    again = {job.folder: job.plan.name for job in jobs} if overwrite else None

    with run_folder.claim(folder, manifest, again) as changes_follow_ups, Tracker(experiment, folder) as tracker:
        run_folder.write_inputs(folder, experiment.settings(), study.trials, study.data.detection_name(study.trials))
        missing = _missing(jobs)
        work = _work_ahead(study, folder, len(jobs), len(jobs) - len(missing))
        console.print(f"{manifest['name']}: {manifest['data']['description']}. {work}")
        if (missing or changes_follow_ups) and run_folder.remove_report(folder) and not experiment.options.report:
            log.warning("The report no longer fits the run, so it is removed. `erp-lightning report` writes it anew.")
        for job in (job for job in jobs if job not in missing):
            tracker.job(job)
        try:
            failures = _execute(missing, study, places, folder, tracker)
        finally:
            run = run_folder.write_tables(folder)
        if len(run.jobs):
            finish(run)
            tracker.results(run, complete=not failures)
        for notice in run.notices:
            log.warning("%s", notice)
        if failures:
            causes = "".join(f"\n  {job}: {failure.cause}" for job, failure in list(failures.items())[:5])
            raise JobsFailed(
                f"{len(failures)} of the jobs failed:{causes}\nDetails are in {folder / 'failures'}. "
                "Finished jobs are kept, and the same command tries the rest again.",
                run,
            )
    return run


def _work_ahead(study: Study, folder: Path, n_jobs: int, n_finished: int) -> str:
    """A decoder's folder is a passing one in the cache, so it is not named."""
    jobs = counted(n_jobs, "job")
    work = f"The decoder takes {jobs}." if study.final else f"{jobs} in {folder}."
    done = f" {n_finished} of them {'is' if n_finished == 1 else 'are'} already finished." if n_finished else ""
    return work + done


def _missing(jobs: Sequence[Job]) -> list[Job]:
    """The jobs that are not stored whole, and those whose deleted checkpoints they need. Their remains are removed."""
    needed = [job for job in jobs if not job_folder.read_record(job.folder, job.identity)]
    folders: set[Path] = set()
    while needed:
        folders |= {job.folder for job in needed}
        members = [member for job in needed for member in job.members]
        needed = [member for member in members if not (member.folder / job_folder.CHECKPOINT).exists()]
    for folder in filter(Path.exists, sorted(folders)):
        log.warning("The stored job %s is damaged, incomplete or from other settings, so it runs again.", folder)
        storage.remove(folder)
    return [job for job in jobs if job.folder in folders]


def _execute(jobs: Sequence[Job], study: Study, places: Places, folder: Path, tracker: Tracker) -> dict[Job, Failure]:
    experiment = study.experiment
    slurm = experiment.options.slurm

    def outcomes() -> Outcomes:
        if slurm.partition:
            for stage in stages(jobs):
                yield from run_on_slurm(stage, slurm, folder / "slurm")
        else:
            yield from run_locally(jobs, places)

    failures = {}
    unfinished = Counter(job.kind for job in jobs)
    progress = job_progress(jobs, None if slurm.partition else places, functools.partial(_has_first_look, experiment))
    with progress as advance, contextlib.closing(outcomes()) as ended:
        for n_ended, (job, failure) in enumerate(ended, 1):
            record = job_folder.read_record(job.folder, job.identity)
            advance(job, record["seconds"] if record else None)
            if record:
                tracker.job(job)
                unfinished[job.kind] -= 1
                ends_a_model = job.kind == job.plan.name and not unfinished[job.kind]
                if ends_a_model and n_ended < len(jobs) and not study.final:
                    show_row(folder, job.plan.name)
                continue
            failures[job] = failure or Failure("It stored no result.")
            with contextlib.suppress(OSError):  # the cause may be a full disk
                storage.write_text(folder / "failures" / f"{job_folder.safe_name(job)}.txt", "\n\n".join(failures[job]))
    return failures


def _has_first_look(experiment: Experiment) -> bool:
    """Whether the settings of the first look apply to an experiment, and are not already its own."""
    try:
        quick = load_experiment(experiment.settings(), [first_look(experiment)])
    except InputError:
        return False
    identities = [[each.identity(), *(plan.identity() for plan in each.plans)] for each in (quick, experiment)]
    return identities[0] != identities[1]
