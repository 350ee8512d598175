"""ERP estimation, with the values that were worked out from the EEG2ERP paper."""

from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import torch

import erp_lightning as erp
from erp_lightning import catalog
from erp_lightning.data.folds.batches import Part
from erp_lightning.data.folds.draws import cells
from erp_lightning.data.measures import measure
from erp_lightning.models.estimation.base import Scored
from erp_lightning.models.estimation.eeg2erp import combine, contrastive_loss, gaussian_loss
from erp_lightning.models.estimation.eeg2erp_layers import Count, stretch
from erp_lightning.models.estimation.grid import Grids, count_chances
from erp_lightning.models.numerics.warping import warp
from erp_lightning.scoring.estimation_scores import cell_scores, per_subject
from tests import miniatures
from tests.models.test_contract import CLASSIFIERS
from tests.studies import built, bump, first_fold, make_raw, make_trials, read, save, write_study

ESTIMATORS = [name for name in catalog.recipes() if name not in CLASSIFIERS]
TINY = {"width": 8, "depth": 1, "embedding": 8, "grid": [2, 2, 2], "steps_per_epoch": 2}
FEW = {"protocol": {"class_path": "FewTrial", "n_draws": 20}, "report": False}


def people(variation=1.0, n_subjects=20, n_channels=2):
    """Two conditions with a peak whose size differs between people."""
    noise = make_trials(n_channels, 32, n_subjects, 40, size=0)
    sizes = np.repeat(8 + 12 * variation * np.random.default_rng(1).normal(size=n_subjects), 40)
    waves = np.array([bump(noise.times, latency, 0.08) for latency in (0.25, 0.5)])[noise.labels]
    return erp.trials_from_arrays(
        noise.data + (sizes[:, None] * waves)[:, None], noise.labels, noise.table["subject"], sfreq=32
    )


@pytest.mark.parametrize(
    ("shape", "settings", "expected"),
    [
        ((30, 256), {"variant": "code"}, 24_418_455),
        ((30, 256), {}, 22_313_110),
        ((30, 256), {"variant": "single"}, 20_207_765),
        ((30, 256), {"variant": "autoencoder"}, 20_145_244),
        ((30, 256), {"variant": "autoencoder", "gated": False}, 13_783_132),
        ((30, 256), {"width": 64}, 1_855_126),
        ((8, 128), {"width": 32, "depth": 2, "embedding": 32}, 267_250),
        ((8, 64), {"width": 16, "depth": 2, "embedding": 16}, 63_090),
    ],
)
def test_parameter_counts(shape, settings, expected):
    model, info = (
        erp.EEG2ERP(**settings),
        first_fold(make_trials(shape[0], shape[1], n_trials=4, duration=1 - 1 / shape[1])).info,
    )
    with torch.device("meta"):
        model.build(info)
    assert sum(parameter.numel() for parameter in model.parameters()) - 2 == expected  # without the two temperatures


def test_the_count_embedding():
    count, x = Count(256, 8, 2), torch.randn(1, 8, 2)
    assert count.waves(torch.tensor([5.0]))[0, [0, -1]].tolist() == pytest.approx([0.9527, 0.9998], abs=1e-4)
    assert torch.equal(count(x, torch.ones(1)), x)
    assert torch.equal(count(x, torch.tensor([9999.0])), count(x, torch.tensor([585.0])))


def test_interpolation_and_the_chance_of_each_count():
    assert stretch(torch.tensor([[[1.0, 3, 5, 9]]]), 2).tolist() == [[[2, 7]]]
    assert stretch(torch.tensor([[[2.0, 6]]]), 4).tolist() == [[[2, 3, 5, 6]]]
    assert [count_chances(n)[0] for n in (5, 100)] == pytest.approx([0.43796, 0.19278], abs=1e-5)


def test_the_losses():
    one = torch.ones(1)
    assert [gaussian_loss(one, one, one), gaussian_loss(2 * one, one, 2 * one)] == pytest.approx(
        [0.9189, 1.7371], abs=1e-4
    )
    for entries, others, expected in [(2, 2, 0.1269), (3, 2, 0.2395), (2, 3, 0.0486)]:
        latents = torch.eye(entries)[None, :, None].expand(2, -1, others, -1)
        assert contrastive_loss(latents, torch.zeros(())).item() == pytest.approx(expected, abs=1e-4)


def estimate(model, trials):
    pool = np.array(trials, dtype=float).reshape(len(trials), 1, -1)
    return model.estimate(pool, np.arange(len(pool))[None], 0, [0]).mean[0, 0]


def test_the_average_comes_with_its_standard_error():
    mean, std = erp.Average().estimate(np.array([1.0, 2, 6]).reshape(3, 1, 1), np.array([[0, 0, 1, 2]]), 0, [0])
    assert (mean.item(), std.item()) == pytest.approx((2.5, np.std([1, 1, 2, 6], ddof=1) / 2))


