"""The user's own files, as they really are."""

import io
import os
import re
import shutil
import struct
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erp_lightning as erp
from erp_lightning import InputError
from erp_lightning.data.readers.opening import read_recording
from erp_lightning.data.readers.tables import read_table
from tests import miniatures
from tests.studies import CLASSES, make_raw, read, recordings, save

CODES = {"other": [1], "target": [2]}


def marker_channel(raw):
    codes = np.zeros(raw.n_times, dtype=int)
    codes[raw.time_as_index(raw.annotations.onset, use_rounding=True)] = 1 + (raw.annotations.description == "target")
    return codes


def muse_text(raw):
    table = pd.DataFrame(raw.get_data(units="uV").T, columns=raw.ch_names)
    table.insert(0, "timestamps", 1486223115.483 + raw.times)
    return table.assign(**{"Right AUX": 1.5, "Marker0": marker_channel(raw)}).to_csv(index=False, float_format="%.3f")


def write_xdf(path, raw, lost=slice(0), marker_streams=("Markers",)):
    """An EEG stream in millivolts and a marker stream, on a clock that starts at 500 s."""

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, kind, count, rate, form, samples, extra=""):
        header = f"<info><name>{kind}</name><type>{kind}</type><channel_count>{count}</channel_count>"
        header += (
            f"<nominal_srate>{rate}</nominal_srate><channel_format>{form}</channel_format><desc>{extra}</desc></info>"
        )
        stamped = b"".join(struct.pack("<Bd", 8, 500 + time) + values for time, values in samples)
        return chunk(2, struct.pack("<I", number) + header.encode()) + chunk(
            3, struct.pack("<IBI", number, 4, len(samples)) + stamped
        )

    labels = "".join(f"<channel><label>{name}</label><unit>millivolts</unit></channel>" for name in raw.ch_names)
    samples = [
        (time, values.astype("<f4").tobytes())
        for time, values in zip(raw.times, raw.get_data(units="mV").T, strict=True)
    ]
    del samples[lost]
    markers = [
        (note["onset"], bytes([1, len(note["description"])]) + note["description"].encode()) for note in raw.annotations
    ]
    eeg = stream(1, "EEG", 3, 100, "float32", samples, f"<channels>{labels}</channels>")
    others = b"".join(stream(number, name, 1, 0, "string", markers) for number, name in enumerate(marker_streams, 2))
    path.write_bytes(b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + eeg + others)


def write_gdf(path, raw):
    """GDF 1.25, with float samples in records of one second, and an event table."""
    n, seconds, codes = 3, raw.n_times // 100, marker_channel(raw)
    fixed = b"GDF 1.25" + b"X X".ljust(160) + b"2026010112000000" + struct.pack("<q", 256 * (n + 1)) + bytes(44)
    fixed += struct.pack("<qIII", seconds, 1, 1, n)
    channels = b"".join(name.encode().ljust(16) for name in raw.ch_names) + b" " * 80 * n + b"uV      " * n
    channels += struct.pack(f"<{2 * n}d{2 * n}q", *[-999] * n, *[999] * n, *[-999] * n, *[999] * n) + b" " * 80 * n
    channels += struct.pack(f"<{2 * n}I", *[100] * n, *[16] * n) + bytes(32 * n)
    records = raw.get_data(units="uV").reshape(n, seconds, 100).swapaxes(0, 1).astype("<f4").tobytes()
    (at,) = np.nonzero(codes)
    events = (
        struct.pack("<4BI", 1, 100, 0, 0, len(at))
        + (at + 1).astype("<u4").tobytes()
        + codes[at].astype("<u2").tobytes()
    )
    path.write_bytes(fixed + channels + records + events)


def write(path, raw):
    """Save a recording in the format that its name asks for, and return the classes to read it with."""
    if path.suffix == ".csv":
        path.write_text(muse_text(raw))
    elif path.suffix in (".xdf", ".gdf"):
        (write_xdf if path.suffix == ".xdf" else write_gdf)(path, raw)
    elif path.name.endswith("trigger_raw.fif"):
        info = mne.create_info([*raw.ch_names, "STI 014"], 100, ["eeg"] * 3 + ["stim"])
        mne.io.RawArray(np.vstack([raw.get_data(), marker_channel(raw)]), info, 700, verbose="error").save(
            path, verbose="error"
        )
    elif path.suffix == ".set":
        events = zip(raw.annotations.onset, map(str, raw.annotations.description), strict=True)
        miniatures.write_eeglab(path, raw.get_data(units="uV"), raw.ch_names, 100, events)
    else:
        raw.export(path, verbose="error")
    return CODES if path.suffix in (".csv", ".gdf", ".fif") else CLASSES


