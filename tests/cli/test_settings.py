import sys
from pathlib import Path

import pytest

from erp_lightning import InputError
from erp_lightning.text import dump_yaml, parse_yaml
from tests.studies import read, write_study


@pytest.fixture
def resolved(cli):
    return lambda *args: parse_yaml(cli("train", *args, "--print_config").out, "the output")


def test_each_layer_beats_the_last(tmp_path, resolved):
    variant = {"name": "wide", "class_path": "EEGNet", "init_args": {"depth": 4}, "trainer": {"max_epochs": 7}}
    study = write_study(tmp_path, 0, models=["eegnet", variant, "svm"])
    assert [model["trainer"] for model in resolved(study)["models"]] == [
        {"max_epochs": 2, "gradient_clip_val": 1},
        {"max_epochs": 7, "gradient_clip_val": 1},
        {"max_epochs": 1},
    ]
    models = resolved(study, "--trainer.max_epochs", 9, "--early_stopping.patience=3")["models"]
    assert [model["trainer"]["max_epochs"] for model in models] == [9, 9, 1]
    assert [model["early_stopping"] and model["early_stopping"]["patience"] for model in models] == [3, 3, None]
    assert resolved(study, "--model=wide")["models"][0]["init_args"]["depth"] == 4


def test_the_order_of_flags_does_not_matter(resolved):
    flags = ["--model.lr=1e-2", "--protocol.n_folds=3", "--protocol=SubjectKFold", "--model=eegnet", "gtec"]
    assert resolved(*flags) == resolved(*flags[::-1])
    assert resolved(*flags)["models"][0]["init_args"]["lr"] == 0.01


def test_an_override_reaches_the_keys_that_interpolate_it(tmp_path, resolved):
    entry = {
        "name": "eegnet",
        "init_args": {"decay_epochs": "${trainer.max_epochs}", "kernel": "${data.preprocessing.tmax}"},
    }
    study = write_study(tmp_path, 0, models=[entry])
    arguments = resolved(study, "--trainer.max_epochs=33", "--data.preprocessing.tmax=0.6")["models"][0]["init_args"]
    assert (arguments["decay_epochs"], arguments["kernel"]) == (33, 0.6)


def test_another_class_starts_from_its_own_defaults(resolved):
    assert resolved("hri_3ch", "--data=GTec")["data"]["init_args"]["channels"] is None


def test_ids_and_classes_stay_as_typed(resolved):
    data = resolved("gtec", "--data.subjects=[010,08,3]", "--data.classes={no: [010], 1: on}")["data"]["init_args"]
    assert data["subjects"] == ["010", "08", 3]
    assert data["classes"] == {"no": ["010"], "1": "on"}


def test_callbacks_can_be_appended(tmp_path, resolved):
    timer = {"class_path": "lightning.pytorch.callbacks.Timer"}
    study = write_study(tmp_path, 0, models=["eegnet"], trainer={"callbacks": [timer]})
    Path("more.yaml").write_text("trainer: {callbacks+: [LearningRateMonitor]}")
    callbacks = resolved(study, "-c", "more.yaml", "--trainer.callbacks+=ModelSummary")["models"][0]["trainer"][
        "callbacks"
    ]
    assert [callback["class_path"].split(".")[-1] for callback in callbacks] == [
        "Timer",
        "LearningRateMonitor",
        "ModelSummary",
    ]


def test_help_describes_a_parts_settings(cli):
    assert "The temporal filters' length" in cli("train", "demo", "--model=eegnet", "--model.help").out
    described = cli("train", "gtec", "--data.help").out
    assert "--data.preprocessing.h_freq" in described
    assert "configuration file" not in described


def test_help_lists_the_settings_of_an_outside_class_and_of_its_steps(tmp_path, cli):
    steps = [{"class_path": "sklearn.svm.SVC", "init_args": {"C": 3}}]
    study = write_study(
        tmp_path, 0, models=[{"class_path": "sklearn.pipeline.Pipeline", "init_args": {"steps": steps}}]
    )
    assert "--model.svc__C  3\n" in cli("train", study, "--model.help").out
    assert (
        "--model.steps  (no default)" in cli("train", "demo", "--model=sklearn.pipeline.Pipeline", "--model.help").out
    )
    network = cli("train", study, "--model=torch.nn.Linear", "--model.help").out
    assert "--model.bias  True" in network
    assert "--model.lr" in network


def test_every_key_of_a_models_entry_may_be_in_any_letter_case(tmp_path, resolved):
    study = write_study(tmp_path, 0, models=[{"Name": "slda", "Calibrate": True}])
    assert resolved(study)["models"][0]["calibrate"]


def test_a_users_own_class_gets_a_row_and_an_edit_to_it_makes_results_stale(study, train):
    Path("my_decoder.py").write_text(
        "from torch import nn\nfrom erp_lightning import Network\n\n"
        "class Linear(Network):\n"
        "    dropout: float = 0.1\n"
        "    lr = 0.05\n"
        "    def build(self, info):\n"
        "        self.dropout = nn.Dropout(self.dropout)\n"
        "        self.head = nn.Linear(info.n_channels * info.n_times, self.n_outputs)\n"
        "    def forward(self, x):\n"
        "        return self.head(self.dropout(x.flatten(1)))\n"
    )
    flags = ["--model=my_decoder.Linear", "--model.dropout=0.2", "--trainer.max_epochs=10", "--output=a"]
    train(study, *flags)
    assert read("a/scores.csv").groupby("model")["auroc"].mean()["Linear"] > 0.8
    Path("my_decoder.py").write_text(Path("my_decoder.py").read_text() + "SCALE = 2\n")
    assert "its old code runs" in train(study, *flags).err
    del sys.modules["my_decoder"]
    assert train(study, *flags, check=False).refused("the code of Linear")


def test_yaml_survives_a_round_trip():
    values = {"a": ["010", "08", "no", "None", "1e3", "", "2026-01-01", "1:30", 1e-7, None, True, 8]}
    assert parse_yaml(dump_yaml(values), "text") == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "line 2 .* 'a' is set twice"),
        ("a:\n\tb: 1", "line 2"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        ("a: &a [*a]", "expands"),
        ("[" * 5000, "not valid YAML"),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(40)), "expands"),
    ],
    ids=["repeat", "tab", "object", "loop", "depth", "bomb"],
)
def test_bad_yaml_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text, "text")
