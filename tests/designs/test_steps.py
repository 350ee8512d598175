"""Choosing trials and preparing them as the field does, against MNE where it has the step."""

import json
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import erp_lightning as erp
from erp_lightning import InputError, Preprocessing
from erp_lightning.data.preprocessing.alignment import RunningAlignment
from erp_lightning.data.preprocessing.filters import CausalFilter
from tests.miniatures import write_eeglab
from tests.studies import CLASSES, make_raw, recordings, save

NAMES = ["Fp1", "Fz", "Cz", "Pz", "C3", "C4", "M1", "M2"]
AS_RECORDED = {"l_freq": None, "h_freq": None, "sfreq": None}


def trials_of(raw, classes=CLASSES, channels=None, delay=None, **steps):
    save(raw, 1)
    steps = Preprocessing(**AS_RECORDED | steps)
    return recordings(classes=classes, channels=channels, delay=delay, preprocessing=steps).trials


def mne_epochs(raw, names=tuple(CLASSES), tmin=0.0, baseline=None):
    events, _ = mne.events_from_annotations(raw, dict.fromkeys(names, 1), verbose="error")
    epochs = mne.Epochs(raw, events, None, tmin, 0.8, baseline, preload=True, verbose="error")
    return 1e6 * epochs.crop(0, None, verbose="error").get_data()


def with_values(raw, channel, where, microvolts):
    data = raw.get_data()
    data[raw.ch_names.index(channel), where] += 1e-6 * microvolts
    return mne.io.RawArray(data, raw.info, verbose="error").set_annotations(raw.annotations)


def test_a_reference_outside_the_models_channels_and_an_earlier_baseline_agree_with_mne():
    raw = make_raw(ch_names=NAMES)
    ours = trials_of(raw, channels=["Cz", "Pz"], reference=["M1", "M2"], baseline=(-0.2, 0))
    raw.set_eeg_reference(["M1", "M2"], verbose="error").pick(["Cz", "Pz"])
    assert ours.data == pytest.approx(mne_epochs(raw, tmin=-0.2, baseline=(-0.2, 0)), abs=1e-3)


def test_projectors_are_applied_as_mne_applies_them():
    raw = make_raw(ch_names=NAMES).set_eeg_reference(projection=True, verbose="error")
    assert trials_of(raw).data == pytest.approx(mne_epochs(raw), abs=1e-3)


def test_a_bad_channel_with_no_place_is_left_out(caplog):
    raw = make_raw(ch_names=["A", "B", "C", "D", "E"])
    raw.info["bads"] = ["B"]
    assert trials_of(raw).ch_names == ("A", "C", "D", "E")
    assert "Left out B, which are marked bad" in caplog.text


@pytest.mark.parametrize("eye", ["VEOG", "LOC", "IO1", "VE_lower"])
def test_an_eye_channel_is_no_eeg_but_can_reject_trials(eye):
    raw = with_values(make_raw(ch_names=["Fz", "Cz", eye]), eye, np.s_[320:340], -200)
    trials = trials_of(raw, reject_uv={eye: 100})
    assert trials.ch_names == ("Fz", "Cz")
    assert trials.table["onset"].tolist() == [1, 2, *range(4, 41)]


def test_peak_to_peak_rejection_ignores_an_offset():
    raw = with_values(with_values(make_raw(), "Cz", np.s_[:], 500), "Cz", np.s_[520:530], 200)
    assert set(range(1, 41)) - set(trials_of(raw, reject_peak_to_peak_uv=150).table["onset"]) == {5}


def test_only_a_flat_stretch_within_a_trial_is_named_and_such_trials_can_be_rejected(caplog):
    raw = make_raw()
    raw.annotations.delete(range(30, 40))
    raw[1, 3200:] = 7e-6
    assert len(trials_of(raw)) == 30
    assert not caplog.text
    raw[1, 495:695] = 7e-6
    assert len(trials_of(raw)) == 30
    assert "Flat signal in Cz during 2 trials (2 of subject 1)" in caplog.text
    caplog.clear()
    assert set(range(1, 31)) - set(trials_of(raw, reject_flat_uv=1).table["onset"]) == {5, 6}
    assert "Flat" not in caplog.text


def test_a_baseline_of_one_sample_is_refused():
    with pytest.raises(InputError, match="single sample"):
        trials_of(make_raw(), baseline=(None, 0))


