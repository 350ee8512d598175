"""`personalize` and `selection` in studies that are out of the ordinary."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd

import erp_lightning as erp
from tests.studies import CLASSES, make_raw, save

ROWS = ["=, ", "01["]


def speller_epochs(folder, rows, subjects):
    """Epochs that are only counted, not timed, in which each person spells every option once."""
    layout, generator = erp.Layout.matrix(rows), np.random.default_rng(0)
    Path(folder).mkdir()
    flashes = [
        (character, flash, symbol)
        for character, symbol in enumerate(layout.options)
        for flash in generator.permuted(np.tile(layout.codes, (3, 1)), axis=1).ravel()
    ]
    labels = np.array([flash in layout.codes_of(symbol) for _, flash, symbol in flashes])
    events = np.column_stack([np.arange(len(labels)), np.zeros(len(labels), int), labels + 1])
    metadata = pd.DataFrame(flashes, columns=["character", "flash", "symbol"])
    for subject in subjects:
        data = generator.normal(0, 10e-6, (len(labels), 2, 32))
        data[labels, :, 12:18] += 30e-6
        info, names = mne.create_info(["Cz", "Pz"], 32, "eeg"), {"other": 1, "target": 2}
        epochs = mne.EpochsArray(data, info, events, -0.125, names, metadata=metadata, verbose="error")
        epochs.save(f"{folder}/sub-{subject}_epo.fif", verbose="error")
    return {"class_path": "Recordings", "files": f"{folder}/sub-{{subject}}_epo.fif", "classes": CLASSES}


def test_a_speller_of_untimed_epochs_may_be_trained_on_another_layout_and_gets_no_invented_times():
    protocol = {"class_path": "Transfer", "train_on": speller_epochs("source", ["ABC", "DEF", "GHI"], ["1"])}
    study = {"data": speller_epochs("own", ROWS, ["NA", "01"]), "protocol": protocol, "selection": {"layout": ROWS}}
    run = erp.train(study, model="slda", workers=1)
    choices = run.tables["selections"]
    assert choices.groupby("subject")["chosen"].agg("".join).to_dict() == {"01": "=, 01[", "NA": "=, 01["}
    assert choices["seconds"].isna().all()
    assert [notice for notice in run.notices if "speller" in notice or "selection" in notice] == []
    assert "hold no true times" in (run.folder / "report.html").read_text()
    assert erp.export(study, "d", model="slda", workers=1).spell("own/sub-01_epo.fif")["seconds"].isna().all()


def test_a_key_that_covers_part_of_a_run_says_so_and_overwrite_discards_it(study):
    def train(fold, overwrite=False, **settings):
        settings |= {"data.fold": fold, "report": False}
        return erp.train(study, settings, output="run", workers=1, overwrite=overwrite)

    assert not any("lack" in notice for notice in train("1", personalize=[12]).notices)
    assert any("`personalize` lack 1 of the run's 2 jobs" in notice for notice in train("2").notices)
    train("1", overwrite=True)
    assert not Path("run/personal.csv").exists()


def test_follow_ups_of_earlier_settings_or_of_discarded_models_are_never_taken_for_current(study, train):
    flags = [study, "--model=slda", "--data.fold=1", "--output=run"]
    train(*flags, "--personalize=[8]")
    train(*flags, "--personalize=[12]")
    assert set(erp.load_run("run").tables["personal"]["n_labelled"]) == {0, 12}
    train(*flags)
    assert erp.load_run("run").config["personalize"] == [12]

    Path("run/report.html").write_text("the curve at 12 trials")
    assert "[1/" not in train(*flags, "--personalize=[8]").err
    assert set(pd.read_csv("run/personal.csv")["n_labelled"]) == {0, 8}
    assert not Path("run/report.html").exists()

    train(*flags, "--overwrite")
    assert "[1/1] slda, fold 01, seed 42, personalize" in train(*flags, "--personalize=[12]").err


def test_the_report_says_why_there_is_no_learning_curve(study):
    raw = make_raw(4)
    raw.annotations.description[len(raw.annotations) // 3 :] = "other"
    save(raw, 4)
    run = erp.train(study, {"personalize": [12], "data.fold": "4", "report": True}, workers=1)
    assert "There is no learning curve" in (run.folder / "report.html").read_text()