def test_the_tanh_weighted_average():
    assert erp.TanhAverage().weights(5) == pytest.approx([0.11257, 0.22292, 0.32902, 0.22292, 0.11257], abs=1e-5)
    assert estimate(erp.TanhAverage(), [3, 100, 1, 4, 2]) == pytest.approx(13.694, abs=1e-3)


def test_both_forms_of_time_warping():
    trials = [[0, 1, 5, 1, 0, 0, 0], [0, 0, 1, 5, 1, 0, 0], [0, 0, 0, 1, 5, 1, 0]]
    assert estimate(erp.DTWAverage(), trials) == pytest.approx([0, 0, 1, 5, 1, 0, 0])
    assert estimate(erp.DTWAverage(warp="average"), trials) == pytest.approx(np.array([1, 14, 28, 38, 28, 14, 1]) / 18)


def test_batched_warping_equals_the_textbook_loop():
    references, trials = np.random.default_rng(0).integers(0, 4, (2, 30, 9)).astype(float)  # many ties
    for reference, trial, found in zip(references, trials, warp(references, trials, True), strict=True):
        cost = np.full((10, 10), np.inf)
        cost[0, 0] = 0
        for i, j in np.ndindex(9, 9):
            cost[i + 1, j + 1] = (reference[i] - trial[j]) ** 2 + min(cost[i, j], cost[i, j + 1], cost[i + 1, j])
        cell, expected = (9, 9), np.empty(9)
        while cell != (0, 0):
            i, j = cell
            expected[i - 1], cell = trial[j - 1], min([(i - 1, j - 1), (i - 1, j), (i, j - 1)], key=cost.__getitem__)
        assert found.tolist() == expected.tolist()


def test_scores_and_the_combination_of_single_trials():
    assert Scored(np.array([[1, 1], [0, 2]]), None, np.array([1, 2])).r2 == pytest.approx(0.8)
    draws = pd.DataFrame(
        {
            "model": "m",
            "seed": 0,
            "subject": "s",
            "condition": "c",
            "k": "1",
            "n_trials": 1,
            "squared_error": [0.5, 0.5],
            "target_power": 2.5,
        }
    )
    assert cell_scores(draws)[["r2", "rmse"]].iloc[0].tolist() == pytest.approx([0.8, 0.7071], abs=1e-4)
    assert np.ravel(combine(np.array([1.0, 2]), np.array([1.0, 2]), np.ones((1, 2)))) == pytest.approx(
        [1.2, 0.8944], abs=1e-4
    )


def test_a_subjects_score_is_the_mean_over_conditions():
    scores = pd.DataFrame({"model": "m", "seed": 0, "subject": "s", "k": "5", "r2": [0.1, 0.2, 0.9]})
    assert per_subject(scores)["r2_5"].tolist() == pytest.approx([0.4])


def test_a_difference_wave_is_measured_as_the_first_condition_minus_the_second():
    noise = make_trials(1, 32, n_subjects=5, n_trials=8, size=0)
    data = noise.data / 1000 + np.array([1, 4])[noise.labels, None, None] * bump(noise.times, 0.25)
    trials = erp.trials_from_arrays(data, np.array(["a", "b"])[noise.labels], noise.table["subject"], sfreq=32)
    measured = erp.train(trials, FEW, model="average", workers=1).predictions.query("contrast == 'b minus a'")
    found = measured[["peak_amplitude", "target_peak_amplitude", "peak_latency"]].mean()
    assert found.tolist() == pytest.approx([3, 3, 0.25], abs=0.02)


def test_each_contrast_is_measured_at_its_own_channel_and_none_replaces_another():
    noise = make_trials(2, 32, n_subjects=5, n_trials=12, n_classes=3, size=0)
    heights = np.array([[5, 50], [1, 10], [3, 30]])  # of a, b and c, at Cz and Pz
    data = noise.data / 1000 + heights[noise.labels, :, None] * bump(noise.times, 0.25)
    labels = np.array(list("abc"))[noise.labels]
    trials = erp.trials_from_arrays(data, labels, noise.table["subject"], sfreq=32, ch_names=["Cz", "Pz"])

    def trained(*wanted):
        contrasts = [{"first": a, "second": b, "channel": at, "window": [0, 0.5], "sign": "+"} for a, b, at in wanted]
        protocol = FEW["protocol"] | {"contrasts": contrasts}
        return erp.train(trials, FEW | {"protocol": protocol}, model="average", workers=1)

    run = trained(("a", "b", "Cz"), ("a", "c", "Cz"), ("a", "c", "Pz"), ("c", "b", "Pz"))
    peaks = run.tables["measures"].query("model == 'average'").groupby("contrast")["peak_amplitude"].mean()
    assert peaks.to_dict() == pytest.approx(
        {"a minus b": 4, "a minus c at Cz, 0 to 0.5 s (+)": 2, "a minus c at Pz, 0 to 0.5 s (+)": 20, "c minus b": 20},
        abs=0.05,
    )
    # The first release mixed such contrasts up, so its jobs must not be resumed. Those of other contrasts may be.
    assert "contrasts that share a condition" in run.manifest["identity"]
    assert "contrasts that share a condition" not in trained(("a", "b", "Pz"), ("c", "b", "Pz")).manifest["identity"]


