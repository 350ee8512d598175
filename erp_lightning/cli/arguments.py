"""From a command line to an experiment: a command's own options, and the overrides that follow them."""

import argparse
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from erp_lightning.cli import COMMANDS
from erp_lightning.errors import InputError, log, require
from erp_lightning.text import dump_yaml, parse_yaml

if TYPE_CHECKING:
    from erp_lightning.config.experiment import Experiment
    from erp_lightning.data.readers.signal_tables.layout import TableLayout
    from erp_lightning.deploy.decoder import Decoder

OVERRIDES_HELP = """\
Any setting of the experiment can be overridden by a flag of its name, in any order:
  --trainer.max_epochs=20  --data.channels=[Fz,Cz,Pz]  --data.preprocessing.h_freq=20
  --seeds=[1,2,3]  --early_stopping=null  --models=[slda,svm]  --model eegnet --model.dropout=0.5
--data.help, --model.help, --protocol.help and --trainer.help describe the settings of each part."""
TABLE_FLAGS = "data.table."


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are `InputError`."""

    def __init__(self, command: str, epilog: str | None = None) -> None:
        self._flags: set[str] = set()
        super().__init__(
            prog=f"erp-lightning {command}",
            description=f"{COMMANDS[command][1]}.",
            epilog=epilog,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        self.register("type", Path, lambda text: Path(text).expanduser())  # a shell leaves the ~ of --output=~/x

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        action = super().add_argument(*names, **settings)
        self._flags.update(action.option_strings)
        return action

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def add_experiment_options(self) -> None:
        self.add_argument(
            "--model",
            metavar="NAME",
            help="use only this model: a name from `list` or from the experiment's `models`, or my_module.MyClass",
        )
        self.add_argument(
            "-c",
            "--config",
            metavar="FILE",
            action="append",
            default=[],
            help="a YAML file whose settings override the experiment's; or first_look, which gives rough scores sooner",
        )
        self.add_argument(
            "--print_config", action="store_true", help="print every setting as it would be used, and stop"
        )

    def add_workers_option(self) -> None:
        self.add_argument(
            "--workers",
            metavar="N",
            type=int,
            help="how many jobs run side by side; a job trains one model on one fold (default: one for each core)",
        )

    def add_signal_options(self) -> None:
        self.add_argument(
            "--unit",
            choices=["V", "mV", "uV", "nV"],
            help="the unit of the signal's numbers, if its source states none or a wrong one",
        )
        self.add_argument(
            "--delay",
            type=float,
            metavar="S",
            help="seconds by which each stimulus lags its marker (default: as in training)",
        )

    def add_trust_option(self) -> None:
        self.add_argument(
            "--trust",
            action="append",
            default=[],
            metavar="MODULE",
            help="let the decoder import this module or package, as it must if its model is not built in",
        )

    def parse_with_overrides(self, args: Sequence[str], under: str = "") -> tuple[argparse.Namespace, dict[str, Any]]:
        """The command's options, and every other `--key=value` or `--key value` with its value read as YAML.

        Each such key must start with `under`.
        """
        own: list[str] = []
        pending = list(args)
        overrides: dict[str, Any] = {}
        while pending:
            flag, equals, text = (word := pending.pop(0)).partition("=")
            # W&B's agent passes nested parameters as one mapping: --model={'lr': 0.001}
            is_settings = flag == "--model" and (text if equals else "".join(pending[:1])).startswith("{")
            if not flag.startswith("--") or (flag in self._flags and not is_settings):
                is_value = own and own[-1] in self._flags
                require(is_value or not re.match(r"[a-z_.]+=", word), f"An override starts with two dashes: --{word}")
                own.append(word)
                continue
            if not equals and not flag.endswith(".help"):
                require(
                    pending and not pending[0].startswith("--"),
                    f"{flag} is neither an option of `{self.prog}` nor followed by a value. See `{self.prog} --help`.",
                )
                text = pending.pop(0)
            key, value = flag[2:], _value(text, flag)
            if key.endswith("+"):
                value = overrides.get(key, []) + (value if isinstance(value, list) else [value])
            overrides[key] = value
        options = self.parse_intermixed_args(own)
        for key in overrides:
            if not key.startswith(under):
                self.error(f"unrecognized argument --{key}")
        require(
            [word.partition("=")[0] for word in own].count("--model") < 2
            and "," not in (vars(options).get("model") or ""),
            "--model takes one name. For several, write --models=[slda,svm].",
        )
        return options, overrides


def resolve(source: Any, options: argparse.Namespace, overrides: dict[str, Any]) -> "Experiment | None":
    """The experiment that a command line asks for; or None, if it only asked for something to be printed."""
    from erp_lightning.config.experiment import load_experiment  # PyTorch is slow to import
    from erp_lightning.config.first_look import FIRST_LOOK, first_look, holds_out_subjects
    from erp_lightning.config.layers import as_layer, read_experiment

    topics = [key.removesuffix(".help") for key in overrides if key.endswith(".help")]
    files = [read_experiment(name)[1] for name in options.config if name != FIRST_LOOK]
    flags = as_layer({key: value for key, value in overrides.items() if not key.endswith(".help")})
    experiment = load_experiment(source, [*files, flags], options.model)
    if FIRST_LOOK in options.config:
        files.insert(options.config.index(FIRST_LOOK), first_look(experiment))
        experiment = load_experiment(source, [*files, flags], options.model)
        if not holds_out_subjects(experiment):
            log.warning(
                "The first look keeps the protocol %s. Its short training was chosen on whole held-out subjects, "
                "and may be too short for a network here.",
                experiment.protocol.cls.__name__,
            )
    for topic in topics:
        print(experiment.help_on(topic))
    if options.print_config:
        print(dump_yaml(experiment.settings()), end="")
    return None if topics or options.print_config else experiment


def open_decoder(options: argparse.Namespace) -> "Decoder":
    """The decoder that a command line names. A module that it trusts may be in the working folder."""
    from erp_lightning.deploy.decoder import load_decoder

    sys.path.append(str(Path.cwd()))
    return load_decoder(options.decoder, options.trust)


def stated_layout(overrides: dict[str, Any]) -> "TableLayout | None":
    """The layout of a table of signals that flags such as `--data.table.sfreq=500` state, if there are any."""
    from erp_lightning.config.schema import checked
    from erp_lightning.data.readers.signal_tables.layout import TableLayout

    settings = {key.removeprefix(TABLE_FLAGS): value for key, value in overrides.items()}
    return TableLayout(**checked(TableLayout, settings, TABLE_FLAGS.rstrip("."))) if settings else None


def _value(text: str, flag: str) -> Any:
    """Only a list, a mapping or a quoted text needs YAML's syntax, so `{subject}/*.vhdr` or `a: b` is just text."""
    require(not re.match(r"\[[^]]*$", text), f"The list of {flag} does not end. Write it without spaces, or quote it.")
    if re.fullmatch(r"\[.*\]|\{.*:.*\}|'.*'|\".*\"|[\w.+~-]*", text.strip(), re.DOTALL):
        return parse_yaml(text, flag)
    return text
