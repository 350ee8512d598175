"""A dataset within `Combined` or `Transfer`: which preprocessing it gets, and how its classes pair up."""

import dataclasses
from pathlib import Path

import pytest

import erp_lightning as erp
from erp_lightning.config.experiment import load_experiment
from erp_lightning.config.layers import as_layer
from erp_lightning.configurable import plain
from erp_lightning.text import dump_yaml
from tests.studies import CLASSES, make_raw, recordings, save

SHARED = {"clip_uv": 5, "sfreq": 32}
PART = {"class_path": "Recordings", "files": "sub-{subject}_raw.fif", "classes": CLASSES}


def combined(part, overrides=None):
    data = {"class_path": "Combined", "preprocessing": SHARED, "datasets": {"a": PART, "b": part}}
    return load_experiment({"data": data, "models": ["slda"]}, [as_layer(overrides or {})])


def steps_of(data):
    return [(each["preprocessing"]["clip_uv"], each["preprocessing"]["sfreq"]) for each in data.readings()]


WRITTEN = erp.Preprocessing(clip_uv=None)
FILLED = PART | {"preprocessing": plain(erp.Preprocessing())}
BACK = {"data.datasets.b.preprocessing.clip_uv": None}
WAYS = {
    "mapping": lambda: combined(PART | {"preprocessing": {"clip_uv": None}}),
    "override": lambda: combined(PART, BACK),
    "override of a filled-in file": lambda: combined(FILLED, BACK),
    "settings object": lambda: combined(PART | {"preprocessing": WRITTEN}),
    "dataset object": lambda: combined(recordings(preprocessing=WRITTEN)),
}


@pytest.mark.parametrize("way", WAYS)
def test_a_part_can_set_a_value_back_to_its_default(study, way):
    experiment = WAYS[way]()
    Path("config.yaml").write_text(dump_yaml(experiment.settings()))
    for each in (experiment, load_experiment("config.yaml")):
        assert steps_of(each.data.build()) == [(5, 32), (None, 32)]


def test_so_it_can_in_python(study):
    parts = {"a": recordings(), "b": recordings(preprocessing=WRITTEN)}
    data = erp.Combined(datasets=parts, preprocessing=erp.Preprocessing(**SHARED))
    for each in (data, load_experiment({"data": data}, model="slda").data.build()):
        assert steps_of(each) == [(5, 32), (None, 32)]


def test_defaults_that_a_program_filled_in_set_nothing_back(study):
    for part in (FILLED, recordings(preprocessing=dataclasses.replace(erp.Preprocessing()))):
        assert steps_of(combined(part).data.build()) == [(5, 32), (5, 32)]


@pytest.fixture
def lab(study):
    save(make_raw(11), "lab", Path().resolve())
    Path("sub-lab_raw.fif").rename("lab1_raw.fif")
    return PART | {"files": "lab{subject}_raw.fif"}


@pytest.mark.parametrize(("own", "is_clipped"), [({}, True), ({"clip_uv": None}, False)])
def test_train_on_can_set_a_value_back_to_its_default(lab, own, is_clipped):
    protocol = {"class_path": "Transfer", "train_on": lab | {"preprocessing": own}}
    experiment = load_experiment({"data": PART | {"preprocessing": SHARED}, "protocol": protocol}, model="slda")
    transfer = experiment.protocol.build()
    trials = transfer.trials(experiment.data.build())
    assert (abs(trials.data[transfer.trainable(trials)]).max() < 8) == is_clipped


def trained_targets(classes, scored=("nontarget", "target")):
    """How many training trials have the last label. The recording has 14 targets and 26 others."""
    transfer = erp.Transfer(train_on=recordings("lab{subject}_raw.fif", classes))
    trials = transfer.trials(recordings(classes=dict(zip(scored, ["other", "target"], strict=True))))
    return trials.labels[transfer.trainable(trials)].sum()


@pytest.mark.parametrize("names", [("target", "nontarget"), ("Target", "Non-Target"), ("TARGET", "standard")])
def test_classes_pair_by_name_and_by_elimination(lab, names, caplog):
    assert trained_targets(dict(zip(names, ["target", "other"], strict=True))) == 14
    assert "by order" not in caplog.text


def test_punctuation_counts_where_it_tells_classes_apart(lab):
    assert trained_targets({"CS+": "target", "CS-": "other"}, ("CS-", "CS+")) == 14


def test_pairing_by_order_is_announced(lab, caplog):
    assert trained_targets({"rare": "target", "frequent": "other"}) == 26
    assert "rare as nontarget, frequent as target" in caplog.text
    assert "protocol.train_on.classes" in caplog.text


def test_an_order_that_contradicts_a_shared_name_is_refused():
    from erp_lightning.data.protocols.transfer import _partners

    assert _partners(["a", "b", "face"], ["x", "y", "Face"]) == {"a": "x", "b": "y", "face": "Face"}
    with pytest.raises(erp.InputError, match="neither by name nor by order"):
        _partners(["face", "a", "b"], ["x", "y", "face"])
