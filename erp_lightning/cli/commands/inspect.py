"""`erp-lightning inspect`."""

import dataclasses
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from erp_lightning import catalog, storage
from erp_lightning.cli.arguments import OVERRIDES_HELP, TABLE_FLAGS, Parser, resolve, stated_layout
from erp_lightning.errors import InputError, counted, listing, require

if TYPE_CHECKING:
    from erp_lightning.config.experiment import Experiment
    from erp_lightning.data.inspection.summary import Summary

_MOST_EVENTS = 40
_MOST_VALUES = 8


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command, OVERRIDES_HELP)
    parser.add_argument(
        "target",
        metavar="FILE_OR_EXPERIMENT",
        help="a recording, a BIDS folder, a pattern with {subject}, or an experiment",
    )
    parser.add_argument("--output", metavar="YAML", type=Path, help="for recordings: save the experiment to start from")
    parser.add_argument("--json", action="store_true", help="for recordings: print only JSON")
    parser.add_experiment_options()
    options, overrides = parser.parse_with_overrides(args)
    path = Path(options.target).expanduser()
    is_experiment = options.target in catalog.experiments() or path.suffix.lower() in (".yaml", ".yml")
    if is_experiment or (path / "config.yaml").exists() or not (path.suffix or path.exists() or "{" in str(path)):
        require(not options.json, "--json applies to a recording, not to an experiment.")
        if experiment := resolve(options.target, options, overrides):
            _show_experiment(experiment)
    else:
        require(
            all(key.startswith(TABLE_FLAGS) for key in overrides),
            f"Overrides apply to an experiment. A recording takes only those that start with --{TABLE_FLAGS}",
        )
        require(not (options.output and options.output.exists()), f"{options.output} exists. Name another file.")
        _inspect_recording(path, options.output, options.json, overrides)


def _show_experiment(experiment: "Experiment") -> None:
    from erp_lightning.cli.tables import show_table
    from erp_lightning.training.planning import Study

    data = experiment.data.build()
    trials = data.trials
    try:
        study = Study.of(experiment, data)
        counts, verdict = trials.counts(study.left_out), f"Ready to train: {len(study.splits)} folds."
    except InputError as error:
        counts, verdict = trials.counts(), f"This would stop training: {error}"
    rows = [*counts.reset_index().to_numpy(), ["all", *counts.sum()]]
    notes = [f"Channels: {listing(trials.ch_names, 200)}", f"Positive class: {trials.classes[-1]}", verdict]
    show_table(["subject", *counts], rows, f"{experiment.options.name}: {trials.describe()}", notes)


def _inspect_recording(target: Path, output: Path | None, as_json: bool, overrides: dict[str, Any]) -> None:
    from erp_lightning.data.inspection.summary import summarise
    from erp_lightning.text import dump_yaml

    summary = summarise(target, output.parent if output else Path(), stated_layout(overrides))
    text = "".join(f"# {' '.join(note.split())}.\n" for note in summary.notes) + dump_yaml(summary.experiment)
    if output:
        storage.write_text(output, text)
    if as_json:
        print(json.dumps(dataclasses.asdict(summary), indent=2))
        return
    if summary.file != str(target):
        print(f"{target} holds {counted(summary.n_recordings, 'recording')}. This is the first.\n")
    _show_signal(summary)
    _show_events(summary)
    problems = [f"  {problem}." for problem in summary.problems]
    print("\nProblems:" if problems else "\nNo problems found.", *problems, sep="\n")
    saving = f"Saved as {output}" if output else "Save it with --output study.yaml"
    print(f"\n# An experiment to start from. {saving}; check `files` and `classes`.\n{text}", end="")


def _show_signal(summary: "Summary") -> None:
    eeg, others = summary.eeg_channels, summary.other_channels
    if summary.epoch:
        length = f"{sum(summary.events.values())} epochs from {summary.epoch[0]:.3g} to {summary.epoch[1]:.3g} s"
    else:
        length = f"{summary.n_samples:,} samples ({summary.n_samples / summary.sfreq:.1f} s)"
    title = f"{summary.file} (simulated)" if summary.simulated else summary.file
    print(f"{title}: {len(eeg) + len(others)} channels at {summary.sfreq:g} Hz, {length}")
    print(f"EEG channels ({len(eeg)}): {listing(eeg, 80)}")
    if others:
        print(f"Other channels ({len(others)}): {listing(others, 40)}")


def _show_events(summary: "Summary") -> None:
    from erp_lightning.cli.tables import show_table

    if rows := list(summary.events.items()):
        more = [f"And {len(rows) - _MOST_EVENTS} more names."] if len(rows) > _MOST_EVENTS else []
        show_table(["event", "count"], rows[:_MOST_EVENTS], f"{sum(summary.events.values()):,} events", more)
    columns = [
        (name, listing((f"{value} ({count})" for value, count in values.items()), _MOST_VALUES))
        for name, values in summary.event_columns.items()
    ]
    if columns:
        show_table(["column", "values (count)"], columns, "Columns of the events, by which `where` can choose trials")
