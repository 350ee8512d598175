"""`erp-lightning inspect`."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from erp_lightning import catalog, storage
from erp_lightning.cli.arguments import OVERRIDES_HELP, Parser, resolve
from erp_lightning.errors import InputError, counted, listing, require

if TYPE_CHECKING:
    from erp_lightning.config.experiment import Experiment
    from erp_lightning.data.recording import Recording

_MOST_EVENTS = 40
_USUAL_EPOCH = 0.8  # seconds
_MEASURED_SECONDS = 100
_SMALLEST_STEP, _LARGEST_STEP = 0.005, 5000  # µV between one sample of EEG and the next


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command, OVERRIDES_HELP)
    parser.add_argument(
        "target",
        metavar="FILE_OR_EXPERIMENT",
        help="a recording, a BIDS folder, a pattern with {subject}, or an experiment",
    )
    parser.add_argument("--output", metavar="YAML", type=Path, help="for recordings: save the experiment to start from")
    parser.add_experiment_options()
    options, overrides = parser.parse_with_overrides(args)
    path = Path(options.target).expanduser()
    is_experiment = options.target in catalog.experiments() or path.suffix.lower() in (".yaml", ".yml")
    if is_experiment or (path / "config.yaml").exists() or not (path.suffix or path.exists() or "{" in str(path)):
        if experiment := resolve(options.target, options, overrides):
            _show_experiment(experiment)
    else:
        require(not overrides, "Overrides apply to an experiment, not to a recording.")
        require(not (options.output and options.output.exists()), f"{options.output} exists. Name another file.")
        _show_recordings(path, options.output)


def _show_experiment(experiment: "Experiment") -> None:
    from erp_lightning.cli.tables import show_table
    from erp_lightning.training.planning import Study

    data = experiment.data.build()
    trials = data.trials
    counts = trials.counts()
    try:
        verdict = f"Ready to train: {len(Study.of(experiment, data).splits)} folds."
    except InputError as error:
        verdict = f"This would stop training: {error}"
    rows = [*counts.reset_index().to_numpy(), ["all", *counts.sum()]]
    notes = [f"Channels: {listing(trials.ch_names, 200)}", f"Positive class: {trials.classes[-1]}", verdict]
    show_table(["subject", *counts], rows, f"{experiment.options.name}: {trials.describe()}", notes)


def _show_recordings(target: Path, output: Path | None) -> None:
    from erp_lightning.data.sources.finding import bids_recordings, find_sources
    from erp_lightning.text import dump_yaml

    is_pattern, found = "{subject}" in str(target), [target]
    if is_pattern or target.is_dir():
        found = [source.files[0] for source in find_sources(str(target))] if is_pattern else bids_recordings(target)
        print(f"{target} holds {counted(len(found), 'recording')}. This is the first.\n")
    counts = _show_file(found[0])
    files = os.path.relpath(target if is_pattern else _pattern(found[0]), output.parent if output else None)
    arguments = {"files": Path(files).as_posix(), **_starting_point(counts)}
    text = dump_yaml({"data": {"class_path": "Recordings", "init_args": arguments}})
    if output:
        storage.write_text(output, text)
    saving = f"Saved as {output}" if output else "Save it with --output study.yaml"
    print(f"\n# An experiment to start from. {saving}; check `files` and `classes`.\n{text}", end="")


def _show_file(path: Path) -> Counter[str]:
    """Describe a recording, and return how often each event occurs."""
    from erp_lightning.cli.tables import show_table
    from erp_lightning.data.names import natural_order
    from erp_lightning.data.readers.opening import read_recording, reading

    recording = read_recording(path)
    signal, eeg, events = recording.signal, recording.eeg_names, recording.events
    with reading(path):
        problems = _problems(recording)
    if recording.epoched:
        length = f"{len(events)} epochs from {signal.times[0]:.3g} to {signal.times[-1]:.3g} s"
    else:
        length = f"{len(signal.times):,} samples ({len(signal.times) / recording.sfreq:.1f} s)"
    title = f"{path} (simulated)" if recording.simulated else str(path)
    print(f"{title}: {len(recording.ch_names)} channels at {recording.sfreq:g} Hz, {length}")
    print(f"EEG channels ({len(eeg)}): {listing(eeg, 80)}")
    if others := [name for name in recording.ch_names if name not in eeg]:
        print(f"Other channels ({len(others)}): {listing(others, 40)}")
    counts = Counter(events["event"])
    if counts:
        names = sorted(counts, key=natural_order)
        more = [f"And {len(names) - _MOST_EVENTS} more names."] if len(names) > _MOST_EVENTS else []
        show_table(
            ["event", "count"], [(name, counts[name]) for name in names[:_MOST_EVENTS]], f"{len(events):,} events", more
        )
    print("\nProblems:" if problems else "\nNo problems found.", *(f"  {problem}." for problem in problems), sep="\n")
    return counts


def _problems(recording: "Recording") -> list[str]:
    import numpy as np

    from erp_lightning.data.checks import signal_problems, typical_amplitude

    eeg, kinds = recording.eeg_names, recording.events["event"].nunique()
    too_short = not recording.epoched and recording.signal.times[-1] < _USUAL_EPOCH
    stops = {
        "it has no events. They can come from annotations, a trigger channel, a marker column, or a table "
        "NAME_events.tsv beside the file with the columns onset (in seconds) and trial_type": kinds == 0,
        "it has one kind of event, and two classes are needed": kinds == 1,
        "no channel is known to be EEG. Name them in data.channels": not eeg,
        f"it is shorter than an epoch of {_USUAL_EPOCH} s": too_short,
    }
    problems = [f"This would stop training: {cause}" for cause, found in stops.items() if found]
    problems += recording.notices
    if eeg:
        signal = recording.microvolts([recording.ch_names.index(name) for name in eeg])
        problems += signal_problems(signal, eeg)
        step = typical_amplitude(np.nan_to_num(np.diff(signal[..., : _MEASURED_SECONDS * round(recording.sfreq)])))
        if step and not _SMALLEST_STEP < step < _LARGEST_STEP:
            problems.append(f"Samples differ by about {step:.2g} µV, which is unlike EEG. Check data.unit")
    if not recording.epoched:
        outside = np.sum(~recording.events["onset"].between(0, recording.signal.times[-1]))
        if outside:
            problems.append(f"{outside} events lie outside the recording")
    return problems


def _starting_point(counts: Counter[str]) -> dict[str, Any]:
    """The commonest event against the next, which in an oddball task is the rare one."""
    from erp_lightning.data.recording import is_event

    usable = [name for name, _ in counts.most_common() if is_event(name)]
    events = [*usable, "YOUR_EVENT", "YOUR_OTHER_EVENT"][:2]
    names = [name if re.fullmatch(r"[^\W\d][\w-]+", name) else f"class_{n}" for n, name in enumerate(events, 1)]
    return {"classes": {n: [e] for n, e in zip(names, events, strict=True)}, "positive": names[1]}


def _pattern(path: Path) -> str:
    from erp_lightning.data.sources.finding import bids_root

    relative = Path(os.path.relpath(path))
    if root := bids_root(path):
        return Path(os.path.relpath(root)).as_posix()
    numbered = r"(?i)^(sub(?:ject)?|participant|pp?|s|vp)([-_ ]?)\d+"
    if re.match(numbered, path.absolute().parent.name):
        return (Path(os.path.relpath(path.absolute().parents[1])) / "{subject}" / f"*{path.suffix}").as_posix()
    name, found = re.subn(numbered, r"\1\2{subject}", relative.name)
    return relative.with_name(name if found else f"{{subject}}{path.suffix}").as_posix()
