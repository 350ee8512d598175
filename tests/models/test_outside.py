"""PyTorch modules, scikit-learn pipelines and braindecode's models, named with no subclass."""

import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
import sklearn
import torch
from mne.decoding import Scaler, SlidingEstimator
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, SGDClassifier
from sklearn.model_selection import FixedThresholdClassifier, GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler
from sklearn.svm import SVC
from torch import nn

import erp_lightning as erp
from benchmarks import stand_in
from erp_lightning import catalog
from erp_lightning.config.experiment import load_experiment, load_plan
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.folds.split import Split
from erp_lightning.errors import collected_notices
from tests.studies import first_fold, make_trials, write_study

LAB = """
from torch import nn

class Net(nn.Module):
    def __init__(self, n_chans, n_times, n_outputs, width=4, activation=nn.ELU):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Flatten(), nn.Linear(n_chans * n_times, width), nn.BatchNorm1d(width), activation(),
            nn.Linear(width, n_outputs),
        )

    def forward(self, x):
        return self.layers(x)
"""
RIEMANN = {
    "name": "riemann",
    "class_path": "sklearn.pipeline.Pipeline",
    "init_args": {
        "steps": [
            {"class_path": "pyriemann.estimation.ERPCovariances", "init_args": {"estimator": "oas"}},
            {"class_path": "pyriemann.tangentspace.TangentSpace"},
            {"class_path": "sklearn.linear_model.LogisticRegression"},
        ]
    },
}
WITHOUT_TORCHAUDIO = f"{inspect.getsource(stand_in)}\nstand_in_for_torchaudio()"
needs_braindecode = pytest.mark.skipif(not importlib.util.find_spec("braindecode"), reason="the extra is missing")


@pytest.fixture
def lab(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("lab.py").write_text(LAB)
    yield
    sys.modules.pop("lab", None)


class Ending(nn.Module):
    """Its logits are the first values of the epoch, which it returns in one of several ways."""

    def __init__(self, n_classes, ending):
        super().__init__()
        self.n_classes, self.ending = n_classes, ending

    def forward(self, x):
        logits = x[:, 0, : self.n_classes]
        if self.ending == "image":
            return x[:, 0, 0, : self.n_classes]
        return {
            "logits": logits,
            "log_softmax": logits.log_softmax(dim=1),
            "softmax": logits.softmax(dim=1),
            "sigmoid": (logits[:, 1:] - logits[:, :1]).sigmoid().squeeze(1),
            "sigmoid_then_index": (logits[:, 1:] - logits[:, :1]).sigmoid()[:, 0],
            "softmax_then_index": logits.softmax(dim=1)[:, 1],
            "softmax_unless_training": logits if self.training else logits.softmax(dim=1),
            "features_first": (x[:, :1], logits),
            "nothing_in_training": None if self.training else logits,
            "log_sigmoid": nn.functional.logsigmoid(logits[:, 1] - logits[:, 0]),
            "loss_first": (logits.square().sum(dim=1), logits),
            "with_softmax": (logits, logits.softmax(dim=1)),
            "over_the_batch": logits.cumsum(dim=0),
            "two_heads": (logits, -logits),
            "random": nn.functional.dropout(logits),
            "disguised": 1 / (1 + (logits[:, 0] - logits[:, 1]).exp()),
            "over_time": torch.stack([logits * 0.5, logits * 1.5], dim=2),
            "softmax_over_time": torch.stack([logits * 0.5, logits * 1.5], dim=2).softmax(dim=1),
            "with_features": (logits, x),
            "too_wide": x[:, 0],
        }[self.ending]


class Unregistered(nn.Module):
    def __init__(self, n_times):
        super().__init__()
        self.weights, self.gain = torch.randn(n_times), nn.Parameter(torch.zeros(()))

    def forward(self, x):
        return self.gain * nn.functional.dropout(x[:, 0]) @ self.weights


class Keeping(nn.Module):
    """It keeps a result of its last pass, and drops the axis of a single trial."""

    def __init__(self, n_times):
        super().__init__()
        self.head = nn.Linear(n_times, 2)

    def forward(self, x):
        self.logits = self.head(x[:, -1])
        return self.logits.squeeze().softmax(dim=-1)


def untrained(cls, **settings):
    trials, model = make_trials(), load_plan(cls, {"model": {"init_args": settings}}).model.build()
    fold = Fold(trials, Split("all", np.arange(len(trials)), np.arange(0)))
    model.adopt(fold.info)
    model.prepare(fold.train)
    return model.eval()


@pytest.mark.parametrize(
    "ending",
    [
        *("logits", "log_softmax", "softmax", "sigmoid", "sigmoid_then_index", "softmax_then_index"),
        *("softmax_unless_training", "over_time", "softmax_over_time", "with_features", "features_first", "image"),
        *("log_sigmoid", "loss_first", "with_softmax"),
    ],
)
@pytest.mark.parametrize("training", [False, True])
def test_every_kind_of_output_gives_the_same_log_odds(ending, training, caplog):
    model = untrained(Ending, ending=ending).train(training)
    model.finish(first_fold(make_trials()).train)
    assert caplog.text == ""
    x = torch.randn(5, model.info.n_channels, model.info.n_times, generator=torch.Generator().manual_seed(1))
    torch.testing.assert_close(model.class_logits(x).diff()[:, 0], x[:, 0, 1] - x[:, 0, 0], atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("two_heads", "several tensors"),
        ("random", "another score each time"),
        ("disguised", "taken for logits"),
        ("over_the_batch", "other trials of its batch"),
    ],
)
def test_a_doubtful_output_gets_a_notice(ending, words, caplog):
    untrained(Ending, ending=ending).finish(first_fold(make_trials()).train)
    (notice,) = caplog.messages
    assert words in notice


