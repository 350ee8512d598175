import gc
import os
import sys
import tracemalloc
import types
from pathlib import Path

import mne
import numpy as np
import onnxruntime
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import erp_lightning as erp
from erp_lightning.deploy.clock import StampedSession
from erp_lightning.scoring.scores import auroc
from tests.models.test_contract import CLASSIFIERS, QUICK
from tests.studies import make_raw, make_trials, read, save, write_study

RICH = {
    "sfreq": 64,
    "tmin": -0.1,
    "clip_uv": 12,
    "reference": "average",
    "baseline": [-0.1, 0],
    "notch": 25,
    "align": "euclidean",
}


@pytest.fixture(scope="module")
def decoder_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("decoder")
    erp.export(write_study(folder), folder / "p300.decoder", {"calibrate": True}, workers=1)
    return folder / "p300.decoder"


@pytest.fixture(scope="module")
def decoder(decoder_file):
    return erp.load_decoder(decoder_file)


def live(decoder, raw, cuts, delay=0):
    """Push chunks, and each event once `delay` samples have followed it."""
    session, decisions = decoder.start(raw.info["sfreq"], raw.ch_names, "V"), []
    events = list(zip(raw.annotations.description, raw.annotations.onset, strict=True))
    for chunk in np.split(raw.get_data(), sorted(cuts), axis=1):
        decisions += session.push(chunk)
        while events and events[0][1] + delay / raw.info["sfreq"] <= session.seconds:
            decisions += session.mark(*events.pop(0))
    return decisions + [found for event in events for found in session.mark(*event)]


@pytest.mark.parametrize("preprocessing", [{}, RICH, {"causal": False}], ids=["default", "rich", "acausal"])
@pytest.mark.parametrize("model", ["xdawn_rg", "erp_xttn"])
def test_decoding_gives_what_the_training_pipeline_would(study, model, preprocessing):
    overrides = {"data.preprocessing": preprocessing, "data.subjects": [1, 2]}
    erp.export(study, "d", overrides, model=model, workers=1)
    decoder = erp.load_decoder("d")
    data = {"files": "sub-{subject}_raw.fif", "classes": {"other": "other", "target": "target"}, "subjects": [3]}
    trials = erp.Recordings(**data, preprocessing=erp.Preprocessing(**{"sfreq": 32} | preprocessing)).trials
    expected = decoder.model.logits(torch.tensor(np.array(trials.data))).softmax(1)[:, 1]
    assert decoder.decode("sub-03_raw.fif")["probability"].tolist() == pytest.approx(expected.tolist(), abs=1e-5)
    assert decoder.model.info.subjects == ("01", "02")


@settings(max_examples=25, derandomize=True, deadline=None)
@given(cuts=st.lists(st.integers(0, 1400), max_size=30), delay=st.integers(-200, 600))
def test_any_chunks_and_late_markers_give_the_offline_probabilities(decoder, cuts, delay):
    raw = make_raw(9, n_events=12)
    raw.annotations.append(raw.annotations.onset + 0.13, 0, "overlapping")
    offline, decisions = decoder.decode(raw), live(decoder, raw, cuts, delay)
    assert [decision.event for decision in decisions] == offline["event"].tolist()
    assert [decision.probability for decision in decisions] == pytest.approx(offline["probability"].tolist(), abs=1e-5)


def test_decode_needs_no_labels_and_ignores_channel_order_and_later_samples(decoder_file, cli):
    raw = make_raw(9)
    save(raw, "a")
    truth = raw.annotations.description == "target"
    save(
        raw.set_annotations(mne.Annotations(raw.annotations.onset, 0, "flash"))
        .reorder_channels(["Pz", "Cz", "Fz"])
        .crop(0, 21.5),
        "b",
    )
    cli("decode", decoder_file, "sub-a_raw.fif", "--output=a.csv")
    assert "1 too near the end" in cli("decode", decoder_file, "sub-b_raw.fif", "--output=b.csv").err
    assert list(read("a.csv"))[:3] == ["onset", "event", "probability"]
    assert read("b.csv")["probability"].equals(read("a.csv")["probability"][:20])
    assert np.mean((read("a.csv")["decision"] == "target") == truth) > 0.8


