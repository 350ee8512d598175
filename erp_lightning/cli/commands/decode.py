"""`erp-lightning decode`."""

import sys
from collections.abc import Sequence
from pathlib import Path

from erp_lightning.cli.arguments import Parser
from erp_lightning.errors import require


def add_decoder_options(parser: Parser) -> None:
    parser.add_argument("decoder", metavar="DECODER", type=Path, help="a file from `export`")
    parser.add_argument("--events", nargs="+", default=[], metavar="EVENT", help="score only these (default: all)")
    parser.add_argument("--explain", action="store_true", help="add the model's account of each score")
    parser.add_signal_options()
    parser.add_argument("--trust", action="append", default=[], metavar="MODULE", help="import a model's class from it")


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command)
    add_decoder_options(parser)
    parser.add_argument("recording", metavar="RECORDING", type=Path, help="in any format that `train` reads")
    parser.add_argument("--output", metavar="CSV", type=Path, help="default: standard output")
    options = parser.parse_args(args)
    inputs = [options.recording.resolve(), options.decoder.resolve()]
    require(
        not options.output or options.output.resolve() not in inputs,
        "--output would replace an input. Name another file.",
    )

    from erp_lightning.deploy.decoder import load_decoder
    from erp_lightning.runs.csv_files import csv_text, write_csv

    sys.path.append(str(Path.cwd()))  # for a trusted module
    table = load_decoder(options.decoder, options.trust).decode(
        options.recording, options.events, options.explain, options.unit, delay=options.delay
    )
    if options.output:
        write_csv(options.output, table)
        print(
            f"Wrote {len(table):,} decisions to {options.output}."
            + (f" Note: {table['note'][0]}." if "note" in table else "")
        )
    else:
        print(csv_text(table), end="")
