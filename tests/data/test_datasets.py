"""Each public dataset's reader, on a generated miniature with the traps of the real files."""

import json
import shutil
import weakref
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import erp_lightning as erp
from erp_lightning.data.sources.download import unpack
from tests import miniatures
from tests.studies import read, recordings


def counts(trials):
    return dict(zip(trials.classes, np.bincount(trials.labels).tolist(), strict=True))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The download sites of the ERP-XTTN paper's datasets, in one folder."""
    folder = tmp_path_factory.mktemp("site") / "files"
    folder.mkdir()
    for write in (miniatures.hri, miniatures.bnci, miniatures.erp_core):
        write(folder)
    miniatures.write_checksums(folder)
    return folder


@pytest.fixture
def served(site, mirror):
    for path in site.iterdir():
        (mirror.folder / path.name).symlink_to(path)
    return mirror


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hri", "bnci", "ern", "lrp", "mmn", "n170", "n2pc", "n400", "p300"])
def test_the_papers_experiments_train(name, site, served, train):
    subjects = "[02,03]" if name == "hri" else "[1,2]"
    flags = [
        f"--data.mirror={served.url}",
        f"--data.checksums={site.parent / 'checksums.txt'}",
        f"--data.subjects={subjects}",
    ]
    train(
        f"{name}_3ch",
        f"{name}_full",
        *flags,
        "--data.fold=2",
        "--trainer.max_epochs=1",
        "--early_stopping=null",
        "--report=false",
    )
    for montage, n_channels in (("3ch", 3), ("full", {"hri": 27, "bnci": 64}.get(name, 30))):
        run = erp.load_run(f"runs/{name}_{montage}")
        assert run.scores["auroc"].notna().tolist() == [True] * 3
        assert run.load_model("eegnet", "02").info.n_channels == n_channels


def test_one_failing_experiment_does_not_stop_the_next(study, train):
    outcome = train(
        "gtec",
        study,
        "--data.subjects=[1,2,3]",
        "--data.channels=[Fz,Cz]",
        "--model=svm",
        "--output=all",
        "-c",
        _offline(),
        check=False,
    )
    assert outcome.status == 1
    assert "Not finished: gtec." in outcome.err
    assert len(read("all/study/scores.csv")) == 3


def _offline():
    """Make the g.tec files present but wrong, so that nothing is downloaded."""
    Path("public/gtec").mkdir(parents=True)
    for number in (1, 2, 3):
        Path(f"public/gtec/S{number}.mat").write_text("wrong")
    Path("quiet.yaml").write_text("report: false")
    return "quiet.yaml"


def test_bnci_pools_its_runs_and_ignores_bare_codes(served, caplog):
    trials = erp.BNCI013(subjects=[1], mirror=served.url).trials
    assert served.requests == ["/Subject01_s1.mat", "/Subject01_s2.mat"]
    assert trials.labels[:4].tolist() == [0, 0, 1, 1]
    assert trials.table["onset"][:2].tolist() == [1, 2]
    assert trials.table.groupby(["session", "run"]).size().tolist() == [12] * 4
    assert "subject 01 has 24 error, not 235" in caplog.text


def test_bnci_003_reads_each_symbol_from_its_target_flashes(mirror):
    codes = np.tile(np.arange(1, 13), 30)
    targets = np.r_[np.isin(codes[:180], (6, 8)), np.isin(codes[180:], (3, 10))]  # L, then U
    run = np.zeros((11, 32 * 380))
    run[1:9] = np.random.default_rng(0).normal(0, 10, run[1:9].shape)
    run[9:, 256 + 32 * np.arange(360)] = run[9:, 257 + 32 * np.arange(360)] = codes, targets
    scipy.io.savemat(mirror.folder / "s4.mat", {"s4": {"train": run, "test": run * ([[1]] + [[2]] * 8 + [[1]] * 2)}})
    trials = erp.BNCI003(subjects=[4], mirror=mirror.url, preprocessing=erp.Preprocessing(sfreq=32)).trials
    assert trials.labels.tolist() == 2 * targets.tolist()
    assert "".join(trials.table.drop_duplicates(["run", "character"])["symbol"]) == "LULU"
    assert trials.table[["onset", "repetition", "flash"]].iloc[13].tolist() == [2.625, 2, 2]