def fitted_on_rows(classifier, labels=None, **settings):
    trials = make_trials(sfreq=10.0, size=1, n_classes=settings.pop("n_classes", 2))
    y = trials.labels if labels is None else np.array(labels)[trials.labels]
    rows = ((trials.data - trials.data.mean((0, 2))[:, None]) / trials.data.std((0, 2))[:, None]).reshape(len(y), -1)
    return erp.as_estimator(classifier, sfreq=10, **settings).fit(trials.data, y), trials.data, rows, y


@pytest.mark.parametrize("labels", [(1, 2), (1.0, 2.0), (0, 1), ("z", "a")])
@pytest.mark.parametrize("in_a_grid", [False, True])
def test_class_weights_go_to_the_classes_that_they_name(labels, in_a_grid):
    weights = {labels[0]: 5, labels[1]: 1}
    classifier = LogisticRegression(class_weight=weights)
    if in_a_grid:
        classifier = GridSearchCV(LogisticRegression(), {"class_weight": [weights]}, cv=2)
    ours, epochs, rows, y = fitted_on_rows(classifier, labels)
    np.testing.assert_allclose(ours.predict_proba(epochs), classifier.fit(rows, y).predict_proba(rows), atol=1e-3)


@pytest.mark.parametrize(
    ("classifier", "words"),
    [
        (LogisticRegression(), ""),
        (SGDClassifier("modified_huber"), "probabilities of .* are not used"),
        (FixedThresholdClassifier(LogisticRegression(), threshold=0.9), "decides otherwise"),
    ],
)
def test_a_classifier_whose_own_probabilities_or_decisions_differ_gets_a_notice(classifier, words, caplog):
    fitted_on_rows(classifier)
    assert len(caplog.messages) == bool(words)
    assert re.search(words, caplog.text)


def test_scores_for_pairs_of_classes_are_refused():
    with pytest.raises(erp.InputError, match="Set it to ovr"):
        fitted_on_rows(SVC(decision_function_shape="ovo"), n_classes=3)


def test_scores_for_each_time_are_refused():
    with pytest.raises(erp.InputError, match=r"gives 9 scores for a trial.*time_resolved"):
        fitted_on_rows(SlidingEstimator(LogisticRegression(), verbose=False))


def test_a_module_that_keeps_its_last_result_learns_a_person_twice_and_scores_one_trial():
    model, trials = untrained(Keeping), make_trials(size=3)
    epochs = torch.from_numpy(trials.data)
    first = model.personalized(epochs[:60], trials.labels[:60])
    second = first.personalized(epochs[60:120], trials.labels[60:120])
    assert not torch.equal(second.logits(epochs), first.logits(epochs))
    torch.testing.assert_close(second.logits(epochs[:1]), second.logits(epochs)[:1])


@pytest.mark.slow
def test_a_module_is_exported_to_onnx_for_any_number_of_trials(lab, study, cli):
    onnxruntime = pytest.importorskip("onnxruntime")
    cli("export", study, "--model=lab.Net", "--early_stopping=null", "--workers=1", "--output=d", "--onnx=d.onnx")
    model, session = erp.load_decoder("d", ["lab"]).model, onnxruntime.InferenceSession("d.onnx")
    for n_trials in (1, 7):
        epochs = 10 * torch.randn(n_trials, 3, model.info.n_times)
        theirs = session.run(None, {session.get_inputs()[0].name: epochs.numpy()})[1]
        np.testing.assert_allclose(theirs, model.logits(epochs).softmax(dim=1).detach(), atol=1e-4)
    Path("fixed.py").write_text(LAB.replace("self.layers(x)", "self.layers(x.reshape(len(x), -1))"))
    flags = ["--model=fixed.Net", "--early_stopping=null", "--workers=1", "--output=e", "--onnx=e.onnx"]
    assert "x.shape[0] for len(x)" in cli("export", study, *flags, check=False).err


