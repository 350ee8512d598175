"""Tables in the layouts that devices and programs write."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from erp_lightning import InputError, TableLayout
from erp_lightning.data.readers.opening import read_recording
from tests.studies import recordings

N = 600
EEG = np.random.default_rng(0).normal(0, 10, (N, 16)).round(2)
MARKER = np.zeros(N, dtype=int)
MARKER[[100, 200, 300]] = [1, 2, 1]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def timed(rate, names, **others):
    columns = {"timestamps": 1.6e9 + np.arange(N) / rate, **dict(zip(names, EEG.T, strict=False)), **others}
    pd.DataFrame(columns).to_csv("s1.csv", index=False)
    return Path("s1.csv")


def test_several_marker_columns_are_one_event_with_columns():
    angle, key = np.zeros((2, N), dtype=int)
    angle[[200, 300]], key[[150, 250]] = [45, 1], [1, 9]
    recording = read_recording(timed(100, ["Cz"], Marker0=MARKER, Marker1=angle, Marker2=key))
    assert recording.events["event"].tolist() == ["1", "Marker2=1", "2", "9", "1"]
    assert recording.events["Marker1"].tolist() == ["0", "0", "45", "0", "1"]
    assert "named by Marker0" in recording.notices[0]


@pytest.mark.parametrize(
    ("names", "clock", "sfreq", "in_doubt"),
    [
        (MUSE, 258.8, 256, True),
        (MUSE, 251, 256, True),
        (MUSE, 256.4, 256, False),
        (MUSE, 220, 220, False),
        (MUSE, 250, 250, False),
        (["Cz"], 258.8, 258.8, True),
        (["Cz"], 251, 250, False),
        (["Cz"], 600, 600, False),
    ],
)
def test_a_drifting_clock_does_not_set_the_rate_unnoticed(names, clock, sfreq, in_doubt):
    recording = read_recording(timed(clock, names, Marker=MARKER))
    assert (recording.sfreq, bool(recording.notices)) == (sfreq, in_doubt)
    assert (recording.events["onset"] * sfreq).tolist() == pytest.approx([100, 200, 300])


COUNT = np.arange(N) % 256
UNIX = 1.6e9 + np.arange(N) / 250
CLOCK = [f"10:00:{n / 250:06.3f}" for n in range(N)]
NOISE = np.random.default_rng(1).normal(0, 1, (12, N)).round(3)
EXG = [f"EXG Channel {n}" for n in range(16)]
UNICORN = [f"EEG {n}" for n in range(1, 9)]
OLD_GUI = "%OpenBCI Raw EEG Data\n%\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex\n"
THREE = [(100, "1"), (200, "2"), (300, "1")]


def rows(*columns, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def eeg(count):
    return EEG.T[:count]


def sparse(cells):
    return [cells.get(n, "") for n in range(N)]


EMOTIV = (
    "title:a, start timestamp:1600000000.0, sampling rate:eeg_128;mot_64\n"
    "Timestamp,EEG.Counter,EEG.AF3,EEG.O1,EEG.RawCq,MarkerIndex,MarkerValueInt,EEG.MarkerHardware,CQ.AF3,POW.AF3.Theta\n"
) + rows(
    1.6e9 + np.arange(N) / 128,
    COUNT,
    *eeg(2),
    NOISE[0],
    sparse({100: 1, 200: 2, 300: 3, 350: -3}),
    sparse({100: 1, 200: 2, 300: 1, 350: 1}),
    0 * COUNT,
    *NOISE[:2],
)
LAYOUTS = {
    "OpenBCI 6.txt": (
        "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n"
        f"Sample Index, {', '.join(EXG[:8])}, Not Used, Not Used, Timestamp, Marker Channel, Timestamp (Formatted)\n"
        + rows(COUNT, *eeg(8), *NOISE[:2], 1000 * UNIX, 1.0 * MARKER, CLOCK, separator=", "),
        (250, EXG[:8], THREE),
    ),
    "OpenBCI 4.txt": (OLD_GUI + rows(COUNT, *eeg(8), *NOISE[:3], CLOCK, 1000 * UNIX), (250, EXG[:8], [])),
    "OpenBCI 3 Daisy.txt": (OLD_GUI + rows(COUNT, *eeg(16), *NOISE[:3], CLOCK), (250, EXG, [])),
    "OpenBCI 4 Ganglion.txt": (
        "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 250 Hz\n"
        + rows(COUNT, *eeg(4), *NOISE[:3], CLOCK, 1000 * UNIX),
        (250, EXG[:4], []),
    ),
    "OpenBCI 2 in Germany.txt": (
        OLD_GUI + rows(COUNT, *eeg(8), *NOISE[:3], separator=", ").replace(".", ","),
        (250, EXG[:8], []),
    ),
    "BrainFlow Cyton.csv": (rows(COUNT, *eeg(8), COUNT, *NOISE, UNIX, MARKER, separator="\t"), (250, EXG[:8], THREE)),
    "BrainFlow without markers.csv": (rows(COUNT, *eeg(8), COUNT, *NOISE, UNIX), (250, EXG[:8], [])),
    "BrainFlow Unicorn.csv": (rows(*eeg(8), *NOISE[:9], UNIX, MARKER), (250, UNICORN, THREE)),
    "Unicorn.csv": (
        f"{','.join(UNICORN)},Accelerometer X,Counter,Validation Indicator\n" + rows(*eeg(8), *NOISE[:3]),
        (250, UNICORN, []),
    ),
    "UnicornRecorder_1.csv": (rows(*eeg(8), *NOISE[:9]), (250, UNICORN, [])),
    "Emotiv.csv": (EMOTIV, (128, ["AF3", "O1"], THREE)),
    "OpenViBE 2.csv": (
        "Time:128Hz,Epoch,Cz,Pz,Event Id,Event Date,Event Duration\n"
        + rows(
            5 + np.arange(N) / 128,
            COUNT // 32,
            *eeg(2),
            sparse({128: "33285:32779", 129: "32779"}),
            sparse({128: "6.0:6.0", 129: "6.25"}),
            sparse({128: "0:0", 129: "0"}),
        ),
        (128, ["Cz", "Pz"], [(128, "33285"), (128, "32779"), (160, "32779")]),
    ),
    "OpenViBE 1.csv": (
        "Time (s);Cz;Pz;Sampling Rate\n" + rows(np.arange(N) / 128, *eeg(2), sparse({0: 128}), separator=";"),
        (128, ["Cz", "Pz"], []),
    ),
    "muse-lsl in instalments.csv": (
        "timestamps,TP9,AF7,AF8,TP10\n" + rows(1.6e9 + np.arange(N) / 256, *eeg(4), MARKER).replace(",0\n", "\n", 12),
        (256, MUSE, THREE),
    ),
    "muse-lsl with a comma after each line.csv": (
        "timestamps,TP9,\n" + rows(1.6e9 + np.arange(N) / 256, *eeg(1), MARKER, [""] * N).replace(",0,\n", ",\n", 12),
        (256, ["TP9"], THREE),
    ),
    "EEGLAB.txt": (" \tCz\tPz\t\n" + rows(4.0 * np.arange(N), *eeg(2), separator="\t"), (250, ["Cz", "Pz"], [])),
    "EEGLAB across.txt": (
        rows([" ", "Cz", "Pz"], *np.c_[4 * np.arange(N), EEG[:, :2]], separator="\t"),
        (250, ["Cz", "Pz"], []),
    ),
    "seconds.csv": ("timestamp_sec,Cz,Marker\n" + rows(UNIX - 1.6e9, *eeg(1), MARKER), (250, ["Cz"], THREE)),
    "numpy.csv": (
        "time_us,Cz,Marker\n" + rows(4000 * np.arange(N), *eeg(1), [f"{code:e}" for code in MARKER]),
        (250, ["Cz"], THREE),
    ),
}


def reading_of(recording):
    """The rate, the channels and the events by sample, once the samples are known to be right."""
    count = len(recording.ch_names)
    assert np.array_equal(recording.microvolts(range(count)), eeg(count))
    events = zip(np.rint(recording.events["onset"] * recording.sfreq), recording.events["event"], strict=True)
    return recording.sfreq, recording.ch_names, list(events)


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_devices_table_gives_its_rate_channels_and_events(name):
    text, expected = LAYOUTS[name]
    Path(name).write_text(text)
    recording = read_recording(Path(name))
    assert reading_of(recording) == expected
    assert ["milliseconds" in notice for notice in recording.notices] == ([True] if "EEGLAB" in name else [])


def test_emotivs_marker_file_gives_the_events_and_is_no_recording():
    Path("s1.md.bp.csv").write_text(EMOTIV)
    Path("s1_intervalMarker.csv").write_text("latency,type,marker_value,timestamp\n1.5,face,7,1600000001.5\n")
    (source,) = recordings("s{subject}*.csv").sources()
    assert Path("s1_intervalMarker.csv") in source.files
    assert read_recording(source.files[0]).events.to_numpy().tolist() == [[1.5, "7", "face"]]


@pytest.mark.parametrize(
    ("content", "layout", "ch_names"),
    [
        (
            ("Затылок;Темя;junk;метка\n" + rows(*eeg(2), COUNT, MARKER, separator=";")).encode("cp1251"),
            {"sfreq": 250, "channels": ["Затылок", "Темя"], "marker": "метка", "encoding": "cp1251"},
            ["Затылок", "Темя"],
        ),
        (
            ("tick,Cz,key\n" + rows(4 * np.arange(N), *eeg(1), MARKER)).encode(),
            {"time": "tick", "time_unit": "ms", "marker": 3},
            ["Cz"],
        ),
        (
            rows(COUNT, *eeg(2), MARKER, separator=" ").encode(),
            {"sfreq": 250, "channels": [2, 3], "marker": 4},
            ["Column 2", "Column 3"],
        ),
    ],
    ids=["named", "timed", "numbered"],
)
def test_any_other_table_is_refused_with_the_settings_that_read_it(content, layout, ch_names):
    Path("s1.txt").write_bytes(content)
    with pytest.raises(InputError, match=r"(?s)s1\.txt .*table:.*sfreq:.*time:.*channels:.*marker:.*encoding:"):
        read_recording(Path("s1.txt"))
    assert reading_of(read_recording(Path("s1.txt"), TableLayout(**layout))) == (250, ch_names, THREE)


def test_a_stated_column_that_is_not_there_is_named():
    with pytest.raises(InputError, match=r"Unknown column 'Czz' .*data\.table\.channels.*'Cz'"):
        read_recording(timed(100, ["Cz", "Pz"]), TableLayout(channels=["Czz", "Pz"]))


def test_a_table_over_the_limit_is_refused_unread():
    os.truncate(timed(100, ["Cz"]), 2_000_000_001)
    with pytest.raises(InputError, match="over 2 GB"):
        read_recording(Path("s1.csv"))


def trial_table(samples, people=(1,)):
    """Four trials for each person, with their electrodes in changing order."""
    lines = ["Participant_ID,Condition,Trial,Electrode," + ",".join(map(str, samples))]
    for person in people:
        for trial in range(4):
            for channel in (trial % 2, 1 - trial % 2):
                values = ",".join(map(str, EEG[: len(samples), 2 * trial + channel] + person))
                lines.append(f"{person}.0,{trial % 2}.0,{trial},{['Cz', 'Pz'][channel]},{values}")
    Path("trials.csv").write_text("\n".join(lines))
    return Path("trials.csv")


@pytest.mark.parametrize(
    ("samples", "layout"),
    [([f"Time{n}" for n in range(1, 21)], {"sfreq": 50, "tmin": -0.1}), (range(-100, 300, 20), {})],
)
def test_a_row_for_each_trial_and_electrode_gives_epochs(samples, layout):
    recording = read_recording(trial_table(samples), TableLayout(**layout))
    assert (recording.sfreq, recording.signal.tmin, recording.ch_names) == (50, -0.1, ["Cz", "Pz"])
    assert recording.events["event"].tolist() == ["0", "1", "0", "1"]
    assert np.array_equal(recording.microvolts([0, 1]), eeg(8)[:, :20].reshape(4, 2, 20) + 1)


@pytest.mark.parametrize("summary", ["Total", "Grand Total", "MEAN", "Std. Dev.", "GFP"])
def test_a_summary_among_the_channels_is_no_eeg_channel(summary):
    values = np.c_[4 * np.arange(N), EEG[:, :2], EEG[:, :2].sum(axis=1)]
    Path("across.txt").write_text(rows([" ", "Cz", "Pz", summary], *values, separator="\t"))
    electrodes = trial_table(range(0, 400, 20))
    electrodes.write_text(electrodes.read_text().replace("Pz", summary))
    tables = {Path("across.txt"): ["Cz", "Pz"], timed(100, ["Cz", summary]): ["Cz"], electrodes: ["Cz"]}
    for path, channels in tables.items():
        recording = read_recording(path)
        assert recording.eeg_names == channels
        assert f"Took {summary} for a summary" in recording.notices[-1]


def test_a_summary_is_used_where_it_is_asked_for_or_alone():
    assert read_recording(timed(100, ["Mean"])).eeg_names == ["Mean"]
    path = timed(100, ["Cz", "Mean"], Marker=MARKER)
    assert read_recording(path, TableLayout(channels=["Cz", "Mean"])).eeg_names == ["Cz", "Mean"]
    assert recordings("s{subject}.csv", {"a": [1], "b": [2]}, channels=["Mean"]).trials.ch_names == ("Mean",)


def test_a_table_of_trials_needs_its_rate_and_every_electrode():
    path = trial_table([f"Time{n}" for n in range(1, 21)])
    with pytest.raises(InputError, match="does not state its rate"):
        read_recording(path)
    Path("gap.csv").write_text(path.read_text().replace("Time5,", "Time 5 (ms),"))
    with pytest.raises(InputError, match="must count up from 1"):
        read_recording(Path("gap.csv"), TableLayout(sfreq=50))
    path.write_text(path.read_text().rpartition("\n")[0])
    with pytest.raises(InputError, match="line 8: this trial lacks an electrode"):
        read_recording(path, TableLayout(sfreq=50))


@pytest.mark.parametrize("layout", [{"channels": ["Cz"]}, {"time": 1}])
def test_a_setting_that_a_table_of_trials_cannot_obey_is_refused(layout):
    with pytest.raises(InputError, match=r"choose electrodes with data\.channels"):
        read_recording(trial_table(range(0, 400, 20)), TableLayout(**layout))


def test_a_bad_cell_of_a_channel_that_runs_across_is_found_by_its_column():
    cells = np.c_[4 * np.arange(N), EEG[:, :2]].astype(str)
    cells[300, 2] = "oops"
    Path("across.txt").write_text(rows([" ", "Cz", "Pz"], *cells, separator="\t"))
    with pytest.raises(InputError, match="column 302: 'oops' in 'Pz'"):
        read_recording(Path("across.txt"))


def test_a_header_is_found_above_a_blank_marker():
    Path("s1.csv").write_text("Cz,Pz,marker\n" + rows(*eeg(2), [code or "" for code in MARKER]))
    assert reading_of(read_recording(Path("s1.csv"), TableLayout(sfreq=250))) == (250, ["Cz", "Pz"], THREE)


def test_one_table_may_hold_every_participant():
    path, classes = trial_table(range(0, 1000, 20), people=(7, 12)), {"a": [0], "b": [1]}
    trials = recordings(path, classes).trials
    assert (trials.table["subject"].tolist(), trials.labels.tolist()) == (["7"] * 4 + ["12"] * 4, [0, 1] * 4)
    assert trials.data[4:] - trials.data[:4] == pytest.approx(5, abs=1e-4)
    with pytest.raises(InputError, match="holds several participants"):
        len(recordings("{subject}.csv", classes).trials)
