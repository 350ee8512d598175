"""Our own models, and calibrated decisions."""

from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.special import expit

import erp_lightning as erp
from erp_lightning.models.core.calibration import Calibration
from erp_lightning.models.numerics.matched_filters import coarsening
from erp_lightning.models.numerics.taming import inverse_root
from erp_lightning.scoring.scores import auroc
from tests.studies import bump, first_fold, make_raw, make_trials, read, save

SCALP = np.array([[0.2], [0.6], [1]])


def wave(times, late=0.0):
    """A sharp trough that is always on time, and a peak that may be late."""
    return SCALP * (12 * bump(times, 0.45 + late, 0.04) - 10 * bump(times, 0.17, 0.02))


@pytest.fixture(scope="module")
def fitted():
    trials = make_trials(sfreq=128, n_subjects=4, n_trials=200, size=0)
    lateness = np.random.default_rng(0).normal(0, 0.035, 400)
    trials.data[trials.labels == 1] += np.array([wave(trials.times, late) for late in lateness], dtype=np.float32)
    fold, model = first_fold(trials), erp.PrototypeMatch(n_prototypes=2)
    model.adopt(fold.info)
    model.fit_part(fold.train)
    return model.eval(), torch.from_numpy(fold.test[:]), fold.test.labels


def test_the_bias_and_the_terms_sum_to_the_logit(fitted):
    model, epochs, _ = fitted
    parts = [values for name, values in model.explain_trials(epochs).items() if name.endswith(("bias", "_term"))]
    assert len(parts) == 3
    assert np.sum(parts, axis=0) == pytest.approx(model.logits(epochs)[:, 1].numpy(), abs=1e-5)


@pytest.mark.parametrize("late", [-0.04, 0, 0.02, 0.06])
def test_a_planted_latency_shift_is_recovered_for_its_own_prototype(fitted, late):
    model, epochs, labels = fitted
    shifted = epochs[labels == 0] + torch.tensor(wave(model.info.times, late)).float()
    trough, peak = (
        np.median(values) for name, values in model.explain_trials(shifted).items() if name.endswith("_latency")
    )
    assert (trough, peak) == pytest.approx((0, late), abs=0.012)


def test_each_prototype_learns_its_own_latency_width(fitted):
    trough, peak = fitted[0].widths.tolist()
    assert trough < 0.012 < 0.02 < peak


def test_a_trial_scores_by_the_planted_shape_and_not_by_its_energy(fitted):
    """The same samples in a random order have the wave's power, and nothing of its shape."""
    model, epochs, labels = fitted
    others, planted = epochs[labels == 0], wave(model.info.times)
    generator = np.random.default_rng(0)
    noise = np.array([generator.permutation(planted - planted.mean(1, keepdims=True), axis=1) for _ in others])
    plain, with_wave, with_noise = (model.logits(others + torch.tensor(x))[:, 1].numpy() for x in (0, planted, noise))
    added = np.arange(2 * len(others)) >= len(others)
    assert auroc(added, np.r_[plain, with_wave]) > 0.98
    assert auroc(added, np.r_[plain, with_noise]) < 0.65


def test_the_iterated_inverse_root_equals_the_exact_one():
    axes = torch.linalg.qr(torch.randn(2, 5, 5)).Q
    power = torch.tensor([0.5, 0.7, 1, 5, 60])
    torch.testing.assert_close(
        inverse_root(axes * power @ axes.mT, torch.eye(5)), axes * power**-0.5 @ axes.mT, atol=1e-4, rtol=0
    )


def test_an_ensemble_reuses_its_members_jobs_and_sees_nothing_of_the_held_out_subject(study, train):
    flags = [study, "--model=ensemble", "--model.members=[xdawn_rg,slda]", "--data.fold=1"]
    train(study, "--output=a")
    assert "3 jobs in a. 1 of them is already finished" in train(*flags, "--output=a").err
    save(make_raw(77), "01")
    train(*flags, "--output=b")
    first, second = (erp.load_run(folder).load_model("ensemble", "01") for folder in "ab")
    assert all(
        torch.equal(getattr(first, name), getattr(second, name)) for name in ("centres", "spreads", "weights", "bias")
    )
    assert first.models[0].info.subjects == ("02", "03")
    train("a/config.yaml", "--output=c")
    assert set(read("c/scores.csv")["model"]) == {"xdawn_rg", "slda", "ensemble"}


def test_a_changed_member_makes_the_ensemble_stale(study, train):
    def models(cost):
        return (
            f"--models=[{{name: svm, init_args: {{cost: {cost}}}}}, "
            f"{{name: ensemble, init_args: {{members: [svm, slda]}}}}]"
        )

    train(study, models(1), "--data.fold=1", "--output=a")
    train(study, models(2), "--model=svm", "--data.fold=1", "--output=a", "--overwrite")
    assert set(read("a/scores.csv")["model"]) == {"svm", "slda"}
    assert not Path("a/jobs/ensemble").exists()


def test_an_ensemble_trains_a_member_again_whose_checkpoint_was_deleted(study, train):
    train(study, "--models=[svm,slda]", "--data.fold=1", "--output=a")
    Path("a/jobs/svm/seed-42/fold-01/model.ckpt").unlink()
    outcome = train(study, "--model=ensemble", "--model.members=[svm,slda]", "--data.fold=1", "--output=a")
    assert "3 jobs in a. 1 of them is already finished" in outcome.err


