"""What the classical models do differently when they have many trials."""

import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import RidgeClassifier
from sklearn.pipeline import make_pipeline

import erp_lightning as erp
from erp_lightning.models.classical import nystroem, tangent, xdawn_rg
from erp_lightning.training.planning import Study
from tests.models.test_classical import fitted
from tests.studies import make_trials


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_approximate_svm_equals_scikit_learns_nystroem_and_ridge(n_classes, monkeypatch):
    monkeypatch.setattr(nystroem, "_SPARE_LANDMARKS", 20)
    monkeypatch.setattr(nystroem, "_BATCH", 64)
    features = np.random.default_rng(0).normal(size=(300, 4))
    labels = np.digitize(np.square(features).sum(axis=1), [5, 8][: n_classes - 1])
    ours = nystroem.NystroemSVC(C=10, gamma=0.1).fit(features, labels)
    kernel = Nystroem(gamma=0.1, n_components=24, random_state=0)
    theirs = make_pipeline(kernel, RidgeClassifier(alpha=0.05, class_weight="balanced")).fit(features, labels)
    assert ours.decision_function(features) == pytest.approx(theirs.decision_function(features), abs=1e-8)
    assert (ours.predict(features) == theirs.predict(features)).all()


@pytest.mark.parametrize(
    ("settings", "class_counts", "expected"),
    [
        ({}, (15_000, 5_000), None),
        ({}, (15_001, 5_000), "Nyström"),
        ({"undersample": True}, (90_000, 10_000), None),
        ({"undersample": True}, (90_000, 10_001), "Nyström"),
        ({"exact_up_to": None}, (10**6, 10**6), None),
    ],
)
def test_the_svm_is_exact_up_to_20000_fitted_trials(settings, class_counts, expected):
    assert erp.SVM(**settings).approximation_for(class_counts) == expected


def test_the_approximate_svm_can_be_tuned():
    *_, scores = fitted(erp.SVM(exact_up_to=10, tune=2), make_trials(size=3))
    assert scores[1::2].mean() > 0 > scores[::2].mean()


def test_an_approximate_svm_says_so_reloads_and_never_joins_exact_jobs(tmp_path, monkeypatch):
    def train(output):
        settings = {"models": [{"name": "svm", "init_args": {"exact_up_to": 100}}], "report": False, "data.fold": 1}
        return erp.train(make_trials(size=3), settings, output=tmp_path / output, workers=1)

    run = train("approximate")
    assert "Nyström" in " ".join(run.notices)
    assert run.scores["auroc"].mean() > 0.9
    assert isinstance(run.load_model("svm", "01").estimator[-1], nystroem.NystroemSVC)
    with monkeypatch.context() as patch:  # as the first release named its jobs
        patch.setattr(Study, "_approximations", lambda *_: {})
        train("earlier")
    with pytest.raises(erp.InputError, match="the approximation in svm"):
        train("earlier")


@pytest.mark.parametrize("most_steps", [1, 10], ids=["falling back", "Newton"])
def test_the_mean_and_tangents_equal_pyriemanns(most_steps, monkeypatch):
    generator = np.random.default_rng(0)
    signals = generator.normal(size=(400, 4, 8)) * generator.lognormal(size=(400, 4, 1))
    covariances, space = signals @ signals.mT, TangentSpace(metric="riemann")
    expected = space.fit_transform(covariances)
    monkeypatch.setattr(tangent, "_SAMPLE_SIZE", 100)
    monkeypatch.setattr(tangent, "_MOST_STEPS", most_steps)
    if most_steps > 1:
        monkeypatch.delattr(tangent, "TangentSpace")
    mean, tangents = tangent.mean_and_tangents(covariances)
    assert mean == pytest.approx(space.reference_, abs=1e-5)
    assert tangents == pytest.approx(expected, abs=1e-6)


def test_xdawn_rg_scores_alike_by_either_way_to_the_mean(monkeypatch):
    *_, expected = fitted(erp.XdawnRG(), make_trials())
    monkeypatch.setattr(xdawn_rg, "_FEW_TRIALS", 0)
    *_, scores = fitted(erp.XdawnRG(), make_trials())
    assert scores == pytest.approx(expected, abs=1e-5)