def test_old_names_renaming_and_a_montage():
    assert trials_of(make_raw(ch_names=["T3", "T6"]), channels=["T7", "P8"]).ch_names == ("T7", "P8")
    numbered = make_raw(ch_names=["EEG 1", "EEG 2"])
    assert trials_of(numbered, rename={"EEG 2": "Pz"}).ch_names == ("EEG 1", "Pz")
    placed = trials_of(numbered, montage=["Fz", "Oz"])
    assert placed.ch_names == ("Fz", "Oz")
    assert placed.positions["fz"][1] > 0 > placed.positions["oz"][1]


def test_a_delay_moves_the_epochs_of_the_subjects_that_it_names():
    raw = make_raw()
    save(raw, 2)
    trials = trials_of(with_values(raw, "Cz", 0, 1), delay={"1": 0.1})
    assert trials.data[:40, :, :-10] == pytest.approx(trials.data[40:, :, 10:], abs=1e-4)


def test_every_step_is_inside_the_decoder():
    steps = {
        "sfreq": 25,
        "reference": ["M1", "M2"],
        "baseline": [-0.2, 0],
        "rename": {"Fp1": "VEOG"},
        "reject_peak_to_peak_uv": {"VEOG": 150},
    }
    for seed in (1, 2, 3):
        raw = with_values(make_raw(seed, ch_names=NAMES), "Fp1", np.s_[720:740], 400)
        raw.info["bads"] = ["Cz"]
        save(raw, seed)
    data = {"class_path": "Recordings", "files": "sub-{subject}_raw.fif", "classes": CLASSES, "preprocessing": steps}
    data |= {"channels": ["Fz", "Cz", "Pz"], "delay": 0.05}
    expected = erp.train({"data": data, "report": False}, {"data.fold": 3}, model="slda", workers=1).predictions
    erp.export({"data": data | {"subjects": [1, 2]}}, "d.decoder", model="slda", workers=1)
    decoder = erp.load_decoder("d.decoder")
    session = decoder.start(100, NAMES, "V", bads=["Cz"], delay=0.05)
    for note in raw.annotations:
        session.mark(note["description"], note["onset"])
    live = [decision.score for decision in session.push(raw.get_data())]
    assert 30 < len(expected) < 40
    assert live == pytest.approx(expected["score"].tolist(), abs=1e-3)
    assert decoder.decode("sub-3_raw.fif")["score"].tolist() == pytest.approx(live, abs=1e-3)


def test_classes_by_the_next_or_previous_event():
    onsets, names = [1, 1.5, 3, 3.1, 5, 5.5, 7, 9, 9.4], "go right go right go wrong go go right".split()
    raw = make_raw().set_annotations(mne.Annotations(onsets, 0, names))
    classes = {
        "correct": {"event": "go", "next": ["right"], "within": [0.2, 1.2]},
        "error": {"event": "wrong", "previous": "go"},
    }
    trials = trials_of(raw, classes)
    assert list(zip(trials.table["onset"], trials.labels, strict=True)) == [(1, 0), (5.5, 1), (9, 0)]


def test_columns_choose_trials_and_travel_into_the_predictions(train):
    def write_events(contrast):
        kinds, times = np.where(np.random.default_rng(0).random(40) < 0.5, "famous", "new"), np.arange(40) / 40
        table = pd.DataFrame({"onset": np.arange(1, 41), "trial_type": "face", "kind": kinds, "rt": times})
        for seed in (1, 2):
            save(make_raw(seed), seed)
            table.assign(contrast=contrast).to_csv(f"sub-{seed}_events.tsv", sep="\t", index=False)

    classes = {name: {"event": "face", "where": {"kind": name, "rt": {"min": 0.5}}} for name in ("new", "famous")}
    data = {"class_path": "Recordings", "files": "sub-{subject}_raw.fif", "classes": classes}
    Path("s.yaml").write_text(json.dumps({"data": data | {"preprocessing": {"sfreq": 25}}, "report": False}))
    write_events("low")
    train("s.yaml", "--model=slda")
    write_events("high")
    assert "2 of them are already finished" in train("s.yaml", "--model=slda").err
    predictions = pd.read_csv("runs/s/predictions.csv")
    assert predictions["rt"].tolist() == pytest.approx(2 * list(np.arange(20, 40) / 40))
    assert (predictions["label"] == (predictions["kind"] == "famous")).all()
    assert set(predictions["contrast"]) == {"high"}


