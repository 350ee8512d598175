"""`erp-lightning sweep`."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from erp_lightning import catalog, storage
from erp_lightning.cli.arguments import Parser, resolve
from erp_lightning.cli.commands import train
from erp_lightning.errors import JobsFailed, listing, log, require

_HELP = """\
As in W&B, a trial here is one combination of settings.
The file's `command` names the experiment and the model. Overrides, as for `train`, apply to every trial.
Trials are scored on validation subjects, which each fold sets aside from its training subjects."""


def main(command: str, args: Sequence[str]) -> int:
    parser = Parser(command, _HELP)
    parser.add_argument("sweep", metavar="SWEEP", help="a name from `list`, or a W&B sweep file")
    parser.add_argument("--experiment", help="tune on this experiment instead of the file's")
    parser.add_argument(
        "--count", metavar="N", type=int, help="how many trials to run (default: the file's run_cap, or the whole grid)"
    )
    parser.add_argument("--seed", metavar="N", type=int, default=0, help="the seed of a random search (default: 0)")
    parser.add_argument(
        "--output",
        metavar="DIR",
        type=Path,
        help="the folder for the trials and their ranking (default: runs/EXPERIMENT-sweep)",
    )
    parser.add_workers_option()
    parser.add_argument("--overwrite", action="store_true", help="discard stored trials instead of resuming")
    options, overrides = parser.parse_with_overrides(args)

    from erp_lightning.config.layers import as_layer, find_file, flatten
    from erp_lightning.console import console
    from erp_lightning.text import read_yaml
    from erp_lightning.training.study import run_study
    from erp_lightning.training.sweep import trial_folder, trial_settings

    path = find_file(options.sweep, catalog.sweeps(), "sweep")
    sweep = read_yaml(path)
    base, written = train.parse(_train_arguments(sweep, path))
    source = options.experiment or base.experiments[0]
    if not options.experiment and (path.parent / source).is_file():
        source = path.parent / source
    fixed = overrides | {"score_on": "validation", "report": False}
    points = trial_settings(sweep, options.count, options.seed)
    both = flatten(as_layer(fixed)).keys() & flatten(as_layer(points[0])).keys()
    require(not both, f"The sweep varies {listing(sorted(both))}, so an override would make its trials alike. Drop it.")
    experiments = [resolve(source, base, written | point | fixed) for point in points]  # all are checked first
    trials = []
    for number, (point, experiment) in enumerate(zip(points, experiments, strict=True), 1):
        if experiment is None:
            return 0
        console.print(f"Trial {number} of {len(points)}: " + ", ".join(f"{k}={v}" for k, v in point.items()))
        folder = trial_folder(experiment, options.output or base.output)
        try:
            run = run_study(experiment, folder, options.workers or base.workers, options.overwrite)
            trials.append((point, experiment, run))
        except JobsFailed as error:
            log.warning("This trial is left out of the ranking. %s", error)
    require(trials, "Every trial of the sweep failed.")
    _rank(trials, sweep, path.stem)
    return 1 if len(trials) < len(points) else 0


def _train_arguments(sweep: dict[str, Any], path: Path) -> list[str]:
    words = [str(word) for word in sweep.get("command") or []]
    start = words.index("train") + 1 if "train" in words else len(words)
    arguments = [word for word in words[start:] if not word.startswith("${args")]
    require(arguments, f"{path} needs a command such as [erp-lightning, train, gtec, --model=eegnet, '${{args}}'].")
    return arguments


def _rank(trials: list[tuple[dict[str, Any], Any, Any]], sweep: dict[str, Any], name: str) -> None:
    """Print and store the ranking, and the winner as an experiment whose scores are marked as optimistic."""
    import pandas as pd

    from erp_lightning.cli.tables import show_table
    from erp_lightning.runs.csv_files import write_csv
    from erp_lightning.text import dump_yaml

    first = trials[0][2]
    asked = str((sweep.get("metric") or {}).get("name")).removeprefix("validation_")
    metric = asked if asked in first.metrics else next(iter(first.metrics))
    objective = f"validation_{metric}"
    ranking = pd.DataFrame(
        [
            {objective: run.summary.set_index("model")[metric][trial.chosen[0]], **point, "folder": run.folder.name}
            for point, trial, run in trials
        ]
    )
    ranking = ranking.sort_values(objective, ascending=False, kind="stable")
    winner = trials[ranking.index[0]][1]
    folder = first.folder.parent
    ranking.insert(0, "rank", range(1, len(ranking) + 1))
    write_csv(folder / "ranking.csv", ranking.assign(note="; ".join(first.notes)))
    storage.write_text(folder / "best.yaml", dump_yaml(_tuned_settings(winner, name)))
    notes = [
        "Means over validation subjects. A fold's held-out subjects play no part in its score.",
        f"To run the winner: erp-lightning train {folder / 'best.yaml'}",
        "Its scores are marked as optimistic, since every subject had a say in the choice.",
    ]
    rows = ranking.assign(**{objective: ranking[objective].map("{:.4f}".format)}).to_numpy()
    title = f"{name} (simulated data)" if first.simulated else name
    show_table(list(ranking), rows, title, notes)


def _tuned_settings(winner: Any, sweep_name: str) -> dict[str, Any]:
    """The winning trial's experiment, to be scored on held-out subjects and marked as optimistic."""
    options = dataclasses.replace(winner.options, score_on="held_out", report=True)
    settings = dataclasses.replace(winner, options=options).settings() | {"name": f"{winner.options.name}-tuned"}
    tuned = next(entry for entry in settings["models"] if entry["name"] in winner.chosen)
    tuned["optimistic"] = f"settings chosen by the sweep {sweep_name} on these subjects"
    return settings
