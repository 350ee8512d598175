"""`erp-lightning list`."""

from collections.abc import Sequence

from erp_lightning import catalog
from erp_lightning.cli.arguments import Parser


def main(command: str, args: Sequence[str]) -> None:
    Parser(command).parse_args(args)
    sections = {
        "Experiments": {name: catalog.summary(path) for name, path in catalog.experiments().items()},
        "Datasets": {name: shipped.summary for name, shipped in catalog.classes("data").items()},
        "Models": {name: catalog.summary(path) for name, path in catalog.recipes().items()},
        "Protocols": {name: shipped.summary for name, shipped in catalog.classes("protocol").items()},
        "Sweeps": {name: catalog.summary(path) for name, path in catalog.sweeps().items()},
    }
    width = max(len(name) for entries in sections.values() for name in entries)
    for title, entries in sections.items():
        print(title, *(f"  {name:<{width}}  {summary}" for name, summary in entries.items()), "", sep="\n")
