"""`erp-lightning personalize`."""

from collections.abc import Sequence
from pathlib import Path

from erp_lightning import storage
from erp_lightning.cli.arguments import Parser, open_decoder
from erp_lightning.errors import require
from erp_lightning.text import parse_yaml


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command)
    parser.add_argument("decoder", metavar="DECODER", type=Path, help="a file from `export` or `personalize`")
    parser.add_argument(
        "recordings",
        metavar="RECORDING",
        type=Path,
        nargs="+",
        help="the person's files, in any format that `train` reads",
    )
    parser.add_argument(
        "--output", metavar="FILE", type=Path, required=True, help="where to write the person's decoder"
    )
    parser.add_argument(
        "--classes", metavar="MAPPING", help="each class's events, as in '{target: [1, 2]}' (default: as in training)"
    )
    parser.add_signal_options()
    parser.add_trust_option()
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    options = parser.parse_args(args)
    output, classes = options.output, parse_yaml(options.classes or "{}", "--classes")
    inputs = [path.resolve() for path in (options.decoder, *options.recordings)]
    require(output.resolve() not in inputs, "--output would replace an input. Name another file.")
    require(isinstance(classes, dict), "--classes must map classes to events, as in --classes '{target: [1, 2]}'.")
    storage.check_output(output, options.overwrite)

    decoder = open_decoder(options)
    classes = {str(name): events for name, events in classes.items()}
    decoder.personalize(options.recordings, classes, options.unit, delay=options.delay).save(output)
    print(f"Wrote {output}.")