@pytest.mark.parametrize(
    ("component", "plain", "kappenman"),
    [
        ("ERN", {"correct": 12, "error": 8}, {"correct": 12, "error": 4}),
        ("LRP", {"right": 4, "left": 8}, {"right": 4, "left": 8}),
        ("MMN", {"standard": 12, "deviant": 4}, {"standard": 4, "deviant": 4}),
        ("N170", {"car": 8, "face": 8}, {"car": 8, "face": 4}),
        ("P3", {"nontarget": 12, "target": 8}, {"nontarget": 8, "target": 8}),
    ],
)
def test_erp_core_classes_with_and_without_the_rules_on_behaviour(served, component, plain, kappenman):
    settings = {"component": component, "subjects": [1], "mirror": served.url}
    assert counts(erp.ERPCore(**settings).trials) == plain
    strict = erp.ERPCore(**settings, kappenman=True).trials
    assert (counts(strict), len(strict.ch_names)) == (kappenman, 28)


@pytest.mark.parametrize(("component", "first"), [("N170", 1.5 + 26 / 1024), ("MMN", 2), ("ERN", 2)])
def test_the_monitor_delay_moves_only_visual_stimuli(served, component, first):
    assert (
        erp.ERPCore(component=component, subjects=[1], mirror=served.url, monitor_delay=True).trials.table["onset"][0]
        == first
    )


def test_ern_and_lrp_are_downloaded_once_and_checked_against_the_manifest(served):
    for component in ("ERN", "LRP"):
        assert len(erp.ERPCore(component=component, subjects=[1], mirror=served.url).trials)
    assert len(served.requests) == 4
    next(Path("public").rglob("*.fdt")).write_bytes(b"damaged")
    for download in (True, False):
        with pytest.raises(erp.InputError, match="checksum"):
            len(erp.ERPCore(component="ERN", subjects=[1], mirror=served.url, download=download).trials)


@pytest.mark.parametrize("name", ["1/1_P3", "sub-001/ses-P3/eeg/sub-001_ses-P3_task-P3_eeg", "x/sub-001_task-P3_eeg"])
def test_erp_core_placed_by_hand_in_other_layouts(name):
    events = [(1 + k / 2, str(code)) for k, code in enumerate(miniatures.CORE_CODES["P3"])]
    for stem in (name, f"{name}_shifted_ds"):
        data = miniatures.signal(len(stem), 33, 1024, 7)
        miniatures.write_eeglab(
            Path(f"mine/{stem}.set"), data, miniatures.CORE_CHANNELS, 1024, events[: 10 if stem == name else 4]
        )
    assert counts(erp.ERPCore(component="P3", subjects=[1], root="mine", download=False).trials) == {
        "nontarget": 3,
        "target": 2,
    }


@pytest.mark.slow
def test_speller_iib_labels_its_test_runs_and_drops_the_flash_that_was_cut_short(train, caplog):
    assert train("speller_iib", check=False).refused("AAS010R01.mat", "download data set IIb")
    miniatures.speller_iib(Path("public/speller_iib/unpacked"))
    trials = erp.SpellerIIb().trials
    assert counts(trials) == {"nontarget": 180, "target": 36}
    assert trials.counts()["dropped: flash cut short"].tolist() == [1]
    assert "HAM" in train("speller_iib", "--trainer.max_epochs=1", "--report=false").out
    spelled = read("runs/speller_iib/speller.csv").query("model == 'swfp' and repetitions == 2")
    assert spelled[["text", "correct"]].to_numpy().tolist() == [["HAM", 3]]


def test_speller_ii_is_unpacked_and_each_subject_has_a_model(mirror, train):
    miniatures.speller_ii(mirror.folder)
    train("speller_ii", f"--data.mirror={mirror.url}", "--model=slda", "--report=false")
    assert mirror.requests == ["/BCI_Comp_III_Wads_2004.zip"]
    assert read("runs/speller_ii/speller.csv").query("repetitions == 2")["text"].tolist() == ["WQ", "ME"]
    assert read("runs/speller_ii/predictions.csv")["onset"][0] == 0