def test_a_tuple_reaches_a_step_of_a_pipeline():
    pipeline = make_pipeline(MinMaxScaler(), LogisticRegression())
    ours, *_ = fitted_on_rows(pipeline, model__minmaxscaler__feature_range=(-1, 1))
    assert ours.model_.estimator[0].feature_range == (-1, 1)


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (Ending, {"ending": "too_wide"}, "returns the shape"),
        (Ending, {"ending": "nothing_in_training"}, "It returns a NoneType"),
        (Unregistered, {}, "not in its state_dict"),
        (make_pipeline(Scaler(mne.create_info(3, 64)), LogisticRegression()), {}, "expects volts"),
        (LogisticRegression(class_weight={"c": 2}), {}, "Unknown class 'c' in class_weight"),
        (Ending, {"endnig": "logits"}, "Did you mean 'ending'"),
        (Ending, {}, "cannot be built.*ending"),
        (Ending(2, "logits"), {}, "not an instance"),
        ("sklearn.preprocessing.StandardScaler", {}, "gives no scores"),
        ("pathlib.Path", {}, "nor a PyTorch module"),
        (make_pipeline(FunctionTransformer(lambda x: x), LogisticRegression()), {}, "lambda"),
    ],
)
def test_what_cannot_work_is_refused_before_training(model, settings, words):
    with pytest.raises(erp.InputError, match=words):
        untrained(model, **settings)


def test_a_pipeline_from_python_scores_as_it_does_by_hand():
    trials = make_trials()
    steps = FunctionTransformer(np.tanh), MinMaxScaler((-1, 1)), LogisticRegression(class_weight={0: 1, 1: 3})
    settings = {"data.fold": 1, "report": False, "model.logisticregression__C": 0.01}
    run = erp.train(trials, settings, model=make_pipeline(*steps), workers=1)
    held_out = (trials.table["subject"] == "01").to_numpy()
    train = trials.data[~held_out].astype(float)
    rows = ((trials.data - train.mean((0, 2))[:, None]) / train.std((0, 2))[:, None]).reshape(len(trials), -1)
    by_hand = (
        make_pipeline(*steps).set_params(logisticregression__C=0.01).fit(rows[~held_out], trials.labels[~held_out])
    )
    np.testing.assert_allclose(run.predictions["score"], by_hand.decision_function(rows[held_out]), atol=1e-4)
    assert load_experiment(run.folder).plans[0].model.init_args == run.config["models"][0]["init_args"]


def test_a_pipeline_that_needs_many_trials_is_not_refused_for_failing_on_a_few():
    model = make_pipeline(PCA(60), LogisticRegression())
    assert len(erp.train(make_trials(), {"data.fold": 1, "report": False}, model=model, workers=1).jobs) == 1


def test_the_report_shows_an_outside_networks_gradient_times_input(lab):
    settings = {"data.fold": 1, "trainer.max_epochs": 1, "early_stopping": None}
    run = erp.train(make_trials(), settings, model="lab.Net", workers=1)
    assert (run.folder / "report" / "figures" / "net-gradient.svg").is_file()


def test_identity_follows_settings_own_code_and_a_librarys_version(lab, monkeypatch):
    def identity(model, **settings):
        return load_plan(model, {"model": {"init_args": settings}}).identity()

    first, forest = identity("lab.Net"), identity(RandomForestClassifier())
    assert identity("lab.Net") == first != identity("lab.Net", activation="torch.nn.GELU")
    assert identity("sklearn.ensemble.RandomForestClassifier") == forest
    Path("lab.py").write_text(LAB.replace("self.layers(x)", "self.layers(-x)"))
    del sys.modules["lab"]
    monkeypatch.setattr(sklearn, "__version__", "99")
    assert identity("lab.Net") != first
    assert identity(RandomForestClassifier()) != forest


def test_an_ensemble_of_outside_models_opens_only_when_all_are_trusted(lab, tmp_path, cli):
    members = {"name": "both", "class_path": "Ensemble", "init_args": {"members": ["Net", "riemann"]}}
    study = write_study(tmp_path, models=["lab.Net", RIEMANN, members], early_stopping=None)
    exported = erp.export(study, "both.pt", model="both", workers=1)
    del sys.modules["lab"]
    cli("decode", "both.pt", "sub-01_raw.fif", check=False).refused("--trust lab --trust sklearn --trust pyriemann")
    with pytest.raises(erp.InputError, match=r"pass --trust pyriemann\.$"):
        erp.load_decoder("both.pt", ["lab", "sklearn", "pyriemann.estimation", "pyriemann.tangent"])
    assert "lab" not in sys.modules
    opened = erp.load_decoder("both.pt", ["lab", "sklearn", "pyriemann"])
    epochs = 10 * torch.randn(40, 3, opened.model.info.n_times)
    torch.testing.assert_close(opened.model.logits(epochs), exported.model.logits(epochs))
    assert opened.model.personalized(epochs, [0, 1] * 20).logits(epochs).isfinite().all()


