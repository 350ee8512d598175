"""`erp-lightning train`."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from erp_lightning.cli.arguments import OVERRIDES_HELP, Parser, resolve
from erp_lightning.errors import InputError, JobsFailed, require


def parse(args: Sequence[str]) -> tuple[argparse.Namespace, dict[str, Any]]:
    parser = Parser("train", OVERRIDES_HELP)
    parser.add_argument(
        "experiments", nargs="*", metavar="EXPERIMENT", help="names from `list`, YAML files or runs' folders"
    )
    parser.add_experiment_options()
    parser.add_argument(
        "--output",
        metavar="DIR",
        type=Path,
        help="the run's folder (default: runs/EXPERIMENT); with several experiments, the folder that holds theirs",
    )
    parser.add_workers_option()
    parser.add_argument("--overwrite", action="store_true", help="discard stored results instead of resuming")
    options, overrides = parser.parse_with_overrides(args)
    if not options.experiments and not options.config:
        parser.error("name an experiment, such as demo")
    options.experiments = options.experiments or [options.config.pop(0)]
    return options, overrides


def main(_: str, args: Sequence[str]) -> int:
    options, overrides = parse(args)

    from erp_lightning.api import run_experiment
    from erp_lightning.cli.tables import show_results
    from erp_lightning.console import console
    from erp_lightning.runs.job_folder import safe_name
    from erp_lightning.training.sweep import trial_folder
    from erp_lightning.training.tracking import wandb_sweep_id

    if wandb_sweep_id():  # a sweep must never see held-out scores
        overrides |= {"score_on": "validation", "report": False}
    resolved = [resolve(source, options, overrides) for source in options.experiments]
    experiments = [experiment for experiment in resolved if experiment]
    names = [safe_name(experiment.options.name) for experiment in experiments]
    require(len(set(names)) == len(names), "Two of the experiments have the same name. Set `name` in one of them.")
    failed = []
    for name, experiment in zip(names, experiments, strict=True):
        output = options.output / name if options.output and len(experiments) > 1 else options.output
        try:
            if wandb_sweep_id():
                output = trial_folder(experiment, output)
            show_results(run_experiment(experiment, output, options.workers, options.overwrite))
        except (JobsFailed, InputError) as error:
            if isinstance(error, InputError) and len(experiments) == 1:
                raise
            if isinstance(error, JobsFailed) and len(error.run.jobs):
                show_results(error.run)
            where = f" in {name}" if len(experiments) > 1 else ""
            console.print(f"Error{where}: {error}")
            failed.append(name)
    if failed and len(experiments) > 1:
        console.print(f"Not finished: {', '.join(failed)}. The same command resumes.")
    return 1 if failed else 0
