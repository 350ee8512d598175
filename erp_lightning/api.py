"""The commands, as Python functions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from erp_lightning import storage
from erp_lightning.analysis.erp import ERP
from erp_lightning.config.experiment import Experiment, load_experiment
from erp_lightning.config.layers import as_layer
from erp_lightning.data.in_memory import stored_as_recordings
from erp_lightning.data.trials import Trials
from erp_lightning.deploy.decoder import Decoder
from erp_lightning.deploy.estimate import estimate_erps
from erp_lightning.deploy.export import train_decoder
from erp_lightning.deploy.onnx import check_exportable, write_onnx
from erp_lightning.errors import require
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.runs.run import Run
from erp_lightning.training.study import run_study


def train(
    experiment: str | Path | Mapping[str, Any] | Trials,
    overrides: Mapping[str, Any] | None = None,
    *,
    model: Any = None,
    output: str | Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Run:
    """Run an experiment, as `erp-lightning train` does, and return its results.

    Args:
        experiment: A shipped experiment's name, a YAML file, the same settings as a mapping, or trials.
        overrides: Settings as on the command line, such as `{"trainer.max_epochs": 20}`.
        model: Run only this entry of `models`, recipe, class or scikit-learn pipeline.
        output: The run's folder. Default: `runs/<experiment>`.
        workers: How many jobs run side by side. Default: one for each core, or for each GPU.
        overwrite: Discard stored results instead of resuming, and read the recordings anew.

    Returns:
        The finished run, with its scores and predictions.

    Raises:
        InputError: For a fault in the files or settings, before any training.
        JobsFailed: After all other jobs have finished.
    """
    resolved = _resolve(experiment, overrides, model)
    return run_experiment(resolved, _path(output), workers, overwrite)


def run_experiment(experiment: Experiment, output: Path | None, workers: int | None, overwrite: bool) -> Run:
    """Run a resolved experiment, and write its report."""

    def finish(run: Run) -> None:
        if experiment.options.report:
            write_report(run)

    return run_study(experiment, output, workers, overwrite, finish)


def write_report(
    *runs: str | Path | Run,
    output: str | Path | None = None,
    figures: Literal["svg", "pdf", "png"] = "svg",
    slow: bool = False,
    signed_cam: bool = False,
) -> Path:
    """Write the report of one run, or one that compares several, as `erp-lightning report` does.

    Args:
        *runs: The runs, or their folders.
        output: A folder or an `.html` file. The default is the run's folder, or the current one for several runs.
        figures: The format of the figure files, which go in a folder beside the page.
        slow: Whether to add t-SNE, cluster scores and latent probes.
        signed_cam: Whether to show Grad-CAM without its ReLU.

    Returns:
        The path of the HTML page.

    Raises:
        InputError: If no run is given, or one is given twice, cannot be read or has no finished job.
    """
    from erp_lightning.report import page  # Matplotlib is slow to import

    require(runs, "Name at least one run.")
    opened = [run if isinstance(run, Run) else Run(run) for run in runs]
    return page.write_report(opened, _path(output), slow, signed_cam, figures)


def export(
    experiment: str | Path | Mapping[str, Any] | Trials,
    output: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    model: Any = None,
    onnx: str | Path | None = None,
    workers: int | None = None,
    overwrite: bool = False,
) -> Decoder:
    """Train one model on all subjects and write it as a decoder, as `erp-lightning export` does.

    Args:
        experiment: A shipped experiment's name, a YAML file, the same settings as a mapping, or trials.
        output: The decoder file to write.
        overrides: Settings as on the command line, such as `{"trainer.max_epochs": 20}`.
        model: The entry of `models`, recipe, class or pipeline to train. It is needed if there are several.
        onnx: A second file, in which to write the model as an ONNX graph.
        workers: How many of an ensemble's members train side by side. The default is one for each core or GPU.
        overwrite: Whether to replace files that exist, and to compute everything anew.

    Returns:
        The decoder that was written.

    Raises:
        InputError: If the files or settings have a fault, an output exists, or the model cannot be exported so.
        JobsFailed: If the training fails.
    """
    resolved = _resolve(experiment, overrides, model)
    return export_experiment(resolved, Path(output).expanduser(), _path(onnx), workers, overwrite)


def export_experiment(
    experiment: Experiment, output: Path, onnx: Path | None, workers: int | None, overwrite: bool
) -> Decoder:
    """Train and write the decoder of a resolved experiment."""
    plan = experiment.only_plan("A decoder")
    require(
        issubclass(plan.model.cls, Classifier), f"{plan.name} estimates ERPs, so use `estimate` with its run instead."
    )
    require(
        output.suffix.lower() != ".onnx" and output != onnx,
        "--output is the decoder file. Name the ONNX file with --onnx.",
    )
    for path in filter(None, (output, onnx)):
        storage.check_output(path, overwrite)
    if onnx:
        for part in (plan, *plan.members):
            check_exportable(part.model.cls, part.name)
    decoder = train_decoder(experiment, workers, overwrite)
    decoder.save(output)
    if onnx:
        write_onnx(decoder, onnx)
    return decoder


def estimate(
    run: str | Path | Run,
    recording: str | Path,
    *,
    model: str | None = None,
    classes: Mapping[str, Any] | None = None,
    n_trials: int | None = None,
    unit: str | None = None,
    delay: float | None = None,
) -> dict[str, ERP]:
    """Estimate a new person's ERP in each condition, as `erp-lightning estimate` does.

    Args:
        run: A run under the `FewTrial` protocol, or its folder.
        recording: The person's file, in any format that `train` reads.
        model: The name of one of the run's models. The default is its first.
        classes: This recording's events for each condition, such as `{"face": [1, 2]}`. The default is the run's.
        n_trials: How many of each condition's first trials to use. The default is all of them.
        unit: The unit of the stored numbers (`V`, `mV`, `uV` or `nV`), where the file has it wrong.
        delay: How many seconds each stimulus lags its marker. Default: as in the training data.

    Returns:
        An `ERP` for each condition that the recording has trials of, by the condition's name.

    Raises:
        InputError: If the run is one of classifiers, a name is unknown, or the recording does not fit the model.
    """
    return estimate_erps(
        run if isinstance(run, Run) else Run(run), Path(recording).expanduser(), model, classes, n_trials, unit, delay
    )


def _path(given: str | Path | None) -> Path | None:
    return Path(given).expanduser() if given else None


def _resolve(
    experiment: str | Path | Mapping[str, Any] | Trials, overrides: Mapping[str, Any] | None, model: Any
) -> Experiment:
    if isinstance(experiment, Trials):
        experiment = {"name": "trials", "data": stored_as_recordings(experiment)}
    return load_experiment(experiment, [as_layer(overrides or {})], model)