FORMATS = [".vhdr", ".edf", ".bdf", ".gdf", ".set", ".xdf", ".csv", "_trigger_raw.fif"]


@pytest.mark.parametrize("ending", FORMATS)
def test_every_format_gives_the_same_trials(ending):
    folder = Path("my study [2026]")
    folder.mkdir()
    save(make_raw(), "01")
    classes = write(folder / f"p01{ending}", make_raw())
    trials, expected = recordings(f"{folder}/p{{subject}}{ending}", classes).trials, recordings().trials
    assert (trials.ch_names, trials.labels.tolist()) == (expected.ch_names, expected.labels.tolist())
    assert np.abs(trials.data - expected.data).max() < 0.05


@pytest.mark.parametrize("ending", [ending for ending in FORMATS if ending != ".csv"])
def test_a_truncated_file_is_refused_in_every_format(ending):
    classes = write(Path(f"p01{ending}"), make_raw())
    samples = Path(f"p01{ending}".replace(".vhdr", ".eeg").replace(".set", ".fdt"))
    os.truncate(samples, samples.stat().st_size * 6 // 10)
    with pytest.raises(InputError, match="p01"):
        len(recordings(f"p{{subject}}{ending}", classes).trials)


def test_a_header_that_claims_terabytes_is_refused_at_once():
    miniatures.write_eeglab(Path("a.set"), np.ones((1, 9)), ["Cz"], 100, [(0, "x")], pnts=1e12, xmax=1e10)
    with pytest.raises(InputError, match=r"a\.set"):
        read_recording(Path("a.set"))


def test_a_changed_marker_file_makes_the_cache_stale():
    write(Path("p01.vhdr"), make_raw())
    before = recordings("p{subject}.vhdr").trials.labels.sum()
    Path("p01.vmrk").write_text(Path("p01.vmrk").read_text().replace("other", "target", 1))
    assert recordings("p{subject}.vhdr").trials.labels.sum() == before + 1


SAVED_FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-le"),
    "code page and title": lambda text: f"Aufnahme für Müller, 5 µV\n\n{text}".encode("cp1252"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "empty rows": lambda text: (text.replace("\n", "\n\n,,,\n", 3) + "\n,,,,\n").encode(),
    "upper case": lambda text: text.upper().encode(),
    "spaces": lambda text: text.replace(",", " , ").encode(),
    "quoted": lambda text: "".join('"' + line.replace(",", '","') + '"\n' for line in text.splitlines()).encode(),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_a_signal_table_reads_the_same_however_it_was_saved(form):
    text = muse_text(make_raw(n_events=6, sfreq=256))
    Path("clean.csv").write_text(text)
    Path("saved.csv").write_bytes(SAVED_FORMS[form](text))
    clean, saved = (read_recording(Path(name)) for name in ("clean.csv", "saved.csv"))
    assert (saved.sfreq, len(saved.eeg_names)) == (256, 3)
    assert np.array_equal(saved.microvolts([0, 1, 2]), clean.microvolts([0, 1, 2]))
    assert saved.events.to_numpy().tolist() == clean.events.to_numpy().tolist()
    assert clean.events["onset"].tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_an_events_table_beside_the_file_reads_the_same_however_it_was_saved(form):
    save(make_raw(), "01")
    Path("sub-01_events.csv").write_bytes(SAVED_FORMS[form]("onset,trial_type\n1.25,other\n2.5,target\n3.125,other\n"))
    trials = recordings().trials
    assert (trials.table["onset"].tolist(), trials.labels.tolist()) == ([1.25, 2.5, 3.125], [0, 1, 0])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_an_experiment_file_reads_the_same_in_any_encoding(study, cli, encoding):
    expected = cli("train", study, "--print_config").out
    study.write_bytes(f"# Müller\n\n{study.read_text()}".replace("\n", "\r\n").encode(encoding))
    assert cli("train", study, "--print_config").out == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("onset;trial_type\n1,250;other\n2,500;target\n", "line 2: .* decimals or thousands"),
        ("onset,trial_type\n1,5,other\n", "line 2 has 3 cells"),
        ("onset,trial_type\n1,other\nsoon,target\n", "line 3: 'soon'"),
        ("onset,trial_type\n1000,other\n2000,target\n", "not samples or milliseconds"),
        ("onset,trial_type\n1,other\n#DIV/0!,target\n", "line 3: '#DIV/0!'"),
        ("onset,Onset,trial_type\n1,1,other\n", "more than one column"),
    ],
)
def test_an_ambiguous_table_names_the_cause(text, message):
    save(make_raw(), "01")
    Path("sub-01_events.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        len(recordings().trials)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    values=st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=6),
    separator=st.sampled_from(";\t|,"),
    digits=st.integers(0, 5),
    comma=st.booleans(),
)
def test_a_table_gives_its_numbers_or_a_plain_error(tmp_path_factory, values, separator, digits, comma):
    cells = [f"{value:.{digits}f}" for value in values]
    path = tmp_path_factory.mktemp("table") / "t.csv"
    path.write_text(
        f"name{separator}x\n" + "".join(f"a{separator}{cell.replace('.', ',' if comma else '.')}\n" for cell in cells)
    )
    try:
        found = read_table(path, lambda keys: "x" in keys, "x").numbers("x")
    except InputError:
        assert comma
        assert digits == 3 or separator == ","
    else:
        assert found.tolist() == list(map(float, cells))


