"""A command's own options, and the overrides that follow them."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from erp_lightning.cli import COMMANDS
from erp_lightning.errors import InputError, require
from erp_lightning.text import parse_yaml

OVERRIDES_HELP = """\
Any setting of the experiment can be overridden, in any order:
  --trainer.max_epochs=20  --data.channels=[Fz,Cz,Pz]  --data.preprocessing.h_freq=20
  --seeds=[1,2,3]  --early_stopping=null  --models=[slda,svm]  --model eegnet --model.dropout=0.5
--data.help, --model.help, --protocol.help and --trainer.help describe the settings of each part."""


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors are `InputError`."""

    def __init__(self, command: str, epilog: str | None = None) -> None:
        super().__init__(
            prog=f"erp-lightning {command}",
            description=f"{COMMANDS[command][1]}.",
            epilog=epilog,
            allow_abbrev=False,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        self.register("type", Path, lambda text: Path(text).expanduser())  # a shell leaves the ~ of --output=~/x

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[0].upper()}{message[1:]}. See `{self.prog} --help`.")

    def add_experiment_options(self) -> None:
        self.add_argument("--model", metavar="NAME", help="only this model: an entry of `models`, a recipe or a class")
        self.add_argument("-c", "--config", metavar="FILE", action="append", default=[], help="a file of overrides")
        self.add_argument("--print_config", action="store_true", help="print the resolved settings and stop")

    def add_unit_option(self) -> None:
        self.add_argument("--unit", choices=["V", "mV", "uV", "nV"], help="of the signal, where it is stated wrongly")

    def parse_with_overrides(self, args: Sequence[str]) -> tuple[argparse.Namespace, dict[str, Any]]:
        """The command's options, and every other `--key=value` or `--key value` with its value read as YAML."""
        own: list[str] = []
        pending = list(args)
        overrides: dict[str, Any] = {}
        while pending:
            flag, equals, text = (word := pending.pop(0)).partition("=")
            if not flag.startswith("--") or flag in self._option_string_actions:
                is_value = own and own[-1] in self._option_string_actions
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
        require(
            [word.partition("=")[0] for word in own].count("--model") < 2
            and "," not in (vars(options).get("model") or ""),
            "--model takes one name. For several, write --models=[slda,svm].",
        )
        return options, overrides


def _value(text: str, flag: str) -> Any:
    """Only a list, a mapping or a quoted text needs YAML's syntax, so `{subject}/*.vhdr` or `a: b` is just text."""
    require(not re.match(r"\[[^]]*$", text), f"The list of {flag} does not end. Write it without spaces, or quote it.")
    if re.fullmatch(r"\[.*\]|\{.*:.*\}|'.*'|\".*\"|[\w.+~-]*", text.strip(), re.DOTALL):
        return parse_yaml(text, flag)
    return text
