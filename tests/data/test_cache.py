import functools
import os
from pathlib import Path

import numpy as np
import pytest

from erp_lightning import InputError, Preprocessing, Recordings
from erp_lightning.data.sources.cache import file_digest
from tests.studies import make_raw, recordings, save


@pytest.fixture
def opened(study, tmp_path, monkeypatch):
    """The subjects whose files have been opened, with a cache of this test's own."""
    monkeypatch.setenv("ERP_LIGHTNING_CACHE", str(tmp_path / "cache"))
    subjects, read = [], Recordings.read
    watched = functools.wraps(read)(lambda self, source: subjects.append(source.subject) or read(self, source))
    monkeypatch.setattr(Recordings, "read", watched)
    assert len(recordings().trials) == 120
    subjects.clear()
    return subjects


def test_a_second_run_opens_no_recording_and_maps_the_cache(opened):
    assert isinstance(recordings().trials.data, np.memmap)
    assert opened == []


def test_a_changed_setting_is_computed_anew(opened):
    assert recordings(preprocessing=Preprocessing(h_freq=20)).trials.fingerprint != recordings().trials.fingerprint
    assert opened == ["01", "02", "03"]


def test_a_changed_file_is_noticed_even_with_its_old_size_and_date(opened):
    before, old = recordings().trials.fingerprint, os.stat("sub-02_raw.fif")
    save(make_raw(2).apply_function(np.negative), "02")
    os.utime("sub-02_raw.fif", ns=(old.st_atime_ns, old.st_mtime_ns))
    assert os.stat("sub-02_raw.fif").st_size == old.st_size
    assert recordings().trials.fingerprint != before
    assert opened == ["02"]


def test_an_added_subject_is_the_only_one_read(opened):
    save(make_raw(4), "04")
    assert recordings().trials.subjects == ["01", "02", "03", "04"]
    assert opened == ["04"]


@pytest.mark.parametrize("name", ["data.npy", "trials.json", "checksum"])
@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:-9] + bytes([b[-9] ^ 1]) + b[-8:]])
def test_a_damaged_entry_is_computed_again(opened, caplog, name, damage):
    before = recordings().trials.fingerprint
    for path in Path("cache").rglob(name):
        path.write_bytes(damage(path.read_bytes()))
    assert recordings().trials.fingerprint == before
    assert "damaged" in caplog.text


def test_a_cache_that_cannot_be_written_is_named(study, monkeypatch):
    monkeypatch.setenv("ERP_LIGHTNING_CACHE", str(study))
    with pytest.raises(InputError, match="ERP_LIGHTNING_CACHE"):
        len(recordings().trials)


def test_the_git_blob_hash_is_gits():
    Path("hello").write_bytes(b"hello world\n")
    assert file_digest(Path("hello"), "git") == "3b18e512dba79e4c8300dd08aeb37f8e728b8dad"
