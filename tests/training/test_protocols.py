"""Protocols beyond leaving subjects out, and the scores that go with them."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import erp_lightning as erp
from erp_lightning.data.speller import flash_events, symbol_at
from erp_lightning.scoring.scores import score_trials
from erp_lightning.scoring.speller import asur, evidence, itr, spell
from tests import miniatures
from tests.studies import CLASSES, make_raw, make_trials, read, save

TINY = ["n_subjects=3", "noise.sources=5", "n_trials={correct: 30, error: 20}"]


@settings(max_examples=30, derandomize=True, deadline=None)
@given(n_folds=st.integers(2, 5), spacing=st.sampled_from([0.05, 0.2, 1.0]), grouped=st.booleans())
def test_within_a_subject_no_training_epoch_overlaps_a_scored_one(n_folds, spacing, grouped):
    trials = make_trials(n_subjects=2, n_trials=120)
    table = trials.table.assign(onset=trials.table["onset"] * spacing)
    trials = dataclasses.replace(trials, table=table.assign(sequence=np.arange(240) // 12) if grouped else table)
    protocol = erp.WithinSubject(n_folds=n_folds)
    assert sorted(np.concatenate([split.test for split in protocol.splits(trials)])) == list(range(240))
    for split in protocol.splits(trials) + protocol.validation_splits(trials):
        train, test = trials.table.iloc[split.train], trials.table.iloc[split.test]
        assert len({*train["subject"], *test["subject"]}) == 1
        assert np.abs(np.subtract.outer(train["onset"].to_numpy(), test["onset"].to_numpy())).min() > 0.8
    assert not grouped or all(len(split.test) % 12 == 0 for split in protocol.splits(trials))


def test_repeats_score_each_trial_again_in_other_company(study, train):
    assert (
        "within subjects"
        in train(study, "--protocol=WithinSubject", "--protocol.n_repeats=2", "--data.subjects=[1]").out
    )
    assert read("runs/study/predictions.csv").groupby("trial").size().tolist() == [2] * 40
    assert read("runs/study/scores.csv")["n_trials"].tolist() == [40]


def test_within_subjects_one_with_a_single_class_is_left_out_and_a_doubled_recording_is_refused(study, train):
    raw = make_raw(3)
    raw.annotations.description[:] = "other"
    save(raw, "03")
    assert "Left out fold 03-1, 03-2, 03-3" in train(study, "--protocol=WithinSubject").err
    save(raw, "03_again")
    flags = ["--protocol=WithinSubject", "--data.files=sub-{subject}*.fif"]
    assert train(study, *flags, check=False).refused("same recording twice")


def test_a_fixed_split_scores_only_what_it_lists(study, train):
    train(study, "--protocol=FixedSplit", "--protocol.test=[3,1]")
    assert erp.load_run("runs/study").load_model("xdawn_rg", "test").info.subjects == ("02",)
    assert train(study, "--protocol=FixedSplit", "--protocol.test=[9]", check=False).refused("01, 02, 03")


def test_transfer_uses_shared_channels_and_nothing_of_the_scored_dataset(study):
    Path("other").mkdir()
    for number in (1, 2):
        save(make_raw(10 + number, sfreq=128, ch_names=("O1", "CZ", "PZ")), f"0{number}", "other")
    source = {
        "class_path": "Recordings",
        "files": "other/sub-{subject}_raw.fif",
        "classes": dict(reversed(CLASSES.items())),
    }
    run = erp.train(study, {"protocol": {"class_path": "Transfer", "train_on": source}}, workers=1)
    info = run.load_model("xdawn_rg", "transfer").info
    assert (info.ch_names, info.subjects) == (("Cz", "Pz"), ("train:01", "train:02"))
    assert run.scores["auroc"].gt(0.8).tolist() == [True] * 3
    assert erp.train(run.folder / "config.yaml", output="again", workers=1).scores.equals(run.scores)
    decoder = erp.export(run.folder, "d", workers=1)
    assert decoder.model.info.subjects == info.subjects
    assert decoder.origin["data"].startswith("80 trials of 2 subjects")
    with pytest.raises(erp.InputError, match="is a copy"):
        erp.train(
            study, {"protocol": {"class_path": "Transfer", "train_on": source | {"files": "sub-{subject}_raw.fif"}}}
        )


@pytest.mark.parametrize("name", ["generic", "loso", "specific", "to_hri"])
def test_the_simulation_papers_experiments_train(name, train, mirror):
    flags = [f"--protocol.train_on.{flag}" for flag in TINY] * (name in ("generic", "to_hri"))
    if name == "to_hri":
        miniatures.hri(mirror.folder)
        flags += [
            "--data.subjects=[2,3]",
            f"--data.mirror={mirror.url}",
            f"--data.checksums={miniatures.write_checksums(mirror.folder)}",
        ]
    else:
        flags += [f"--data.{flag}" for flag in TINY] + ["--protocol.n_folds=2"] * (name == "specific")
    train(f"simulated_{name}", *flags, "--model.tune=2", "--report=false", "--output=a")
    notes = read("a/scores.csv")["note"]
    assert notes.str.startswith("trained on simulated data; aligned" if name == "to_hri" else "simulated data").all()


def test_simulated_recordings_stay_marked_as_simulated(cli, train):
    flags = [
        "simulated_p300",
        "--data.n_subjects=2",
        "--data.noise.sources=5",
        "--data.n_trials={standard: 30, target: 20}",
    ]
    cli("simulate", *flags, "--output=sim")
    assert cli("simulate", *flags, "--output=sim", check=False).refused("--overwrite")
    train("sim/simulated.yaml", "--model=slda", "--report=false", "--output=a")
    train(*flags, "--model=slda", "--report=false", "--output=b")
    assert read("a/predictions.csv")["score"].tolist() == pytest.approx(
        read("b/predictions.csv")["score"].tolist(), abs=1e-2
    )
    assert set(read("a/scores.csv")["note"]) == {"simulated data"}


def test_epoch_scores_change_no_prediction_and_the_best_is_marked(study, train):
    flags = [study, "--model=eegnet", "--early_stopping=null", "--trainer.max_epochs=7", "--data.fold=1"]
    assert "Best (optimistic)" in train(*flags, "--epoch_scores=true", "--output=a").out
    train(*flags, "--output=b")
    assert read("a/predictions.csv").equals(read("b/predictions.csv"))
    curve = erp.load_run("a").curves["test_auroc"]
    row = read("a/epoch_scores.csv").query("metric == 'auroc'").iloc[0]
    assert [row["last_5"], row["last_10"], row["best_optimistic"]] == pytest.approx(
        [curve[2:].mean(), curve.mean(), curve.max()]
    )
    assert curve.iloc[-1] == pytest.approx(read("a/scores.csv")["auroc"][0])


def test_speller_arithmetic():
    rates = [itr(*point) for point in [(0.56, 2), (1, 1), (1, 15), (27 / 31, 1), (1 / 36, 1), (0, 1)]]
    assert rates == pytest.approx([17.22495, 67.4338, 9.1234, 51.5648, 0, 0], abs=1e-4)
    published = pd.Series([31.5, 56, 64, 70.5, 75, 83, 82.5, 87, 90, 92.5, 93.5, 96, 97.5, 96.5, 97])
    assert asur(published)[[4, 9, 14]].tolist() == pytest.approx([59.4, 73.2, 80.8333], abs=1e-4)
    assert evidence(pd.Series([10.0]), 10)[0] == pytest.approx(0.7311, abs=1e-4)
    assert symbol_at(3, 9) == "O"


def test_evidence_adds_up_over_repetitions():
    flashes = flash_events(np.arange(24) * 0.175, np.tile(np.arange(1, 13), 2), np.zeros(24, int), "O")
    scores = (flashes["event"] == "target") * 1.0
    scores[0] = 1.5  # one misleading flash of the first column
    table = spell(flashes.assign(score=scores, session="", run=""), None)
    assert table[["text", "correct", "asur"]].to_numpy().tolist() == [["M", 0, 0], ["O", 1, 0.5]]
    assert table["itr"][1] == pytest.approx(60 * np.log2(36) / 6.7)


def test_uar_is_the_mean_recall():
    table = pd.DataFrame({"label": [0, 0, 0, 0, 1, 1, 2, 2], "predicted": [0, 0, 0, 1, 1, 0, 2, 2]})
    assert score_trials(table.assign(probability_a=0, probability_b=0, probability_c=0), "abc")["uar"] == 0.75


def test_a_transfer_says_when_its_datasets_are_prepared_differently(study):
    def notices(output, **own):
        source = {"class_path": "Recordings", "files": "sub-{subject}_raw.fif", "subjects": ["01"], **own}
        source["classes"] = {"other": "other", "target": "target"}
        protocol = {"class_path": "Transfer", "train_on": source}
        settings = {"data.subjects": ["02"], "data.preprocessing.causal": False, "protocol": protocol}
        return erp.train(study, settings, model="slda", output=output, workers=1).notices

    assert notices("alike") == []
    (notice,) = notices("apart", preprocessing={"reference": "average", "sfreq": 32, "h_freq": 10})
    assert "(causal True against False, reference average against None)" in notice
