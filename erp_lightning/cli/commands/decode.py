"""`erp-lightning decode`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from erp_lightning.cli.arguments import Parser, open_decoder
from erp_lightning.errors import counted, require

SELECTION_HELP = """\
A speller has the settings that its decoder was exported with. Any can be changed, which implies --spell:
  --selection.learn=true  --selection.confidence=0.9  --selection.max_repetitions=10
  --selection.layout='{rows: [ABC, DEF], first: columns}'  --selection.flash=COLUMN"""


def add_decoder_options(parser: Parser) -> None:
    parser.add_argument("decoder", metavar="DECODER", type=Path, help="a file from `export` or `personalize`")
    parser.add_argument(
        "--events", nargs="+", default=[], metavar="EVENT", help="score only these events (default: all)"
    )
    parser.add_argument("--explain", action="store_true", help="add columns that split each score into its parts")
    parser.add_signal_options()
    parser.add_trust_option()
    parser.add_argument("--spell", action="store_true", help="make a speller's choices; see --selection.* below")


def parse_decoder_options(parser: Parser, args: Sequence[str]) -> argparse.Namespace:
    """The options, whose `selection` holds the speller's settings, or is None if nothing is to be spelled."""
    options, overrides = parser.parse_with_overrides(args, under="selection.")
    selection = {key.removeprefix("selection."): value for key, value in overrides.items()}
    options.selection = selection if options.spell or selection else None
    require(options.selection is None or not options.events, "A speller scores its flashes, so leave out --events.")
    return options


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command, SELECTION_HELP)
    add_decoder_options(parser)
    parser.add_argument("recording", metavar="RECORDING", type=Path, help="in any format that `train` reads")
    parser.add_argument("--output", metavar="CSV", type=Path, help="write the table here (default: standard output)")
    options = parse_decoder_options(parser, args)
    inputs = [options.recording.resolve(), options.decoder.resolve()]
    require(
        not options.output or options.output.resolve() not in inputs,
        "--output would replace an input. Name another file.",
    )

    from erp_lightning.runs.csv_files import csv_text, write_csv

    decoder = open_decoder(options)
    if options.selection is None:
        table = decoder.decode(options.recording, options.events, options.explain, options.unit, delay=options.delay)
    else:
        require(not options.explain, "--explain accounts for single flashes, so leave out --spell.")
        table = decoder.spell(options.recording, options.selection, options.unit, delay=options.delay)
        print(f"Spelled: {''.join(table['chosen'])}", file=sys.stderr)
    if options.output:
        write_csv(options.output, table)
        rows = counted(len(table), "decision" if options.selection is None else "choice")
        notes = "".join(f" Note: {note}." for note in table["note"].head(1)) if "note" in table else ""
        print(f"Wrote {rows} to {options.output}.{notes}")
    else:
        print(csv_text(table), end="")
