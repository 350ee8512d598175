"""BCI2000, EGI, Neuroscan, GDF and FieldTrip files, and readers that are not installed."""

import datetime
import os
import struct
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from erp_lightning import InputError
from erp_lightning.data.inspection.summary import summarise
from erp_lightning.data.readers.opening import read_recording
from tests.studies import recordings

EEG = np.random.default_rng(0).integers(-300, 300, (2, 1000))
THREE = [(100, "stnd"), (200, "targ"), (300, "stnd")]


def events_of(recording):
    return list(zip(np.rint(recording.events["onset"] * recording.sfreq), recording.events["event"], strict=True))


def write_bci2000(text="%", marks_targets=True):
    """Two characters of two repetitions, whose targets are row 1 with column 2, and row 3 with column 1."""
    header = "[ State Vector Definition ] \r\nRunning 1 0 0 0\r\nStimulusCode 8 0 0 1\r\nStimulusType 1 0 1 1\r\n"
    header += "SelectedTarget 6 0 1 2\r\n[ Parameter Definition ] \r\nSource int SamplingRate= 100Hz // rate\r\n"
    header += "Source list ChannelNames= 2 Cz P%20z // names\r\nSource floatlist SourceChOffset= 2 0 10 0 % %\r\n"
    header += f"Source floatlist SourceChGain= 2 0.5muV 0.002mV 1 % %\r\nSpeller string TextToSpell= {text} // \r\n\r\n"
    first = "HeaderLen= {:5d} SourceCh= 2 StatevectorLen= 2\r\n"
    frames = np.zeros(1000, [("signal", "<i2", 2), ("states", "<u2")])
    frames["signal"] = EEG.T
    for start, targets in ((50, (1, 8)), (500, (3, 7))):
        for n in range(24):
            code = n % 12 + 1
            frames["states"][start + 10 * n :][:4] = code << 1 | (marks_targets and code in targets) << 9
    frames["states"][400:420] = 2 << 10
    Path("S1.dat").write_bytes((first.format(len(first.format(0) + header)) + header).encode() + frames.tobytes())
    return Path("S1.dat")


@pytest.mark.parametrize(("text", "symbols"), [("%", "BM"), ("XY", "XY")])
def test_bci2000_gives_microvolts_states_and_a_spellers_columns(text, symbols):
    recording = read_recording(write_bci2000(text))
    assert (recording.sfreq, recording.ch_names) == (100, ["Cz", "P z"])
    assert recording.microvolts([0, 1]) == pytest.approx(np.array([EEG[0] / 2, (EEG[1] - 10) * 2]))
    assert recording.events["event"].value_counts().to_dict() == {"nontarget": 40, "target": 8, "SelectedTarget=2": 1}
    trials = recordings("S{subject}.dat", {"other": ["nontarget"], "target": ["target"]}).trials
    targets = trials.table[trials.labels == 1]
    assert targets["flash"].tolist() == [1, 8, 1, 8, 3, 7, 3, 7]
    assert targets["repetition"].tolist() == [1, 1, 2, 2] * 2
    assert targets.groupby("character")["symbol"].first().to_dict() == dict(enumerate(symbols))


def test_bci2000_without_targets_names_its_stimuli_by_code():
    assert events_of(read_recording(write_bci2000(marks_targets=False)))[:2] == [(50, "1"), (60, "2")]


def write_egi():
    pulses = np.zeros((2, 1000))
    pulses[[0, 1, 0], [100, 200, 300]] = 1
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 10, 0, 0, 0, 250, 2, 1, 0, 0, 1000, 2) + b"stndtarg"
    Path("s1.raw").write_bytes(header + np.r_[EEG, pulses].T.astype(">f4").tobytes())
    return Path("s1.raw")


def test_egis_simple_binary_has_each_event_once():
    recording = read_recording(write_egi())
    assert (recording.sfreq, recording.ch_names, events_of(recording)) == (250, ["E1", "E2"], THREE)
    assert recording.microvolts([0, 1]) == pytest.approx(EEG)


def test_an_mff_folder_is_one_recording():
    mffpy = pytest.importorskip("mffpy")
    from mffpy.bin_writer import BinWriter

    start = datetime.datetime(2020, 1, 1, tzinfo=datetime.UTC)
    signal = np.random.default_rng(0).normal(0, 10, (33, 1000)).astype("f4")
    writer, samples = mffpy.Writer("s1.mff"), BinWriter(sampling_rate=250)
    samples.add_block(signal)
    writer.addxml("fileInfo", recordTime=start)
    writer.add_coordinates_and_sensor_layout("HydroCel GSN 32 1.0")
    events = [
        {"beginTime": start + datetime.timedelta(seconds=sample / 250), "duration": 1000, "code": code}
        for sample, code in THREE
    ]
    writer.addxml("eventTrack", filename="Events_ECI.xml", name="ECI", trackType="EVNT", events=events)
    writer.addbin(samples)
    writer.write()
    recording = read_recording(Path("s1.mff"))
    assert events_of(recording) == THREE
    assert recording.microvolts(range(33)) == pytest.approx(signal, rel=1e-5)
    settings = summarise(Path("s1.mff"), Path()).experiment["data"]["init_args"]
    assert recordings(settings["files"], {"a": ["stnd"], "b": ["targ"]}).trials.labels.tolist() == [0, 1, 0]


