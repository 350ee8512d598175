"""The `erp-lightning` command. A command's module is imported only when it runs, so that `--help` is instant."""

import contextlib
import gc
import importlib
import logging
import os
import sys
from collections.abc import Iterator, Sequence
from typing import NoReturn

from erp_lightning.errors import InputError, JobsFailed, log, unknown
from erp_lightning.training.execution import stopping
from erp_lightning.version import __version__

# Each command's module, and what it does.
COMMANDS = {
    "train": ("train", "Train and score each model of an experiment on every fold"),
    "list": ("listing", "Show the experiments, datasets, models, protocols and sweeps"),
    "inspect": ("inspect", "Describe a recording and propose an experiment file, or count an experiment's trials"),
    "report": ("report", "Write report.html for a run, or compare several"),
    "sweep": ("sweep", "Try several settings of a model from a W&B sweep file, with no account, and rank them"),
    "simulate": ("simulate", "Write simulated subjects as recordings"),
    "export": ("export", "Train one model on all subjects, and write it as a decoder file"),
    "personalize": ("personalize", "Teach a decoder a person's labelled trials, and write it as a new file"),
    "decode": ("decode", "Score each event of a recording with a decoder"),
    "stream": ("stream", "Decode live, over Lab Streaming Layer"),
    "replay": ("stream", "Play a recording over Lab Streaming Layer, in place of an amplifier"),
    "estimate": ("estimate", "Estimate a new person's ERPs, with their uncertainty, from a few trials"),
    "fit": ("stock", "Fit one model on the fold that --data.fold names, through LightningCLI"),
    "validate": ("stock", "Score a checkpoint on one fold's validation trials, through LightningCLI"),
    "test": ("stock", "Score a checkpoint on one fold's held-out trials, through LightningCLI"),
    "predict": ("stock", "Write a checkpoint's predictions for one fold's held-out trials, through LightningCLI"),
}


def main(args: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    command, *rest = (sys.argv[1:] if args is None else args) or ["--help"]
    if command in ("-h", "--help", "--version"):
        print(f"erp-lightning {__version__}" if command == "--version" else _usage())
        return 0
    try:
        if command not in COMMANDS:
            raise unknown("command", command, COMMANDS)
        with _notices():
            return int(importlib.import_module(f"{__name__}.commands.{COMMANDS[command][0]}").main(command, rest) or 0)
    except BrokenPipeError:
        return 141
    except (InputError, JobsFailed, OSError) as error:
        if os.environ.get("ERP_LIGHTNING_DEBUG"):
            raise
        print(f"Error: {_message(error)}", file=sys.stderr)
        return 1 if isinstance(error, JobsFailed) else 2
    except KeyboardInterrupt:
        print(stopping.INTERRUPTED, file=sys.stderr)
        return stopping.INTERRUPTED_STATUS


def run() -> NoReturn:
    """The entry point of the installed command."""
    stopping.own_process()
    # Importing PyTorch and Lightning makes a million lasting objects, which the default would scan again and again.
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()  # and at exit once more, for over a second
    sys.exit(status)


def _usage() -> str:
    lines = "".join(f"  {name:<13}{summary}\n" for name, (_, summary) in COMMANDS.items())
    return (
        "usage: erp-lightning COMMAND [ARGUMENTS]\n\n"
        "Learn which ERP decoder works on a person it has never seen.\n\n"
        f"commands:\n{lines}\n"
        "Start with `erp-lightning train demo`. `erp-lightning COMMAND --help` says more."
    )


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return (
            f"{error.filename}: {error.strerror}. Check the path, its permissions and the free space, then run again."
        )
    return str(error)


@contextlib.contextmanager
def _notices() -> Iterator[None]:
    class Notices(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            from erp_lightning.console import console

            console.print(f"Notice: {record.getMessage()}", style="yellow")

    log.addHandler(handler := Notices())
    try:
        yield
    finally:
        log.removeHandler(handler)
