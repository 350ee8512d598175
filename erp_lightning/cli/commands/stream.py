"""`erp-lightning stream` and `replay`."""

import argparse
import contextlib
import dataclasses
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from erp_lightning.cli.arguments import Parser
from erp_lightning.cli.commands.decode import add_decoder_options
from erp_lightning.errors import listing, log, require

if TYPE_CHECKING:
    from erp_lightning.deploy.lsl import LiveDecoder, StreamSettings

_REPLAY_TIMEOUT = 10  # seconds without signal, after which a replay is taken to be over


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command)
    parser.add_argument("--speed", type=float, default=1, help="of a replay (default: 1, real time)")
    if command == "replay":
        _replay(parser, args)
    else:
        _stream(_stream_options(parser, args))


def _replay(parser: Parser, args: Sequence[str]) -> None:
    parser.add_argument("recording", metavar="RECORDING", type=Path)
    parser.add_argument("--name", default="replay", help="of the EEG stream; the markers are NAME-markers")
    options = parser.parse_args(args)

    from erp_lightning.deploy.replay import Replay

    replay = Replay(options.recording, options.name, options.speed)
    print(f"The streams {options.name} and {options.name}-markers start when both have a reader.", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        replay.play(threading.Event())


def _stream_options(parser: Parser, args: Sequence[str]) -> argparse.Namespace:
    add_decoder_options(parser)
    parser.add_argument("--eeg", metavar="NAME", help="the signal's stream (default: the one of type EEG)")
    parser.add_argument("--markers", metavar="NAME", help="the events' stream (default: the one of type Markers)")
    parser.add_argument("--name", default="erp-lightning", help="of the stream of probabilities")
    parser.add_argument(
        "--gap", type=float, default=0.1, metavar="S", help="a longer step between samples is a gap (default: 0.1)"
    )
    parser.add_argument("--bads", nargs="+", default=[], metavar="CHANNEL", help="interpolate these from the others")
    parser.add_argument("--timeout", type=float, metavar="S", help="stop after so long without signal (default: wait)")
    parser.add_argument("--replay", type=Path, metavar="RECORDING", help="play this recording, and decode it")
    parser.add_argument("--output", type=Path, metavar="CSV", help="write the decisions here, not to standard output")
    options = parser.parse_args(args)
    require(not options.output or not options.output.exists(), f"{options.output} exists. Name another --output.")
    return options


def _stream(options: argparse.Namespace) -> None:
    from erp_lightning.console import console
    from erp_lightning.deploy.decoder import load_decoder
    from erp_lightning.deploy.lsl import LiveDecoder

    sys.path.append(str(Path.cwd()))  # for a trusted module
    decoder = load_decoder(options.decoder, options.trust)
    decoder.require_causal()
    for note in decoder.origin["notes"]:
        log.warning("This decoder was %s.", note)
    with contextlib.ExitStack() as stack:
        if options.replay:
            options.eeg = f"replay-{os.getpid()}"
            options.markers = f"{options.eeg}-markers"
            options.timeout = options.timeout or _REPLAY_TIMEOUT
            stack.enter_context(_playing(options.replay, options.eeg, options.speed))
        live = LiveDecoder(decoder, _settings(options))
        out = sys.stdout
        if options.output:
            out = stack.enter_context(options.output.open("w", encoding="utf-8", newline=""))
        console.print(f"Publishing probabilities as {options.name}. Waiting for the streams; Ctrl-C stops.")
        count = _write_decisions(live, out)
    console.print(f"{count:,} decisions. Skipped: {listing(f'{n} {reason}' for reason, n in live.skipped.items())}.")


def _settings(options: argparse.Namespace) -> "StreamSettings":
    from erp_lightning.deploy.lsl import StreamSettings

    return StreamSettings(**{field.name: getattr(options, field.name) for field in dataclasses.fields(StreamSettings)})


@contextlib.contextmanager
def _playing(recording: Path, name: str, speed: float) -> Iterator[None]:
    """Play a recording in the background, and stop it on leaving."""
    from erp_lightning.deploy.replay import Replay

    stop = threading.Event()
    player = threading.Thread(target=Replay(recording, name, speed).play, args=(stop,))
    player.start()
    try:
        yield
    finally:
        stop.set()
        player.join()


def _write_decisions(live: "LiveDecoder", out: TextIO) -> int:
    """Write a CSV row for each decision until the signal ends or Ctrl-C, and return their number."""
    import pandas as pd

    from erp_lightning.runs.csv_files import csv_text
    from erp_lightning.training.isolation import one_thread

    count = 0
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(live.decisions()) as decisions, one_thread():
        for count, decision in enumerate(decisions, 1):
            print(csv_text(pd.DataFrame([decision.row()]), header=count == 1), end="", file=out, flush=True)
    return count
