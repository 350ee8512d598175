"""Each fault in a signal is named, whichever way the signal comes in."""

import functools
import logging
import re
import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import erp_lightning as erp
from erp_lightning import InputError
from erp_lightning.deploy.lsl import library
from erp_lightning.deploy.replay import Replay
from tests.studies import CLASSES, make_raw, recordings, save

NAMES = ["Fz", "Cz", "Pz", "C3", "C4", "Oz"]


def sound(seed=9):
    return make_raw(seed, 30, ch_names=NAMES)


def experiment(folder, pattern="sub-{subject}_raw.fif", **more):
    data = {"class_path": "Recordings", "files": f"{folder}/{pattern}", "classes": CLASSES, "channels": NAMES}
    return {"data": data | {"preprocessing": {"sfreq": 25}} | more, "report": False}


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    for seed in (1, 2, 3, 4):
        save(sound(seed), seed, folder)
    decoder = erp.export(experiment(folder), folder / "slda.decoder", model="slda", workers=1)
    few_trial = {"protocol": "FewTrial", "protocol.n_draws": 2}
    return decoder, erp.train(experiment(folder), few_trial, model="average", output=folder / "run", workers=1)


@pytest.fixture
def tables():
    """An experiment on tables that state no rate."""
    for seed in (1, 2, 3, 4):
        raw = sound(seed)
        table = raw.to_data_frame().drop(columns="time").assign(marker="0")
        table.loc[raw.time_as_index(raw.annotations.onset), "marker"] = list(raw.annotations.description)
        table.to_csv(f"s{seed}.csv", index=False)
    return experiment(".", "s{subject}.csv", table={"sfreq": 100})


def test_estimate_reads_a_table_as_the_study_did(tables):
    run = erp.train(tables, {"protocol": "FewTrial", "protocol.n_draws": 2}, model="average", workers=1)
    assert erp.estimate(run, "s1.csv")["target"].mean.nave == 10


@pytest.mark.slow
def test_a_replay_reads_a_table_as_the_study_did(tables, cli):
    erp.export(tables, "d", model="slda", workers=1)
    assert "30 decisions" in cli("stream", "d", "--replay=s1.csv", "--speed=30", "--timeout=6").err


@pytest.mark.slow
def test_a_replay_alone_is_told_how_to_read_a_table(tables, cli, monkeypatch):
    rates = []
    monkeypatch.setattr(
        Replay, "play", lambda *_: rates.extend(s.sfreq for s in library().resolve_streams(10, name="table"))
    )
    assert cli("replay", "s1.csv", check=False).refused("sfreq")
    assert cli("replay", "s1.csv", "--data.channels=[Cz]", check=False).refused("--data.channels")
    cli("replay", "s1.csv", "--name=table", "--data.table.sfreq=100")
    assert set(rates) == {100}


def as_epochs(raw):
    events, ids = mne.events_from_annotations(raw, {"other": 1, "target": 2}, verbose="error")
    return mne.Epochs(raw, events, ids, 0, 0.8, None, preload=True, verbose="error")


def from_files(raw, classes, _):
    save(raw, 1)
    return recordings(classes=classes).trials


def from_own_class(raw, classes, _):
    class Own(erp.ERPDataModule):
        def sources(self):
            return [erp.Source("1")]

        def read(self, source):
            yield erp.Recording.from_mne(raw)

    return Own(classes=classes).trials


def from_epochs(raw, classes, _):
    return erp.trials_from_epochs([as_epochs(raw)], classes=classes)


def from_arrays(raw, classes, _):
    epochs = as_epochs(raw)
    labels = np.where(epochs.events[:, 2] == 2, "target", "other")
    data, positive = 1e6 * epochs.get_data(), classes["target"][0]
    return erp.trials_from_arrays(data, labels, ["1"] * len(labels), sfreq=100, ch_names=NAMES, positive=positive)


def by_decode(raw, classes, trained):
    return trained[0].decode(raw, events=[*classes["other"], *classes["target"]])


def by_estimate(raw, classes, trained):
    save(raw, 1)
    return erp.estimate(trained[1], "sub-1_raw.fif", classes=classes)


def by_session(raw, classes, trained):
    wanted = [*classes["other"], *classes["target"]]
    session = trained[0].start(100, NAMES, "V", events=wanted, bads=raw.info["bads"])
    for note in raw.annotations:
        session.mark(note["description"], note["onset"], note["duration"])
    decisions = [one for chunk in np.array_split(raw.get_data(), 40, axis=1) for one in session.push(chunk)]
    session.close()
    for reason, count in session.skipped.items():
        logging.getLogger("erp_lightning").warning("%s %s", count, reason)  # as `stream` does at its end
    return decisions


WAYS = [from_files, from_own_class, from_epochs, from_arrays, by_decode, by_estimate, by_session]


def changed(values, where=np.s_[:]):
    def spoil(raw):
        data = raw.get_data()
        data[1, where] = values(data[1]) if callable(values) else values
        return mne.io.RawArray(data, raw.info, verbose="error").set_annotations(raw.annotations)

    return spoil


def marked_bad(raw):
    raw.info["bads"] = ["Cz"]
    return raw


def with_bad_span(raw):
    raw.annotations.append(4.5, 3, "BAD_movement")
    return raw