def test_an_archive_cannot_write_outside_its_folder(tmp_path):
    Path("home").mkdir()
    with zipfile.ZipFile("home/a.zip", "w") as archive:
        archive.writestr("../wanted.mat", "content")
        archive.writestr("../other.txt", "content")
    unpack(Path("home/a.zip"), Path("home/wanted.mat"))
    assert sorted(path.as_posix() for path in Path().rglob("*.*")) == ["home/a.zip", "home/wanted.mat"]


@pytest.mark.parametrize(("rate", "run"), [(5, 1), (20, 2)])
def test_rsvp_has_onsets_in_samples_and_is_split_by_sequence(mirror, train, rate, run):
    miniatures.rsvp(mirror.folder, run)
    train(
        f"rsvp_{rate}hz",
        f"--data.mirror={mirror.url}",
        "--data.subjects=[1]",
        "--model=xdawn_eegnet",
        "--trainer.max_epochs=1",
        "--report=false",
    )
    predictions = read(f"runs/rsvp_{rate}hz/predictions.csv")
    assert predictions["onset"][:2].tolist() == [0.5, 0.7]
    assert np.bincount(predictions["label"]).tolist() == [42, 3, 3]
    assert predictions.groupby("fold")["sequence"].unique().map(list).tolist() == [[1, 2], [3, 4], [5, 6]]


def test_kaggle_is_placed_by_hand_and_its_labels_are_inverted(train):
    assert train("kaggle_ern", check=False).refused("train.zip", "TrainLabels.csv", "accept the rules")
    miniatures.kaggle(Path("public/kaggle_ern"))
    trials = erp.KaggleERN(subjects=[2, 3]).trials
    assert trials.labels.tolist() == [1, 0, 0] * 10 + [1, 0, 0, 0] * 85
    assert (len(trials.ch_names), trials.ch_names[-1]) == (56, "PO8")
    train(
        "kaggle_ern",
        "--data.subjects=[2,3]",
        "--protocol.test=[3]",
        "--model=deformable",
        "--trainer.max_epochs=1",
        "--report=false",
    )
    assert read("runs/kaggle_ern/scores.csv")[["subject", "n_trials"]].to_numpy().tolist() == [["03", 340]]


@pytest.mark.parametrize("task", ["stand", "walk"])
def test_waist_pulls_get_rest_epochs_and_no_channel_that_gives_the_label_away(mirror, train, task):
    miniatures.waist_pull(mirror.folder, task)
    trials = erp.WaistPull(task=task, subjects=[1], mirror=mirror.url).trials
    assert trials.table["onset"][trials.labels == 0].tolist() == [0.5, 5, 9.5, 14, 18.5]
    assert (len(trials.ch_names), trials.logs[0].dropped) == (128, {"rest that overlaps an earlier pull": 1})
    assert trials.positions["a1"] == pytest.approx([0, 0, 1], abs=0.01)  # BioSemi's A1 is the vertex, not an ear
    train(
        f"pull_{task}",
        f"--data.mirror={mirror.url}",
        "--data.subjects=[1,2]",
        "--data.preprocessing.clean=[]",
        "--model.step=0.4",
        "--model=slda",
        "--report=false",
    )
    assert read(f"runs/pull_{task}/scores.csv")["auroc"].min() > 0.9


def test_wakeman_henson_as_eeg_and_meg(mirror, train):
    miniatures.wakeman_henson(mirror.folder, full=[1])
    light = erp.WakemanHenson(subjects=[4], mirror=mirror.url).trials
    assert "sub-011" in mirror.requests[0]
    assert (len(light.ch_names), counts(light)) == (70, {"scrambled": 3, "unfamiliar": 4, "famous": 4})
    meg = erp.WakemanHenson(subjects=[1], modality="meg", mirror=mirror.url).trials
    assert (meg.ch_names, len(meg), meg.table["onset"][0]) == (("MEG2611", "MEG2621"), 72, 1)
    assert erp.WakemanHenson(subjects=[1], accession="ds000117", download=False).trials.ch_names == ("EEG060", "EEG065")
    data = {"class_path": "WakemanHenson", "subjects": [1, 4], "mirror": mirror.url}
    assert erp.train({"data": data, "report": False}, model="xdawn_rg", workers=1).scores["auroc"].notna().sum() == 2


