import dataclasses

import numpy as np
import pytest
import torch
from torch import nn

from erp_lightning import ERPXTTN, EEGNet, Network
from erp_lightning.models.core.augmentation import add_noise, shift_in_time
from tests.studies import built, bump, first_fold, make_trials


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def count(model):
    return sum(parameter.numel() for parameter in model.parameters())


def test_parameter_counts_are_the_published_ones():
    xttn = built(ERPXTTN(), sfreq=256)
    assert (len(xttn.prototypes), count(xttn)) == (4, 28_645)
    assert count(built(EEGNet(), sfreq=256)) == 2_017


def test_erp_xttn_equals_the_papers_table_built_from_pytorchs_own_attention():
    model, x = built(ERPXTTN(), sfreq=256).double().eval(), torch.randn(5, 3, 206).double()
    for parameter in model.parameters():
        parameter.data += 0.2 * torch.randn_like(parameter)
    own, cross = model.self_attention, model.cross_attention
    attention = nn.MultiheadAttention(64, 4, batch_first=True)
    attention.in_proj_weight, attention.in_proj_bias = own.query_key_value.parameters()
    attention.out_proj = own.output

    def embedded(signals):
        return model.embed(signals.unfold(2, 8, 8).permute(0, 2, 1, 3).flatten(2))

    z = embedded(x) + model.position
    z = z + attention(*[own.norm(z)] * 3)[0]
    homes = [(start + stop) // 2 // 8 for start, stop, _ in model.windows]
    keys = cross.key(cross.key_norm(embedded(model.prototypes).mean(dim=1) + model.position[homes]))
    heads = zip(cross.query(cross.query_norm(z)).chunk(4, dim=-1), keys.chunk(4, dim=-1), strict=True)
    products = torch.stack([queries @ keys.T / 4 for queries, keys in heads])
    assert products.abs().max() > 10
    routing = products.clamp(-10, 10).softmax(dim=-1).mean(dim=0)
    torch.testing.assert_close(model.routing(x), routing)
    torch.testing.assert_close(model(x)[:, 0], model.head.bias + (routing * model.head.weight.view(25, 4)).sum((1, 2)))


def test_eegnet_has_the_published_layers_and_shapes():
    x, shapes = torch.randn(2, 3, 206), []
    for layer in built(EEGNet(), sfreq=256).layers:
        x = layer(x)
        shapes.append((type(getattr(layer, "layer", layer)).__name__, *x.shape[1:]))
    first, second, third = (16, 1, 206), (16, 1, 51), (16, 1, 6)
    assert shapes[1:] == [
        ("Conv2d", 8, 3, 206), ("BatchNorm2d", 8, 3, 206),
        ("Conv2d", *first), ("BatchNorm2d", *first), ("ELU", *first), ("AvgPool2d", *second), ("Dropout", *second),
        ("Conv2d", *second), ("Conv2d", *second), ("BatchNorm2d", *second), ("ELU", *second),
        ("AvgPool2d", *third), ("Dropout", *third), ("Flatten", 96), ("Linear", 1),
    ]  # fmt: skip


def test_a_single_prototype_gets_an_all_zero_companion(caplog):
    info = first_fold(make_trials()).info
    means = np.zeros_like(info.class_means)
    means[1] = bump(info.times)
    model = ERPXTTN()
    model.adopt(dataclasses.replace(info, class_means=means))
    assert model.prototypes.flatten(1).any(dim=1).tolist() == [True, False]
    assert "all-zero" in caplog.text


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
    assert model.layers.spatial.weight.flatten(1).norm(dim=1).tolist() == pytest.approx([1] * 16, abs=1e-5)
    assert model.layers.head.weight.norm().item() == pytest.approx(0.25, abs=1e-5)


class OneSample(Network):
    """It names no layers for Grad-CAM, and its logit is one z-scored sample."""

    through_numpy: bool = False

    def build(self, info):
        self.head = nn.Identity()

    def forward(self, x):
        x = torch.from_numpy(x.numpy()) if self.through_numpy else x
        return self.head(x[:, 2, 19:20])


@pytest.mark.parametrize("through_numpy", [False, True])
def test_gradient_times_input_needs_no_layer_but_a_gradient(through_numpy):
    fold, model = first_fold(make_trials()), OneSample(through_numpy=through_numpy)
    model.adopt(fold.info)
    explained = model.eval().explain(fold)
    assert len(explained["features"]["values"]) == len(fold.test)
    if through_numpy:
        assert explained["attribution"] == {}
    else:
        logits = ((fold.test[:] - fold.info.mean) / fold.info.std)[:, 2, 19]
        expected = np.zeros((3, fold.info.n_times))
        expected[2, 19] = logits[(fold.test.labels == 1) & (logits > 0)].sum() / 2  # against the mean of two logits
        np.testing.assert_allclose(explained["attribution"]["input"][1], expected, atol=1e-4)
