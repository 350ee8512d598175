"""`erp-lightning simulate`."""

from collections.abc import Sequence
from pathlib import Path

from erp_lightning import storage
from erp_lightning.cli.arguments import Parser, resolve
from erp_lightning.errors import counted, listing, require

_OUR_FILES = ("sub-sim*_epo.fif", "sub-sim*_raw.fif", "sub-sim*_events.tsv", "simulated.yaml")
_HELP = """\
The simulation is set by an experiment whose data is Simulated or SimulatedSpeller, or by overrides:
  --data.n_subjects=5  --data.noise.gain=0.5  --data.seed=1
--data.help describes them all."""


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command, _HELP)
    parser.add_argument(
        "experiment", nargs="?", metavar="EXPERIMENT", help="what to simulate (default: error potentials of 10 people)"
    )
    parser.add_argument("--output", metavar="DIR", type=Path, required=True, help="where to write the recordings")
    parser.add_argument("--overwrite", action="store_true", help="replace the files of an earlier simulation")
    parser.add_experiment_options()
    options, overrides = parser.parse_with_overrides(args)

    from erp_lightning.console import progress
    from erp_lightning.data.datasets.simulated import Simulated
    from erp_lightning.data.datasets.simulated_speller import SimulatedSpeller
    from erp_lightning.text import dump_yaml

    experiment = resolve(options.experiment or {"data": "Simulated"}, options, overrides)
    if experiment is None:
        return
    data = experiment.data.build()
    require(
        isinstance(data, Simulated | SimulatedSpeller),
        f"The experiment's data is {type(data).__name__}, but must be Simulated or SimulatedSpeller.",
    )
    ending = "_epo.fif" if isinstance(data, Simulated) else "_raw.fif"
    folder, sources = options.output, data.chosen_sources()
    earlier = [path for pattern in _OUR_FILES for path in folder.glob(pattern)]
    require(
        options.overwrite or not earlier, f"{folder} holds {listing((p.name for p in earlier), 3)}. Pass --overwrite."
    )
    for path in earlier:
        path.unlink()
    with progress() as bar:
        for source in bar.track(sources, description="Simulating"):
            recording = next(data.read(source))
            with storage.atomic(folder / f"sub-{source.subject}{ending}") as partial:
                recording.signal.save(partial, verbose="error")
            if not recording.epoched:
                events = recording.events.rename(columns={"event": "trial_type"}).to_csv(sep="\t", index=False)
                storage.write_text(folder / f"sub-{source.subject}_events.tsv", events)
    kept = {key: experiment.data.init_args[key] for key in ("channels", "detection_channel", "preprocessing")}
    reading = {"files": "sub-{subject}" + ending, "classes": data.class_events, **kept}
    recipe = "".join(f"# {line}\n" for line in dump_yaml({"data": experiment.data.settings()}).splitlines())
    text = dump_yaml({"data": {"class_path": "Recordings", "init_args": reading}})
    storage.write_text(
        folder / "simulated.yaml", f"# Simulated recordings, in arbitrary units.\n{text}\n# Made with:\n{recipe}"
    )
    print(f"Wrote {counted(len(sources), 'simulated subject')}, and the experiment {folder / 'simulated.yaml'}.")
