"""What every shipped classifier must do."""

import subprocess
import sys
from pathlib import Path

import pytest
import torch

import erp_lightning as erp
from erp_lightning import catalog
from erp_lightning.config.experiment import load_experiment
from erp_lightning.config.schema import find_class
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.text import read_yaml
from tests.studies import make_trials

CLASSES = {name: read_yaml(path)["model"]["class_path"] for name, path in catalog.recipes().items()}
CLASSIFIERS = [name for name, cls in CLASSES.items() if issubclass(find_class(cls, "model"), Classifier)]
QUICK = {"svm_tuned": {"model.tune": 3}, "ensemble": {"model.members": ["xdawn_rg", "eegnet", "prototype_match"]}}


def train(name, trials, output="run", epochs=8):
    plan = load_experiment("demo", model=name).plans[-1]
    small_steps = (
        {"model.batch_size": 16, "model.lr": 0.004, "model.schedule": "constant"}
        if "lr" in plan.model.init_args
        else {}
    )
    settings = {"data.fold": 1, "trainer.max_epochs": epochs, "early_stopping": None, "report": False}
    return erp.train(trials, settings | small_steps | QUICK.get(name, {}), model=name, output=output, workers=1)


@pytest.mark.parametrize(("n_channels", "sfreq", "n_classes"), [(1, 128, 2), (3, 100, 3), (64, 100, 2)])
@pytest.mark.parametrize("name", CLASSIFIERS)
def test_it_learns_a_constructed_task(name, n_channels, sfreq, n_classes):
    trials = make_trials(n_channels, sfreq, n_trials=48, n_classes=n_classes, size=3)
    assert train(name, trials).summary.set_index("model")["auroc"][name] > 0.85


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_at_20_hz_it_trains_or_says_so_beforehand(name):
    if name in ("xdawn_eegnet", "deep_convnet", "shallow_convnet"):
        with pytest.raises(erp.InputError, match=rf"{name} cannot take these data.* at least \d+ samples"):
            train(name, make_trials(sfreq=20))
        assert not Path("run").exists()
    else:
        assert train(name, make_trials(sfreq=20, n_trials=20), epochs=1).scores["auroc"].notna().all()


@pytest.mark.slow
def test_it_survives_saving_and_loading_in_a_new_process():
    trials = make_trials(sfreq=100, n_trials=24)
    expected = {
        name: train(name, trials, name, epochs=1).predictions.query(f"model == '{name}'") for name in CLASSIFIERS
    }
    torch.save(torch.from_numpy(trials.data[:24]), "epochs.pt")
    script = f"""
import erp_lightning, torch
models = {{name: erp_lightning.load_run(name).load_model(name, "01") for name in {CLASSIFIERS}}}
torch.save({{name: model.logits(torch.load("epochs.pt")) for name, model in models.items()}}, "logits.pt")
"""
    subprocess.run([sys.executable, "-c", script], check=True)
    for name, logits in torch.load("logits.pt").items():
        assert (logits[:, 1] - logits[:, 0]).tolist() == pytest.approx(
            expected.pop(name)["score"].tolist(), abs=1e-3
        ), name
    assert not expected


@pytest.mark.parametrize("name", catalog.recipes())
def test_it_has_a_row_in_the_docs(name):
    pages = [(Path(__file__).parents[2] / "docs" / page).read_text() for page in ("models.md", "estimation.md")]
    assert f"\n| `{name}` |" in "".join(pages)


def test_every_model_class_has_a_recipe():
    assert set(CLASSES.values()) == set(catalog.classes("model")) - {"OutsideNetwork", "OutsidePipeline"}
