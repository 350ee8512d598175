"""A user's code is known by what it is in memory, and by what it produces where that does not tell."""

import importlib
import json
import os
import subprocess
import sys
import types
from pathlib import Path

import cloudpickle
import pytest

import erp_lightning as erp
from erp_lightning.config.experiment import load_experiment
from erp_lightning.fingerprints.code import checkpoint_digest, code_of, has_changed

HEAD = """
import functools, json, os
import numpy as np, torch
import erp_lightning as erp
from lightning.pytorch import Callback
from mne.decoding import Vectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
"""
MODEL = """
class Mine(erp.Classical):
    def pipeline(self, info):
        return make_pipeline(Vectorizer(), LogisticRegression(C={}))
"""
# Each has a number in another place.
CELLS = {
    "literal": MODEL.format("NUMBER"),
    "global": "C = NUMBER" + MODEL.format("C"),
    "mapping": "C = {'c': [NUMBER]}" + MODEL.format("C['c'][0]"),
    "array": "C = np.array([NUMBER])" + MODEL.format("C[0]"),
    "tensor": "C = torch.tensor(NUMBER)" + MODEL.format("C.item()"),
    "estimator": "C = LogisticRegression(C=NUMBER)" + MODEL.format("C.C"),
    "function": "def c(): return NUMBER" + MODEL.format("c()"),
    "cached function": "@functools.cache\ndef c(): return NUMBER" + MODEL.format("c()"),
    "default": "def c(value=NUMBER): return value" + MODEL.format("c()"),
    "closure": "c = (lambda value: lambda: value)(NUMBER)" + MODEL.format("c()"),
    "partial": "c = functools.partial(abs, NUMBER)" + MODEL.format("c()"),
    "object": "class Box: pass\nbox = Box()\nbox.c = NUMBER" + MODEL.format("box.c"),
    "attribute": MODEL.format("self.c") + "    c = NUMBER",
    "later attribute": MODEL.format("self.c") + "    c = 1\nMine.c = NUMBER",
    "setting": MODEL.format("self.c") + "    c: float = NUMBER",
    "property": MODEL.format("self.c") + "    @property\n    def c(self): return NUMBER",
    "base": "class Base(erp.Classical):\n    c = NUMBER" + MODEL.format("self.c").replace("erp.Classical", "Base"),
}


@pytest.fixture
def cell(monkeypatch):
    """Run a text as a prompt does, or with `file` as a script, and return what it defines."""

    def run(text, file=None):
        module = types.ModuleType("__main__")
        monkeypatch.setitem(sys.modules, "__main__", module)
        if file:
            Path(file).write_text(HEAD + text)
            module.__file__ = os.path.abspath(file)
        exec(compile(HEAD + text, file or "<cell>", "exec"), vars(module))
        return module

    return run


@pytest.fixture
def module(monkeypatch):
    """Write a module and import it."""
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text):
        Path(f"{name}.py").write_text(text)
        importlib.invalidate_caches()
        sys.modules.pop(name, None)
        return importlib.import_module(name)

    yield write
    for path in Path().glob("*.py"):
        sys.modules.pop(path.stem, None)


@pytest.mark.parametrize("is_script", [False, True], ids=["prompt", "script"])
@pytest.mark.parametrize("place", CELLS)
def test_a_number_counts_wherever_it_stands(cell, place, is_script):
    def code(number, file):
        return code_of(cell(CELLS[place].replace("NUMBER", number), file if is_script else None).Mine)

    first, again, other = code("0.5", "a.py"), code("0.5", "b.py"), code("0.25", "c.py")
    assert first.identity == again.identity != other.identity
    assert first.is_complete


@pytest.mark.parametrize("place", ["literal", "attribute", "setting", "property"])
def test_a_self_contained_class_is_known_by_its_source_alone(cell, as_shipped, place):
    cls = cell(CELLS[place].replace("NUMBER", "0.5"), "script.py").Mine
    assert list(code_of(cls).identity) == ["the code of Mine"]


@pytest.mark.parametrize(
    ("imports", "use"), [("import lab", "lab.C"), ("from lab import c", "c()"), ("", "0); import lab; (lab.C")]
)
def test_a_constant_of_a_helper_module_counts(module, imports, use):
    def identity(number):
        module("lab", f"C = {number}\ndef c(): return C")
        text = HEAD + imports + f"\nclass Mine(erp.Classical):\n    def pipeline(self, info): ({use})"
        return code_of(module("mine", text).Mine).identity

    assert identity(1) == identity(1) != identity(2)


def test_a_module_counts_as_it_runs_and_not_as_its_file_reads(module):
    text = HEAD + "C = 1" + MODEL.format("C")
    loaded = module("mine", text)
    before = code_of(loaded.Mine).identity
    Path("mine.py").write_text(text + "    def prepare(self, train): pass")
    assert code_of(loaded.Mine).identity == before
    loaded.C = 2
    assert code_of(loaded.Mine).identity != before


