"""Values that were worked out from the cascade and deformable-network papers."""

import numpy as np
import pytest
import scipy.signal
import torch
from pyriemann.spatialfilters import Xdawn

import erp_lightning as erp
from erp_lightning.data.preprocessing.filters import steep_lowpass
from erp_lightning.models.classical.svm import inner_folds
from erp_lightning.models.core.augmentation import mix_up
from erp_lightning.models.core.network import focal_loss
from erp_lightning.models.deformable import DeformableConv, SimAM
from erp_lightning.models.numerics.xdawn import fit_xdawn
from tests.studies import built, first_fold, make_trials


def shaped(model, n_channels, n_times, n_classes=2, sfreq=120):
    return built(
        model, n_channels=n_channels, sfreq=sfreq, duration=(n_times - 1) / sfreq, n_classes=n_classes, n_trials=6
    )


def count(*modules):
    return sum(parameter.numel() for module in modules for parameter in module.parameters())


@pytest.mark.parametrize(
    ("model", "shape", "expected"),
    [
        (erp.XdawnEEGNet, (64, 96, 2), 1458),
        (lambda: erp.XdawnEEGNet(n_filters=4), (64, 250, 3), 1635),
        (lambda: erp.XdawnEEGNet(n_filters=0), (64, 96, 2), 2226),
        (lambda: erp.XdawnEEGNet(n_filters=0), (64, 250, 3), 2467),
        (erp.DeepConvNet, (64, 96, 2), 172_952),
        (erp.DeepConvNet, (64, 250, 3), 178_753),
        (erp.ShallowConvNet, (64, 96, 2), 103_682),
        (erp.ShallowConvNet, (64, 250, 3), 106_643),
        (erp.BN3, (64, 96, 2), 31_426),
    ],
)
def test_parameter_counts_of_the_cascade_paper(model, shape, expected):
    assert count(shaped(model(), *shape)) == expected


def test_parameter_counts_of_st_capsnet():
    model = shaped(erp.STCapsNet(reconstruct=True), 64, 78)
    assert (count(model.features) + model.votes.numel(), count(model.decoder)) == (21_322, 5_659_008)
    assert model.loss(torch.randn(2, 64, 78), torch.eye(2)).isfinite()


@pytest.mark.parametrize(
    ("n_channels", "sfreq", "whole", "ablated"), [(63, 64, 2311, 1602), (128, 64, 3286, 2577), (56, 100, 2281, 1572)]
)
def test_parameter_counts_of_the_deformable_network(n_channels, sfreq, whole, ablated):
    models = [
        shaped(erp.Deformable(**settings), n_channels, 96, sfreq=sfreq)
        for settings in ({}, {"time_first": True}, {"deform": False})
    ]
    assert [count(model) for model in models] == [whole, whole, ablated]
    assert all(model(torch.randn(2, n_channels, 96)).shape == (2, 2) for model in models)


def test_the_deformable_layers_sizes():
    model, lengths = shaped(erp.Deformable(), 4, 96), []
    for layer in (model.mix, model.temporal[0], model.temporal[1], model.temporal):
        layer.register_forward_hook(lambda _, __, output: lengths.append(output.shape[-1]))
    model(torch.randn(3, 4, 96))
    assert (count(model.temporal[0]), count(model.temporal[1]), lengths) == (242, 467, [40, 36, 27, 25])
    assert model.temporal[0].offsets(torch.randn(3, 5, 40)).shape == (3, 5, 36, 5)


@pytest.mark.parametrize(
    ("offset", "expected"), [(0, [14, 36, 70]), (0.5, [17.5, 42.5, 79.5]), (-0.5, [8.5, 25.5, 54.5])]
)
def test_a_deformable_convolution_reads_between_samples_within_its_reach(offset, expected):
    layer = DeformableConv(1, 3)
    layer.taps.weight.data, layer.taps.bias.data = torch.tensor([[[1.0, 2, 3]]]), torch.zeros(1)
    layer.offsets = lambda _: torch.full((1, 1, 3, 3), offset)
    assert layer(torch.tensor([[[0.0, 1, 4, 9, 16]]])).flatten().tolist() == expected