def test_an_aligned_estimate_is_not_said_to_be_in_microvolts(cli, train):
    study = write_study(Path(), n_subjects=5, protocol=FEW["protocol"], models=["average"])
    train(study, "--data.preprocessing.align=zscore")
    cli("estimate", "runs/study", "sub-01_raw.fif", "--output=erps")
    table = read("erps/erp.csv")
    assert (set(table["unit"]), "note" in table) == ({"aligned units"}, False)
    assert "aligned units" in mne.read_evokeds("erps/erp-ave.fif", verbose="error")[0].info["description"]


def test_erp_measures():
    found = measure(np.array([9.0, 0, -1, -3, -4, -2, 0, 9]), -0.1, 10, (0, 0.6), "-")
    assert found == pytest.approx(
        {
            "peak_amplitude": -4,
            "peak_latency": 0.3,
            "mean_amplitude": -10 / 6,
            "area_latency": 0.3,
            "onset_latency": 0.2,
        }
    )


def test_a_draw_has_the_number_or_the_share_of_trials_that_its_name_says():
    trials = make_trials(n_trials=120)
    cell = next(cells(Part(trials, np.arange(len(trials))), 0))  # 60 trials, of which 30 are for input
    assert [cell.draw(count, 7).shape for count in ("1", "5", "10%", "100%")] == [(7, 1), (7, 5), (7, 3), (7, 30)]


@pytest.mark.parametrize("sampling", ["paper", "code", "single"])
def test_input_and_target_never_share_a_trial(sampling):
    trials = make_trials(n_trials=23)
    part = Part(trials, np.arange(len(trials)))
    grids = Grids(part, (2, 2, 2), 1, sampling, 0, 0)
    for cell in cells(part, 0):
        inputs, targets = (
            set(np.concatenate(side)) for side in zip(*(grids.draw(cell) for _ in range(200)), strict=True)
        )
        assert not inputs & targets
        assert (inputs, targets) == (set(cell.inputs), set(cell.targets))  # the halves that scoring uses too
        assert len({*part.labels[list(inputs | targets)]}) == 1


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_runs_beside_the_template_and_reloads(name):
    settings = {"model": TINY, "trainer": {"max_epochs": 2, "check_val_every_n_epoch": 1}} if "eeg2erp" in name else {}
    trials = people(n_subjects=6)
    run = erp.train(trials, FEW | settings, model=name, workers=1)
    assert set(run.scores["model"]) == {name, "template"}
    assert set(run.scores["k"]) == {"1", "5", "10%", "100%"}
    assert np.isfinite(run.scores[["r2", "rmse"]]).all(axis=None)
    assert run.load_model(name, "test").estimate_erp(trials.data[:5], 1)[0].shape == (2, 27)


@pytest.mark.parametrize("variant", ["code", "single", "autoencoder"])
def test_the_variants_of_eeg2erp_train(variant):
    run = erp.train(
        people(n_subjects=6),
        FEW | {"model": TINY | {"variant": variant}, "trainer.max_epochs": 1},
        model="eeg2erp_small",
        workers=1,
    )
    assert run.scores.query("model == 'eeg2erp_small'")["sigma"].notna().all() == (variant != "autoencoder")


@pytest.mark.slow
def test_eeg2erp_learns_to_estimate_a_new_persons_erp_from_their_trials():
    """Only a model that reads its input can beat the template, and only one that removes noise can beat the average."""
    small = {"width": 16, "depth": 1, "embedding": 8, "grid": [2, 8, 2], "steps_per_epoch": 150, "lr": 0.005}
    models = [{"name": "eeg2erp_small", "init_args": small}, "average"]
    settings = {"models": models, "trainer.max_epochs": 1, "early_stopping": None}
    r2 = erp.train(people(), FEW | settings, workers=1).summary.set_index("model")["r2_5"]
    assert r2["eeg2erp_small"] > max(r2["average"], r2["template"]) + 0.05


def test_a_model_that_stopped_early_gives_the_spread_that_its_loss_saw():
    model, epochs = built(erp.EEG2ERP(**TINY)).eval(), make_trials().data[:5]
    free = model.estimate_erp(epochs, 0)[1] / model.info.std
    model.release.fill_(0.25)
    assert model.estimate_erp(epochs, 0)[1] / model.info.std == pytest.approx(0.75 + 0.25 * free, abs=1e-5)


