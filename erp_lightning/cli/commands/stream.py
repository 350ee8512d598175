"""`erp-lightning stream` and `replay`."""

import argparse
import contextlib
import dataclasses
import os
import sys
import threading
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from erp_lightning import storage
from erp_lightning.cli.arguments import TABLE_FLAGS, Parser, open_decoder, stated_layout
from erp_lightning.cli.commands.decode import SELECTION_HELP, add_decoder_options, parse_decoder_options
from erp_lightning.errors import counted, listing, log, require

if TYPE_CHECKING:
    from erp_lightning.deploy.lsl import LiveDecoder, StreamSettings
    from erp_lightning.deploy.replay import Replay

_REPLAY_HELP = "A table of signals can be described as in an experiment, as with --data.table.sfreq=500."
_LEADERS = 3
_REPLAY_TIMEOUT = 10  # seconds without signal, after which a replay is taken to be over


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command, SELECTION_HELP if command == "stream" else _REPLAY_HELP)
    parser.add_argument(
        "--speed", type=float, default=1, help="how fast a recording is replayed (default: 1, real time)"
    )
    if command == "replay":
        _replay(parser, args)
    else:
        _stream(_stream_options(parser, args))


def _replay(parser: Parser, args: Sequence[str]) -> None:
    parser.add_argument("recording", metavar="RECORDING", type=Path, help="a continuous recording")
    parser.add_argument(
        "--name", default="replay", help="the EEG stream's name (default: replay); the markers are NAME-markers"
    )
    parser.add_argument("--spell", action="store_true", help="send a speller's markers, as `stream --spell` reads them")
    parser.add_argument(
        "--selection.flash",
        dest="flash",
        metavar="COLUMN",
        help="the events' column that holds each flash's code (default: flash); it implies --spell",
    )
    options, overrides = parser.parse_with_overrides(args, under=TABLE_FLAGS)

    from erp_lightning.deploy.replay import Replay

    flash = options.flash or ("flash" if options.spell else None)
    replay = Replay(options.recording, options.name, options.speed, flash, stated_layout(overrides))
    print(f"The streams {options.name} and {options.name}-markers start when both have a reader.", flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        replay.play(threading.Event())


def _stream_options(parser: Parser, args: Sequence[str]) -> argparse.Namespace:
    add_decoder_options(parser)
    parser.add_argument("--eeg", metavar="NAME", help="the signal's stream (default: the one of type EEG)")
    parser.add_argument("--markers", metavar="NAME", help="the events' stream (default: the one of type Markers)")
    parser.add_argument(
        "--name",
        default="erp-lightning",
        help="the name under which probabilities are published (default: erp-lightning)",
    )
    parser.add_argument(
        "--gap",
        type=float,
        default=0.1,
        metavar="S",
        help="a pause of more seconds than this between two samples counts as lost signal (default: 0.1)",
    )
    parser.add_argument(
        "--bads", nargs="+", default=[], metavar="CHANNEL", help="interpolate these channels from the others"
    )
    parser.add_argument(
        "--timeout", type=float, metavar="S", help="stop after this many seconds without signal (default: wait)"
    )
    parser.add_argument("--replay", type=Path, metavar="RECORDING", help="play this recording, and decode it")
    parser.add_argument("--output", type=Path, metavar="CSV", help="write the decisions here, not to standard output")
    parser.add_argument(
        "--learn",
        action="store_true",
        help="learn the person from the markers' labels, or with --spell from the choices",
    )
    parser.add_argument("--save", type=Path, metavar="FILE", help="at the end, write what was learned as a decoder")
    options = parse_decoder_options(parser, args)
    require(not options.output or not options.output.exists(), f"{options.output} exists. Name another --output.")
    if options.learn and options.selection is not None:
        options.selection["learn"] = True
    if options.save:
        require(not options.save.exists(), f"{options.save} exists. Name another file for --save.")
        storage.check_writable(options.save)
    return options


def _stream(options: argparse.Namespace) -> None:
    from erp_lightning.console import console
    from erp_lightning.deploy.lsl import LiveDecoder
    from erp_lightning.deploy.offline import table_layout
    from erp_lightning.deploy.replay import Replay

    decoder = open_decoder(options)
    decoder.require_causal()
    learns = options.learn if options.selection is None else decoder.selection(options.selection).learn
    require(learns or not options.save, "--save writes what was learned, so add --learn.")
    for note in decoder.origin["notes"]:
        log.warning("This decoder was %s.", note)
    with contextlib.ExitStack() as stack:
        if options.replay:
            options.eeg = f"replay-{os.getpid()}"
            options.markers = f"{options.eeg}-markers"
            flash = None if options.selection is None else decoder.selection(options.selection).flash
            options.timeout = options.timeout or _REPLAY_TIMEOUT
            replay = Replay(options.replay, options.eeg, options.speed, flash, table_layout(decoder.origin))
            stack.enter_context(_playing(replay))
        live = LiveDecoder(decoder, _settings(options))
        out = sys.stdout
        if options.output:
            out = stack.enter_context(options.output.open("w", encoding="utf-8", newline=""))
        console.print(f"Publishing probabilities as {options.name}. Waiting for the streams; Ctrl-C stops.")
        try:
            count = _write_decisions(live, out) if options.selection is None else _write_choices(live, out)
        finally:
            if options.save and live.session:
                learned = live.session.decoder()
                learned.save(options.save)
                n_trials = learned.origin.get("personalized", {}).get("n_trials", 0)
                console.print(f"Wrote {options.save}, which has learned {counted(n_trials, 'trial')}.")
    console.print(f"{count:,} decisions. Skipped: {listing(f'{n} {reason}' for reason, n in live.skipped.items())}.")


def _settings(options: argparse.Namespace) -> "StreamSettings":
    from erp_lightning.deploy.lsl import StreamSettings

    return StreamSettings(**{field.name: getattr(options, field.name) for field in dataclasses.fields(StreamSettings)})


@contextlib.contextmanager
def _playing(replay: "Replay") -> Iterator[None]:
    """Play a recording in the background, and stop it on leaving."""
    stop = threading.Event()
    player = threading.Thread(target=replay.play, args=(stop,))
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

    count = 0
    with contextlib.suppress(KeyboardInterrupt), contextlib.closing(live.decisions()) as decisions:
        for count, decision in enumerate(decisions, 1):
            print(csv_text(pd.DataFrame([decision.row()]), header=count == 1), end="", file=out, flush=True)
    return count


def _write_choices(live: "LiveDecoder", out: TextIO) -> int:
    """Write a CSV row for each choice, and show the leading options and the text. Returns the number of decisions."""
    import pandas as pd
    from rich.text import Text

    from erp_lightning.console import console
    from erp_lightning.deploy.spelling import SpellingSession
    from erp_lightning.runs.csv_files import csv_text

    count, text = 0, ""

    def write_new() -> None:
        nonlocal text
        while live.choices:
            choice = live.choices.pop(0)
            print(csv_text(pd.DataFrame([choice]), header=not text), end="", file=out, flush=True)
            text += choice.chosen
            console.print(f"Spelled: {text}")

    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(live.decisions()) as decisions,
        console.status("") as status,
    ):
        for _ in decisions:
            count += 1
            write_new()
            assert isinstance(live.session, SpellingSession)
            leaders = Counter(live.session.selector.posterior).most_common(_LEADERS)
            status.update(Text(f"{text}|   " + "   ".join(f"{option} {share:.0%}" for option, share in leaders)))
    write_new()
    return count
