from pathlib import Path

import mne
import pytest

from erp_lightning import InputError, catalog
from erp_lightning.data.protocols.across_subjects import LeaveOneSubjectOut, SubjectKFold
from erp_lightning.text import parse_yaml, read_yaml
from erp_lightning.training.sweep import trial_settings
from tests.studies import make_raw, make_trials, read, save

GRID = """
method: grid
metric: {name: validation_auroc, goal: maximize}
parameters:
  model.window_starts: {values: [[0.6], [0.25]]}
  data.preprocessing.clip_uv: {value: null}
command: [erp-lightning, train, study.yaml, --model, svm, "${args}"]
"""


@pytest.mark.parametrize("protocol", [LeaveOneSubjectOut(), SubjectKFold(n_folds=5)])
def test_validation_subjects_come_from_each_folds_training_subjects(protocol):
    trials = make_trials(n_subjects=10, n_trials=2)
    splits = protocol.validation_splits(trials)
    for outer, inner in zip(protocol.splits(trials), splits, strict=True):
        assert sorted([*inner.train, *inner.test]) == list(outer.train)
        assert not {row // 2 for row in inner.train} & {row // 2 for row in inner.test}
    assert sorted(row for split in splits for row in split.test) == list(range(20))


def test_a_sweep_ranks_its_trials_and_marks_the_winner(study, cli, train):
    Path("grid.yaml").write_text(GRID)
    assert "validation_auroc" in cli("sweep", "grid.yaml", "--workers=1").out
    ranking = read("runs/study-sweep/ranking.csv")
    assert ranking["model.window_starts"].tolist() == ["[0.25]", "[0.6]"]  # the planted peak is at 0.3 s
    assert cli("sweep", "grid.yaml", "--workers=1").err.count("3 of them are already finished") == 2
    assert "optimistic" in train("runs/study-sweep/best.yaml", "--report=false").out
    assert read("runs/study-tuned/scores.csv")["note"].str.startswith("optimistic").all()


def test_a_folds_objective_ignores_its_held_out_subject(study, cli):
    Path("grid.yaml").write_text(GRID)
    cli("sweep", "grid.yaml", "--workers=1", "--data.fold=01", "--output=a")
    raw = make_raw(77)
    save(raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, raw.annotations.description[::-1])), "01")
    cli("sweep", "grid.yaml", "--workers=1", "--data.fold=01", "--output=b")
    assert read("a/ranking.csv").equals(read("b/ranking.csv"))


def test_a_bad_trial_is_refused_before_any_runs(study, cli):
    Path("grid.yaml").write_text(GRID.replace("[0.25]]", "soon]"))
    assert cli("sweep", "grid.yaml", check=False).refused("model.window_starts")


def test_an_override_of_what_the_sweep_varies_is_refused(study, cli):
    Path("grid.yaml").write_text(GRID)
    assert cli("sweep", "grid.yaml", "--model.window_starts=[0.1]", check=False).refused("varies", "window_starts")


def test_a_random_search_stays_in_bounds_and_can_be_extended():
    sweep = read_yaml(catalog.sweeps()["erp_xttn"])
    trials = trial_settings(sweep, 400, 0)
    assert trials[:12] == trial_settings(sweep, None, 0) != trial_settings(sweep, None, 1)
    assert {trial["model.n_prototypes"] for trial in trials} == {2, 3, 4, 5, 6}
    rates = sorted(trial["model.lr"] for trial in trials)
    assert [rates[0], rates[200], rates[-1]] == pytest.approx([3e-4, 9.5e-4, 3e-3], rel=0.15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{method: bayes, parameters: {a: {value: 1}}}", "wandb agent"),
        ("{method: random, parameters: {a: {value: 1}}}", "--count"),
        ("{method: grid, parameters: {a: {min: 0.1, max: 1}}}", "list of `values`"),
        ("{method: random, run_cap: 1, parameters: {a: {min: 0.1}}}", "bounds"),
        ("{method: grid}", "parameters"),
    ],
)
def test_bad_sweeps_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        trial_settings(parse_yaml(text, "text"), None, 0)


@pytest.mark.parametrize("name", catalog.sweeps())
def test_each_shipped_sweep_gives_commands_that_train_takes_as_an_agent_writes_them(name, cli):
    from wandb.sdk.launch.sweeps import utils

    sweep = utils.load_sweep_config(str(catalog.sweeps()[name]))
    (point,) = trial_settings(sweep, 1, 0)
    flags = utils.create_sweep_command_args({"args": {key: {"value": value} for key, value in point.items()}})["args"]
    program, *words, last = utils.create_sweep_command(sweep["command"])
    assert (program, sweep["program"], last) == ("${program}", "erp-lightning", "${args}")
    settings = parse_yaml(cli(*words, *flags, "--print_config").out, "the output")["models"][0]["init_args"]
    assert all(settings[key.removeprefix("model.")] == value for key, value in point.items())
    assert sweep["metric"] == {"name": "validation_auroc", "goal": "maximize"}


@pytest.mark.parametrize("form", ["args", "args_no_equals"])
def test_nested_parameters_are_taken_as_an_agent_writes_them(form, cli):
    from wandb.sdk.launch.sweeps import utils

    point = {"model": {"lr": 1e-5, "balance_classes": False}, "data": {"preprocessing": {"h_freq": 8, "clip_uv": None}}}
    flags = utils.create_sweep_command_args({"args": {key: {"value": value} for key, value in point.items()}})[form]
    settings = parse_yaml(cli("train", "gtec", "--model", "eegnet", *flags, "--print_config").out, "the output")
    assert point["model"].items() <= settings["models"][0]["init_args"].items()
    assert point["data"]["preprocessing"].items() <= settings["data"]["init_args"]["preprocessing"].items()