def test_an_experiment_file_may_have_other_letter_case(study, cli):
    expected = cli("train", study, "--print_config").out
    study.write_text(
        re.sub(
            r"(data|class_path|files|sfreq|trainer|max_epochs):|Recordings|xdawn_rg",
            lambda m: m[0].upper(),
            study.read_text(),
        )
    )
    assert cli("train", study, "--print_config").out == expected


@pytest.mark.parametrize(
    ("text", "names", "untimed"),
    [
        ("onset,trial_type\n# a, remark, with, commas\n#TODO,\n#3,skipped\n1,a\n#N/A,b\n2,none\n", ["a", "none"], 1),
        ("trial_type,onset\n#1,1\n# a remark\n%2,2\n", ["#1", "%2"], 0),
    ],
)
def test_only_a_remark_is_skipped_as_a_comment(text, names, untimed):
    save(make_raw(), "01")
    Path("sub-01_events.csv").write_text(text)
    recording = read_recording(Path("sub-01_raw.fif"))
    assert (recording.events["event"].tolist(), sum(recording.dropped.values())) == (names, untimed)


def test_a_link_to_a_file_that_was_never_fetched_is_not_skipped(study):
    Path("sub-04_raw.fif").symlink_to("annex/absent")
    with pytest.raises(InputError, match=r"sub-04_raw\.fif is a link"):
        recordings().sources()


def test_a_column_of_words_and_an_event_without_an_onset_are_named():
    Path("p01.csv").write_text(muse_text(make_raw()).replace("\n", ",Comment\n"))
    Path("p01_events.csv").write_text("onset,trial_type\n1,other\nn/a,other\n2,target\n")
    (log,) = recordings("p{subject}.csv").trials.logs
    assert log.dropped == {"no onset in the events table": 1}
    assert "Left out the columns Comment" in log.notices[0]


def mind_monitor(step_ms):
    start = pd.Timestamp("2017-11-02 23:59:59.090")
    lines = ["TimeStamp,Delta_TP9,RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10,AUX_RIGHT,Battery,Elements"]
    for row in range(600):
        stamp = f"{start + pd.Timedelta(milliseconds=row * step_ms):%Y-%m-%d %H:%M:%S.%f}"[:-3]
        lines += [f"{stamp},0.5,{850 + row % 7},851,852,853,700,90"] + [f"{stamp},,,,,,,,/Marker/1"] * (row == 256)
    Path("muse.csv").write_text("\n".join(lines))
    return read_recording(Path("muse.csv"))


def test_mind_monitor_has_events_on_rows_of_their_own():
    recording = mind_monitor(1000 / 256)
    assert (recording.ch_names, recording.sfreq, recording.signal.n_times) == (["TP9", "AF7", "AF8", "TP10"], 256, 600)
    assert recording.events.to_numpy().tolist() == [[1, "/Marker/1"]]


