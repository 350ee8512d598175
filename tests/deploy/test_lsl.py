"""Real LSL streams between processes. The configuration in conftest.py confines them to 127.0.0.1."""

import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import erp_lightning as erp
from tests.studies import make_raw, read, save

pytestmark = pytest.mark.slow
COMMAND = [sys.executable, "-m", "erp_lightning"]


@pytest.fixture
def offline(study):
    save(make_raw(9, n_events=20), "new")
    return erp.export(study, "d", workers=1).decode("sub-new_raw.fif")


@pytest.fixture
def start():
    processes = []
    yield (
        lambda *args: (
            processes.append(subprocess.Popen([*COMMAND, *args], stderr=subprocess.PIPE, text=True)) or processes[-1]
        )
    )
    for process in processes:
        process.kill()
        process.communicate()


def test_a_replay_in_another_process_gives_the_scores_of_decode_on_the_outlet(offline, start):
    from mne_lsl import lsl

    stream = start("stream", "d", "--output=live.csv", "--name=out", "--eeg=first", "--markers=first-markers")
    inlet = lsl.StreamInlet(lsl.resolve_streams(timeout=60, name="out")[0])
    inlet.open_stream(10)
    assert start("replay", "sub-new_raw.fif", "--name=first", "--speed=8").wait(60) == 0
    published = inlet.pull_chunk(5, 20)[0][:, 0].copy()
    stream.terminate()
    assert "20 decisions" in stream.communicate(timeout=30)[1]
    assert read("live.csv")["event"].tolist() == offline["event"].tolist()
    assert read("live.csv")["probability"].tolist() == pytest.approx(offline["probability"].tolist(), abs=1e-5)
    assert published == pytest.approx(offline["probability"].to_numpy(), abs=1e-5)


def test_stream_can_play_a_recording_itself(offline, start):
    assert start("stream", "d", "--replay=sub-new_raw.fif", "--speed=20", "--output=live.csv").wait(60) == 0
    assert read("live.csv")["probability"].tolist() == pytest.approx(offline["probability"].tolist(), abs=1e-5)


def test_a_trigger_code_that_is_held_is_one_event(offline, start):
    from mne_lsl import lsl

    raw, zero = make_raw(9, n_events=20), lsl.local_clock()
    stream = start("stream", "d", "--output=live.csv", "--eeg=held", "--markers=trigger", "--unit=V", "--timeout=8")
    info = lsl.StreamInfo("held", "EEG", 3, 100, "float64", "held")
    info.set_channel_names(raw.ch_names)
    amplifier, trigger = (
        lsl.StreamOutlet(info),
        lsl.StreamOutlet(lsl.StreamInfo("trigger", "Markers", 1, 100, "int32", "t")),
    )
    assert amplifier.wait_for_consumers(60)
    assert trigger.wait_for_consumers(60)
    codes = np.where(np.arange(raw.n_times) % 100 < 5, 5, 0).astype(np.int32)[:, None]
    amplifier.push_chunk(np.ascontiguousarray(raw.get_data().T), zero + raw.times)
    for rows in np.split(np.arange(50, 2050), [52, 153]):  # chunks that end while a code is held
        trigger.push_chunk(codes[rows], zero + raw.times[rows])
        time.sleep(0.2)
    assert "20 decisions" in stream.communicate(timeout=60)[1]
    assert read("live.csv")["probability"].tolist() == pytest.approx(offline["probability"].tolist(), abs=1e-4)


def test_a_stream_in_millivolts_that_drops_and_returns(offline, start):
    from mne_lsl import lsl

    raw, zero = make_raw(9, n_events=20), lsl.local_clock()
    stream = start("stream", "d", "--output=live.csv", "--eeg=amp", "--markers=codes")
    markers = lsl.StreamOutlet(lsl.StreamInfo("codes", "Markers", 1, 0, "int32", "codes"))
    assert markers.wait_for_consumers(60)
    for rows in (np.arange(530), np.arange(600, 2200)):
        info = lsl.StreamInfo("amp", "EEG", 3, 100, "float32", "amp")
        info.set_channel_names(raw.ch_names)
        info.set_channel_units("millivolts")
        amplifier = lsl.StreamOutlet(info)
        assert amplifier.wait_for_consumers(30)
        amplifier.push_chunk(
            np.ascontiguousarray(raw.get_data(units="mV").T[rows], dtype=np.float32), zero + raw.times[rows]
        )
        for onset in raw.annotations.onset[np.isin(raw.annotations.onset * 100, rows)]:
            markers.push_sample(np.array([7], dtype=np.int32), zero + onset)
        time.sleep(4)
        del amplifier
    stream.terminate()
    assert "19 decisions. Skipped: 1 across a gap" in stream.communicate(timeout=30)[1]
    expected = offline["probability"].to_numpy()
    assert read("live.csv")["probability"].to_numpy()[[0, 3, -1]] == pytest.approx(expected[[0, 3, -1]], abs=1e-4)


def test_a_sender_that_hangs_is_replaced_by_a_new_one_of_the_same_name(offline, start):
    stream = start("stream", "d", "--output=live.csv", "--eeg=again", "--markers=again-markers")
    hanging = start("replay", "sub-new_raw.fif", "--name=again")
    assert len(list(itertools.islice((line for line in stream.stderr if "Connected" in line), 2))) == 2
    hanging.send_signal(signal.SIGSTOP)  # its connections stay open
    assert start("replay", "sub-new_raw.fif", "--name=again", "--speed=8").wait(90) == 0
    stream.terminate()
    stream.wait(30)
    assert read("live.csv")["probability"].tolist()[-10:] == pytest.approx(
        offline["probability"][-10:].tolist(), abs=1e-4
    )
