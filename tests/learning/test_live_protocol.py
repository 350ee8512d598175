"""What a stimulus program sends and hears, also when its markers crowd together or the signal is lost."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info, threadpool_limits

import erp_lightning as erp
from erp_lightning.data.readers.opening import read_recording
from erp_lightning.deploy.clock import StampedSession
from tests.studies import CLASSES, make_raw, read, save

RATE = 100
SETTINGS = {"layout": ["A", "B"], "confidence": None, "max_repetitions": 2}
ROUNDS = ["flash/1", "flash/2"] * 2


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generic")
    for seed in (1, 2):
        save(make_raw(seed, 40), seed, folder)
    data = {"class_path": "Recordings", "files": f"{folder}/sub-{{subject}}_raw.fif", "classes": CLASSES}
    return erp.export({"data": data}, folder / "d", model="slda", workers=1)


def play(session, markers, lost=(0, 0)):
    """Twelve seconds of noise, with each (time, marker) sent at its time, and no signal within `lost`."""
    stamped, noise = StampedSession(session, RATE, 0.1), np.random.default_rng(0).normal(0, 10, (12 * RATE, 3))
    decisions = []
    for rows in np.split(np.arange(len(noise)), 120):
        for onset, event in markers:
            if rows[0] <= round(onset * RATE) <= rows[-1]:
                decisions += stamped.mark(event, onset)
        if not lost[0] <= rows[0] / RATE < lost[1]:
            decisions += stamped.push(noise[rows], rows / RATE)
    return decisions


def flashes(start, names=ROUNDS):
    return [(start + 0.2 * place, name) for place, name in enumerate(names)]


def spelled(decoder, markers, **options):
    session = decoder.start_spelling(RATE, decoder.ch_names, selection=SETTINGS)
    play(session, markers, **options)
    return [choice.n_flashes for choice in session.choices], [reply.partition("/")[0] for reply in session.replies]


def test_an_end_on_the_sample_of_the_last_flash_comes_after_it(decoder):
    markers = [(1, "select"), *flashes(1), (1.601, "end"), (5, "select"), *flashes(5)]
    assert spelled(decoder, markers) == ([4, 4], ["stop", "choice"] * 2)


def test_flashes_that_were_under_way_make_no_choice(decoder):
    markers = [(1, "select"), *flashes(1, 3 * ROUNDS), (3.3, "end"), (3.4, "flash/1"), (5, "select"), *flashes(5)]
    assert spelled(decoder, markers) == ([4, 4], ["stop", "choice"] * 2)


def test_a_late_choice_does_not_stop_the_next_selection(decoder):
    markers = [(1, "select"), *flashes(1), (1.7, "select"), *flashes(1.7)]
    assert spelled(decoder, markers) == ([4, 4], ["choice", "stop", "choice"])


def test_a_select_counts_although_the_signal_was_lost(decoder):
    markers = [(1, "select"), *flashes(1), (5, "select"), *flashes(7)]
    assert spelled(decoder, markers, lost=(4, 6)) == ([4, 4], ["stop", "choice"] * 2)


def test_a_selection_with_no_usable_flash_is_answered(decoder):
    assert spelled(decoder, [(3, "select"), *flashes(4), (7, "end")], lost=(3.5, 6)) == ([], ["none"])


def test_a_label_whose_event_was_lost_is_given_to_no_other(decoder):
    session = decoder.start(RATE, decoder.ch_names, learn=True)
    markers = [(0.5, "label/target"), (1, "shown"), (5, "shown"), (7, "label/target")]
    assert [decision.event for decision in play(session, markers, lost=(4, 6))] == ["shown"]
    assert "personalized" not in session.decoder().origin


def test_a_session_scores_and_learns_on_one_thread_and_restores_the_others(decoder, monkeypatch):
    seen, kind = [], type(decoder.model)

    def counting_threads(method):
        def counted(*args):
            seen.append({torch.get_num_threads(), *(pool["num_threads"] for pool in threadpool_info())})
            return method(*args)

        return counted

    session, before = decoder.start(RATE, decoder.ch_names), torch.get_num_threads()
    for name in ("logits", "personalized"):
        monkeypatch.setattr(kind, name, counting_threads(getattr(kind, name)))
    with threadpool_limits(2):
        torch.set_num_threads(2)
        session.mark("event", 0.5)
        (decision,) = session.push(np.random.default_rng(0).normal(0, 10, (len(decoder.ch_names), int(2 * RATE))))
        session.learn(decision, 1)
        session.decoder()
        afterwards = torch.get_num_threads()
    torch.set_num_threads(before)
    assert (seen[:2], afterwards) == ([{1}, {1}], 2)


@pytest.mark.parametrize(
    "wrong", [{"confidence": "high"}, {"learn": "no"}, {"max_repetitions": 2.5}, {"prior": 3}, {"prior": {"A": "x"}}]
)
def test_a_setting_of_the_wrong_type_is_refused(decoder, wrong):
    with pytest.raises(erp.InputError, match=next(iter(wrong))):
        decoder.start_spelling(RATE, decoder.ch_names, selection=SETTINGS | wrong)


def test_save_needs_something_to_learn(decoder, cli):
    decoder.save("d")
    assert cli("stream", "d", "--save=own", "--timeout=0.1", check=False).refused("add --learn")


@pytest.mark.slow
def test_a_program_that_stops_on_stop_spells_through_a_lost_stream_and_ctrl_c_saves(cli):
    from mne_lsl import lsl

    small = ["--data.n_subjects=3", "--data.text=BRAIN", "--data.repetitions=8", "--data.strength=1.5"]
    cli("simulate", "simulated_speller", "--output=.", *small)
    erp.export("simulated.yaml", "d", {"data.subjects": ["sim02", "sim03"]}, model="prototype_match", workers=1)
    recording = read_recording(Path("sub-sim01_raw.fif"))
    samples, rate, zero = recording.signal.get_data(units="uV").T.copy(), recording.sfreq, lsl.local_clock()

    def amplifier():
        info = lsl.StreamInfo("amplifier", "EEG", len(recording.ch_names), rate, "float64", "amplifier")
        info.set_channel_names(recording.ch_names)
        outlet = lsl.StreamOutlet(info)
        assert outlet.wait_for_consumers(60)
        return outlet

    flags = ["--spell", "--learn", "--save=own", "--output=live.csv", "--eeg=amplifier", "--markers=program"]
    # A process that a shell started in the background ignores Ctrl-C, and so would its children.
    command = "import signal, erp_lightning.cli as c; signal.signal(signal.SIGINT, signal.default_int_handler); c.run()"
    with subprocess.Popen([sys.executable, "-c", command, "stream", "d", *flags]) as stream:
        try:
            program = lsl.StreamOutlet(lsl.StreamInfo("program", "Markers", 1, 0, "string", "program"))
            eeg, sent, text, n_shown = amplifier(), 0, "", 0
            assert program.wait_for_consumers(60)
            replies = lsl.StreamInlet(lsl.resolve_streams(timeout=10, name="erp-lightning-choices")[0])
            replies.open_stream(10)

            def record_until(seconds):
                nonlocal sent
                rows = np.arange(sent, min(round(seconds * rate), len(samples)))
                if len(rows) > 1:
                    eeg.push_chunk(samples[rows], zero + rows / rate)
                    sent += len(rows)

            for character, own in recording.events.groupby("character"):
                start, heard = own["onset"].iloc[0], []
                program.push_sample(["select"], zero + start - 1.5)
                if character == 2:  # that `select` falls into the gap
                    record_until(start - 2)
                    eeg, sent = None, round((start - 1) * rate)
                    eeg = amplifier()
                for onset, code in zip(own["onset"], own["flash"], strict=True):
                    program.push_sample([f"flash/{code:.0f}"], zero + onset)
                    record_until(onset)
                    n_shown += 1
                    time.sleep(0.03)
                    heard += [reply for (reply,) in replies.pull_chunk()[0]]
                    if heard:
                        break
                program.push_sample(["end"], zero + onset)
                record_until(onset + 1)
                heard += [replies.pull_sample(30)[0][0] for _ in range(2 - len(heard))]
                assert heard[0] == "stop"
                text += heard[1].split("/")[2]
            stream.send_signal(signal.SIGINT)
            assert stream.wait(60) == 0
        finally:
            stream.kill()
    choices = read("live.csv")
    assert text == "".join(choices["chosen"]) == "BRAIN"
    assert choices["n_flashes"].sum() < n_shown < len(recording.events)
    assert erp.load_decoder("own").origin["personalized"]["n_trials"] == choices["n_flashes"].sum()
