"""What EEGLAB and ERPLAB say about their epochs."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from erp_lightning import InputError
from erp_lightning.data.inspection.summary import summarise
from erp_lightning.data.readers.opening import read_recording
from tests import miniatures
from tests.studies import recordings

KINDS = ["B1(11)", "B1(12)", "B1(11)", "B2(21)"] * 3
FIRST_TWO = (np.arange(12) < 2).astype(float)


def records(**fields):
    return np.array(list(zip(*fields.values(), strict=True)), [(name, object) for name in fields])


def write_bins(kinds=KINDS, flags=(0.0,) * 12, pointer="unused", **fields):
    """Twelve epochs of 1 s at 100 Hz, in which Cz is the epoch's number plus noise."""
    numbers = np.arange(1.0, 13)
    data = np.random.default_rng(0).normal(0, 1, (2, 100, 12)) + numbers
    epoch = {"event": numbers, "eventtype": kinds, "eventlatency": 0 * numbers, "eventbini": 0 * numbers + 1}
    eeg = {"nbchan": 2.0, "trials": 12.0, "pnts": 100.0, "srate": 100.0, "xmin": -0.2, "xmax": 0.79, "data": data}
    eeg["chanlocs"] = records(labels=["Cz", "Pz"])
    eeg["event"] = records(type=kinds, latency=100 * numbers - 79, epoch=numbers)
    eeg["epoch"] = records(**epoch, eventflag=flags, **{f"event{pointer}": 2 * numbers})
    savemat("S1.set", {"EEG": eeg | fields}, appendmat=False)
    return Path("S1.set")


@pytest.mark.parametrize(
    "marks",
    [
        *({"reject": {name: FIRST_TWO}} for name in ("rejmanual", "rejthresh", "rejglobal", "icarejkurt")),
        {"reject": {"rejjp": np.eye(12)[0], "rejfreq": np.eye(12)[1], "rejmanualcol": np.ones(3), "rejconst": []}},
        {"reject": {"rejconst": [], "rejconstE": np.eye(12)[:2]}},
        {"flags": [1.0, 130.0, 256.0] + [0.0] * 9},  # the ninth flag is the user's own
    ],
)
def test_flagged_epochs_are_dropped_and_counted(marks):
    recording = read_recording(write_bins(**marks))
    assert recording.dropped == {"flagged for rejection in the file": 2}
    assert recording.events["event"].tolist() == KINDS[2:]
    assert recording.microvolts([0]).mean(axis=(1, 2)).round().tolist() == list(range(3, 13))


def test_a_file_whose_epochs_are_all_flagged_is_refused():
    with pytest.raises(InputError, match=r"Every epoch of S1\.set is flagged"):
        read_recording(write_bins(reject={"rejmanual": np.ones(12)}))


@pytest.mark.parametrize(
    ("first", "second", "labels"),
    [("B1", "B2", [0, 0, 1]), (11, 12, [0, 1]), ("B1(11)", "B2(21)", [0, 1]), ("B3", 21, [0, 1])],
)
def test_a_bin_is_named_by_its_number_its_code_or_both(first, second, labels):
    write_bins(["B1(11)", "B1,3(12)", "B2(21)"] * 4)
    assert recordings("S{subject}.set", {"a": [first], "b": [second]}).trials.labels.tolist() == labels * 4


def test_inspect_proposes_bins_and_tells_of_the_flags():
    summary = summarise(write_bins(reject={"rejmanual": FIRST_TWO}), Path())
    assert summary.experiment["data"]["init_args"]["classes"] == {"B1": ["B1"], "B2": ["B2"]}
    assert summary.problems == ["Dropped 2 of the trials: flagged for rejection in the file"]


@pytest.mark.parametrize(
    "original",
    [
        {"pointer": "urevent", "urevent": records(latency=350.0 * np.arange(24) + 1)},
        {"pointer": "item", "EVENTLIST": {"eventinfo": records(time=3.5 * np.arange(24))}},
    ],
)
def test_epochs_keep_their_times_in_the_continuous_recording(original):
    assert read_recording(write_bins(**original)).events["onset"].tolist() == [3.5 + 7 * n for n in range(12)]


def test_the_fields_of_continuous_events_are_carried():
    event = records(type=["b", "a", "a"], latency=[301.0, 201.0, 101.0], side=["left", [], 2.0], block=[1.0, 2.0, 3.0])
    miniatures.write_eeglab(Path("a.set"), np.ones((1, 500)), ["Cz"], 100, [], event=event)
    recording = read_recording(Path("a.set"))
    assert recording.carried == ("side", "block_in_file")
    assert recording.events[["onset", "side"]].fillna("-").to_numpy().tolist() == [[1, "2"], [2, "-"], [3, "left"]]


@pytest.mark.slow
def test_real_files_give_their_true_onsets_and_fields(real_data):
    events = read_recording(real_data / "formats/test_epochs_onefile.set").events
    assert events["event"].tolist() == ["S255", "S  8", "S255", "S  9"]
    assert events["onset"].tolist() == pytest.approx([31.761, 31.84, 32.417, 32.441])
    events = read_recording(real_data / "formats/eeglab_data.set").events.query("event == 'square'")
    assert events["position"].value_counts().to_dict() == {"1": 40, "2": 40}