def test_decode_adapts_to_the_recordings_rate(decoder):
    raw = make_raw(9)
    faster = decoder.decode(raw.copy().resample(500, verbose="error"))["score"]
    assert np.corrcoef(faster, decoder.decode(raw)["score"])[0, 1] > 0.98


def test_a_decoder_of_stored_epochs_decodes_epochs():
    epochs = {n: mne.Epochs(make_raw(n), tmin=-0.2, tmax=0.6, preload=True, verbose="error") for n in (1, 2, 3)}
    decoder = erp.export(erp.trials_from_epochs([epochs[1], epochs[2]]), "d", model="slda", workers=1)
    expected = decoder.model.logits(torch.from_numpy(epochs[3].get_data(units="uV")))[:, 1]
    assert decoder.decode(epochs[3])["score"].tolist() == pytest.approx(expected.tolist(), abs=1e-3)


def test_an_epoch_across_a_gap_is_skipped_and_counted(decoder):
    raw = make_raw(9, n_events=8)
    stamped = StampedSession(decoder.start(100, raw.ch_names, "V"), 100, 0.1)
    heard = np.r_[0:330, 430:1000]  # the epoch at 3 s is cut, and the event at 4 s falls into the gap
    for note in raw.annotations:
        stamped.mark(note["description"], 50 + note["onset"])
    decisions = [
        d for rows in np.array_split(heard, 37) for d in stamped.push(raw.get_data().T[rows], 50 + raw.times[rows])
    ]
    assert [decision.onset for decision in decisions] == [51, 52, 55, 56, 57, 58]
    assert stamped.skipped == {"across a gap": 1, "with no signal": 1}


def test_memory_stays_flat(decoder):
    stamped, chunk = (
        StampedSession(decoder.start(100, decoder.ch_names), 100, 0.1),
        np.random.default_rng(0).normal(0, 10, (500, 3)),
    )

    def run(start, stop):
        for step in range(start, stop):
            stamped.mark("flash", 5.0 * step)
            assert len(stamped.push(chunk, 5 * step + np.arange(500) / 100)) == 1
        gc.collect()  # it also empties Python's free lists, which are no leak
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        before, after = run(0, 100), run(100, 500)
    finally:
        tracemalloc.stop()
    assert after - before < 100_000  # keeping the samples would take 4.8 MB


@pytest.mark.parametrize(
    "model", ["erp_xttn", "prototype_match", "ensemble --model.members=[slda,svm]"], ids=lambda text: text.split()[0]
)
def test_an_explanation_adds_up_to_the_calibrated_score(study, cli, decoder_file, model):
    cli("export", study, "--model", *model.split(), "--calibrate=true", "--output=d", "--workers=1")
    cli("decode", "d", "sub-01_raw.fif", "--explain", "--events", "target", "--output=a.csv")
    table = read("a.csv")
    assert set(table["event"]) == {"target"}
    assert (table["bias"] + table.filter(like="_term").sum(axis=1)).tolist() == pytest.approx(
        table["score"].tolist(), abs=1e-4
    )
    assert cli("decode", decoder_file, "sub-01_raw.fif", "--explain", check=False).refused("no explanation")


def test_stream_refuses_an_acausal_decoder(study, cli):
    cli("export", study, "--data.preprocessing.causal=false", "--output=d", "--workers=1")
    assert cli("stream", "d", check=False).refused("looks ahead")
    assert cli("export", study, "--output=d", check=False).refused("--overwrite")


def test_a_missing_channel_is_an_error(decoder_file, cli):
    save(make_raw().drop_channels("Cz"), "a")
    assert cli("decode", decoder_file, "sub-a_raw.fif", check=False).refused("'Cz'")


