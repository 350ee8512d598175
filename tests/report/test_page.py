import base64
import csv
import dataclasses
import os
import re
import shutil
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import erp_lightning as erp
from erp_lightning.analysis.signals import Signals
from erp_lightning.data.positions import scalp_positions
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Context
from erp_lightning.report.sections import methods, significance
from erp_lightning.report.sections.networks import class_maps
from erp_lightning.report.settings import used_arguments
from tests.studies import bump, make_trials, missing_from, read

NAMES = ["<b>x<b>", "50%_a", "=1+1"]
CHANNELS = ("Fz", "C3", "Cz", "C4", "Pz")


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """A run on noise with one deflection, at 0.4 s on C4, in which subjects and classes have awkward names."""
    noise = make_trials(5, n_trials=120, size=0)
    data = noise.data.copy()
    data[noise.labels == 1, 3] += 20 * bump(noise.times, 0.4, 0.04)
    labels, subjects = np.array(["<i>$no$</i>", "=yes"])[noise.labels], np.repeat(NAMES, 120)
    trials = erp.trials_from_arrays(data, labels, subjects, sfreq=64, ch_names=CHANNELS, simulated=True)
    quick = {"batch_size": 32, "schedule": "constant", "lr": 0.003}
    models = [
        *({"name": name, "init_args": quick} for name in ("erp_xttn", "eegnet", "deformable")),
        "xdawn_rg",
        "prototype_match",
    ]
    folder = tmp_path_factory.mktemp("planted")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ERP_LIGHTNING_DATA", str(folder / "data"))
        run = erp.train(
            trials,
            {"models": models, "trainer.max_epochs": 8, "early_stopping": None},
            output=folder / "run",
            workers=1,
        )
    shutil.rmtree(folder / "data")
    assert missing_from(run.folder / "report.html") == []
    return run


def test_prototypes_point_to_the_planted_time_and_channel(planted):
    for job in planted.explanations("erp_xttn", "routing"):
        strongest = np.abs(job.arrays["waves"]).max(axis=1).argmax()
        assert job.arrays["windows"][strongest, 2] / 64 == pytest.approx(0.4, abs=0.02)
        assert planted.load_model("erp_xttn", job.fold).info.detection_channel == "C4"


def peak(values):
    channel, sample = np.unravel_index(values.argmax(), values.shape)
    return CHANNELS[channel], sample / 64


@pytest.mark.parametrize("model", ["eegnet", "deformable"])
def test_gradient_times_input_points_to_the_planted_time_and_channel(planted, model):
    assert peak(class_maps(planted.explanations(model, "attribution"))["input"][1]) == (
        "C4",
        pytest.approx(0.4, abs=0.04),
    )


def test_grad_cam_points_to_the_planted_time_and_channel(planted):
    channel, time = peak(class_maps(planted.explanations("deformable", "attribution"))["cam/first layer"][1])
    assert channel in ("Cz", "C4")  # this layer's kernel spans a channel and the next
    assert time == pytest.approx(0.4, abs=0.04)


def test_the_xdawn_pattern_points_to_the_planted_channel(planted):
    assert {np.abs(job.arrays["pattern"]).argmax() for job in planted.explanations("xdawn_rg", "patterns")} == {3}


def test_names_stay_text_in_html_latex_and_csv(planted):
    page = (planted.folder / "report.html").read_text()
    assert "&lt;b&gt;x&lt;b&gt;" in page
    assert not re.search("<[bi]>", page)
    for image in re.findall(r"base64,([^\"]+)", page):
        assert not [
            node for node in ElementTree.fromstring(base64.b64decode(image)).iter() if node.tag.endswith(("}b", "}i"))
        ]
    assert "$no$" in (planted.folder / "report/figures/averages.svg").read_text()
    latex = (planted.folder / "report/tables/trials.tex").read_text()
    assert r"50\%\_a" in latex
    assert r"\textless{}i\textgreater{}\$no\$" in latex
    tables = [*planted.folder.glob("*.csv"), *planted.folder.glob("report/tables/*.csv")]
    cells = {cell for path in tables for row in csv.reader(path.read_text().splitlines()) for cell in row}
    assert "'=1+1" in cells
    assert not [cell for cell in cells if cell.startswith("=")]


