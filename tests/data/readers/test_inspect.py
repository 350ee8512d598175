"""What `inspect` shows, and that it proposes nothing that leaks."""

import json
from pathlib import Path

import mne
import numpy as np
import pytest

from erp_lightning import Recording, Recordings
from erp_lightning.data.inspection.classes import propose_classes
from erp_lightning.data.inspection.patterns import propose_pattern
from erp_lightning.data.recording import event_table
from erp_lightning.data.sources.finding import find_sources
from erp_lightning.text import parse_yaml
from tests.studies import make_raw, save

SHUFFLED = np.random.default_rng(0).permutation(60)
ODDBALL = np.where(SHUFFLED < 15, "rare", "usual")
TIMES = np.arange(1.0, 61)


def proposal(*series):
    """For events given as pairs of onsets and names."""
    onsets = np.concatenate([times for times, _ in series])
    names = np.concatenate([np.broadcast_to(names, len(times)) for times, names in series])
    return propose_classes(Recording.from_array(np.zeros((1, 9000)), ["Cz"], 100, event_table(onsets, names)))


@pytest.mark.parametrize(
    "others",
    [
        [(TIMES, "32779"), (TIMES + 0.25, "32780")],
        [(TIMES - 0.5, "fixation")],
        [(TIMES + 0.4, "response")],
        [(TIMES[ODDBALL == "rare"] + 0.4, "response")],
        [(TIMES[SHUFFLED % 2 == 0] + 0.2, "response")],
        [(np.arange(61, 85, 0.5), "rest")],
        [(TIMES[:30] + 0.1, "BAD_blink")],
    ],
)
def test_the_conditions_are_proposed_whatever_other_markers_are_commoner(others):
    classes = {"usual": ["usual"], "rare": ["rare"]}
    assert proposal((TIMES, ODDBALL), *others) == ({"classes": classes, "positive": "rare"}, [])


@pytest.mark.parametrize(
    ("series", "cause"),
    [
        ([(TIMES, "on"), (TIMES + 0.5, "off")], "alternate"),
        ([(TIMES[:30], "open"), (TIMES[30:], "closed")], "separate blocks"),
        ([(TIMES, "flash"), (TIMES[::4], "target")], "same moments"),
        ([(TIMES, "stimulus"), (TIMES[SHUFFLED < 20] + 0.3, "response")], "different times"),
    ],
)
def test_events_that_differ_without_a_brain_are_not_proposed(series, cause):
    settings, (note,) = proposal(*series)
    assert list(settings["classes"]) == ["YOUR_EVENT", "YOUR_OTHER_EVENT"]
    assert cause in note


def test_bad_is_a_condition_beside_good():
    assert proposal((TIMES, np.where(SHUFFLED < 20, "bad", "good")))[0]["positive"] == "bad"


@pytest.mark.parametrize(
    ("layout", "people", "is_guess"),
    [
        ("subject{who}/session1/data_2020-01-01-10.0{n}.00.csv", "12", False),
        ("P300/S00{who}/day{n}/eeg/rec.edf", "12", True),
        ("P300/oddball_sub0{who}_run{n}.edf", "12", False),
        ("S00{who}R0{n}.edf", "12", True),
        ("s{who}{again}.edf", "12", True),
        ("VP{who}{again}/a.edf", "12", False),
        ("s{n}/sub-{who}_raw.edf", "12", False),
        ("{who}/session1/data_{n}.csv", ["anna", "ben"], True),
        ("{who}/run{n}.edf", ["anna", "ben"], True),
        ("{who}/2020-01-0{n}/a.edf", ["anna", "ben"], True),
        ("{who}_{n}.edf", ["anna", "ben"], True),
    ],
)
def test_the_proposed_pattern_never_makes_two_subjects_of_one_person(layout, people, is_guess):
    owners = {}
    for who in people:
        for n, again in enumerate(["", "_again", "b"], 1):
            path = Path("study", layout.format(who=who, n=n, again=again)).absolute()
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            owners[path] = who
    pattern, notes = propose_pattern(next(iter(owners)))
    pairs = {(owners[source.files[0]], source.subject) for source in find_sources(str(pattern))}
    assert len(pairs) == len(dict(pairs)) == len({subject for _, subject in pairs}) == 2
    assert bool(notes) == is_guess


def test_json_is_all_that_is_printed_and_a_channel_of_codes_is_not_eeg(cli):
    raw = make_raw(ch_names=("Fz", "Cz", "Ch9"))
    raw[2] = 1e-6 * (raw.times // 5 % 2)
    save(raw, "01")
    shown = json.loads(cli("inspect", "sub-01_raw.fif", "--json").out)
    assert (shown["sfreq"], shown["eeg_channels"], shown["events"]) == (100, ["Fz", "Cz"], {"other": 26, "target": 14})
    assert ["Ch9, which hold codes" in problem for problem in shown["problems"]] == [True]
    assert shown["experiment"]["data"]["init_args"]["files"] == "sub-{subject}_raw.fif"


def test_inspect_prints_an_experiment_that_trains(study, cli, train):
    shown = cli("inspect", "sub-01_raw.fif").out
    assert "3 channels at 100 Hz" in shown
    Path("mine.yaml").write_text(shown[shown.index("# An experiment") :])
    assert parse_yaml(Path("mine.yaml").read_text(), "")["data"]["init_args"]["positive"] == "target"
    assert "3 of 3" in train("mine.yaml", "--model=svm", "--report=false").out


def test_inspect_describes_a_recording_without_events(cli):
    save(make_raw().set_annotations(mne.Annotations([], [], [])), "01")
    assert "This would stop training: it has no events" in cli("inspect", "sub-01_raw.fif").out


def test_a_condition_in_a_column_is_shown_and_proposed(cli):
    save(make_raw(n_events=60), "01")
    rows = [f"{time},show,{kind}\n" for time, kind in zip(TIMES, ODDBALL, strict=True)]
    Path("sub-01_events.csv").write_text("onset,trial_type,face\n" + "".join(rows))
    shown = cli("inspect", "sub-01_raw.fif", "--output=mine.yaml").out
    assert "face rare (15), usual (45)" in " ".join(shown.split())
    assert "No problems found" in shown
    settings = parse_yaml(Path("mine.yaml").read_text(), "")["data"]["init_args"]
    assert Recordings(**settings).trials.labels.tolist() == (ODDBALL == "rare").tolist()


def test_a_table_is_described_with_flags_that_the_experiment_keeps(cli):
    np.savetxt("s1.csv", np.random.default_rng(0).normal(0, 10, (300, 2)), delimiter=",", header="Cz,Pz", comments="")
    assert cli("inspect", "s1.csv", check=False).refused("does not state its rate", "table:", "sfreq: 250")
    shown = json.loads(cli("inspect", "s1.csv", "--json", "--data.table.sfreq=300").out)
    assert (shown["sfreq"], shown["experiment"]["data"]["init_args"]["table"]) == (300, {"sfreq": 300})