def test_a_callback_and_a_protocol_count_too(cell):
    text = """
LIMIT = {}
class Stop(Callback):
    def on_train_epoch_end(self, trainer, model): trainer.should_stop = trainer.current_epoch >= LIMIT
class Few(erp.LeaveOneSubjectOut):
    def splits(self, trials): return super().splits(trials)[:LIMIT]
"""
    settings = {"data": "Simulated", "protocol": "__main__.Few", "trainer": {"callbacks": ["__main__.Stop"]}}
    found = []
    for limit in (1, 2):
        cell(text.format(limit))
        experiment = load_experiment(settings, model="eegnet")
        found.append((experiment.identity(), experiment.plans[0].identity()))
    assert found[0][0] != found[1][0]
    assert found[0][1] != found[1][1]


def test_every_setting_of_a_model_counts_whatever_its_name_or_shape(cell):
    cls = cell(MODEL.format(1) + "    table: dict[str, float]\n    root: int = 2\n    fold: int = 2").Mine

    def identity(**settings):
        entry = {"class_path": cls, "init_args": {"table": {"a": 1}} | settings}
        return json.dumps(load_experiment({"data": "Simulated", "models": [entry]}).plans[0].identity())

    assert len({identity(), identity(table={"a": 2}), identity(root=3), identity(fold=3)}) == 4


def trained(cls, **options):
    return erp.train("study.yaml", {"data.fold": "01"}, model=cls, workers=1, **options)


def test_an_edited_cell_is_trained_anew_and_an_unchanged_one_resumes(study, cell):
    runs = [trained(cell(MODEL.format(c)).Mine) for c in ("1e-6", "0.1", "1e-6")]
    assert [run.folder.name for run in runs] == ["study", "study-2", "study"]
    assert runs[0].predictions["score"].std() < 0.01 < runs[1].predictions["score"].std()


def test_a_class_that_only_writes_a_log_resumes(study, cell):
    notes = "        CALLS.append(1)\n        with open('log', 'a') as log: log.write('x')\n        return make"
    cls = cell("CALLS = []" + MODEL.format(1).replace("        return make", notes)).Mine
    assert trained(cls).folder == trained(cls).folder
    assert code_of(cls).is_complete


def test_a_class_that_reads_from_outside_is_known_by_what_it_computes(study, cell):
    cls = cell(MODEL.format("json.load(open('c' + str(info.n_classes)))")).Mine
    folders = []
    for c in ("1", "1.0", "0.01"):
        Path("c2").write_text(c)
        folders.append(trained(cls).folder.name)
    assert folders == ["study", "study", "study-2"]


def test_a_named_variable_of_the_environment_counts(cell, monkeypatch):
    cls = cell(MODEL.format("float(os.environ.get('COST', 1))")).Mine
    before = code_of(cls).identity
    monkeypatch.setenv("COST", "2")
    assert code_of(cls).identity != before


def test_a_class_that_cannot_be_tested_is_computed_again(study, cell, caplog):
    text = "import threading\nLOCK = threading.Lock()" + MODEL.format(
        "1 / (sum(info.class_counts) == 80) + 0 * id(LOCK)"
    )
    cls = cell(text).Mine
    assert trained(cls).folder != trained(cls).folder
    assert "never reused" in caplog.text


def test_a_checkpoint_notices_an_edit_at_a_prompt(cell):
    stored = checkpoint_digest(cell(MODEL.format(1)).Mine)
    assert not has_changed(cell(MODEL.format(1)).Mine, stored)
    assert has_changed(cell(MODEL.format(2)).Mine, stored)


@pytest.mark.slow
def test_the_hashes_are_the_same_in_any_process(cell):
    text = "C = {'a', 'b', 'c'}, LogisticRegression()" + MODEL.format("C[0] in {'x', 'y'}") + "    c: list[int] = [1]\n"
    show = "from erp_lightning.fingerprints.code import *\nprint(code_of(Mine).identity, checkpoint_digest(Mine))"
    cls = cell(text).Mine
    Path("sent").write_bytes(cloudpickle.dumps(cls))
    typed, sent = (
        subprocess.check_output([sys.executable, "-c", start + show], text=True).strip()
        for start in (HEAD + text, "import pickle; Mine = pickle.load(open('sent', 'rb'))\n")
    )
    assert typed == f"{code_of(cls).identity} {checkpoint_digest(cls)}"
    assert sent.endswith(checkpoint_digest(cls))


@pytest.mark.slow
def test_a_worker_that_lacks_a_replaced_constant_refuses_the_job(study, monkeypatch):
    monkeypatch.setattr("erp_lightning.training.execution.worker.can_fork", lambda: False)
    monkeypatch.setattr("erp_lightning.models.numerics.matched_filters._SHRINKAGE", 0.5)
    with pytest.raises(erp.JobsFailed, match=r"_SHRINKAGE.*use one worker"):
        erp.train(study, {"data.subjects": [1, 2]}, model="prototype_match", workers=2)