@pytest.mark.slow
def test_the_report_is_rebuilt_from_a_moved_run_folder_alone(planted, cli, monkeypatch):
    monkeypatch.setenv("ERP_LIGHTNING_CACHE", "empty")
    shutil.copytree(planted.folder, "moved", ignore=shutil.ignore_patterns("report*", "*.ckpt"))
    cli("report", "moved", "--figures=pdf")
    page = Path("moved/report.html").read_text()
    assert page == (planted.folder / "report.html").read_text()
    assert re.findall("<h2[^>]*>(.*)</h2>", page) == [
        "Result",
        "Is it real?",
        "Data",
        "Prototypes and routing",
        "Single trials",
        "What the models use",
        "Methods",
    ]
    assert Path("moved/report/figures/difference-maps.pdf").read_bytes().startswith(b"%PDF")
    assert "simulated data" in Path("moved/report/tables/summary.csv").read_text()
    assert "arXiv:2606.02939v1" in page


def test_sections_that_do_not_apply_are_left_out(study, train):
    train(study, "--report=true", "--data.fold=1")
    assert re.findall("<h2[^>]*>(.*)</h2>", Path("runs/study/report.html").read_text()) == [
        "Result",
        "Data",
        "What the models use",
        "Methods",
    ]


@pytest.mark.slow
def test_several_runs_are_compared_and_slow_analyses_are_opt_in(cli):
    for size in (1, 2, 3):
        trials = dataclasses.replace(make_trials(n_trials=30, size=size), simulated=True)
        settings = {
            "name": f"size{size}",
            "models": ["erp_xttn", "slda"],
            "trainer.max_epochs": 1,
            "early_stopping": None,
            "report": False,
        }
        erp.train(trials, settings, workers=1)
    cli("report", *Path("runs").iterdir(), "--output=all.html", "--slow")
    assert "Spearman" in Path("all.html").read_text()
    assert {"runs-cost-drivers.csv", "run3-cluster-scores.csv"} <= set(os.listdir("all/tables"))


def simulated(**settings):
    sizes = {"n_subjects": 2, "n_trials": {"correct": 12, "error": 12}, "channels": ["Cz"], "noise": {"sources": 2}}
    return {"class_path": "Simulated", "init_args": sizes | settings}


def test_only_runs_of_the_same_recordings_are_paired():
    def origin(**settings):
        run = erp.train({"data": simulated(**settings), "report": False}, model="slda", workers=1)
        return run.manifest["data"]["origin"]

    assert origin() == origin(channels=["Fz"], preprocessing={"tmax": 0.5}) != origin(seed=1)


def test_the_methods_say_what_a_transfer_was_trained_on():
    protocol = {"class_path": "Transfer", "train_on": simulated(seed=1, n_subjects=3)}
    run = erp.train({"data": simulated(), "protocol": protocol}, model="slda", workers=1)
    assert "train on the 72 simulated trials of 3 subjects" in (run.folder / "report.html").read_text()


def test_combined_datasets_keep_their_own_times_and_have_no_difference_wave():
    parts = {"a": simulated(), "b": simulated(seed=1, preprocessing={"tmin": -0.4, "tmax": 0.4})}
    run = erp.train({"data": {"class_path": "Combined", "datasets": parts}}, model="slda", workers=1)
    assert Signals.of(run).starts.tolist() == [0, 0, -0.4, -0.4]
    assert " minus " not in (run.folder / "report/figures/averages.svg").read_text()


def test_a_lead_in_the_mean_is_not_called_real_when_the_ranks_say_the_opposite():
    scores = pd.DataFrame({"a": [0.99, *[0.5] * 19], "b": 0.5 + np.arange(1, 21) / 1000})
    headline = next(significance.section(SimpleNamespace(scores=scores, run=SimpleNamespace(chance=0.5, overlap=0))))
    assert "a is ahead of no other model" in headline


@pytest.mark.parametrize("names", ["TP9 AF7 AF8 TP10", "C3 C4 P3 P4", "Fpz T7 T8 Oz Fp1 O2"])
def test_channels_on_a_circle_are_mapped(names):
    positions = np.array(list(scalp_positions(mne.create_info(names.split(), 100, "eeg")).values()))
    figure = drawing.scalp_maps(np.arange(len(positions), dtype=float)[None], ["map"], positions, "µV")
    shown = np.ma.masked_invalid(figure.axes[0].images[0].get_array())
    assert shown.max() - shown.min() > 2