FAULTS = {
    "missing values": (changed(np.nan, np.s_[520:530]), "Missing samples in Cz|holds NaN"),
    "flat": (changed(0), "Flat signal in Cz"),
    "saturated": (changed(lambda values: values.clip(-5e-6, 5e-6)), "Saturated signal in Cz"),
    "codes": (changed(lambda values: 1e-6 * (np.arange(len(values)) // 150 % 3)), "Cz, which hold codes|no EEG, in Cz"),
    "bad channel": (marked_bad, "Interpolated Cz"),
    "bad span": (with_bad_span, "marked bad"),
    "misspelt event": (lambda raw: raw, "'targte'.*Did you mean 'target'"),
}
# An array has no marks, and MNE drops the epochs in a bad span before they get here.
UNMARKED = {(from_arrays, "bad channel"), (from_arrays, "bad span"), (from_epochs, "bad span")}


@pytest.mark.parametrize(("way", "fault"), [(w, f) for w in WAYS for f in FAULTS if (w, f) not in UNMARKED])
def test_a_fault_is_named(way, fault, trained, caplog):
    spoil, message = FAULTS[fault]
    classes = CLASSES | {"target": ["targte"]} if fault == "misspelt event" else CLASSES
    refusal = ""
    try:
        way(spoil(sound()), classes, trained)
    except InputError as error:
        refusal = str(error)
    assert re.search(message, caplog.text + refusal)


@pytest.mark.parametrize("way", WAYS)
def test_a_sound_signal_gets_no_notice(way, trained, caplog):
    assert len(way(sound(), CLASSES, trained))
    assert caplog.text == ""


def test_decode_and_a_session_skip_the_events_that_training_drops(trained):
    raw = with_bad_span(sound())
    onsets = from_files(raw, CLASSES, trained).table["onset"].tolist()
    assert onsets == [1, 2, 3, *range(8, 31)]
    assert by_decode(raw, CLASSES, trained)["onset"].tolist() == onsets
    assert [decision.onset for decision in by_session(raw, CLASSES, trained)] == onsets


def test_a_class_called_bad_is_a_class():
    for seed in (1, 2):
        raw = sound(seed)
        raw.annotations.rename({"other": "good", "target": "bad"}, verbose="error")
        save(raw, seed)
    study = experiment(Path.cwd(), classes={"good": "good", "bad": "bad"})
    table = erp.export(study, "d.decoder", model="slda", workers=1).decode("sub-1_raw.fif")
    assert table["event"].value_counts().to_dict() == {"good": 20, "bad": 10}


def test_a_decoder_from_stored_epochs_says_so_at_export_and_live(caplog):
    trials = erp.trials_from_epochs([as_epochs(sound(seed)) for seed in (1, 2)])
    decoder = erp.export(trials, "d.decoder", model="slda", workers=1)
    assert caplog.text.count("trained on stored epochs") == 1
    decoder.start(100, NAMES)
    assert caplog.text.count("trained on stored epochs") == 2


def test_a_notice_is_kept_with_the_run_and_repeated_when_it_resumes(train, study):
    save(changed(0)(make_raw(1)), "01")
    train(study, "--model=slda", "--report=true")
    assert "Flat signal in Cz (subject 01)" in Path("runs/study/notices.txt").read_text()
    page = Path("runs/study/report.html").read_text()
    assert page.index("Flat signal in Cz") < page.index("<h2")
    resumed = train(study, "--model=slda")
    assert "Flat signal in Cz" in resumed.err.partition("already finished")[2]


UNFILTERED = {"l_freq": None, "h_freq": None, "sfreq": None, "tmax": 0.4}


def scores_of(way, subjects, order, unit):
    """Each trial's score, where `subjects` gives the people their names and so their order."""
    raws = {name: sound(seed).reorder_channels(order) for seed, name in enumerate(subjects)}
    with tempfile.TemporaryDirectory() as folder:
        if way == "files":
            for name, raw in raws.items():
                save(raw.apply_function(lambda values: values * {"V": 1, "mV": 1e3, "uV": 1e6}[unit]), name, folder)
            study = experiment(folder, unit=unit, preprocessing=UNFILTERED)
        else:
            epochs = {name: as_epochs(raw).crop(0, 0.4) for name, raw in raws.items()}
            study = erp.trials_from_epochs(epochs, channels=NAMES, positive="target")
            if way == "arrays":
                labels, owners = np.array(study.classes)[study.labels], study.table["subject"]
                study = erp.trials_from_arrays(study.data, labels, owners, sfreq=100, ch_names=NAMES, positive="target")
        run = erp.train(study, {"report": False}, model="slda", output=f"{folder}/run", workers=1)
        return run.predictions.set_index(["subject", "trial"])["score"].loc[list(subjects)].to_numpy()


@functools.cache
def usual_scores():
    return scores_of("files", "abc", NAMES, "V")


@pytest.mark.slow
@settings(max_examples=6, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    way=st.sampled_from(["files", "epochs", "arrays"]),
    subjects=st.permutations("abc"),
    order=st.permutations(NAMES),
    unit=st.sampled_from(["V", "mV", "uV"]),
)
def test_no_prediction_depends_on_an_order_the_unit_or_the_way_in(way, subjects, order, unit):
    assert scores_of(way, subjects, order, unit) == pytest.approx(usual_scores(), abs=1e-3)


def test_terms_that_no_longer_sum_to_the_score_are_refused(monkeypatch):
    trials = erp.trials_from_epochs([as_epochs(sound(seed)) for seed in (1, 2)])
    decoder = erp.export(trials, "d.decoder", {"trainer.max_epochs": 1}, model="erp_xttn", workers=1)
    decoder.start(100, NAMES, explain=True)
    monkeypatch.setattr(erp.ERPXTTN, "forward", lambda self, x: self.head(self.routing(x).square().flatten(1)))
    with pytest.raises(InputError, match="do not sum to its score"):
        decoder.start(100, NAMES, explain=True)
