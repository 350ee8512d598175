"""A fast form serves only while it computes what the model's own layers do."""

import copy

import pytest
import torch
from torch import nn

import erp_lightning as erp
from erp_lightning.models.fast import checking, layers
from erp_lightning.models.fast.filters import filter_same
from erp_lightning.models.fast.stock import STOCK_FAST_FORMS
from tests.studies import built, first_fold, make_trials

NETWORKS = "EEGNet ERPXTTN XdawnEEGNet DeepConvNet ShallowConvNet BN3 STCapsNet Deformable".split()


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize(("n_channels", "sfreq", "n_classes"), [(1, 100, 2), (3, 256, 3), (20, 125, 2)])
@pytest.mark.parametrize("name", NETWORKS)
def test_every_shipped_fast_form_agrees_with_its_layers(name, n_channels, sfreq, n_classes):
    model = built(getattr(erp, name)(), n_channels=n_channels, sfreq=sfreq, n_classes=n_classes, n_trials=12)
    state = torch.get_rng_state()
    assert model.fast_forms
    assert checking.agree(model, model.fast_forms)
    assert torch.equal(state, torch.get_rng_state())


def insert(position, layer):
    def edit(model):
        children = list(model.layers.named_children())
        children.insert(position, ("added", layer))
        for name, child in children:
            if hasattr(model.layers, name):
                delattr(model.layers, name)
            model.layers.add_module(name, child)

    return edit


EDITS = {
    "a layer": insert(3, nn.Tanh()),
    "a dropout": insert(3, nn.Dropout(0.1)),
    "a limit that only artefacts reach": insert(1, nn.Hardtanh(-20, 20)),
    "another pool": lambda model: setattr(model.layers, "spatial_pool", nn.MaxPool2d((1, 2))),
    "dropout of whole maps": lambda model: setattr(model.layers, "spatial_dropout", nn.Dropout2d(0.25)),
    "a bias": lambda model: setattr(model.layers.pointwise, "bias", nn.Parameter(torch.zeros(16))),
    "a hook": lambda model: model.layers.temporal.register_forward_hook(lambda _, __, maps: maps.abs()),
}


@pytest.mark.parametrize("edit", EDITS)
def test_edited_layers_run_as_they_are_written_with_a_notice(edit, caplog):
    model, x = built(erp.EEGNet(), sfreq=128).eval(), 30 * torch.randn(8, 3, 103)
    EDITS[edit](model)
    expected = model.eval()(x)
    with model.speeded_up():
        assert torch.equal(model(x), expected)
    assert "run as you wrote them" in caplog.text


def test_a_dropout_that_the_fast_form_would_skip_is_noticed(monkeypatch):
    model = built(erp.ERPXTTN())
    block, forward = type(model.cross_attention), type(model.cross_attention).forward
    model.cross_attention.extra = nn.Dropout(0.5)
    monkeypatch.setattr(block, "forward", lambda self, *inputs: self.extra(forward(self, *inputs)))
    assert not checking.agree(model, model.fast_forms)


def test_a_form_with_the_right_output_and_a_wrong_gradient_is_refused():
    model = built(erp.EEGNet())
    assert not checking.agree(model, {nn.ELU: lambda _, x: x + (nn.functional.elu(x) - x).detach()})


def test_the_trainer_uses_the_fast_form_and_leaves_the_plain_one(monkeypatch, caplog):
    from lightning.pytorch import Trainer

    sizes, convolve = [], nn.Conv2d.forward
    monkeypatch.setattr(nn.Conv2d, "forward", lambda self, x: sizes.append(len(x)) or convolve(self, x))
    model, fold = erp.EEGNet(), first_fold(make_trials())
    Trainer(max_epochs=1, logger=False, enable_checkpointing=False, limit_val_batches=0).fit(model, datamodule=fold)
    assert set(sizes) == {6}  # the probe batch
    model.logits(torch.from_numpy(fold.test[:]))
    assert sizes[-1] == 60
    assert "as you wrote them" not in caplog.text


def test_statistics_from_fast_training_serve_the_plain_layers():
    model, x = built(erp.EEGNet(dropout=0), sfreq=128), torch.randn(64, 3, 103)
    model.layers.temporal_norm.bias.data += 2
    in_training = copy.deepcopy(model)(x)
    with model.speeded_up():
        torch.testing.assert_close(model(x), in_training, atol=2e-3, rtol=0)
        for _ in range(150):
            model(x)
    torch.testing.assert_close(model.eval()(x), in_training, atol=5e-3, rtol=0)


