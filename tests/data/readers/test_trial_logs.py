"""A lab's own tables beside its recordings, and behavioural logs joined to the markers."""

from pathlib import Path

import mne
import pytest

from erp_lightning import InputError, TrialLog
from erp_lightning.config.experiment import load_experiment
from erp_lightning.data.readers.opening import read_recording
from tests.studies import make_raw, recordings, save

TRIALS = [(1, "face", 0.5), (2, "house", 0.25), (2, "face", 0.75), (1, "house", 1.5)]
BY_PICTURE = {kind: [{"event": ["S1", "S2"], "where": {"picture": [kind]}}] for kind in ("face", "house")}
PSYCHOPY = "trigger,picture,trials.thisN,rt,welcome.rt,\n,,,,2.5,\n" + "".join(
    f"{code}.0,{kind},{number},{rt},,\n" for number, (code, kind, rt) in enumerate(TRIALS)
)
EDATAAID = "C:\\study\\faces-1-1.edat2\nProcedure\ttrigger\tpicture\trt\nPractice\t1\tface\t0,1\n" + "".join(
    f"Trial\t{code}\t{kind}\t{rt}\n".replace(".", ",") for code, kind, rt in TRIALS
)


def frame(level, **fields):
    lines = [f"Level: {level}", "*** LogFrame Start ***", *(f"{k}: {v}" for k, v in fields.items())]
    return "".join(f"\t{line}\n" for line in [*lines, "*** LogFrame End ***"])


EPRIME = (
    "*** Header Start ***\nSubject: 1\n*** Header End ***\n"
    + frame(3, trigger=1, picture="face", rt=0.5)
    + frame(3, trigger=2, picture="house", rt=0.25)
    + frame(2, Hand="left")
    + frame(3, trigger=2, picture="face", rt=0.75)
    + frame(3, trigger=1, picture="house", rt=1.5)
    + frame(2, Hand="right")
    + frame(1, Subject=1)
)


@pytest.fixture(autouse=True)
def _recording(_in_a_fresh_folder):
    names = ["Stimulus/S  1", "Response/R  9", "Stimulus/S  2", "Stimulus/S  2", "Stimulus/S  1"]
    save(make_raw(n_events=5).set_annotations(mne.Annotations([1, 1.5, 2, 3, 4], 0, names)), "01")


def joined(text, encoding="utf-8", **settings):
    Path("1_log.txt").write_text(text, encoding=encoding)
    return read_recording(Path("sub-01_raw.fif"), log=(Path("1_log.txt"), TrialLog("{subject}_log.txt", **settings)))


@pytest.mark.parametrize(
    ("text", "encoding", "settings"),
    [
        (PSYCHOPY, "utf-8-sig", {"code": "trigger"}),
        (PSYCHOPY, "utf-8", {"events": ["S1", "S2"]}),
        (EDATAAID, "utf-16", {"code": "trigger", "rows": {"Procedure": "Trial"}}),
        (EPRIME, "utf-16", {"code": "trigger"}),
    ],
    ids=["PsychoPy", "PsychoPy without codes", "E-DataAid", "E-Prime"],
)
def test_each_row_of_a_log_joins_its_marker(text, encoding, settings):
    recording = joined(text, encoding, **settings)
    assert recording.events["picture"].fillna("-").tolist() == ["face", "-", "house", "face", "house"]
    assert recording.events["rt"].dropna().tolist() == ["0.5", "0.25", "0.75", "1.5"]
    assert {"picture", "rt"} <= set(recording.carried)


def test_an_eprime_trial_has_the_fields_of_its_block():
    assert joined(EPRIME, code="trigger").events["Hand"].dropna().tolist() == ["left", "left", "right", "right"]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (EDATAAID, {"code": "trigger"}, r"5 trials .* 4 of .* trial 2: line 4 .* code 1, but the marker at 2\.000 s"),
        (PSYCHOPY.replace("2.0,face", "1.0,face"), {"code": "trigger"}, "4 trials .* trial 3: line 5 .* code 1"),
        (PSYCHOPY.replace("2.0,face,2,0.75,,\n", ""), {"events": ["S1", "S2"]}, "trial 4: the log has ended"),
        (PSYCHOPY, {"code": "triger"}, "Unknown column 'triger'.*Did you mean 'trigger'"),
        (PSYCHOPY, {"events": ["S7"]}, "Unknown event 'S7'"),
    ],
    ids=["practice", "code", "count", "column", "event"],
)
def test_a_log_that_does_not_fit_shows_where(text, settings, message):
    with pytest.raises(InputError, match=message):
        joined(text, **settings)


def test_classes_come_from_a_log_whose_changes_reach_the_trials():
    def labels():
        log = TrialLog("{subject}_faces_*.csv", code="trigger")
        return recordings(classes=BY_PICTURE, log=log).trials.labels.tolist()

    with pytest.raises(InputError, match="needs one log"):
        labels()
    Path("1_faces_2026.csv").write_text(PSYCHOPY)
    assert labels() == [0, 1, 0, 1]
    Path("1_faces_2026.csv").write_text(PSYCHOPY.replace("face", "house", 1))
    assert labels() == [1, 1, 0, 1]


def test_a_logs_path_starts_at_the_experiment_file():
    Path("mine").mkdir()
    Path("mine/1.csv").write_text(PSYCHOPY)
    Path("mine/study.yaml").write_text(
        "data:\n  class_path: Recordings\n  files: ../sub-{subject}_raw.fif\n  classes: {a: S1, b: S2}\n"
        "  log: {files: '{subject}.csv', code: trigger}\n"
    )
    (source,) = load_experiment("mine/study.yaml").data.build().sources()
    assert source.files[-1] == Path("mine/1.csv").resolve()


@pytest.mark.parametrize("text", ["trial,trigger,latency\n1,1,101\n", "onset,picture\n1,face\n", "", "\0\1\2"])
def test_a_labs_own_table_of_events_never_stops_a_recording_from_opening(text):
    Path("sub-01_events.csv").write_text(text)
    recording = read_recording(Path("sub-01_raw.fif"))
    assert len(recording.events) == 5
    assert "set data.log" in recording.notices[0]
    Path("sub-01_events.tsv").write_text("onset\ttrial_type\n1\tface\n")
    if "onset" not in text:
        assert read_recording(Path("sub-01_raw.fif")).events["event"].tolist() == ["face"]


def test_every_other_column_of_an_events_table_is_carried():
    Path("sub-01_events.csv").write_text(
        "onset;trial_type;value;block;label;rt\n1;show;5;1;none;0,45\n2;show;6;2;;n/a\n"
    )
    recording = read_recording(Path("sub-01_raw.fif"))
    assert recording.carried == ("trial_type", "value", "label_in_file", "rt")
    assert recording.events.fillna("-").to_numpy().tolist() == [
        [1, "show", 1, "5", "show", "5", "none", "0.45"],
        [2, "show", 2, "6", "show", "6", "-", "-"],
    ]