def test_an_ensemble_is_calibrated_on_subjects_that_its_members_have_not_seen(study, monkeypatch):
    seen, logits_of = [], erp.Ensemble.logits_of

    def spy(self, part):
        seen.append((set(part.table["subject"]), {name for member in self.models for name in member.info.subjects}))
        return logits_of(self, part)

    monkeypatch.setattr(erp.Ensemble, "logits_of", spy)
    erp.train(study, {"model.members": ["svm", "slda"], "calibrate": True, "data.fold": 1}, model="ensemble", workers=1)
    assert seen == [({"02"}, {"03"}), ({"03"}, {"02"})]


def test_calibration_recovers_known_probabilities():
    generator = np.random.default_rng(0)
    scores = generator.normal(size=20_000)
    labels = (generator.uniform(size=20_000) < expit(0.5 * scores - 2)).astype(int)
    found = Calibration.fit(np.column_stack([0 * scores, scores]), labels)
    assert [found.scale, found.offsets[1], found.priors[1]] == pytest.approx([0.5, -2, labels.mean()], abs=0.05)


def test_calibration_mends_decisions_on_a_rare_class_and_keeps_the_ranking():
    trials = make_trials(n_subjects=4, n_trials=200, size=0)
    labels = (np.arange(800) % 10 == 0).astype(int)
    data = trials.data + labels[:, None, None] * 6 * SCALP * bump(trials.times)
    trials = erp.trials_from_arrays(data, labels, trials.table["subject"], sfreq=64)
    run = erp.train(
        trials,
        {"models": ["xdawn_rg", {"name": "tuned", "class_path": "xdawn_rg", "calibrate": True}], "report": False},
        workers=1,
    )
    plain, calibrated = run.summary.to_dict("records")
    assert calibrated["auroc"] == pytest.approx(plain["auroc"])
    assert calibrated["balanced_accuracy"] > plain["balanced_accuracy"] + 0.1


def test_calibration_and_alignment_use_no_held_out_label_and_alignment_is_marked(study, train):
    flags = [study, "--calibrate=true", "--data.preprocessing.align=euclidean", "--data.fold=1"]
    assert "aligned on each subject's own unlabelled trials" in train(*flags, "--output=a").out
    raw = make_raw(1)
    raw.annotations.description[:] = raw.annotations.description[::-1].copy()
    save(raw, "01")
    train(*flags, "--output=b")
    first, second = (read(f"{folder}/predictions.csv") for folder in "ab")
    assert not first["label"].equals(second["label"])
    assert first[["probability", "predicted"]].equals(second[["probability", "predicted"]])


def test_an_ensemble_gives_little_weight_to_a_member_that_only_memorises():
    by_heart = {"name": "by_heart", "class_path": "SVM", "init_args": {"gamma": 1000, "cost": 1000}}
    models = [by_heart, {"name": "ensemble", "init_args": {"members": ["by_heart", "slda"]}}]
    run = erp.train(make_trials(n_trials=150, size=0.5), {"models": models, "data.fold": 1, "report": False}, workers=1)
    useless, useful = run.load_model("ensemble", "01").weights.flatten().tolist()
    assert useless < useful / 4


def estimator_for(trials, **settings):
    estimator = erp.as_estimator("prototype_match", sfreq=trials.sfreq, **settings)
    return estimator.fit(trials.data, trials.labels, trials.table["subject"])


def test_one_persons_noise_does_not_make_it_sure():
    noise, fresh = (make_trials(8, n_subjects=1, n_trials=80, size=0, seed=seed) for seed in (0, 1))
    probabilities = estimator_for(noise).predict_proba(fresh.data)
    assert np.mean(probabilities.max(axis=1) > 0.95) < 0.05


@pytest.mark.parametrize(
    ("n_channels", "seconds", "n_steps"), [(8, 0.8, 26), (64, 0.8, 12), (64, 1.2, 18), (128, 2, 12)]
)
def test_a_longer_epoch_gets_more_steps_while_they_are_affordable(n_channels, seconds, n_steps):
    assert coarsening(n_channels, round(100 * seconds), 100).shape[1] == n_steps


def test_it_says_when_its_steps_are_long_or_the_effect_is_too_early_for_a_name(caplog, monkeypatch):
    trials = make_trials(size=3)
    estimator_for(trials, tmin=-0.1)
    assert caplog.text == ""
    estimator_for(trials, tmin=-0.4)
    assert "differ mostly before 50 ms" in caplog.text
    monkeypatch.setattr("erp_lightning.models.numerics.matched_filters._MOST_FINE_VALUES", 30)
    estimator_for(make_trials(duration=1.2))
    assert "in steps of 102 ms" in caplog.text


def test_a_study_that_cannot_be_calibrated_is_refused_before_training():
    trials = make_trials()
    trials.labels[120:] = 0
    with pytest.raises(erp.InputError, match=r"`calibrate` .* in fold 01 the rest then lack a class"):
        erp.train(trials, {"calibrate": True}, model="slda", workers=1)