@pytest.mark.parametrize(
    "model",
    [
        {"class_path": "lab.Net"},
        {"class_path": "sklearn.pipeline.Pipeline", "init_args": {"steps": [{"class_path": "lab.Linear"}]}},
    ],
)
def test_a_decoder_says_when_the_code_that_it_wraps_has_changed(lab, tmp_path, model):
    source = LAB + "from sklearn.linear_model import RidgeClassifier\nclass Linear(RidgeClassifier):\n    scale = 1\n"
    Path("lab.py").write_text(source)
    erp.export(write_study(tmp_path, 2, models=[model], early_stopping=None), "d", workers=1)

    def notices():
        with collected_notices(show=False) as said:
            erp.load_decoder("d", ["lab", "sklearn"])
        return [notice.partition(" since")[0] for notice in said]

    expected = [f"The file of {catalog.paths_in(model)[-1]} has changed"]
    assert notices() == []
    Path("lab.py").write_text(source.replace("layers(x)", "layers(-x)").replace("scale = 1", "scale = 2"))
    assert notices() == expected
    del sys.modules["lab"]
    assert notices() == expected
    stored = torch.load("d")
    del stored["erp_lightning_decoder"]["model"]["wrapped_code"]
    torch.save(stored, "d")
    assert notices() == []


def test_trust_in_a_module_does_not_reach_what_it_has_imported(lab, study):
    erp.export(study, "net.pt", {"early_stopping": None}, model="lab.Net", workers=1)
    Path("lab.py").write_text(LAB + "from pathlib import Path")
    del sys.modules["lab"]
    stored = torch.load("net.pt")
    (content,) = (value for value in stored.values() if "model" in value)
    content["model"]["settings"]["wraps"]["init_args"]["width"] = {"class_path": "lab.Path"}
    torch.save(stored, "net.pt")
    with pytest.raises(erp.InputError, match="is defined in pathlib"):
        erp.load_decoder("net.pt", ["lab"])


def python(script):
    Path("script.py").write_text(script)
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
def test_a_scripts_own_class_and_a_forest_train_in_workers_and_resume(study):
    python(f"""{LAB}
import erp_lightning as erp
from sklearn.ensemble import RandomForestClassifier

if __name__ == "__main__":
    settings = {{"models": [Net, RandomForestClassifier(5)], "report": True}}
    first = erp.train("study.yaml", settings, workers=2)
    assert first.jobs.equals(erp.train("study.yaml", settings, workers=2).jobs) and len(first.jobs) == 6
    assert len(first.load_model("RandomForestClassifier", "01").estimator.estimators_) == 5
""")


@pytest.mark.slow
@needs_braindecode
def test_a_braindecode_model_trains_resumes_exports_and_learns_a_person(study):
    python(f"""{WITHOUT_TORCHAUDIO}
import pickle, numpy as np, erp_lightning as erp
from erp_lightning.cli import main

name = "braindecode.EEGInceptionERP"
settings = {{"data.preprocessing.sfreq": 100, "model.drop_prob": 0.1, "model.batch_size": 16}}
study = settings | {{"trainer.max_epochs": 12, "early_stopping": None, "data.fold": 1, "personalize": [10]}}
run = erp.train("study.yaml", study, model=name, workers=1)
assert run.summary["auroc"].iloc[0] > 0.8, run.summary
assert run.jobs.equals(erp.train("study.yaml", study, model=name, workers=1).jobs)
erp.export("study.yaml", "net.pt", settings, model=name, workers=1)
assert main(["decode", "net.pt", "sub-01_raw.fif"]) == 2
assert main(["decode", "net.pt", "sub-01_raw.fif", "--trust", "braindecode"]) == 0
assert main(["personalize", "net.pt", "sub-01_raw.fif", "--trust", "braindecode", "--output", "own.pt"]) == 0
x = np.random.default_rng(0).normal(0, 10, (40, 3, 100))
fitted = erp.as_estimator("braindecode.EEGNet", sfreq=100, trainer__max_epochs=1).fit(x, [0, 1] * 20)
assert np.array_equal(pickle.loads(pickle.dumps(fitted)).predict_proba(x), fitted.predict_proba(x))
""")


@pytest.mark.slow
@needs_braindecode
def test_a_torchaudio_that_does_not_load_is_answered_with_the_remedy(study):
    Path("torchaudio.py").write_text("raise OSError('libcudart.so: cannot open shared object file')")
    done = python("""from erp_lightning.cli import main
assert main(["train", "study.yaml", "--model", "braindecode.EEGNet"]) == 2""")
    assert "--no-deps torchaudio" in done.stderr
    assert "Traceback" not in done.stderr