def write_neuroscan(kind="<i2"):
    """With no count of samples in its header, and 0.1 µV for each step."""
    header, data = bytearray(900 + 2 * 75), EEG.T.astype(kind).tobytes()
    header[:11], header[225:233], header[235:243] = b"Version 3.0", b"01/01/20", b"10:00:00"
    struct.pack_into("<H4xH", header, 370, 2, 250)
    struct.pack_into("<i", header, 886, len(header) + len(data))
    for place, name in enumerate((b"Cz", b"Pz")):
        struct.pack_into("<10s9xff32xf8xf", header, 900 + 75 * place, name, place + 1, 2 * place + 1, 204.8, 0.1)
    frame = len(data) // 1000
    table = b"".join(struct.pack("<H2xi11x", n, len(header) + frame * (100 * n + 1)) for n in (1, 2))
    Path("s1.cnt").write_bytes(header + data + struct.pack("<Bii", 2, len(table), 0) + table)
    return Path("s1.cnt")


@pytest.mark.parametrize("kind", ["<i2", "<i4"])
def test_neuroscans_samples_show_how_wide_they_are(kind):
    recording = read_recording(write_neuroscan(kind))
    assert (recording.sfreq, recording.ch_names, events_of(recording)) == (250, ["Cz", "Pz"], [(100, "1"), (200, "2")])
    assert recording.microvolts([0, 1]) == pytest.approx(EEG / 10, rel=1e-5)


def test_a_gdf_file_with_a_third_header_is_read_and_its_events_are_named():
    fixed = bytearray(b"GDF 2.11X X".ljust(256, b"\0"))
    struct.pack_into("<H", fixed, 184, 4)
    struct.pack_into("<qIIH", fixed, 236, 1000, 1, 250, 2)
    channels = b"Cz".ljust(16) + b"Pz".ljust(16) + b" " * 172 + struct.pack("<2H", 4275, 4275)
    channels += struct.pack("<8d", *[-999, -999, 999, 999] * 2) + bytes(160) + struct.pack("<4I", 1, 1, 16, 16)
    third = b"\x03\x02\0\0ab" + b"\x01\x0c\0\0" + b"\0stnd\0targ\0\0"
    events = b"\x01\x03\0\0" + struct.pack("<f3I3H", 250, 101, 201, 301, 1, 2, 1)
    data = EEG.T.astype("<f4").tobytes()
    Path("s1.gdf").write_bytes(fixed + channels.ljust(512, b"\0") + third.ljust(256, b"\0") + data + events)
    recording = read_recording(Path("s1.gdf"))
    assert (recording.sfreq, recording.ch_names, events_of(recording)) == (250, ["Cz", "Pz"], THREE)
    assert recording.microvolts([0, 1]) == pytest.approx(EEG)


def write_fieldtrip(trials, **fields):
    cells = {"trial": np.empty(len(trials), object), "time": np.empty(len(trials), object)}
    for number, trial in enumerate(trials):
        cells["trial"][number], cells["time"][number] = trial, np.arange(trial.shape[1]) / 250 - 0.2
    savemat("s1.mat", {"clean": cells | {"label": np.array(["Cz", "Pz"], object), "fsample": 250.0} | fields})
    return Path("s1.mat")


def test_fieldtrips_trials_keep_their_conditions_and_onsets():
    trials, firsts = np.split(1.0 * EEG, 4, axis=1), np.array([1.0, 501, 1001, 2001])
    path = write_fieldtrip(trials, trialinfo=[[0, 0.5], [1, 0.25]] * 2, sampleinfo=np.c_[firsts, firsts + 249])
    recording = read_recording(path)
    assert (recording.signal.tmin, events_of(recording)) == (-0.2, [(50, "0"), (550, "1"), (1050, "0"), (2050, "1")])
    assert recording.events["trialinfo2"].tolist() == ["0.5", "0.25"] * 2
    assert np.array_equal(recording.microvolts([0, 1]), trials)


def test_one_fieldtrip_trial_is_continuous_and_unequal_ones_are_refused():
    assert np.array_equal(read_recording(write_fieldtrip([1.0 * EEG])).microvolts([0, 1]), EEG)
    with pytest.raises(InputError, match="cover different times"):
        read_recording(write_fieldtrip([EEG[:, :100], EEG[:, :90]]))


@pytest.mark.parametrize("write", [write_bci2000, write_neuroscan])
def test_a_truncated_file_is_called_so(write):
    path = write()
    os.truncate(path, path.stat().st_size - 1001)
    with pytest.raises(InputError, match="is truncated"):
        read_recording(path)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.cnt", r"antio.*pip install '\.\[readers\]'"),
        ("a.mff/info.xml", r"mffpy.*pip install '\.\[readers\]'"),
        ("a.cdt", r"curryreader.*pip install '\.\[readers\]'"),
        ("a.xyz", "an ending that no reader knows"),
        ("a.dat", "neither BCI2000's nor Curry's"),
    ],
)
def test_a_file_without_a_reader_is_not_called_damaged(monkeypatch, name, message):
    for package in ("antio", "mffpy", "curryreader"):
        monkeypatch.setitem(sys.modules, package, None)
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(b"RIFF\0\0\0\0CNT ")
    with pytest.raises(InputError, match=message) as refusal:
        read_recording(Path(name))
    assert "truncated" not in str(refusal.value)
    assert "damaged" not in str(refusal.value)
