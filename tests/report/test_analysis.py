"""Each statistic, against a value that was worked out by hand or published."""

import copy
import itertools

import numpy as np
import pandas as pd
import pytest
import torch

import erp_lightning as erp
from erp_lightning.analysis import routing, statistics
from erp_lightning.analysis.embedding import cluster_scores, probe
from erp_lightning.analysis.prototypes import commonest_count, match_slots
from erp_lightning.analysis.signals import Signals, outcome_correlations
from erp_lightning.runs.run import Explained
from erp_lightning.scoring.scores import auroc
from tests.studies import bump, first_fold, make_trials


def test_holm():
    assert statistics.holm([0.04, 0.01, np.nan, 0.03, 0.5]) == pytest.approx(
        [0.09, 0.04, np.nan, 0.09, 0.5], nan_ok=True
    )


def test_the_cascade_papers_t_tests():
    cascade = [
        19,
        42,
        52,
        61,
        67,
        75,
        76,
        81,
        85,
        90,
        92,
        96,
        99,
        98,
        98,
        44,
        70,
        76,
        80,
        83,
        91,
        89,
        93,
        95,
        95,
        95,
        96,
        96,
        95,
        96,
    ]
    eegnet = [
        23,
        29,
        47,
        64,
        65,
        77,
        78,
        77,
        83,
        88,
        90,
        92,
        95,
        95,
        96,
        39,
        58,
        70,
        71,
        81,
        89,
        91,
        93,
        94,
        96,
        96,
        98,
        97,
        96,
        97,
    ]
    tests = statistics.paired(cascade, eegnet)
    assert (tests["t"], tests["p_t"], tests["dz"]) == pytest.approx((2.6595, 0.0126, 2.6595 / np.sqrt(30)), abs=1e-4)


@pytest.mark.parametrize(("n", "one_sided"), [(7, 0.0078125), (10, 0.00097656)])
def test_when_every_subject_agrees_p_is_one_over_two_to_the_n(n, one_sided):
    leads = np.arange(1, n + 1) / 100
    assert statistics.paired(leads, 0 * leads)["p_wilcoxon"] == pytest.approx(2 * one_sided, rel=1e-4)
    assert statistics.above_chance(0.5 + leads, 0.5) == pytest.approx(one_sided, rel=1e-4)


def test_mixed_signs():
    # Of the 8 ways to sign 1, 2 and 3, two sum to at least -1 + 2 + 3.
    assert statistics.above_chance([-1, 2, 3], 0) == 0.25
    assert statistics.paired([-1, 2, 3], [0, 0, 0])["rank_biserial"] == pytest.approx((5 - 1) / 6)


def test_equal_models_do_not_differ():
    table = statistics.compare_models(pd.DataFrame({"a": [0.6, 0.7, 0.8], "b": [0.6, 0.7, 0.8], "c": [0.7, 0.9, 0.85]}))
    assert table[["better", "worse", "p_wilcoxon"]].to_numpy().tolist() == [
        ["c", "a", 0.25],
        ["c", "b", 0.25],
        ["a", "b", 1],
    ]
    assert table["p_wilcoxon_holm"].tolist() == [0.75, 0.75, 1]


def test_the_bootstrap_interval_is_near_the_normal_one():
    assert statistics.bootstrap_mean(np.tile([-1.0, 1], 200)) == pytest.approx((0, -0.098, 0.098), abs=0.008)


def test_cluster_scores():
    scores = cluster_scores(np.array([[0, 0], [0, 1], [4, 0], [4, 1]]), np.array([0, 0, 1, 1]))
    assert list(scores.values()) == pytest.approx([0.7538, 0.25, 32], abs=1e-4)


def test_a_probe_reads_what_is_there():
    labels = np.repeat(["a", "b"], [20, 10])
    assert probe((labels == "a")[:, None] * 1.0, labels).tolist() == [[1, 0], [0, 1]]