def test_eeg2erp_trains_in_mixed_precision():
    settings = {"model": TINY, "trainer": {"max_epochs": 1, "precision": "bf16-mixed"}}
    assert np.isfinite(
        erp.train(people(n_subjects=6), FEW | settings, model="eeg2erp_small", workers=1).scores["r2"]
    ).all()


def test_every_method_gets_the_same_draws_and_bayes_beats_them():
    run = erp.train(people(), FEW | {"models": ["bayes", "average", "tanh"]}, workers=1)
    single = run.predictions.query("k == '1'").groupby("model")["squared_error"]
    assert single.get_group("average").to_numpy() == pytest.approx(single.get_group("tanh").to_numpy(), rel=1e-4)
    r2 = run.summary.set_index("model")["r2_5"]
    assert r2["bayes"] > max(r2["average"], r2["template"]) + 0.05


def test_bayes_falls_back_to_the_template_when_people_do_not_differ():
    r2 = erp.train(people(variation=0), FEW, model="bayes", workers=1).summary.set_index("model")["r2_5"]
    assert r2["bayes"] == pytest.approx(r2["template"], abs=0.02)


def test_a_model_of_the_wrong_kind_is_refused(study, train):
    assert train(study, "--model=bayes", check=False).refused("estimation", "LeaveOneSubjectOut")
    assert train(study, "--protocol=FewTrial", check=False).refused("classification", "FewTrial")


def test_estimate_writes_evoked_files_a_table_and_a_plot_and_the_report_has_its_section(tmp_path, train, cli):
    models = ["bayes", "average", {"name": "eeg2erp_small", "init_args": TINY}]
    train(write_study(tmp_path, 6, protocol=FEW["protocol"], models=models), "--output=run")
    cli("report", "run", "--slow")
    assert "Estimates</h2>" in Path("run/report.html").read_text()
    raw = make_raw(9)
    save(
        raw.set_annotations(
            mne.Annotations(raw.annotations.onset, 0, np.where(raw.annotations.description == "target", "2", "1"))
        ),
        "new",
    )
    assert cli("estimate", "run", "sub-new_raw.fif", check=False).refused("--classes")
    cli("estimate", "run", "sub-new_raw.fif", "--classes={target: 2}", "--trials=5", "--output=out")
    (evoked,), table = mne.read_evokeds("out/erp-ave.fif", verbose="error"), read("out/erp.csv")
    assert (evoked.comment, evoked.nave, evoked.get_peak(mode="pos")[1]) == ("target", 5, pytest.approx(0.32, abs=0.07))
    assert evoked.data.ravel() * 1e6 == pytest.approx(table["estimate"].to_numpy(), abs=1e-4)
    assert (table["sd"] > 0).all()
    save(raw.apply_function(lambda volts: volts * 1e6), "large")
    flags = ["estimate", "run", "sub-large_raw.fif", "--classes={target: 2}", "--trials=5", "--overwrite"]
    assert "Check --unit" in cli(*flags).err
    assert "Check --unit" not in cli(*flags, "--unit=uV").err
    assert read("estimates/sub-large_raw/erp.csv")["estimate"].tolist() == pytest.approx(table["estimate"], abs=1e-3)
    assert Path("out/erp.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["erp_core", "faces_eeg", "faces_meg", "won"])
def test_the_papers_experiments_run_on_miniatures(name, mirror, train):
    subjects, source = (1, 2, 3, 4), [f"--data.mirror={mirror.url}"]
    if name == "erp_core":
        miniatures.erp_core(mirror.folder, subjects=subjects)
        source = [
            f"--data.datasets.{part}.mirror={mirror.url}"
            for part in ("ERN", "LRP", "MMN", "N2pc", "N170", "N400", "P3")
        ]
    elif name == "won":
        miniatures.won(mirror.folder, subjects)
    else:
        miniatures.wakeman_henson(mirror.folder, *([(2, 3, 4, 11)] if name == "faces_eeg" else [(), subjects]))
    split = ["--data.subjects=[1,2,3,4]", "--protocol.test=[1]", "--protocol.validation=[2]", "--protocol.n_draws=2"]
    tiny = [f"--model.{key}={value}" for key, value in TINY.items()]
    train(
        f"{name}_few_trial",
        *source,
        *split,
        "--model=eeg2erp",
        *tiny,
        "--trainer.max_epochs=1",
        "--report=false",
        "--output=a",
    )
    assert read("a/scores.csv")["condition"].nunique() == {"erp_core": 14, "won": 2}.get(name, 3)
    if name == "erp_core":
        assert (
            read("a/measures.csv")
            .query("contrast == 'ERN/error minus ERN/correct'")["peak_latency"]
            .between(-0.01, 0.1)
            .all()
        )
