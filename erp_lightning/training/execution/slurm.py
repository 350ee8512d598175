"""Running jobs as a SLURM array, through submitit."""

import os
import shlex
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from erp_lightning.config.keys import Slurm
from erp_lightning.errors import InputError, import_extra
from erp_lightning.runs import job_folder
from erp_lightning.training.execution.local import Failure, Outcomes, attempt
from erp_lightning.training.execution.placement import ONE_CORE
from erp_lightning.training.job import Job

_CLUSTER = "slurm"
_ARRAY_SIZE = 1000  # SLURM's default limit


class _Task:
    """One element of the array. When it is pre-empted, submitit queues it again, and it starts its job anew."""

    def __call__(self, job: Job, accelerator: str) -> Failure | None:
        if job_folder.read_record(job.folder, job.identity):
            return None
        return attempt(job, ONE_CORE | {"accelerator": accelerator})

    def checkpoint(self, *args: Any) -> Any:
        return import_extra("submitit", "slurm").helpers.DelayedSubmission(self, *args)


def run_on_slurm(jobs: Sequence[Job], settings: Slurm, logs: Path) -> Outcomes:
    """Yield each job as it ends. Jobs that are still queued when this is interrupted are cancelled."""
    submitit = import_extra("submitit", "slurm")
    waiting: dict[Any, Job] = {}
    try:
        try:
            executor = submitit.AutoExecutor(logs.absolute(), cluster=_CLUSTER, slurm_max_num_timeout=3)
            executor.update_parameters(**_parameters(settings))
            for start in range(0, len(jobs), _ARRAY_SIZE):
                batch = jobs[start : start + _ARRAY_SIZE]
                accelerators = ["cuda" if settings.gpus and job.gains_from_gpu else "cpu" for job in batch]
                tasks = executor.map_array(_Task(), batch, accelerators)
                waiting |= zip(tasks, batch, strict=True)
        except (RuntimeError, OSError) as error:
            cause = " ".join(str(error).split())
            raise InputError(f"SLURM did not take the jobs: {cause} Check the `slurm` settings.") from error
        while waiting:
            for task in [task for task in waiting if task.done()]:
                yield waiting.pop(task), _outcome(task)
            time.sleep(1 if waiting else 0)
    finally:
        for task in waiting:
            task.cancel(check=False)


def _parameters(settings: Slurm) -> dict[str, Any]:
    parameters = {
        "name": "erp-lightning",
        "timeout_min": settings.minutes,
        "cpus_per_task": 1,
        "gpus_per_node": settings.gpus or None,
        "mem_gb": settings.memory_gb,
        "slurm_partition": settings.partition,
        "slurm_account": settings.account,
        "slurm_additional_parameters": {"requeue": True, **settings.options},
        # So that a node finds the user's own classes where this process did.
        "slurm_setup": [f"export PYTHONPATH={shlex.quote(os.pathsep.join(map(os.path.abspath, sys.path)))}"],
    }
    return {key: value for key, value in parameters.items() if value is not None}


def _outcome(task: Any) -> Failure | None:
    try:
        return task.result()
    except RuntimeError as error:
        return Failure(f"SLURM job {task.job_id} ended without a result. See {task.paths.stderr}.", str(error))