def test_simam():
    assert SimAM()(torch.tensor([[[[1.0, 2, 3, 6]]]])).flatten().tolist() == pytest.approx(
        [0.6869, 1.2782, 1.8674, 4.5492], abs=1e-4
    )


def test_focal_loss_and_class_weights():
    logits, shares, weights = torch.tensor([[2.0, 0], [0, 0], [0, 1]]), torch.eye(2)[[0, 1, 1]], torch.tensor([1.0, 5])
    terms = [focal_loss(logits[[k]], shares[[k]], weights, 2).item() for k in range(3)]
    assert [*terms, focal_loss(logits, shares, weights, 2).item()] == pytest.approx(
        [0.0018, 0.8664, 0.1133, 0.3272], abs=1e-4
    )
    trials, model = make_trials(), erp.XdawnEEGNet()
    trials.labels[:] = np.arange(180) % 6 == 0
    model.adopt(first_fold(trials).info)
    assert model.class_weights.tolist() == [1, 5]


def test_mixup_blends_trials_and_labels_alike():
    x, shares = mix_up(torch.eye(8)[:, None], torch.eye(8), 5.0)
    assert torch.equal(x[:, 0], shares)
    assert shares.sum(dim=1).tolist() == pytest.approx([1] * 8)
    assert shares.diagonal().min() < 1


def test_the_steep_low_pass_applied_twice():
    _, response = scipy.signal.sosfreqz(steep_lowpass(30, 240), [0, 30, 40], fs=240)
    assert 40 * np.log10(np.abs(response)) == pytest.approx([-0.2, -0.2, -134.7], abs=0.05)


def test_xdawn_equals_pyriemanns_up_to_sign_and_is_fitted_on_the_training_part():
    trials, model = make_trials(6, n_classes=3), erp.XdawnEEGNet(n_filters=2)
    fold = first_fold(trials)
    x = (fold.train[:] - fold.info.mean) / fold.info.std
    expected = Xdawn(2).fit(x, fold.train.labels)
    assert np.abs(fit_xdawn(x, fold.train.labels, 2).filters) == pytest.approx(np.abs(expected.filters_), abs=1e-6)
    model.adopt(fold.info)
    model.prepare(fold.train)
    assert model.state_dict()["filters"].abs().numpy() == pytest.approx(np.abs(expected.filters_), abs=1e-5)


def test_inner_folds_hold_whole_subjects():
    subjects = np.repeat(list("abcdef"), 10)
    folds = inner_folds(np.arange(60) % 2, subjects, 3)
    assert len(folds) == 3
    assert all(not set(subjects[fit]) & set(subjects[held]) for fit, held in folds)


def test_tuning_recovers_from_a_hopeless_start():
    settings = {"model.gamma": 1e5, "model.tune": 8, "data.fold": 1, "report": False}
    run = erp.train(make_trials(), settings, model="svm_tuned", workers=1)
    assert run.load_model("svm_tuned", "01").estimator[-1].gamma < 10
    assert run.scores[["tpr", "tnr"]].min().min() > 0.8


def test_a_tuned_solver_that_is_stopped_early_says_so_in_our_words(monkeypatch):
    settings = {"model.tune": 1, "data.fold": 1, "report": False}
    assert erp.train(make_trials(), settings, model="svm_tuned", output="whole", workers=1).notices == []
    monkeypatch.setattr("erp_lightning.models.classical.svm._MOST_STEPS", 3)
    (notice,) = erp.train(make_trials(), settings, model="svm_tuned", output="cut", workers=1).notices
    assert "a cost of 100, at which the solver was stopped after 3 steps" in notice
