import numpy as np
import pytest
import torch

import erp_lightning
from erp_lightning.scoring.scores import auroc
from tests.studies import first_fold, recordings


def run(study, **overrides):
    return erp_lightning.train(study, {"data.fold": "01", **overrides}, model="eegnet", workers=1)


def test_the_search_stops_after_its_patience_and_the_refit_takes_the_best_epoch(study):
    result = run(study, **{"trainer.max_epochs": 100, "early_stopping.patience": 3})
    search, final = (result.curves.query(f"phase == '{phase}'") for phase in ("search", "final"))
    best = search["epoch"][search["val_auroc"].idxmax()]
    assert (len(search), len(final), result.jobs["epochs"][0]) == (best + 3, best, best)
    assert search["lr"][:2].tolist() == pytest.approx([1e-4, 2.8e-4])
    assert result.load_model("eegnet", "01").info.class_counts == (52, 28)


def test_without_a_refit_the_best_epochs_model_is_kept(study):
    settings = {"trainer.max_epochs": 30, "early_stopping": {"patience": 2, "refit": False, "fraction": 0.5}}
    result = run(study, **settings)
    model = result.load_model("eegnet", "01")
    part = first_fold(
        recordings(preprocessing=erp_lightning.Preprocessing(sfreq=32)).trials, validation_fraction=0.5
    ).validation
    scores = model(model.standardize(torch.from_numpy(part[:]))).detach().numpy()[:, 0]
    assert set(result.curves["phase"]) == {"search"}
    assert auroc(part.labels == 1, scores) == pytest.approx(result.curves["val_auroc"].max(), abs=1e-6)


def test_without_early_stopping_it_trains_once_for_max_epochs(study):
    curves = run(study, early_stopping=None).curves
    assert curves[["phase", "epoch"]].to_numpy().tolist() == [["final", 1], ["final", 2]]


def test_mixed_precision_trains(study):
    result = erp_lightning.train(
        study, {"data.fold": 1, "trainer.precision": "bf16-mixed", "models": ["eegnet", "erp_xttn", "svm"]}, workers=1
    )
    assert np.isfinite(result.predictions["score"]).sum() == 120


def test_training_leaves_the_callers_random_state_alone(study):
    before = torch.get_rng_state()
    run(study)
    assert torch.equal(torch.get_rng_state(), before)