def test_won_is_found_through_figshare_and_its_rows_come_first(mirror, monkeypatch, caplog):
    miniatures.won(mirror.folder)
    for name, answer in {
        "collections/5769449/articles": [{"id": 7}],
        "articles/7/files": [{"name": f"s0{n}.mat", "download_url": f"{mirror.url}/s0{n}.mat"} for n in (1, 2)],
    }.items():
        (mirror.folder / name).parent.mkdir(parents=True)
        (mirror.folder / name).write_text(json.dumps(answer))
    monkeypatch.setattr(erp.Won2022, "api", mirror.url)
    data = {"class_path": "Won2022", "subjects": [1, 2], "sessions": ["train"]}
    run = erp.train({"data": data, "report": False}, model="slda", workers=1)
    assert set(run.predictions.query("label == 1")["flash"]) == {2, 7}
    assert run.tables["speller"].query("repetitions == 3")["text"].tolist() == ["BB", "BB"]
    assert "stored targets" not in caplog.text


def test_the_moabb_bridge_trains_on_its_fake_dataset(monkeypatch, tmp_path):
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    options = {"paradigm": "p300", "event_list": ["Target", "NonTarget"], "n_subjects": 2, "n_sessions": 1, "n_runs": 2}
    data = {"class_path": "MOABB", "dataset": "FakeDataset", "options": options}
    run = erp.train({"data": data, "report": False}, model="xdawn_rg", workers=1)
    assert (run.simulated, run.scores["n_trials"].tolist()) == (True, [120, 120])
    with pytest.raises(erp.InputError, match="not of ERPs"):
        erp.MOABB(dataset="BNCI2014_001").sources()


def test_one_recording_is_open_at_a_time(study, monkeypatch):
    monkeypatch.setenv("ERP_LIGHTNING_CACHE", "cache")
    opened, read = [], erp.Recordings.read

    def watched(self, source):
        assert all(reference() is None for reference in opened)
        for recording in read(self, source):
            opened.append(weakref.ref(recording.signal))
            yield recording

    monkeypatch.setattr(erp.Recordings, "read", watched)
    assert (len(recordings().trials), len(opened)) == (120, 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("component", "subject", "expected"),
    [
        ("ERN", 1, [346, 56]),
        ("LRP", 1, [172, 174]),
        ("MMN", 1, [785, 200]),
        ("MMN", 2, [653, 167]),
        ("N170", 5, [80, 80]),
        ("N2pc", 1, [160, 160]),
        ("N2pc", 8, [159, 158]),
        ("N400", 2, [60, 60]),
        ("P3", 8, [160, 40]),
    ],
)
def test_the_real_erp_core_tables_give_the_published_counts(real_data, component, subject, expected, caplog):
    stem = f"sub-{subject:03}/eeg/sub-{subject:03}_task-{'flankers' if component in ('ERN', 'LRP') else component}"
    table = real_data / "erp_core_events" / f"{stem}_events.tsv"
    duration = float(table.read_text().splitlines()[-1].split()[0]) + 2
    miniatures.write_eeglab(
        Path(f"mine/{stem}_eeg.set"), miniatures.signal(0, 1, 1024, duration), ["Cz"], 1024, [(1, "x")]
    )
    shutil.copyfile(table, f"mine/{stem}_events.tsv")
    trials = erp.ERPCore(component=component, subjects=[subject], root="mine", download=False).trials
    assert np.bincount(trials.labels).tolist() == expected
    assert "differ" not in caplog.text


@pytest.mark.slow
def test_the_real_speller_files_have_540_flashes_whose_derived_labels_are_the_stored_ones(real_data):
    trials = erp.SpellerIIb(root=str(real_data / "bci2_iib")).trials
    assert trials.table.groupby(["session", "run"]).size().tolist() == [540] * 6
    for (session, run), rows in trials.table.query("session != '12'").groupby(["session", "run"]):
        stored = scipy.io.loadmat(real_data / f"bci2_iib/AAS0{session}R0{run}.mat")["StimulusType"][:, 0]
        assert np.array_equal(trials.labels[rows.index], stored[np.rint(rows["onset"] * 240).astype(int)])
