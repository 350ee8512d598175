"""Files that a release wrote, from simulated data. Every later release must open them, so never regenerate them."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import mne
import numpy as np
import pytest
import torch
import yaml
from lightning.pytorch import Trainer

import erp_lightning as erp
from erp_lightning import catalog
from tests.fixtures.store import ESTIMATORS
from tests.studies import read

pytestmark = pytest.mark.usefixtures("as_shipped")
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


CLASSIFIERS = sorted({path.stem for path in zipfile.Path(FIXTURES / "every-recipe.zip", "decoders/").iterdir()})


@pytest.fixture
def every_recipe(monkeypatch):
    """The working folder holds a run of every recipe, a decoder of every classifier, and their simulated inputs."""
    shutil.unpack_archive(FIXTURES / "every-recipe.zip")
    monkeypatch.syspath_prepend(Path.cwd())


def test_every_recipe_of_that_release_is_stored_and_still_exists():
    assert len({*CLASSIFIERS, *ESTIMATORS} & set(catalog.recipes())) == 27


@pytest.mark.parametrize("name", CLASSIFIERS)
def test_every_classifier_of_version_1_gives_the_same_predictions(every_recipe, name, caplog):
    decoded = erp.load_decoder(f"decoders/{name}.decoder", trust=["own_classes"]).decode("sub-5_epo.fif")
    assert decoded["score"].tolist() == pytest.approx(
        read(f"decoders/{name}.csv")["score"].tolist(), abs=1e-5, rel=1e-6
    )
    run, epochs = erp.load_run("classifiers"), mne.read_epochs("sub-1_epo.fif", verbose="error").get_data(units="uV")
    logits = run.load_model(name, "1").logits(torch.from_numpy(epochs))
    stored = run.predictions.query("model == @name")["score"].tolist()
    assert (logits[:, 1] - logits[:, 0]).tolist() == pytest.approx(stored, abs=1e-5, rel=1e-6)
    assert not caplog.text


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_of_version_1_gives_the_same_estimates(every_recipe, name):
    run = erp.load_run("estimators")
    data = erp.Recordings(files="sub-{subject}_epo.fif", classes={"other": "other", "target": "target"})
    trainer = Trainer(logger=False, enable_progress_bar=False)
    (table,) = trainer.predict(run.load_model(name, "test"), datamodule=next(data.folds(erp.FewTrial(n_draws=2))))
    stored = run.predictions.query("model == @name")["squared_error"].tolist()
    assert table["squared_error"].tolist() == pytest.approx(stored, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["classifiers", "estimators", "transfer", "combined"])
def test_a_run_of_version_1_resumes_without_training(every_recipe, train, cli, name):
    before = {path: path.read_bytes() for path in Path(name).glob("jobs/*/*/*/*")}
    config = Path(name, "config.yaml")
    config.write_text(re.sub(r"\S*/(?=sub-)", "../", config.read_text()))  # the files have moved
    assert "[1/" not in train(config, f"--output={name}").err
    models, revised = json.loads(Path(f"{name}.yaml").read_text())["models"], ("prototype_match", "ensemble")
    unchanged = [model for model in models if isinstance(model, str) or model["name"] not in revised]
    if unchanged != models:
        assert train(f"{name}.yaml", f"--output={name}", check=False).refused("the revision of PrototypeMatch")
    assert "[1/" not in train(f"{name}.yaml", f"--output={name}", f"--models={json.dumps(unchanged)}").err
    assert {path: path.read_bytes() for path in Path(name).glob("jobs/*/*/*/*")} == before
    cli("report", name)


def test_a_run_of_version_1_gains_learning_curves_without_training(every_recipe, train, as_shipped):
    before = {path: path.stat().st_mtime_ns for path in Path("classifiers").glob("jobs/*/*/*/*")}
    config = yaml.safe_load(re.sub(r"\S*/(?=sub-)", "../", Path("classifiers/config.yaml").read_text()))
    config["models"] = [model for model in config["models"] if model["name"] in ("prototype_match", "slda")]
    Path("classifiers/config.yaml").write_text(yaml.safe_dump(config))
    train("classifiers/config.yaml", "--output=classifiers", "--personalize=[half]", "--report=false")
    assert {path: path.stat().st_mtime_ns for path in Path("classifiers").glob("jobs/*/*/*/*")} == before
    assert {"prototype_match", "prototype_match_own_trials", "slda"} < set(read("classifiers/personal.csv")["model"])


def test_fit_goes_on_from_a_checkpoint_of_version_1_with_its_optimiser(every_recipe, cli):
    flags = ["--ckpt_path=fit.ckpt", "--early_stopping=null", "--trainer.max_epochs=3"]
    cli("fit", "classifiers.yaml", *flags)
    cli("fit", "classifiers.yaml", "--model=eegnet", *flags[1:])
    resumed, whole = (torch.load(path) for path in sorted(Path("lightning_logs").rglob("*.ckpt")))
    assert resumed["global_step"] == 3
    for name in ("temporal.weight", "temporal_norm.weight", "spatial.layer.weight", "pointwise.weight"):
        torch.testing.assert_close(
            *(each["state_dict"][f"layers.{name}"] for each in (resumed, whole)), atol=1e-3, rtol=0
        )


def test_a_decoder_of_version_1_says_what_it_needs_to_learn(every_recipe, cli):
    command = ["personalize", "decoders/prototype_match.decoder", "sub-5_epo.fif", "--output=own.decoder"]
    assert cli(*command, check=False).refused("Export the decoder again")
    assert "Learned 24 trials" in cli("personalize", "decoders/slda.decoder", *command[2:]).out