def test_entropy_and_discriminability():
    maps = np.array([[[1.0, 0], [1, 0]], [[0.5, 0.5], [0.5, 0.5]]])
    assert routing.entropy(maps) == pytest.approx((0.5 + 1) / 2)
    assert routing.discriminability(maps, np.array([True, False])) == pytest.approx(1 - np.sqrt(0.5))


def job(*windows, **arrays):
    """A fold whose prototypes are boxes, given as start, stop and height."""
    waves = np.array([np.where((np.arange(16) >= a) & (np.arange(16) < b), height, 0.0) for a, b, height in windows])
    predictions = pd.DataFrame({"subject": "01", "label": [1, 0], "score": [1.0, 0.0]})
    return Explained(
        "", {"windows": np.array([(a, b, a) for a, b, _ in windows]), "waves": waves, **arrays}, predictions
    )


def test_slots_are_matched_by_polarity_and_overlap_not_by_order():
    jobs = [job((0, 4, 1), (4, 8, -1)), job((4, 8, -2), (8, 12, 1)), job((5, 9, 1))]
    slots = match_slots(jobs)
    assert [slot.members for slot in slots] == [{0: 0}, {0: 1, 1: 0}, {1: 1, 2: 0}]
    # Two boxes of 4 in 16 samples that share 1: r = (1/16 - 1/16) / (3/16).
    assert [slot.stability() for slot in slots] == pytest.approx([np.nan, 1, 0], nan_ok=True, abs=1e-9)
    assert commonest_count(jobs) == (2, pytest.approx(2 / 3))


def test_contrast_and_reliance():
    first = np.array([[0.9, 0.7, 0.5, 0.1], [0.5, 0.5, 0.5, 0.5]])
    arrays = {"routing": np.stack([first, 1 - first], axis=2), "patch_size": 4, "snr": np.array([0.2, 0.4])}
    found = routing.Routing(
        [job((0, 8, 1), (12, 16, -1), **arrays, with_noise=np.array([0.0, 1]), without=np.array([[1.0, 1], [0, 1]]))], 1
    )
    assert found.contrasts.loc["01"].tolist() == pytest.approx([0.3, 0.4])
    assert found.reliance().loc["01"].tolist() == [1, 0, 1, 0.5]
    assert found.quantities()["snr"] == pytest.approx(0.3)


@pytest.fixture(scope="module")
def routed(tmp_path_factory):
    """ERP-XTTN, trained on a trough and a peak, with the fold that it was trained on."""
    trials = make_trials(sfreq=32, n_trials=100, size=0)
    trials.data[trials.labels == 1] += 10 * (bump(trials.times, 0.5) - bump(trials.times, 0.25))
    quick = {"n_prototypes": 2, "width": 16, "batch_size": 32, "lr": 0.01, "schedule": "constant"}
    settings = {"model": quick, "trainer.max_epochs": 8, "early_stopping": None, "data.fold": 1, "report": False}
    run = erp.train(trials, settings, model="erp_xttn", output=tmp_path_factory.mktemp("routed") / "run", workers=1)
    return run.load_model("erp_xttn", "01"), first_fold(trials)


def held_out_scores(model, fold):
    return model.logits_of(fold.test)[:, 1]


def explained(model, fold, seed=0):
    torch.manual_seed(seed)
    return model.explain(fold)["routing"]


def test_noise_prototypes_keep_nothing_of_the_waves_shape(routed):
    model, fold = routed
    inverted = copy.deepcopy(model)
    inverted.prototypes.neg_()
    assert held_out_scores(inverted, fold) != pytest.approx(held_out_scores(model, fold), abs=0.1)
    assert explained(inverted, fold)["with_noise"] == pytest.approx(explained(model, fold)["with_noise"], abs=1e-5)
    assert explained(model, fold, seed=1)["with_noise"] != pytest.approx(explained(model, fold)["with_noise"], abs=0.01)


