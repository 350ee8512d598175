"""`erp-lightning stream` and `replay`."""

import contextlib
import os
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

from erp_lightning.cli.arguments import Parser
from erp_lightning.cli.commands.decode import add_decoder_options
from erp_lightning.errors import listing, log, require


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command)
    parser.add_argument("--speed", type=float, default=1, help="of a replay (default: 1, real time)")
    (_replay if command == "replay" else _stream)(parser, args)


def _replay(parser: Parser, args: Sequence[str]) -> None:
    parser.add_argument("recording", metavar="RECORDING", type=Path)
    parser.add_argument("--name", default="replay", help="of the EEG stream; the markers are NAME-markers")
    options = parser.parse_args(args)

    from erp_lightning.deploy.replay import Replay

    replay = Replay(options.recording, options.name, options.speed)
    print(f"The streams {options.name} and {options.name}-markers start when both have a reader.", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        replay.play(threading.Event())


def _stream(parser: Parser, args: Sequence[str]) -> None:
    add_decoder_options(parser)
    parser.add_argument("--eeg", metavar="NAME", help="the signal's stream (default: the one of type EEG)")
    parser.add_argument("--markers", metavar="NAME", help="the events' stream (default: the one of type Markers)")
    parser.add_argument("--name", default="erp-lightning", help="of the stream of probabilities")
    parser.add_argument(
        "--gap", type=float, default=0.1, metavar="S", help="a longer step between samples is a gap (default: 0.1)"
    )
    parser.add_argument("--timeout", type=float, metavar="S", help="stop after so long without signal (default: wait)")
    parser.add_argument("--replay", type=Path, metavar="RECORDING", help="play this recording, and decode it")
    parser.add_argument("--output", type=Path, metavar="CSV", help="write the decisions here, not to standard output")
    options = parser.parse_args(args)
    require(not options.output or not options.output.exists(), f"{options.output} exists. Name another --output.")

    import pandas as pd

    from erp_lightning.console import console
    from erp_lightning.deploy.decoder import load_decoder
    from erp_lightning.deploy.lsl import LiveDecoder, StreamSettings
    from erp_lightning.deploy.replay import Replay
    from erp_lightning.runs.csv_files import csv_text
    from erp_lightning.training.isolation import one_thread

    sys.path.append(str(Path.cwd()))  # for a trusted module
    decoder = load_decoder(options.decoder, options.trust)
    decoder.require_causal()
    for note in decoder.origin["notes"]:
        log.warning("This decoder was %s.", note)
    count, stop = 0, threading.Event()
    with contextlib.ExitStack() as stack:
        if options.replay:
            options.eeg, options.timeout = f"replay-{os.getpid()}", options.timeout or 10
            options.markers = f"{options.eeg}-markers"
            player = threading.Thread(target=Replay(options.replay, options.eeg, options.speed).play, args=(stop,))
            player.start()
            stack.callback(player.join)
            stack.callback(stop.set)
        live = LiveDecoder(
            decoder, StreamSettings(**{name: getattr(options, name) for name in StreamSettings.__annotations__})
        )
        out = (
            stack.enter_context(options.output.open("w", encoding="utf-8", newline=""))
            if options.output
            else sys.stdout
        )
        console.print(f"Publishing probabilities as {options.name}. Waiting for the streams; Ctrl-C stops.")
        with contextlib.suppress(KeyboardInterrupt), contextlib.closing(live.decisions()) as decisions, one_thread():
            for count, decision in enumerate(decisions, 1):
                print(csv_text(pd.DataFrame([decision.row()]), header=count == 1), end="", file=out, flush=True)
    console.print(f"{count:,} decisions. Skipped: {listing(f'{n} {reason}' for reason, n in live.skipped.items())}.")
