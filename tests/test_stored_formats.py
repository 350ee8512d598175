"""Files that a release wrote, from simulated data. Every later release must open them, so never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import erp_lightning as erp
from tests.studies import read

FIXTURES = Path(__file__).parent / "fixtures" / "version-1"
SIGNAL = 40 * np.sin(np.outer([0.11, 0.17], np.arange(400)) ** 1.1)


def test_a_run_of_version_1_opens_whole(cli):
    shutil.copytree(FIXTURES / "run", "run")
    run = erp.load_run("run")
    assert run.simulated
    assert run.scores["auroc"].tolist() == pytest.approx(read("run/scores.csv")["auroc"].tolist())
    expected = read(FIXTURES / "expected.csv").set_index("name")["score"]
    for name in run.seeds:
        logits = run.load_model(name, "sim01").logits(torch.from_numpy(SIGNAL[None, :, :27]))[0]
        assert (logits[1] - logits[0]).item() == pytest.approx(expected[name], abs=1e-3)
    cli("report", "run")
    assert "Prototypes and routing" in Path("run/report.html").read_text()


def test_the_settings_of_a_version_1_run_still_mean_the_same():
    from erp_lightning.config.experiment import load_experiment

    experiment, manifest = load_experiment(FIXTURES / "run"), erp.load_run(FIXTURES / "run").manifest
    assert experiment.identity().items() <= manifest["identity"].items()
    assert {plan.name: plan.identity() for plan in experiment.plans} == {
        k: m["identity"] for k, m in manifest["models"].items()
    }


def test_a_decoder_of_version_1_gives_the_same_score():
    decoder = erp.load_decoder(FIXTURES / "errp.decoder")
    session = decoder.start(100, ["Cz", "Pz"])
    session.mark("feedback", 2)
    (decision,) = session.push(SIGNAL)
    assert decision.score == pytest.approx(
        read(FIXTURES / "expected.csv").set_index("name")["score"]["decoder"], abs=1e-3
    )
    assert decoder.origin["notes"] == ["trained on simulated data"]