def test_a_log_of_one_row_a_second_is_called_too_slow():
    with pytest.raises(InputError, match="1 rows a second, too few for ERPs"):
        mind_monitor(1000)


def test_openbci_states_its_rate_and_sends_its_samples_in_bursts():
    header = "%OpenBCI Raw EXG Data\n%Sample Rate = 250 Hz\n"
    header += "Sample Index, EXG Channel 0, EXG Channel 1, Accel Channel 0, Other, Other, Timestamp, Marker Channel\n"
    rows = [
        f"{n % 256}, {n % 9}.5, -3.25, 0.0, 1, 2, {1.6e9 + n // 120 * 0.48}, {2.0 * (n == 500)}\n" for n in range(1500)
    ]
    Path("OpenBCI-RAW.txt").write_text(header + "".join(rows))
    recording = read_recording(Path("OpenBCI-RAW.txt"))
    assert (recording.eeg_names, recording.sfreq, len(recording.breaks)) == (["EXG Channel 0", "EXG Channel 1"], 250, 0)
    assert recording.events.to_numpy().tolist() == [[2, "2"]]


def test_an_epoch_across_a_pause_in_a_table_is_dropped():
    lines = muse_text(make_raw()).splitlines()
    Path("p01.csv").write_text("\n".join(lines[:330] + lines[380:]))
    assert recordings("p{subject}.csv", CODES).trials.logs[0].dropped == {"across a break in the recording": 1}


def test_bids_sessions_tasks_and_channel_types():
    for subject, task in [("01", "a"), ("01", "b"), ("02", "a")]:
        stem = f"bids/sub-{subject}/ses-1/eeg/sub-{subject}_ses-1_task-{task}"
        miniatures.write_table(Path(f"{stem}_channels.tsv"), name=["Fz", "Cz", "Pz"], type=["EEG", "EEG", "MISC"])
        write(Path(f"{stem}_eeg.edf"), make_raw(int(subject)))
    miniatures.write_table(
        Path("bids/task-a_events.tsv"), onset=[1, 2, 3], trial_type=["other", "target", np.nan], value=[7, 8, 7]
    )
    with pytest.raises(InputError, match="several tasks: a, b"):
        len(recordings("bids").trials)
    trials = recordings("bids", task="a").trials
    assert (trials.ch_names, trials.subjects, set(trials.table["session"]), len(trials)) == (
        ("Fz", "Cz"),
        ["01", "02"],
        {"1"},
        4,
    )
    assert recordings("bids", {"seven": [7], "eight": [8]}, task="a").trials.labels.tolist() == [0, 1, 0] * 2


def test_mixed_units_name_the_subject_and_the_setting(study):
    expected = recordings().trials.data
    save(make_raw(2).apply_function(lambda x: x * 1e6), "02")
    with pytest.raises(InputError, match=r"Subject 02's signal .* data\.unit"):
        len(recordings().trials)
    assert np.allclose(recordings(unit={"2": "uV"}).trials.data, expected, atol=1e-4)


def test_channel_order_and_spelling_do_not_matter(study):
    expected = recordings().trials.fingerprint
    save(make_raw(2).reorder_channels(["Pz", "Fz", "Cz"]).rename_channels({"Fz": "EEG FZ", "Cz": "Cz.."}), "02")
    assert recordings().trials.fingerprint == expected


def test_a_missing_channel_is_never_filled_in(study, caplog):
    save(make_raw(2).drop_channels("Cz"), "02")
    assert recordings().trials.ch_names == ("Fz", "Pz")
    assert "Left out Cz, which other recordings lack" in caplog.text
    with pytest.raises(InputError, match=r"Unknown channel 'Cz' in .*sub-02"):
        len(recordings(channels=["Fz", "Cz"]).trials)


def test_signal_problems_are_named(caplog):
    raw = make_raw(ch_names=("Fz", "Cz", "Pz", "VEOG"))
    raw[0] = 0
    raw[1] = raw.get_data()[1].clip(-5e-6, 5e-6)
    raw[2, 150:160] = np.nan
    save(raw, "01")
    assert recordings().trials.ch_names == ("Fz", "Cz", "Pz")
    for notice in (
        "Flat signal in Fz",
        "Saturated signal in Cz",
        "Missing samples in Pz",
        "Left out VEOG",
        "Dropped 1",
    ):
        assert notice in caplog.text


