"""`erp-lightning estimate`."""

from collections.abc import Sequence
from pathlib import Path

from erp_lightning.cli.arguments import Parser
from erp_lightning.errors import require
from erp_lightning.text import parse_yaml


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command)
    parser.add_argument("run", metavar="RUN", type=Path, help="the folder of a run under the FewTrial protocol")
    parser.add_argument("recording", metavar="RECORDING", type=Path, help="in any format that `train` reads")
    parser.add_argument("--model", metavar="NAME", help="which of the run's models to use (default: the first)")
    parser.add_argument(
        "--classes", metavar="MAPPING", help="each condition's events, as in '{face: [1, 2]}' (default: as in training)"
    )
    parser.add_argument("--trials", metavar="N", type=int, help="use only each condition's first N trials")
    parser.add_signal_options()
    parser.add_argument(
        "--output", metavar="DIR", type=Path, help="the folder for the estimates (default: estimates/RECORDING)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier estimates")
    options = parser.parse_args(args)
    folder = options.output or Path("estimates") / options.recording.name.partition(".")[0]
    require(
        options.overwrite or not (folder / "erp.csv").exists(),
        f"{folder} holds estimates. Pass --overwrite, or name another --output.",
    )

    from erp_lightning import storage
    from erp_lightning.deploy.estimate import estimate_erps, write_estimates
    from erp_lightning.report.sections.estimation import plot_estimates
    from erp_lightning.runs.run import Run

    classes = parse_yaml(options.classes, "--classes") if options.classes else None
    erps = estimate_erps(
        Run(options.run), options.recording, options.model, classes, options.trials, options.unit, options.delay
    )
    write_estimates(erps, folder)
    with storage.atomic(folder / "erp.png") as partial:
        plot_estimates(erps, partial)
    counts = ", ".join(f"{name} from {erp.mean.nave} trials" for name, erp in erps.items())
    note = next(iter(erps.values())).mean.info["description"]
    message = f"Wrote {counts} to {folder}."
    if note:
        message += f" {note}."
    print(message)
