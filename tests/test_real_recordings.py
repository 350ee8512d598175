"""Real recordings, against scores from a separate implementation of the ERP-XTTN paper."""

import pytest

import erp_lightning
from tests.studies import read

pytestmark = pytest.mark.slow
P300 = {"class_path": "Recordings", "classes": {"nontarget": "nontarget", "target": "target"}}


def xdawn_rg(data, **settings):
    return erp_lightning.train({"data": data, "report": False, **settings}, model="xdawn_rg", workers=1)


def test_gtec_from_a_mirror_and_as_fif_files_give_the_reference_scores(real_data, mirror, train):
    for path in (real_data / "gtec_source").iterdir():
        (mirror.folder / path.name).symlink_to(path)
    assert "differ" not in train("gtec", "--model=xdawn_rg", f"--data.mirror={mirror.url}", "--report=false").err
    converted = xdawn_rg(P300 | {"files": real_data / "gtec_p300/sub-{subject}_raw.fif"}).scores["auroc"].tolist()
    assert converted == pytest.approx([0.875, 0.850, 0.739, 0.888, 0.911], abs=0.002)
    assert read("runs/gtec/scores.csv")["auroc"].tolist() == pytest.approx(converted, abs=1e-4)


def test_a_bids_folder_gives_the_reference_score(real_data):
    run = xdawn_rg(P300 | {"files": real_data / "gtn_p300", "preprocessing": {"clip_uv": 100}})
    assert run.summary["auroc"][0] == pytest.approx(0.655, abs=0.002)
    assert run.scores["n_trials"].sum() == 326 + 2459 - 3


def test_epoched_files_give_the_reference_score(real_data):
    data = {"class_path": "Recordings", "files": real_data / "erp_core_n170/sub-{subject}_epo.fif"}
    run = xdawn_rg(data | {"classes": {"car": "car", "face": "face"}}, protocol="SubjectKFold")
    assert run.summary["auroc"][0] == pytest.approx(0.705, abs=0.002)


def test_the_cascade_spells_the_unlabelled_runs(real_data):
    data = {"data.root": real_data / "bci2_iib", "data.download": False, "report": False}
    table = erp_lightning.train("speller_iib", data, model="xdawn_eegnet", workers=1).tables["speller"]
    assert table[["repetitions", "text"]].iloc[-1].tolist() == [15, "HAMPIE"]