@pytest.mark.parametrize(
    ("names", "notice"),
    [(["other", "target"] * 20, "alternate strictly"), (["other"] * 20 + ["target"] * 20, "separate blocks")],
)
def test_classes_that_need_no_brain_get_a_notice(names, notice, caplog):
    trials_of(make_raw().set_annotations(mne.Annotations(np.arange(1, 41), 0, names)))
    assert notice in caplog.text


def test_nothing_is_filtered_across_a_break():
    raw = make_raw()
    raw.annotations.append(10.9, 0, "BAD boundary")
    stepped = with_values(raw, "Cz", np.s_[:1090], 5000)
    assert trials_of(stepped, l_freq=1).data[10:] == pytest.approx(trials_of(raw, l_freq=1).data[10:], abs=1e-3)


def test_the_causal_filter_starts_anew_after_missing_samples():
    signal = np.r_[np.full(50, 100.0), np.nan, np.full(50, -900.0)][None]
    assert CausalFilter(Preprocessing().sections(100))(signal)[0, 51:] == pytest.approx(0, abs=1e-6)


def test_zscore_alignment_only_scales_each_channel():
    epochs = np.random.default_rng(0).normal(size=(5, 2, 30)).cumsum(axis=1)
    ratios = RunningAlignment("zscore")(epochs) / epochs
    assert np.ptp(ratios, axis=2) == pytest.approx(0, abs=1e-5)


@pytest.mark.slow
def test_reference_baseline_and_interpolation_agree_with_mne_on_a_real_file(real_data):
    raw = mne.io.read_raw_eeglab(real_data / "formats/eeglab_data.set", preload=True, verbose="error")
    raw.drop_channels([name for name in raw.ch_names if "EOG" in name])
    raw.info["bads"] = ["Cz", "P4"]
    classes = {"square": ["square"], "rt": ["rt"]}
    ours = trials_of(raw, classes, reference=["T7", "T8"], baseline=(-0.25, 0))
    raw.interpolate_bads(verbose="error").set_eeg_reference(["T7", "T8"], verbose="error")
    assert np.abs(ours.data - mne_epochs(raw, classes, -0.25, (-0.25, 0))).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("component", "codes"),
    [
        ("ERN", {"correct": [111, 121, 212, 222], "error": [112, 122, 211, 221]}),
        ("LRP", {"right": [212, 222], "left": [111, 121]}),
    ],
)
def test_a_plain_experiment_selects_the_trials_of_the_built_in_erp_core(component, codes, real_data):
    names = pd.read_csv(next(real_data.glob("erp_core_events/*/eeg/*flankers_channels.tsv")), sep="\t")["name"]
    names = [name for name in names if name in ("FCz", "FP2", "P9", "P10") or "EOG" in name]
    for table in real_data.glob("erp_core_events/*/eeg/*flankers_events.tsv"):
        events, target = pd.read_csv(table, sep="\t"), Path("core", *table.parts[-3:])
        data = np.random.default_rng(len(events)).normal(0, 10, (len(names), events["sample"].max() + 2048))
        write_eeglab(Path(str(target).replace("events.tsv", "eeg.set")), data, names, 1024, [])
        target.write_bytes(table.read_bytes())
    shared = {"channels": ["FCz"], "subjects": [1, 2, 5, 8], "preprocessing": Preprocessing(sfreq=32)}
    built_in = erp.ERPCore(component=component, kappenman=True, root="core", download=False, **shared).trials
    rule = {"previous": [11, 12, 21, 22], "within": [0.2, 1.0]}
    classes = {name: [{"event": own} | rule] for name, own in codes.items()}
    plain = recordings("core/sub-{subject}/eeg/*_eeg.set", classes, **shared).trials
    assert plain.labels.tolist() == built_in.labels.tolist()
    assert plain.table["onset"].tolist() == pytest.approx(built_in.table["onset"].tolist(), abs=2e-3)


def test_renaming_a_channel_that_is_not_there_gives_a_notice(caplog):
    trials_of(make_raw(), rename={"Czz": "FCz"})
    assert "no channel Czz to rename" in caplog.text
