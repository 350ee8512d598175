"""GPUs that are broken, shared or strict, as far as a machine without one can show them."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

from erp_lightning import InputError, catalog
from erp_lightning.config.experiment import load_experiment
from erp_lightning.config.layers import as_layer
from erp_lightning.training.execution import gpus, local
from erp_lightning.training.execution.placement import ONE_CORE, devices_for_lightning, placements

PROJECT = Path(__file__).parents[2]
NETWORK, CLASSICAL = SimpleNamespace(gains_from_gpu=True), SimpleNamespace(gains_from_gpu=False)


@pytest.fixture
def machine(monkeypatch):
    """Eight cores, and for each GPU its free memory in GB or its fault."""

    def install(*found):
        answers = [item if isinstance(item, str) else item * 2**30 for item in found]
        monkeypatch.setattr("joblib.cpu_count", lambda: 8)
        monkeypatch.setattr("torch.cuda.device_count", lambda: len(found))
        monkeypatch.setattr(gpus, "_probe", lambda indices: [answers[index] for index in indices])

    return install


def plans(model="eegnet", **trainer):
    return load_experiment("gtec", [as_layer({"trainer": trainer})], model).plans


def devices(job, workers=None, **trainer):
    return [slot["devices"] for slot in placements(plans(**trainer), workers).slots_for(job)]


@pytest.mark.skipif(torch.cuda.is_available(), reason="this machine's GPU works")
def test_a_gpu_that_is_counted_but_cannot_compute_leaves_the_jobs_to_the_cpu(study, train, monkeypatch):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 1)
    flags = [study, "--model=eegnet", "--data.fold=1"]
    assert train(*flags).err.count("GPU 0 cannot be used") == 1
    assert train(*flags, "--trainer.accelerator=gpu", check=False).refused("GPU 0 cannot be used", "accelerator=cpu")
    assert devices_for_lightning(plans()[0]) == ONE_CORE


def test_only_the_gpus_that_work_are_used(machine, caplog):
    machine("no kernel image", 2)
    assert devices(NETWORK) == [[1]]
    assert "no kernel image. The other GPUs are used" in caplog.text
    with pytest.raises(InputError, match="this machine has 2"):
        devices(NETWORK, devices=[2])


def test_networks_share_gpus_as_memory_allows_and_classical_jobs_keep_the_cores(machine):
    machine(4, 40)
    assert devices(NETWORK) == [[0], [1], [0], [1], [1], [1]]
    assert devices(NETWORK, workers=3) == [[0], [1], [0]]
    assert devices(NETWORK, devices=[0]) == [[0], [0]]
    assert devices(CLASSICAL) == [1] * 8
    assert devices(NETWORK, strategy="ddp") == devices(CLASSICAL, strategy="ddp") == [[0, 1]]
    estimating = load_experiment({"data": "GTec", "protocol": "FewTrial", "models": ["eeg2erp"]}).plans
    assert [slot["devices"] for slot in placements(estimating, None).slots_for(NETWORK)] == [[0], [1]]


def test_on_a_mac_only_networks_go_to_the_gpu():
    places = placements(plans(accelerator="mps"), 2)
    assert [places.slots_for(job)[0]["accelerator"] for job in (NETWORK, CLASSICAL)] == ["mps", "cpu"]
    assert devices_for_lightning(plans("eegnet")[0]) == {}
    for trainer in ({}, {"accelerator": "mps"}):
        assert devices_for_lightning(plans("prototype_match", **trainer)[0])["accelerator"] == "cpu"


@pytest.mark.parametrize(("accelerator", "expected"), [("cuda", (True, False)), ("cpu", (False, True))])
def test_a_job_on_a_gpu_asks_for_deterministic_kernels_and_restores_the_users_choice(
    accelerator, expected, monkeypatch
):
    def flags():
        return torch.are_deterministic_algorithms_enabled(), torch.backends.cudnn.benchmark

    monkeypatch.setattr(torch.backends.cudnn, "benchmark", True)
    monkeypatch.setattr(os, "environ", {})
    seen = []
    assert local.attempt(SimpleNamespace(run=lambda _: seen.append(flags())), {"accelerator": accelerator}) is None
    assert (seen, flags()) == ([expected], (False, True))
    assert ("CUBLAS_WORKSPACE_CONFIG" in os.environ) == (accelerator == "cuda")


@pytest.mark.parametrize(
    ("precision", "recipes"),
    [
        pytest.param("single", ["slda", "bayes"], id="few"),
        pytest.param("single", list(catalog.recipes()), marks=pytest.mark.slow, id="all-without-float64"),
        pytest.param("double", list(catalog.recipes()), marks=pytest.mark.slow, id="all-with-float64"),
    ],
)
def test_recipes_train_and_test_on_a_device_that_refuses_what_a_gpu_refuses(precision, recipes):
    command = [sys.executable, "-m", "tests.strict_device", precision, *recipes]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(PROJECT)}, check=True)
    outcomes = json.loads(Path("outcomes.json").read_text())
    assert {name: outcome["error"] for name, outcome in outcomes.items()} == dict.fromkeys(recipes)
    assert all(outcome["operations"] for outcome in outcomes.values())
