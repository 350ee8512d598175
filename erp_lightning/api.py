"""Training from Python."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from erp_lightning.data.in_memory import stored_as_recordings
from erp_lightning.data.trials import Trials
from erp_lightning.training.experiment import Experiment, load_experiment
from erp_lightning.training.layers import as_layer
from erp_lightning.training.run import Run
from erp_lightning.training.study import run_study


def train(
    experiment: str | Path | Mapping[str, Any] | Trials,
    overrides: Mapping[str, Any] | None = None,
    *,
    model: str | type | None = None,
    output: str | Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Run:
    """Run an experiment, as `erp-lightning train` does, and return its results.

    Args:
        experiment: A shipped experiment's name, a YAML file, the same settings as a mapping, or trials.
        overrides: Settings as on the command line, such as `{"trainer.max_epochs": 20}`.
        model: Run only this entry of `models`, recipe or class.
        output: The run's folder. Default: `runs/<experiment>`.
        workers: How many jobs run side by side. Default: one for each core, or for each GPU.
        overwrite: Discard stored results instead of resuming.

    Raises:
        InputError: For a fault in the files or settings, before any training.
        JobsFailed: After all other jobs have finished.
    """
    if isinstance(experiment, Trials):
        experiment = {"name": "trials", "data": stored_as_recordings(experiment)}
    resolved = load_experiment(experiment, [as_layer(overrides or {})], model)
    return run_experiment(resolved, Path(output) if output else None, workers, overwrite)


def run_experiment(experiment: Experiment, output: Path | None, workers: int | None, overwrite: bool) -> Run:
    """Run a resolved experiment."""
    return run_study(experiment, output, workers, overwrite)
