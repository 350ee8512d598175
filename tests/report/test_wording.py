"""What notices and captions tell someone who reads them for the first time."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import erp_lightning as erp
from erp_lightning.analysis.signals import Signals
from erp_lightning.data.checks import study_notices
from erp_lightning.data.inspection.summary import _as_seen_from
from erp_lightning.data.sources.finding import find_sources
from erp_lightning.errors import InputError
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Context
from erp_lightning.report.sections import methods, result
from erp_lightning.report.sections.personal import _how_many
from erp_lightning.runs.caveats import job_notices, threshold_words
from tests.studies import make_trials, missing_from


def from_arrays(data, labels, subjects):
    return erp.trials_from_arrays(data, labels, subjects, sfreq=64, ch_names=["Fz", "Cz", "Pz"])


def test_artefacts_come_first_with_their_owner_and_flat_trials_are_counted():
    noise = make_trials(n_subjects=4)
    data = noise.data.copy()
    data[70, 1] *= 1000
    data[[3], 0], data[[130, 131, 132], 2], data[130, 0] = 7, 7, 7
    first, second = study_notices(from_arrays(data, noise.labels, noise.table["subject"]))
    assert first.startswith("Large artefacts in Cz (subject 02)")
    assert second.startswith("Flat signal in Fz, Pz during 4 trials (3 of subject 03, 1 of subject 01).")


@pytest.mark.parametrize(
    ("subjects", "channels", "is_named"),
    [(np.s_[60:120], [1], True), (np.s_[:], [1], False), (np.s_[:60], [0, 1, 2], False)],
)
def test_a_channel_is_named_if_it_is_large_for_its_subject_and_for_its_place(subjects, channels, is_named):
    noise = make_trials()
    data = noise.data.copy()
    data[subjects, channels] *= 20
    notices = study_notices(from_arrays(data, noise.labels, noise.table["subject"]))
    assert [notice.partition(" is ")[0] for notice in notices] == (
        ["The signal in Cz (subject 02)"] if is_named else []
    )


@pytest.mark.parametrize(("size", "doubts"), [(0, True), (20, False)])
def test_the_result_says_if_no_model_is_clear_of_chance(size, doubts):
    run = erp.train(make_trials(n_subjects=4, size=size), {"report": False}, model="slda", workers=1)
    context = Context(run, drawing.model_styles(run.seeds))
    _, second = itertools.islice(result.section(context), 2)
    assert ("does not show that any of them works" in str(second)) == doubts
    (text,) = methods.section(context)
    assert "(120 trials), and the channels E0, E1, E2." in text


def test_a_poor_threshold_is_pointed_out():
    summary = pd.DataFrame(
        {"model": ["a", "b", "c"], "auroc": [0.67, 0.7, 0.55], "balanced_accuracy": [0.5, 0.64, 0.5]}
    )
    (words,) = threshold_words(summary)
    assert words.startswith("The balanced accuracy of a is low")


def test_models_share_a_notice_only_if_they_gave_it_in_the_same_folds():
    jobs = pd.DataFrame({"model": ["a", "b", "c"], "fold": ["01", "01", "02"], "notices": [["Odd."]] * 3})
    assert job_notices(jobs) == ["a, b, fold 01: Odd.", "c, fold 02: Odd."]


@pytest.mark.parametrize(("file", "pattern"), [("anna/day.csv", "{subject}/*.csv"), ("anna.edf", "{subject}.edf")])
def test_the_pattern_suggested_for_a_folder_finds_its_files(tmp_path, file, pattern):
    path = tmp_path / "eeg" / file
    path.parent.mkdir(parents=True)
    path.touch()
    with pytest.raises(InputError) as error:
        find_sources(str(tmp_path / "eeg"))
    assert f"'{tmp_path}/eeg/{pattern}'" in str(error.value)


def test_a_proposed_path_does_not_climb_through_the_root():
    assert _as_seen_from(Path("/home/anna/study"), Path("/home/anna/eeg")) == "../eeg"
    assert _as_seen_from(Path("/home/anna/study"), Path("/mnt/eeg")) == "/mnt/eeg"


def test_no_number_of_trials_is_recommended_for_a_gain_that_may_be_chance():
    curve = pd.DataFrame({"n_labelled": [0, 50], "seconds": [0, 60], "gain": [0, 0.1], "gain_low": [0, 0.05]})
    assert "about 45 labelled trials" in _how_many("a", curve)
    assert "cannot say" in _how_many("a", curve.assign(gain_low=[0, -0.05]))


def test_one_person_is_promised_no_interval_and_no_mean_over_subjects():
    noise = make_trials(n_subjects=1)
    trials = from_arrays(noise.data, noise.labels, noise.table["subject"])
    page = erp.train(trials, {"protocol": "WithinSubject"}, model="slda", workers=1).folder / "report.html"
    assert missing_from(page) == []
    assert "95%" not in page.read_text()
    assert "Means over subjects" not in page.read_text()


def test_a_patient_has_baseline_noise_though_they_lack_the_first_class():
    signals = Signals(
        subjects=["control", "patient"],
        times=np.arange(8) / 64,
        starts=np.zeros(2),
        ch_names=np.array(["Cz"]),
        positions=np.zeros((1, 3)),
        channel=np.array(0),
        means=np.zeros((2, 2, 1, 8)),
        traces=np.repeat([[2.0], [3.0]], 8, axis=1),
        labels=np.array([0, 1]),
        owners=np.array([0, 1]),
    )
    assert signals.baseline_noise()[0].tolist() == [2, 3]
