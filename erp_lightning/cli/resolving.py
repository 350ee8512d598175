"""From a command line to an experiment."""

import argparse
from typing import Any

from lightning.pytorch import Trainer
from lightning.pytorch.cli import LightningArgumentParser

from erp_lightning.config.experiment import Experiment, load_experiment
from erp_lightning.config.layers import as_layer, read_experiment
from erp_lightning.errors import unknown
from erp_lightning.text import dump_yaml


def resolve(source: Any, options: argparse.Namespace, overrides: dict[str, Any]) -> Experiment | None:
    """The experiment that a command line asks for; or None, if it only asked for something to be printed."""
    topics = [key.removesuffix(".help") for key in overrides if key.endswith(".help")]
    layers = [read_experiment(name)[1] for name in options.config]
    layers.append(as_layer({key: value for key, value in overrides.items() if not key.endswith(".help")}))
    experiment = load_experiment(source, layers, options.model)
    for topic in topics:
        print(_help(experiment, topic))
    if options.print_config:
        print(dump_yaml(experiment.settings()), end="")
    return None if topics or options.print_config else experiment


def _help(experiment: Experiment, topic: str) -> str:
    classes = {
        "data": experiment.data.cls,
        "protocol": experiment.protocol.cls,
        "model": (experiment.only_plan("--model.help") if topic == "model" else experiment.plans[0]).model.cls,
        "trainer": Trainer,
    }
    if topic not in classes:
        raise unknown("help topic", topic, classes)
    parser = LightningArgumentParser(description="", usage=argparse.SUPPRESS, add_help=False)
    parser.add_class_arguments(classes[topic], topic, fail_untyped=False)
    return parser.format_help()
