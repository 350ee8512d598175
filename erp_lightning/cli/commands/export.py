"""`erp-lightning export`."""

from collections.abc import Sequence
from pathlib import Path

from erp_lightning.cli.arguments import OVERRIDES_HELP, Parser, resolve


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command, OVERRIDES_HELP)
    parser.add_argument("experiment", metavar="EXPERIMENT", help="a name from `list`, a YAML file or a run's folder")
    parser.add_experiment_options()
    parser.add_argument("--output", metavar="FILE", type=Path, required=True, help="where to write the decoder")
    parser.add_argument("--onnx", metavar="FILE", type=Path, help="also write the model as an ONNX graph")
    parser.add_workers_option()
    parser.add_argument("--overwrite", action="store_true", help="replace existing files, and compute everything anew")
    options, overrides = parser.parse_with_overrides(args)

    from erp_lightning.api import export_experiment

    if experiment := resolve(options.experiment, options, overrides):
        decoder = export_experiment(experiment, options.output, options.onnx, options.workers, options.overwrite)
        print(f"Wrote {' and '.join(str(path) for path in (options.output, options.onnx) if path)}: ", end="")
        print(f"{experiment.chosen[0]}, trained on {decoder.origin['data']}.")