def test_a_figure_that_fails_costs_only_itself(monkeypatch, caplog):
    def refuse(*_, **__):
        raise RuntimeError("no <map>")

    def save_unless_it_is_the_roc(figure, *args, save=Figure.savefig, **kwargs):
        return refuse() if figure.axes[0].get_title() == "ROC" else save(figure, *args, **kwargs)

    monkeypatch.setattr(mne.viz, "plot_topomap", refuse)
    monkeypatch.setattr(Figure, "savefig", save_unless_it_is_the_roc)
    run = erp.train(dataclasses.replace(make_trials(5), ch_names=CHANNELS), model="slda", workers=1)
    page = run.folder / "report.html"
    roc, maps = missing_from(page)
    page.unlink()  # no other test's page may have such a line
    assert "roc-and-calibration" in roc
    assert "the difference wave on the scalp" in maps
    assert "RuntimeError: no &lt;map&gt;" in maps
    assert "RuntimeError: no <map>" in caplog.text
    figures = {path.stem for path in run.folder.glob("report/figures/*")}
    assert figures == {"subjects", "averages", "erp-image-and-spectrum"}


def test_the_methods_name_only_the_settings_that_were_used(planted):
    text = (planted.folder / "report.html").read_text().partition("We analysed")[2]
    assert "schedule constant" in text
    assert not re.search("lr_decay|warmup_epochs|decay_epochs", text)
    given = {"warmup_epochs": 5, "lr_decay": 0.9}
    assert list(used_arguments(given | {"schedule": "cosine"})) == ["warmup_epochs", "schedule"]
    assert list(used_arguments(given | {"schedule": "exponential"})) == ["lr_decay", "schedule"]


def test_the_methods_write_an_outside_model_as_the_call_that_builds_it():
    pipeline = make_pipeline(FunctionTransformer(np.tanh), LogisticRegression(C=0.5))
    run = erp.train(make_trials(), {"data.fold": 1, "report": False}, model=pipeline, workers=1)
    (text,) = methods.section(Context(run, {}))
    assert "[functiontransformer, sklearn.preprocessing.FunctionTransformer(func=numpy.tanh)]" in text
    assert "sklearn.linear_model.LogisticRegression(C=0.5)" in text
    assert "class_path" not in text


def test_a_comparison_names_the_settings_that_differ_and_aligned_data_are_not_in_microvolts(study, train, cli):
    train(study, "--output=a")
    train(study, "--output=b", "--data.preprocessing.align=euclidean", "--model.n_filters=1")
    cli("report", "a", "b", "--output=both.html")
    settings = read("both/tables/runs-settings.csv").set_index("Setting")
    assert settings.index.tolist() == ["data.preprocessing.align", "xdawn_rg: model.n_filters"]
    assert settings.loc["data.preprocessing.align", ["a", "b"]].tolist() == ["none", "euclidean"]
    plain, aligned = (Path(f"both/figures/run{n}-averages.svg").read_text() for n in (1, 2))
    assert ("µV" in plain, "µV" in aligned, "aligned units" in aligned) == (True, False, True)
    assert "µV" not in Path("both/tables/run2-trials.csv").read_text()


def test_a_folder_that_is_no_run_is_refused(cli):
    assert cli("report", ".", check=False).refused("run.json")


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 380])
def test_in_a_browser_the_page_has_no_error_no_outside_request_and_no_overflow(planted, width):
    from playwright.sync_api import sync_playwright

    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not chromium:
        pytest.skip("Chromium is not on PATH")
    errors, requests, url = [], [], (planted.folder / "report.html").as_uri()
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-quic", "--host-resolver-rules=MAP * ~NOTFOUND"]
        )
        page = browser.new_page(viewport={"width": width, "height": 900})
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(url)
        drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
        overflow = page.evaluate("document.documentElement.scrollWidth - window.innerWidth")
        browser.close()
    assert (errors, [request for request in requests if not request.startswith("data:")]) == ([], [url])
    assert len(drawn) > 10
    assert all(drawn)
    assert overflow <= 0