def test_a_copied_subject_is_refused(study, train):
    shutil.copy("sub-02_raw.fif", "sub-04_raw.fif")
    assert train(study, check=False).refused("Subject 04 is a copy of subject 02")


def test_an_eeglab_epoch_is_named_by_its_event_at_time_zero():
    kinds = [["12", "1"], ["12", "1"], ["1", "12"], ["1", "9"]]
    latencies = [[0.0, 600.0], [-100.0, 0.0], [0.0, 300.0], [-100.0, 0.0]]
    epoch = np.empty(4, dtype=[("eventtype", "O"), ("eventlatency", "O")])
    for row, cells in enumerate(zip(kinds, latencies, strict=True)):
        epoch[row] = tuple(np.array(cell, dtype=object) for cell in cells)
    events = [(k + (0.2 + ms / 1000), kind) for k in range(4) for kind, ms in zip(kinds[k], latencies[k], strict=True)]
    data = np.random.default_rng(0).normal(0, 10, (2, 100, 4))
    miniatures.write_eeglab(
        Path("p01.set"), data, ["Cz", "Pz"], 100, events, separate=False, trials=4.0, xmin=-0.2, xmax=0.79, epoch=epoch
    )
    assert recordings("p{subject}.set", {"a": [1], "b": [12]}).trials.labels.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("written", "instead", "notice"),
    [
        (b"<type>EEG<", b"<type>ExG<", "No stream has the type EEG, so 'EEG' was taken for it"),
        (b"millivolts", b"ADC counts", "The unit ADC counts was taken for µV"),
        (b"<nominal_srate>100", b"<nominal_srate>200", "stated 200 Hz, while its time stamps give 100.0 Hz"),
        (b"<channel><label>Fz</label><unit>millivolts</unit></channel>", b"", "so they are called Ch1, Ch2"),
    ],
)
def test_what_is_guessed_about_an_xdf_stream_is_said(written, instead, notice):
    path = Path("p01.xdf")
    write_xdf(path, make_raw(n_events=4))
    assert read_recording(path).notices == ()
    path.write_bytes(path.read_bytes().replace(written, instead.ljust(len(written))))
    (given,) = read_recording(path).notices
    assert notice in given


def test_a_marker_that_two_xdf_streams_send_gets_a_notice_whose_remedy_works():
    write_xdf(Path("p01.xdf"), make_raw(n_events=6), marker_streams=("Markers", "Markers2"))
    (notice,) = read_recording(Path("p01.xdf")).notices
    assert "Several streams send the markers other, target" in notice
    classes = {name: [{"event": name, "where": {"stream": "Markers2"}}] for name in CLASSES}
    trials = recordings("p{subject}.xdf", classes).trials
    assert (len(trials), trials.logs[0].dropped) == (6, {})


def test_a_table_of_channels_gets_a_notice_only_if_its_names_seem_misspelt():
    save(make_raw(n_events=4), "01")
    path, table = Path("sub-01_raw.fif"), Path("sub-01_channels.tsv")
    miniatures.write_table(table, name=["FZ", "Cz"], type=["EEG", "EEG"], status=["bad", "good"])
    recording = read_recording(path)
    assert (recording.notices, recording.signal.info["bads"]) == ((), ["Fz"])
    miniatures.write_table(table, name=["Fz", "Cz", "P z1"], type=["EEG", "EEG", "EOG"])
    (notice,) = read_recording(path).notices
    assert "lacks Pz, but lists P z1" in notice


def test_a_short_dropout_in_xdf_moves_no_marker():
    write_xdf(Path("p01.xdf"), make_raw(), lost=slice(2030, 2080))
    recording = read_recording(Path("p01.xdf"))
    assert recording.breaks.tolist() == [2030]
    assert recording.events["onset"].tolist() == pytest.approx([n - 0.5 * (n > 20) for n in range(1, 41)], abs=1e-4)


