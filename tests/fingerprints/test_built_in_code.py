"""The built-in code makes results stale where it differs from what was shipped, and nowhere else."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import erp_lightning as erp
from erp_lightning import catalog
from erp_lightning.config.experiment import load_experiment
from erp_lightning.fingerprints import loading, shipped
from erp_lightning.models.core import network
from erp_lightning.models.numerics import matched_filters
from erp_lightning.runs.published import published_scores
from tests.studies import recordings

MODELS = ["prototype_match", "eegnet", "slda"]


def identities():
    experiment = load_experiment({"data": "Simulated", "models": MODELS})
    return {plan.name: plan.identity() for plan in experiment.plans}


def stale(before):
    return [name for name, identity in identities().items() if identity != before[name]]


def test_the_seal_is_current():
    now, sealed = shipped.current(), shipped.sealed()
    changed = sorted(module for module in now | sealed if now.get(module) != sealed.get(module))
    assert not changed, (
        "These modules have changed. If a model now gives other results, raise its `revision`; if the same files give "
        "other trials, raise `_VERSION` in data/sources/cache.py. Then run `make seal`."
    )


def test_line_endings_do_not_count():
    Path("unix.py").write_bytes(b"a = 1\nb = 2\n")
    Path("windows.py").write_bytes(b"a = 1\r\nb = 2\r\n")
    assert loading.source_hash(Path("unix.py")) == loading.source_hash(Path("windows.py"))


@pytest.mark.parametrize(
    ("module", "affected"),
    [
        ("models.numerics.matched_filters", ["prototype_match"]),
        ("models.eegnet", ["eegnet"]),
        ("data.folds.fold", MODELS),
        ("training.job", MODELS),
        ("data.readers.tables", []),
    ],
)
def test_a_file_that_is_not_as_shipped_makes_its_models_stale(as_shipped, module, affected):
    before = identities()
    as_shipped[f"erp_lightning.{module}"] = "another"
    assert stale(before) == affected


def test_edited_models_are_not_shown_beside_published_scores(as_shipped):
    assert "eegnet" in published_scores(load_experiment("hri_3ch"))
    as_shipped["erp_lightning.models.eegnet"] = "another"
    assert published_scores(load_experiment("hri_3ch")).keys() == {"erp_xttn", "xdawn_rg"}


def test_what_is_replaced_at_run_time_counts_until_it_is_put_back(monkeypatch):
    before = identities()
    with monkeypatch.context() as patch:
        patch.setattr(matched_filters, "_SHRINKAGE", 0.5)
        assert stale(before) == ["prototype_match"]
        half = identities()
        patch.setattr(matched_filters, "_SHRINKAGE", 0.6)
        assert stale(half) == ["prototype_match"]
    with monkeypatch.context() as patch:
        patch.setitem(erp.ShrinkageLDA.__init__.__kwdefaults__, "step", 0.08)
        assert stale(before) == ["slda"]
    with monkeypatch.context() as patch:
        patch.setattr(network.Network, "finish", lambda self, train: None)
        assert "eegnet" in stale(before)
    assert stale(before) == []


def test_changed_reading_code_does_not_use_the_cached_trials(study, as_shipped):
    first = recordings().trials.data.filename
    assert recordings().trials.data.filename == first
    as_shipped["erp_lightning.data.preprocessing.filters"] = "another"
    assert recordings().trials.data.filename != first


SESSION = """
import json, pathlib
from erp_lightning.config.experiment import load_experiment
identity = lambda: load_experiment({"data": "Simulated"}, model="prototype_match").plans[0].identity()
before = identity()
path = pathlib.Path("erp_lightning/models/numerics/matched_filters.py")
path.write_text(path.read_text().replace("_SHRINKAGE = ", "_SHRINKAGE = 2 * "))
print(json.dumps([before, identity()]))
"""


@pytest.mark.slow
def test_an_edited_file_counts_once_it_is_loaded():
    shutil.copytree(Path(erp.__file__).parent, "erp_lightning", ignore=shutil.ignore_patterns("report"))
    shutil.copytree(catalog.EXPERIMENTS, "erp_lightning/experiments", dirs_exist_ok=True)
    command, environment = [sys.executable, "-c", SESSION], os.environ | {"PYTHONPATH": "."}
    (first, unloaded), (second, _) = (json.loads(subprocess.check_output(command, env=environment)) for _ in range(2))
    assert first == unloaded != second
