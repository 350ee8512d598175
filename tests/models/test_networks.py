import dataclasses

import numpy as np
import pytest
import torch
from torch import nn

from erp_lightning import ERPXTTN, EEGNet
from erp_lightning.models.core.augmentation import add_noise, shift_in_time
from erp_lightning.models.core.layers import Dropout, filter_same
from tests.models import plain
from tests.studies import built, bump, first_fold, make_trials


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def count(model):
    return sum(parameter.numel() for parameter in model.parameters())


def scrambled(model):
    """In double precision, with no parameter left at a value that could hide a mistake."""
    for parameter in model.double().parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    return model


def assert_same_function(output, parameters, expected, expected_parameters, tolerance):
    torch.testing.assert_close(output, expected, atol=tolerance, rtol=tolerance)
    direction = torch.randn_like(output)
    gradients = torch.autograd.grad(output, parameters, direction)
    for mine, theirs in zip(gradients, torch.autograd.grad(expected, expected_parameters, direction), strict=True):
        torch.testing.assert_close(mine.flatten(), theirs.flatten(), atol=10 * tolerance, rtol=10 * tolerance)


def test_parameter_counts_are_the_published_ones():
    xttn = built(ERPXTTN(), sfreq=256)
    assert (len(xttn.prototypes), count(xttn)) == (4, 28_645)
    assert count(built(EEGNet(), sfreq=256)) == 2_017


def test_the_routing_map_reproduces_the_logit_exactly():
    model, x = built(ERPXTTN(), sfreq=256).eval(), torch.randn(5, 3, 206)
    routing = model.routing(x)
    assert routing.shape == (5, 25, 4)
    assert torch.equal(model(x), nn.functional.linear(routing.flatten(1), model.head.weight, model.head.bias))
    torch.testing.assert_close(model(x)[:, 0], model.head.bias + (routing * model.head.weight.view(25, 4)).sum((1, 2)))
    torch.testing.assert_close(routing.sum(dim=2), torch.ones(5, 25))


def test_fast_erp_xttn_equals_the_plain_form():
    model, x = scrambled(built(ERPXTTN(dropout=0), sfreq=256)), torch.randn(6, 3, 206).double()
    parameters = list(model.parameters())
    assert_same_function(model(x), parameters, plain.erp_xttn(model, x), parameters, 1e-9)


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize(("eps", "tolerance"), [(1e-5, 2e-3), (1e-14, 1e-7)])
@pytest.mark.parametrize("n_channels", [1, 3, 27])
def test_fast_eegnet_equals_the_plain_form_up_to_epsilon(n_channels, eps, tolerance):
    model = scrambled(built(EEGNet(dropout=0), sfreq=256, n_channels=n_channels))
    model.layers.spatial.weight.data += 0.3 * model.layers.spatial.weight.sign()  # keep variances far above epsilon
    model.layers.first[0].eps = eps
    reference, parameters = plain.eegnet(model.layers, n_channels, (4, 8), eps)
    x = torch.randn(8, n_channels, 206).double()
    assert_same_function(model(x), parameters, reference(x[:, None]), list(reference.parameters()), tolerance)


@pytest.mark.filterwarnings("ignore:Using padding='same'")
@pytest.mark.parametrize(("n_trials", "n_times", "n_taps"), [(5, 20, 7), (5, 20, 8), (5, 6, 32), (5, 9, 1), (1, 20, 8)])
def test_the_fast_filter_equals_a_convolution(n_trials, n_times, n_taps):
    inputs = [torch.randn(shape).double().requires_grad_() for shape in [(4, n_trials, n_times), (2, n_taps)]]
    weight = inputs[1].repeat_interleave(2, dim=0)[:, None]
    expected = nn.functional.conv1d(inputs[0].transpose(0, 1), weight, padding="same", groups=4).transpose(0, 1)
    assert_same_function(filter_same(*inputs), inputs, expected, inputs, 1e-10)


def test_a_single_prototype_gets_an_all_zero_companion(caplog):
    info = first_fold(make_trials()).info
    means = np.zeros_like(info.class_means)
    means[1] = bump(info.times)
    model = ERPXTTN()
    model.adopt(dataclasses.replace(info, class_means=means))
    assert model.prototypes.flatten(1).any(dim=1).tolist() == [True, False]
    assert "all-zero" in caplog.text


def test_dropout_keeps_the_right_share_and_the_mean():
    kept = Dropout(0.3)(torch.ones(1001, 999))
    assert (kept == 0).float().mean() == pytest.approx(0.3, abs=0.002)
    assert kept.max() == pytest.approx(1 / 0.7, rel=1e-4)
    assert not torch.equal(kept, Dropout(0.3)(torch.ones(1001, 999)))
    assert Dropout(0.3).eval()(torch.ones(9)).eq(1).all()


def test_each_trial_is_shifted_whole_and_filled_with_zeros():
    shifted = shift_in_time(torch.arange(1.0, 5).expand(200, 2, 4), 1)
    assert torch.equal(shifted[:, 0], shifted[:, 1])
    assert shifted[:, 0].unique(dim=0).tolist() == [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 0]]


def test_noise_has_the_size_asked_for():
    assert add_noise(torch.zeros(99, 9, 99), 0.1).std() == pytest.approx(0.1, rel=0.02)


def test_the_learning_rate_follows_the_papers_schedule():
    rates = [1e-3 * EEGNet().lr_factor(epoch) for epoch in (0, 1, 5, 52.5, 100, 200)]
    assert rates == pytest.approx([1e-4, 2.8e-4, 1e-3, 5.05e-4, 1e-5, 1e-5])


def test_the_loss_is_binary_cross_entropy_weighted_by_the_class_ratio():
    trials = make_trials()
    trials.labels[:] = np.arange(180) % 4 == 0
    model, x, y = EEGNet().eval(), torch.randn(9, 3, 52), torch.arange(9) % 2
    model.adopt(first_fold(trials).info)
    expected = nn.BCEWithLogitsLoss(pos_weight=torch.tensor(3.0))(model.eval()(x)[:, 0], y.float())
    torch.testing.assert_close(model.loss(x, torch.eye(2)[y]), expected)


def test_eegnets_norms_are_capped_after_a_step():
    model = built(EEGNet())
    for parameter in model.parameters():
        parameter.data.fill_(2)
    model.on_train_batch_end()
    assert model.layers.spatial.weight.norm(dim=1).tolist() == pytest.approx([1] * 16, abs=1e-5)
    assert model.layers.head.weight.norm().item() == pytest.approx(0.25, abs=1e-5)