def test_bad_decoder_files_get_plain_errors(decoder_file, cli):
    save(make_raw(), "a")
    content, stored = decoder_file.read_bytes(), torch.load(decoder_file, weights_only=True)
    inner = stored["erp_lightning_decoder"]
    Path("truncated").write_bytes(content[:-50])
    Path("flipped").write_bytes(content[: len(content) // 2] + bytes(200) + content[len(content) // 2 + 200 :])
    torch.save({"weights": torch.ones(1)}, "foreign")
    torch.save({"erp_lightning_decoder": Path("an object")}, "pickled")
    torch.save(stored | {"erp_lightning_decoder": inner | {"format": 99}}, "newer")
    torch.save(
        stored | {"erp_lightning_decoder": inner | {"model": inner["model"] | {"class_path": "mine.Net"}}}, "custom"
    )
    torch.save(stored | {"state_dict": {}}, "hollow")
    words = dict.fromkeys(["truncated", "flipped", "foreign", "pickled"], "not a decoder")
    for name, word in (
        words | {"newer": "Upgrade", "custom": "--trust mine", "hollow": "do not fit", "absent": "no decoder"}
    ).items():
        assert cli("decode", name, "sub-a_raw.fif", check=False).refused(word)


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_every_classifier_exports_and_decodes_as_it_was_trained(name):
    trials = make_trials(sfreq=100, n_trials=20, n_classes=2 + len(name) % 2)
    settings = {"trainer.max_epochs": 1, "early_stopping": None} | QUICK.get(name, {})
    trained = erp.export(trials, "d", settings, model=name, workers=1).model
    with trained.speeded_up():
        expected = trained.logits(torch.from_numpy(trials.data[:4])).softmax(1)[:, -1]
    epochs = mne.EpochsArray(trials.data[:4] * 1e-6, mne.create_info(trials.ch_names, 100, "eeg"), verbose="error")
    assert erp.load_decoder("d").decode(epochs)["probability"].tolist() == pytest.approx(expected.tolist(), abs=1e-4)


@pytest.mark.parametrize("where", ["class", "subclass"])
@pytest.mark.parametrize("cls", [erp.EEGNet, erp.ERPXTTN])
def test_a_changed_forward_is_what_trains_decodes_and_streams(study, monkeypatch, cls, where):
    original, raw = cls.forward, make_raw(9)
    if where == "subclass":
        cls = type("Changed", (cls,), {"__module__": "erp_lightning_tests"})
        monkeypatch.setitem(sys.modules, "erp_lightning_tests", types.SimpleNamespace(Changed=cls))
    monkeypatch.setattr(cls, "forward", lambda self, x: 7 + original(self, x).tanh() / 100)
    trained = erp.train(study, {"data.fold": 1}, model=cls, workers=1).predictions["score"]
    decoder = erp.export(study, "d", model=cls, workers=1)
    for scores in (trained, decoder.decode(raw)["score"], [found.score for found in live(decoder, raw, [500])]):
        assert list(scores) == pytest.approx([7] * 40, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "erp_xttn",
        "eegnet",
        "prototype_match",
        "xdawn_eegnet",
        "deep_convnet",
        "shallow_convnet",
        "bn3",
        "st_capsnet",
        "deformable",
    ],
)
def test_onnx_runtime_agrees_with_pytorch(name):
    trials = make_trials(sfreq=100, n_trials=20)
    decoder = erp.export(
        trials,
        "d",
        {"trainer.max_epochs": 2, "early_stopping": None, "calibrate": True},
        model=name,
        onnx="d.onnx",
        workers=1,
    )
    runtime = onnxruntime.InferenceSession("d.onnx")
    for epochs in (trials.data[:1], trials.data[:9]):
        expected = decoder.model.logits(torch.from_numpy(epochs)).softmax(1)[:, 1].numpy()
        assert runtime.run(["probability"], {"epochs": epochs})[0] == pytest.approx(expected, abs=1e-4)


def test_a_classical_model_has_no_onnx_form_and_says_so_first(study, cli):
    assert cli("export", study, "--output=d", "--onnx=d.onnx", check=False).refused("no ONNX form")
    assert not os.path.exists("d")


@pytest.mark.slow
def test_a_decoder_of_four_real_subjects_scores_the_fifth(real_data):
    data = {
        "class_path": "Recordings",
        "files": real_data / "gtec_p300/sub-{subject}_raw.fif",
        "subjects": [1, 2, 3, 4],
    }
    decoder = erp.export(
        {"data": data | {"classes": {"nontarget": "nontarget", "target": "target"}}}, "d", model="xdawn_rg"
    )
    raw = mne.io.read_raw(real_data / "gtec_p300/sub-05_raw.fif", preload=True, verbose="error")
    table = decoder.decode(raw)
    assert auroc(table["event"].to_numpy() == "target", table["score"].to_numpy()) == pytest.approx(0.91, abs=0.015)
    half = decoder.decode(raw.reorder_channels(raw.ch_names[::-1]).crop(0, raw.times[-1] / 2))
    assert len(half) > 500
    assert half["probability"].equals(table["probability"][: len(half)])
