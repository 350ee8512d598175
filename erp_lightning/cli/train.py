"""`erp-lightning train`."""

from collections.abc import Sequence
from pathlib import Path

from erp_lightning.cli.arguments import OVERRIDES_HELP, Parser


def main(command: str, args: Sequence[str]) -> int:
    parser = Parser(command, OVERRIDES_HELP)
    parser.add_argument("experiments", nargs="*", metavar="EXPERIMENT", help="a name from `list`, or a YAML file")
    parser.add_experiment_options()
    parser.add_argument("--output", metavar="DIR", type=Path, help="the run's folder (default: runs/EXPERIMENT)")
    parser.add_argument("--workers", metavar="N", type=int, help="jobs side by side (default: all cores, or all GPUs)")
    parser.add_argument("--overwrite", action="store_true", help="discard stored results instead of resuming")
    options, overrides = parser.parse_with_overrides(args)
    if not options.experiments and not options.config:
        parser.error("name an experiment, such as demo")

    from erp_lightning.cli.resolving import resolve
    from erp_lightning.cli.tables import show_results
    from erp_lightning.console import console
    from erp_lightning.training.study import JobsFailed, run_study

    experiment = resolve(options.experiments[0] if options.experiments else options.config.pop(0), options, overrides)
    if experiment is None:
        return 0
    try:
        show_results(run_study(experiment, options.output, options.workers, options.overwrite))
    except JobsFailed as error:
        show_results(error.run)
        console.print(f"Error: {error}")
        return 1
    return 0
