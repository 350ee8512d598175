"""A model's earlier revision still opens and resumes, and `overwrite` trusts nothing that is stored."""

from pathlib import Path

import numpy as np
import pytest
import torch

import erp_lightning as erp
from erp_lightning import catalog
from erp_lightning.config import schema
from erp_lightning.data.sources import cache
from erp_lightning.deploy import export
from erp_lightning.fingerprints.code import Code
from tests.studies import recordings

ONE_FOLD = {"data.fold": "01"}


class First(erp.ShrinkageLDA):
    pass


class Second(erp.ShrinkageLDA):
    revision = 2
    earlier_defaults = {1: {"gain": 1.0}}
    gain: float = 3.0

    def forward(self, x):
        return self.gain * super().forward(x)


@pytest.fixture
def release(monkeypatch):
    """Let a class stand for the shipped model `Scaled`, whose source does not count."""
    imported, class_path = catalog.imported, catalog.class_path
    monkeypatch.setattr(schema, "code_of", lambda *_: Code({}, {}, True))

    def ship(cls):
        monkeypatch.setattr(catalog, "imported", lambda n, *rest: cls if n == "x.Scaled" else imported(n, *rest))
        monkeypatch.setattr(catalog, "class_path", lambda c, part: "x.Scaled" if c is cls else class_path(c, part))

    return ship


def test_an_earlier_revision_opens_and_resumes_and_is_never_mixed_with_a_later_one(study, release):
    def train(source, **options):
        return erp.train(source, ONE_FOLD | {"models": ["x.Scaled"]} if source == study else {}, workers=1, **options)

    release(First)
    old, epochs = train(study, output="old"), torch.ones(1, 3, 27)
    logits, job = old.load_model("Scaled", "01").logits(epochs), next(Path("old").rglob("job.json"))
    stamp = job.stat().st_mtime_ns
    release(Second)
    assert torch.equal(old.load_model("Scaled", "01").logits(epochs), logits)
    assert Second.load_from_checkpoint(job.with_name("model.ckpt")).settings["gain"] == 1
    for _ in range(2):  # the second time, config.yaml has the new setting
        train("old/config.yaml", output="old")
    assert job.stat().st_mtime_ns == stamp
    with pytest.raises(erp.InputError, match="the revision of Second"):
        train(study, output="old")
    new = train(study, output="new")
    assert new.predictions["score"].to_numpy() == pytest.approx(3 * old.predictions["score"].to_numpy(), abs=1e-4)
    release(First)
    with pytest.raises(erp.InputError, match="revision 2"):
        new.load_model("Scaled", "01")


def test_overwriting_reads_the_recordings_and_trains_the_members_again(study, monkeypatch):
    monkeypatch.setenv("ERP_LIGHTNING_CACHE", "cache")
    settings = ONE_FOLD | {"model.members": ["slda", "dcpm"]}
    with monkeypatch.context() as patch:  # as if a library had been faulty
        patch.setattr(np, "ascontiguousarray", lambda array, dtype=None: np.abs(np.array(array, dtype, order="C")))
        erp.train(study, ONE_FOLD, model="slda", workers=1, output="faulty")
    faulty = erp.train(study, ONE_FOLD, model="slda", workers=1, output="cached").manifest["data"]["fingerprint"]
    stamps = []
    for _ in range(2):
        run = erp.train(study, settings, model="ensemble", workers=1, output="a", overwrite=True)
        stamps.append({(path, path.stat().st_mtime_ns) for path in Path("a").rglob("job.json")})
    assert run.manifest["data"]["fingerprint"] != faulty
    assert len(stamps[0] - stamps[1]) == 3


def test_an_entry_is_computed_anew_once(study):
    trials, calls = recordings().trials, []
    cache.cached("once", lambda: [trials])
    with cache.computed_anew():
        for _ in range(2):
            cache.cached("once", lambda: calls.append(1) or [trials])
    assert calls == [1]


def test_an_export_that_overwrites_does_not_resume(study, monkeypatch, capsys):
    monkeypatch.setenv("ERP_LIGHTNING_CACHE", "cache")
    monkeypatch.setattr(export, "storage", type("Interrupted", (), {"remove": lambda _: None}))
    for overwrite, resumes in ((False, False), (False, True), (True, False)):
        Path("d").unlink(missing_ok=True)
        erp.export(study, "d", model="slda", workers=1, overwrite=overwrite)
        assert ("already finished" in capsys.readouterr().err) == resumes