def test_noise_prototypes_keep_each_prototypes_place_and_size(routed):
    """In a prototype of a single value, such noise can only be that value or its negative."""
    model, fold = copy.deepcopy(routed[0]), routed[1]
    model.prototypes.zero_()
    possible = []
    for first_sign, second_sign in itertools.product([1, -1], repeat=2):
        model.prototypes[0, 0, 8] = 20 * first_sign
        model.prototypes[1, 2, 16] = 50 * second_sign
        possible.append(held_out_scores(model, fold))
    found = explained(model, fold)["with_noise"]
    assert sum(np.allclose(found, scores, atol=1e-4) for scores in possible) == 1


def test_without_one_of_two_prototypes_every_patch_goes_to_the_other(routed):
    model, fold = routed
    by_prototype = model.head.weight.detach().view(-1, 2).sum(dim=0) + model.head.bias.detach()
    expected = np.tile(by_prototype.numpy()[::-1], (len(fold.test), 1))
    assert explained(model, fold)["without"] == pytest.approx(expected, abs=1e-4)


def test_the_score_of_prototype_match_collapses_with_noise_for_prototypes():
    """Noise turns a score upside down half of the time, so a mean AUROC of 0.5 shows nothing. Its distance does."""
    fold, model = first_fold(make_trials(16, n_trials=200, size=0.7)), erp.PrototypeMatch(n_prototypes=1)
    model.adopt(fold.info)
    model.fit_part(fold.train)
    positive = fold.test.labels == 1
    assert auroc(positive, held_out_scores(model, fold)) > 0.9
    size, generator = model.filters.std(), torch.Generator().manual_seed(0)
    distances = []
    for _ in range(20):
        model.filters.copy_(size * torch.randn(model.filters.shape, generator=generator))
        distances.append(abs(auroc(positive, held_out_scores(model, fold)) - 0.5))
    assert np.mean(distances) < 0.15


def test_drivers_are_ranked_within_a_montage():
    table = pd.DataFrame({"montage": list("aaaab"), "cost": [1, 2, 3, 4, 9], "snr": [1, 3, 2, 40, 0]})
    assert routing.cost_drivers(table).to_dict("records") == [{"montage": "a", "runs": 4, "snr": pytest.approx(0.8)}]


def test_measures_of_the_signals():
    times = np.arange(-20, 80) / 100
    sine, means = 3 * np.sin(2 * np.pi * 10 * times), np.zeros((2, 2, 1, 100))
    means[0, 1, 0, 50], means[1, 1, 0, 54] = 1, -1
    traces = np.array([sine, sine + 2, -sine, 2 * sine])
    signals = Signals(
        ["a", "b"],
        times,
        times[[0, 0]],
        np.array(["Cz"]),
        np.zeros((1, 3)),
        np.array(0),
        means,
        traces,
        np.array([0, 1, 0, 1]),
        np.array([0, 0, 1, 1]),
    )
    assert signals.latency_spread() == pytest.approx(0.04 / np.sqrt(2))
    assert signals.baseline_noise()[0] == pytest.approx(3 / np.sqrt(2))
    assert signals.erp_image() == pytest.approx(np.array([np.full(100, 2), 3 * sine]))
    frequencies, power = signals.spectra()
    assert (frequencies[power[0].argmax()], power[0].sum()) == pytest.approx((10, 4.5))
    calls = pd.DataFrame(
        {"subject": list("aabb"), "trial": [0, 1, 0, 1], "label": [0, 1, 0, 1], "predicted": [1, 1, 0, 1]}
    )
    waves = signals.outcome_waves(calls)
    assert outcome_correlations(waves, "FP") + outcome_correlations(waves, "TN") == pytest.approx([1, -1])


def test_models_with_equal_scores_can_be_compared():
    (pair,) = statistics.compare_models(pd.DataFrame({"a": [1.0, 1.0], "b": [1.0, 1.0]}, ["x", "y"])).to_dict("records")
    assert (pair["difference"], pair["low"], pair["p_wilcoxon"]) == (0, 0, 1)