def test_an_edf_file_with_a_pause_is_refused_and_one_without_is_read():
    write(Path("p01.edf"), make_raw())
    content = Path("p01.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    Path("p01.edf").write_bytes(content)
    assert len(read_recording(Path("p01.edf")).events) == 40
    Path("p01.edf").write_bytes(content.replace(b"+41\x14\x14", b"+44\x14\x14"))
    with pytest.raises(InputError, match="discontinuous"):
        read_recording(Path("p01.edf"))


def test_a_few_markers_past_the_end_get_a_notice():
    write(Path("p01.vhdr"), make_raw())
    with Path("p01.vmrk").open("a") as markers:
        markers.write("Mk98=Comment,other,4300,1,0\nMk99=Comment,other,4400,1,0\n")
    assert "outside the recording" in read_recording(Path("p01.vhdr")).notices[0]


@pytest.mark.parametrize(("codes", "events"), [([0] * 7 + [3, 3, 1], ["3"] * 4), ([3] * 5 + [1] * 5, list("1313131"))])
def test_a_pulse_whose_bits_fall_one_by_one_is_one_event_but_held_levels_all_count(codes, events):
    info = mne.create_info(["Cz", "STI 014"], 100, ["eeg", "stim"])
    raw = mne.io.RawArray([np.ones(40), codes * 4], info, verbose="error")
    assert erp.Recording.from_mne(raw).events["event"].tolist() == events


def test_bad_spans_in_an_events_table_drop_trials():
    save(make_raw(), "01")
    rows = "1,n/a,other\n3,0,target\n4.5,2,BAD_movement\n5,0,other\n6,0,target\n8,0,other\n8.2,n/a,boundary\n"
    Path("sub-01_events.csv").write_text("onset,duration,trial_type\n" + rows)
    assert recordings().trials.logs[0].dropped == {"marked bad in the file": 2, "across a break in the recording": 1}


def test_a_column_that_holds_the_label_is_not_eeg(caplog):
    table = pd.read_csv(io.StringIO(muse_text(make_raw())))
    table.assign(wanted=table["Marker0"].replace(0, np.nan).ffill().fillna(0)).to_csv("p01.csv", index=False)
    assert recordings("p{subject}.csv", CODES).trials.ch_names == ("Fz", "Cz", "Pz")
    assert "Left out wanted, which hold codes" in caplog.text


def test_a_field_before_a_star_takes_the_whole_number_and_a_numbered_fif_file_is_its_own_recording():
    for seed, name in enumerate(["S01", "S02a", "S10", "S10-2", "S11_rest"]):
        make_raw(seed).save(f"{name}.fif", verbose="error")
    assert [source.subject for source in recordings("S{subject}*.fif").sources()] == ["01", "02", "10", "10", "11"]


def test_the_parts_of_a_split_fif_file_are_one_recording():
    make_raw(sfreq=4000).save("sub-01_raw.fif", split_size="2MB", verbose="error")
    (source,) = recordings("sub-{subject}_raw*.fif").sources()
    assert len(source.files) == len(list(Path().glob("*.fif"))) > 1


def test_one_subject_in_two_spellings_is_refused(study, train):
    save(make_raw(9), "2")
    assert train(study, check=False).refused("'02'", "'2'", "one person")


def test_a_channel_that_is_left_out_counts_in_no_reference_or_limit(study):
    steps = erp.Preprocessing(reference="average", reject_uv=100)
    expected = recordings(preprocessing=steps).trials.fingerprint
    noisy = make_raw(9, ch_names=["Fp1"]).apply_function(lambda volts: 100 * volts)
    save(make_raw(2).add_channels([noisy]), "02")
    assert recordings(preprocessing=steps).trials.fingerprint == expected


def test_resampled_epochs_keep_their_onsets_and_unlike_filters_get_a_notice(study, caplog):
    epochs = mne.Epochs(make_raw(9, sfreq=512), tmin=-0.25, tmax=1, preload=True, verbose="error")
    epochs.resample(256, verbose="error").save("sub-04_raw.fif", verbose="error")
    assert recordings().trials.table.query("subject == '04'")["onset"].tolist() == list(range(1, 41))
    assert "unlike filters" in caplog.text


def test_more_recordings_than_the_soft_limit_on_open_files():
    resource = pytest.importorskip("resource")
    limits, count = resource.getrlimit(resource.RLIMIT_NOFILE), psutil.Process().num_fds()
    for number in range(30):
        save(make_raw(number, n_events=3), number)
    resource.setrlimit(resource.RLIMIT_NOFILE, (count + 20, limits[1]))
    try:
        assert len(recordings().trials) == 90
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_arrays_may_have_float_labels_and_dates():
    days = np.tile(np.array(["2026-01-01", "2026-01-02"], dtype="datetime64[D]"), 20)
    data, labels = np.random.default_rng(0).normal(0, 10, (40, 2, 20)), np.tile([0.0, 0, 1, 1], 10)
    trials = erp.trials_from_arrays(
        data, labels, np.repeat([1, 2], 20), sfreq=25, ch_names=np.array(["Cz", "Pz"]), groups={"session": days}
    )
    run = erp.train(trials, {"report": False}, model="slda", workers=1)
    assert run.predictions["label"].tolist() == labels.tolist()


def test_inspect_counts_an_experiments_trials_and_says_what_would_stop_it(study, cli):
    shown = cli("inspect", study, "--data.preprocessing.tmax=2.5", "--protocol=SubjectKFold").out
    assert "dropped: too near the recording's start or end" in shown
    assert "This would stop training: SubjectKFold" in shown
    assert sum(map(int, next(line for line in shown.splitlines() if line.startswith("all")).split()[1:])) == 120


def test_trials_from_epochs_and_from_arrays_train_alike_and_can_be_repeated(train):
    epochs = {f"{n:02}": mne.Epochs(make_raw(n), tmin=-0.1, tmax=1, baseline=None, verbose="error") for n in (1, 2)}
    trials = erp.trials_from_epochs(epochs, positive="target")
    assert trials.data[:40] == pytest.approx(epochs["01"].get_data(units="uV", verbose="error"), abs=1e-4)
    again = erp.trials_from_arrays(trials.data, trials.labels, trials.table["subject"], sfreq=100, tmin=-0.1)
    first, second = (erp.train(t, {"report": False}, model="xdawn_rg", workers=1) for t in (trials, again))
    assert first.predictions["score"].equals(second.predictions["score"])
    assert first.load_model("xdawn_rg", "01").info.n_times == 111
    train(second.folder / "config.yaml", "--output=again")
    assert read("again/predictions.csv")["score"].equals(second.predictions["score"])


def test_arrays_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match="labels has the shape"):
        erp.trials_from_arrays(np.ones((4, 1, 9)), [0, 1], "aabb", sfreq=10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("S001R04.edf", ["64 channels at 160 Hz", "T0 15", "T1 8", "T2 7"]),
        ("eeglab_data.set", ["32 channels at 128 Hz", "square 80", "rt 74", "Other channels (2): EOG1"]),
        ("test.bdf", ["EEG channels (16)", "256 Hz", "40 events"]),
        ("test_epochs_onefile.set", ["4 epochs"]),
        ("test_raw_hdf5.set", ["271 channels at 1024 Hz, 256 samples"]),
        ("test_raw_h5.set", ["Error:", "test_raw.fdt"]),
        ("clock_resets.xdf", ["8 channels at 100 Hz", "175 events"]),
    ],
)
def test_inspect_reads_real_files(real_data, cli, name, facts):
    outcome = cli("inspect", real_data / "formats" / name, check="Error:" not in facts)
    assert all(fact in " ".join((outcome.out + outcome.err).split()) for fact in facts)


@pytest.mark.slow
def test_real_muse_tables_give_the_same_scores_in_every_saved_form_and_a_copy_is_refused(real_data):
    def scores(form, subjects=(1, 2, 4)):
        for number in subjects:
            (original,) = (real_data / f"muse_p300/subject{number}").glob("*.csv")
            Path(f"{form} [x]/subject{number}").mkdir(parents=True)
            Path(f"{form} [x]/subject{number}/a.csv").write_bytes(
                SAVED_FORMS.get(form, str.encode)(original.read_text())
            )
        data = {
            "class_path": "Recordings",
            "files": f"{form} [x]/subject{{subject}}/*.csv",
            "classes": CODES,
            "positive": "target",
        }
        return erp.train({"data": data, "report": False}, model="xdawn_rg", workers=1).scores["auroc"].tolist()

    expected = scores("clean")
    assert all(scores(form) == expected for form in SAVED_FORMS)
    with pytest.raises(InputError, match="Subject 5 is a copy of subject 4"):
        scores("all", (1, 2, 4, 5))
