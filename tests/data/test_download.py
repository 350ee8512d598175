import hashlib
import json
from pathlib import Path
from urllib.parse import parse_qs, urlparse

import numpy as np
import pytest

from erp_lightning import HRI, GTec, InputError, WakemanHenson, Won2022
from erp_lightning.data.sources.download import download, read_checksums
from tests import miniatures
from tests.studies import read


@pytest.fixture
def hri(mirror):
    miniatures.hri(mirror.folder, ("02", "03", "12"))
    return {"mirror": mirror.url, "checksums": str(miniatures.write_checksums(mirror.folder))}


def test_hri_is_timed_by_the_feedback_and_labelled_by_the_outcome(hri, mirror, caplog):
    trials = HRI(subjects=[12], **hri).trials
    kept = np.delete(np.arange(24), 1)
    assert trials.table["onset"].tolist() == (2 * kept + 1).tolist()
    assert trials.labels.tolist() == (kept % 3 == 0).tolist()
    assert trials.logs[0].dropped == {"wrong key pressed": 1}
    assert len(trials.ch_names) == 27
    assert mirror.requests == ["/robot/s12_cursor.set", "/robot/s12_cursor.fdt"]


def test_hri_3ch_runs_from_a_mirror_and_shows_no_published_score_for_other_files(hri, train):
    flags = [f"--data.{key}={value}" for key, value in hri.items()]
    outcome = train("hri_3ch", *flags, "--data.subjects=[02,03]", "--trainer.max_epochs=1", "--report=false")
    assert read("runs/hri_3ch/scores.csv")["n_trials"].tolist() == [23] * 6
    assert "differ from the published" in outcome.err
    assert "Published" not in outcome.out


def test_without_downloads_the_error_says_which_files_go_where(train, tmp_path):
    outcome = train("hri_3ch", "--data.download=false", check=False)
    assert outcome.refused(str(tmp_path / "public" / "hri"), "cursor/s02_cursor.set", "cursor/s13_cursor.fdt")


def test_files_placed_by_hand_need_no_server(hri, mirror):
    assert len(HRI(subjects=[2], root=str(mirror.folder), download=False, checksums=hri["checksums"]).trials) == 23
    assert mirror.requests == []


def test_files_placed_by_hand_are_checked_too(hri, mirror):
    with pytest.raises(InputError, match=r"s02_cursor\.set does not have the expected checksum"):
        len(HRI(subjects=[2], root=str(mirror.folder), download=False).trials)


def test_a_download_with_another_checksum_is_refused_and_leaves_nothing(mirror, train):
    miniatures.gtec(mirror.folder)
    assert train("gtec", f"--data.mirror={mirror.url}", check=False).refused("S1.mat", "checksum")
    assert not list(Path("public").rglob("*.mat"))


def test_a_missing_file_on_the_server_is_named(mirror, train):
    assert train("gtec", f"--data.mirror={mirror.url}", check=False).refused("S1.mat", "404", "--data.mirror")


def test_a_server_that_has_gone_is_named(mirror, train):
    mirror.shutdown()
    mirror.server_close()
    assert train("gtec", f"--data.mirror={mirror.url}", check=False).refused("cannot be reached")


def test_a_broken_transfer_is_tried_again(mirror):
    (mirror.folder / "a").write_bytes(b"whole")
    mirror.breakages = 2
    download(f"{mirror.url}/a", Path("a"), hashlib.md5(b"whole").hexdigest())
    assert (Path("a").read_bytes(), len(mirror.requests)) == (b"whole", 3)


def test_a_transfer_that_keeps_breaking_leaves_no_file(mirror):
    mirror.breakages = 3
    with pytest.raises(InputError, match="broke off"):
        download(f"{mirror.url}/a", Path("into/a"))
    assert not list(Path("into").iterdir())


def test_a_folder_can_be_the_mirror(mirror):
    miniatures.gtec(mirror.folder)
    sums = str(miniatures.write_checksums(mirror.folder))
    trials = GTec(subjects=[1], mirror=str(mirror.folder), checksums=sums).trials
    assert np.bincount(trials.labels).tolist() == [54, 8]


@pytest.mark.parametrize(
    "line", ["{sum}  a b/c.set", "a b/c.set sha256:{sum}", '"a b/c.set": "{sum}",', "{sum} *./a b/c.set"]
)
def test_checksum_files_are_read_in_their_usual_forms(line):
    Path("sums").write_text("# comment\n" + line.format(sum="AB" * 32))
    assert read_checksums(Path("sums")) == {"a b/c.set": "ab" * 32}


@pytest.mark.parametrize("folder", ["C:/my data", "set #1 at 100%25"])
def test_a_mirrors_folder_is_not_read_as_a_url(folder, tmp_path):
    if Path(folder).drive:  # on Windows, every absolute path has a drive letter
        folder = str(tmp_path / "my data")
    Path(folder).mkdir(parents=True)
    miniatures.gtec(Path(folder))
    sums = str(miniatures.write_checksums(Path(folder)))
    assert len(GTec(subjects=[1], mirror=folder, checksums=sums).trials) == 62


def test_figshares_lists_are_read_to_their_last_page(monkeypatch):
    def figshare(url, target):
        address = urlparse(url)
        page = int(parse_qs(address.query).get("page", [1])[0])
        files = [{"name": f"s{number:02}.mat", "download_url": f"file {number}"} for number in range(1, 56)]
        entries = files if address.path.endswith("/files") else [{"id": 7}]
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(json.dumps(entries[10 * (page - 1) : 10 * page]))

    monkeypatch.setattr("erp_lightning.data.datasets.public.won.download", figshare)
    assert Won2022().address("s55.mat") == "file 55"
    with pytest.raises(InputError, match="has no file"):
        Won2022().address("s56.mat")


def test_the_faces_events_may_be_in_the_column_trial_value(mirror):
    miniatures.wakeman_henson(mirror.folder, light=[2])
    (events,) = mirror.folder.rglob("*_events.tsv")
    events.write_text(events.read_text().replace("value", "trial_value"))
    assert np.bincount(WakemanHenson(subjects=[1], mirror=mirror.url).trials.labels).tolist() == [3, 4, 4]