@pytest.mark.parametrize(("n_trials", "n_times", "n_taps"), [(5, 20, 7), (5, 20, 8), (5, 6, 32), (5, 9, 1), (1, 20, 8)])
def test_the_fast_filter_equals_a_convolution(n_trials, n_times, n_taps):
    inputs = [torch.randn(shape).double().requires_grad_() for shape in [(4, n_trials, n_times), (2, n_taps)]]
    weight = inputs[1].repeat_interleave(2, dim=0)[:, None]
    expected = nn.functional.conv1d(inputs[0].transpose(0, 1), weight, padding="same", groups=4).transpose(0, 1)
    torch.testing.assert_close(filter_same(*inputs), expected)
    assert torch.autograd.gradcheck(filter_same, inputs, fast_mode=True)


def test_fast_dropout_keeps_the_right_share_and_the_mean():
    kept = layers.dropout(nn.Dropout(0.3), torch.ones(1001, 999))
    assert (kept == 0).float().mean() == pytest.approx(0.3, abs=0.002)
    assert kept.max() == pytest.approx(1 / 0.7, rel=1e-4)
    assert not torch.equal(kept, layers.dropout(nn.Dropout(0.3), torch.ones(1001, 999)))
    assert layers.dropout(nn.Dropout(0.3).eval(), torch.ones(9)).eq(1).all()


class Inheriting(nn.Conv2d):
    pass


@pytest.mark.parametrize(
    ("layer", "n_maps"),
    [
        (nn.Conv2d(1, 4, (1, 8), padding="same"), 1),
        (nn.Conv2d(1, 4, (1, 7), padding="same", bias=False), 1),
        (nn.Conv2d(1, 4, (1, 7), padding="same", padding_mode="reflect"), 1),
        (nn.Conv2d(1, 4, (1, 7), padding="same", dilation=2), 1),
        (nn.Conv2d(1, 4, (2, 7), padding="same"), 1),
        (nn.Conv2d(1, 4, (1, 7), stride=2), 1),
        (nn.Conv2d(2, 4, (1, 7), padding="same"), 2),
        (nn.Conv2d(2, 6, (3, 1), groups=2), 2),
        (nn.Conv2d(2, 6, (3, 1), groups=2, padding=1), 2),
        (nn.Conv2d(2, 6, (3, 1)), 2),
        (nn.AvgPool2d((1, 3)), 2),
        (nn.AvgPool2d((1, 4), (1, 3)), 2),
        (nn.AvgPool2d((1, 3), ceil_mode=True), 2),
        (nn.AvgPool2d((1, 3), padding=(0, 1)), 2),
        (nn.AvgPool2d(2), 2),
        (nn.ELU(), 2),
        (nn.ELU(alpha=0.5), 2),
    ],
    ids=str,
)
def test_a_stock_layer_gives_the_same_values_however_it_is_set_up(layer, n_maps):
    x = torch.randn(5, n_maps, 3, 20)
    torch.testing.assert_close(STOCK_FAST_FORMS[type(layer)](layer, x), layer(x))


def test_a_dropout_in_place_still_changes_its_input():
    x = torch.ones(100)
    STOCK_FAST_FORMS[nn.Dropout](nn.Dropout(0.5, inplace=True), x)
    assert set(x.tolist()) == {0, 2}


class Outside(nn.Sequential):
    def __init__(self, n_chans, n_times, single_precision=False):
        super().__init__(
            Inheriting(1, 2, (1, 32), padding="same"),
            nn.Dropout2d(0.5),
            nn.Flatten(),
            nn.Linear(2 * n_chans * n_times, 1),
        )
        self.single_precision = single_precision

    def forward(self, x):
        return super().forward(x[:, None].float() if self.single_precision else x[:, None])


@pytest.mark.parametrize(("single_precision", "plain_calls"), [(False, 0), (True, 1)])
def test_an_outside_network_is_speeded_up_if_that_can_be_checked(single_precision, plain_calls, monkeypatch, caplog):
    wraps = {"class_path": f"{__name__}.Outside", "init_args": {"single_precision": single_precision}}
    model, x = built(erp.OutsideNetwork(wraps=wraps), sfreq=128).eval(), torch.randn(8, 3, 103)
    expected, calls, convolve = model(x), [], nn.Conv2d.forward
    with model.speeded_up():
        monkeypatch.setattr(nn.Conv2d, "forward", lambda self, x: calls.append(x) or convolve(self, x))
        torch.testing.assert_close(model(x), expected)
    assert len(calls) == plain_calls
    assert not caplog.text
