"""A decoder that learns its user."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from lightning.pytorch import Trainer
from sklearn.metrics import roc_auc_score

import erp_lightning as erp
from erp_lightning import InputError
from erp_lightning.models.learning import memory
from erp_lightning.scoring.learning import enough_trials
from tests.studies import CLASSES, first_fold, make_raw, make_trials, read, save

MODELS = ["prototype_match", "slda", "eegnet"]
QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}


@pytest.fixture(scope="module")
def decoders(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generic")
    for seed in (1, 2, 3):
        save(make_raw(seed, 90), seed, folder)
    data = {"class_path": "Recordings", "files": f"{folder}/sub-{{subject}}_raw.fif", "classes": CLASSES}
    study = {"data": data | {"preprocessing": {"sfreq": 32}}, "early_stopping": None, "trainer": {"max_epochs": 8}}
    quickly = {"eegnet": {"model.lr": 0.02, "model.batch_size": 32, "model.warmup_epochs": 0}}
    return {name: erp.export(study, folder / name, quickly.get(name), model=name, workers=1) for name in MODELS}


def unusual(seed, n_events=120):
    """Someone whose response comes 0.25 s late."""
    raw = make_raw(seed, n_events)
    raw.annotations.onset[:] -= 0.25
    return raw


def auroc(decoder, raw):
    table = decoder.decode(raw)
    return roc_auc_score(table["event"] == "target", table["score"])


@pytest.mark.parametrize("name", MODELS)
def test_a_decoder_learns_an_unusual_person_and_the_old_one_stays(name, decoders, capsys):
    generic, later = decoders[name], unusual(8, 60)
    before = auroc(generic, later)
    generic.personalize(unusual(7)).save("own.decoder")
    own = erp.load_decoder("own.decoder")
    assert auroc(own, later) > max(0.85, before + 0.2)
    assert auroc(generic, later) == before
    scores = own.origin["personalized"]
    assert scores["auroc"] > scores["generic_auroc"] + 0.2
    assert f"{scores['auroc']:.3f}, against {scores['generic_auroc']:.3f}" in capsys.readouterr().out


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fault", ["two trials", "one class", "random labels"])
def test_poor_calibration_does_not_wreck_a_decoder(name, fault, decoders):
    generic, later = decoders[name], make_raw(8, 60)
    save(make_raw(7, 120), 7)
    trials = erp.Recordings(files="sub-{subject}_raw.fif", classes=CLASSES, preprocessing=generic.preprocessing).trials
    labels = np.random.default_rng(0).permutation(trials.labels) if fault == "random labels" else trials.labels
    rows = {"two trials": [labels.argmin(), labels.argmax()], "one class": labels == 0}.get(fault, np.s_[:])
    model = generic.model.personalized(np.array(trials.data[rows]), labels[rows])
    assert auroc(dataclasses.replace(generic, model=model), later) > auroc(generic, later) - 0.02


def live(decoder, raw, **settings):
    session = decoder.start(100, raw.ch_names, "V", **settings)
    for note in raw.annotations:
        session.mark(note["description"], note["onset"])
    return session


def test_learning_trial_by_trial_equals_learning_at_once_and_the_terms_still_sum(decoders):
    generic, raw, later = decoders["prototype_match"], unusual(7, 40), unusual(8, 20)
    by_hand, by_markers = live(generic, raw), live(generic, raw, learn=True)
    for decision in by_hand.push(raw.get_data()):
        assert by_hand.learn(decision, decision.event)
    by_markers.push(raw.get_data())
    by_markers.save("live.decoder")
    expected = generic.personalize(raw).decode(later, explain=True)
    assert np.abs(expected["score"] - generic.decode(later)["score"]).mean() > 0.5
    for decoder in (by_hand.decoder(), erp.load_decoder("live.decoder")):
        assert decoder.decode(later)["score"].tolist() == pytest.approx(expected["score"].tolist(), abs=1e-3)
    terms = expected.filter(regex="^bias$|_term$").sum(axis=1)
    assert terms.tolist() == pytest.approx(expected["score"].tolist(), abs=1e-3)


def test_a_label_may_come_before_its_epoch_but_counts_once(decoders, caplog):
    raw = make_raw(7, 5)
    session = decoders["prototype_match"].start(100, raw.ch_names, "V", learn=True)
    session.mark("flash", 1.0)
    session.mark("label/target", 1.2)
    session.push(raw.get_data())
    assert not session.learn(1.0, "target")
    assert "is not used" in caplog.text
    assert session.decoder().origin["personalized"]["n_trials"] == 1
    with pytest.raises(InputError, match="Did you mean 'target'"):
        session.learn(1.0, "targte")


@pytest.mark.parametrize("name", ["prototype_match", "slda"])
def test_what_a_decoder_keeps_does_not_grow(name, decoders, monkeypatch):
    monkeypatch.setattr(memory, "_MOST_TRIALS", 20)
    sizes = []
    for count in (30, 120):
        decoders[name].personalize(make_raw(7, count)).save("own.decoder")
        sizes.append(Path("own.decoder").stat().st_size)
    assert sizes[1] == pytest.approx(sizes[0], abs=500)


def test_the_command_writes_a_new_decoder_and_replaces_no_input(decoders, cli):
    decoders["prototype_match"].save("generic.decoder")
    raw = unusual(7, 40)
    raw.annotations.rename({"target": "hit"}, verbose="error")
    save(raw, 7)
    command = ["personalize", "generic.decoder", "sub-7_raw.fif", "--classes={target: [hit]}"]
    assert "Learned 40 trials. Cross-validated AUROC" in cli(*command, "--output=own.decoder").out
    assert cli(*command, "--output=generic.decoder", "--overwrite", check=False).refused("replace an input")
    assert cli(*command[:3], "--classes={target: [hti]}", "--output=x", check=False).refused("Did you mean 'hit'")


def test_a_study_gives_learning_curves_without_training_again(train, study):
    models = "--models=[prototype_match, slda, {name: ensemble, init_args: {members: [prototype_match, slda]}}]"
    train(study, models, "--data.fold=1")
    scores, checkpoint = Path("runs/study/scores.csv").read_text(), next(Path("runs/study").rglob("model.ckpt"))
    written = checkpoint.stat().st_mtime_ns
    outcome = train(study, models, "--data.fold=1", "--personalize=[12, 500, half]", "--report=true")
    assert "no score at 500 trials" in outcome.err
    assert (Path("runs/study/scores.csv").read_text(), checkpoint.stat().st_mtime_ns) == (scores, written)
    table = read("runs/study/personal.csv")
    assert table.groupby("model", sort=False)["n_labelled"].agg(list).to_dict() == {
        name + ending: counts
        for name in ("prototype_match", "slda", "ensemble")
        for ending, counts in {"": [0, 12, 20], "_own_trials": [12, 20]}.items()
    }
    generic = read("runs/study/predictions.csv").query("model == 'slda' and trial >= 20")
    row = table.query("model == 'slda'").iloc[0]
    assert row["auroc"] == pytest.approx(roc_auc_score(generic["label"], generic["score"]))
    assert "Learning each person" in Path("runs/study/report.html").read_text()


def test_the_labels_of_the_second_half_change_no_prediction():
    trials, found = make_trials(sfreq=32), []
    swapped = np.where((np.arange(180) >= 30) & (np.arange(180) < 60), 1 - trials.labels, trials.labels)
    for labels in (trials.labels, swapped):
        settings = {"personalize": ["half"], "data.fold": "01", "report": False, "models": ["prototype_match", "slda"]}
        run = erp.train(dataclasses.replace(trials, labels=labels), settings, workers=1)
        found.append(run.tables["personal_predictions"])
    assert (found[0]["label"] != found[1]["label"]).all()
    assert found[0]["score"].tolist() == found[1]["score"].tolist()


def test_trials_that_overlap_the_second_half_are_not_learned():
    trials = make_trials(sfreq=32)
    close = dataclasses.replace(trials, table=trials.table.assign(onset=trials.table["onset"] / 4))
    run = erp.train(close, {"personalize": ["half"], "data.fold": "01", "report": False}, model="slda", workers=1)
    assert set(run.tables["personal"]["n_labelled"]) == {0, 27}  # an epoch of 0.84 s overlaps three earlier ones


def test_personalize_refuses_a_protocol_that_trains_on_the_scored_person(train, study):
    assert train(study, "--protocol=WithinSubject", "--personalize=[5]", check=False).refused("has never seen")


def test_nine_tenths_of_the_gain_are_found_between_the_measured_counts():
    curve = pd.DataFrame({"n_labelled": [0, 30, 130], "seconds": [0, 60, 260], "gain": [0, 0.05, 0.1]})
    assert enough_trials(curve) == pytest.approx((110, 220))


@pytest.mark.parametrize("name", MODELS)
def test_fitting_a_fitted_model_learns_the_new_trials(name, decoders, caplog):
    for seed in (4, 5, 6):
        save(unusual(seed, 90), seed)
    data = erp.Recordings(files="sub-{subject}_raw.fif", classes=CLASSES, preprocessing=decoders[name].preprocessing)
    model, fold = decoders[name].model.personalized(torch.zeros(0, 3, 27), []), first_fold(data.trials)
    Trainer(max_epochs=8, **QUIET).fit(model, datamodule=fold)
    assert roc_auc_score(fold.test.labels, np.diff(model.logits_of(fold.test))) > 0.85
    assert {"5", "6"} <= set(model.info.subjects)
    assert ("now forgets" in caplog.text) == (name != "eegnet")
