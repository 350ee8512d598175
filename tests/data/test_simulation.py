import numpy as np
import pytest

from erp_lightning import InputError, Preprocessing, Simulated
from erp_lightning.data.simulation.head import standard_head
from erp_lightning.data.simulation.signals import brown_noise, deviate, peaks
from erp_lightning.data.simulation.subject import ERROR_POTENTIAL, Component, Noise, Variability, source_activity

TIMES = np.arange(-125, 250) / 250
CENTRES = np.array([(-1, -8, 55), (-1, -2, 43), (-1, 2, 55), (-1, -14, 61), (0, -3, 58), (-6, 10, 73)])


def test_a_peak_has_a_sixth_of_its_width_as_sigma():
    (peak,) = peaks(TIMES, *np.array([[0.2], [0.12], [20]]))
    assert peak[[175, 180, 190]] == pytest.approx([20, 12.1306, 0.2222], abs=1e-4)


def test_the_four_error_signals_sum_to_the_known_extremes():
    still = Variability(peaks=0, shift=0)
    wave = source_activity(np.random.default_rng(0), np.array(["error"]), TIMES, ERROR_POTENTIAL, still)[0].sum(0)
    assert wave[[175, 187, 205, 238]] == pytest.approx([20, -39.923, 50, -40], abs=2e-3)


@pytest.mark.parametrize("bound", [6, -6])
def test_a_deviation_is_a_three_sigma_bound(bound):
    draws = deviate(np.random.default_rng(0), bound, 400_000)
    assert np.abs(draws).max() == 6
    assert draws.std() == pytest.approx(0.3325 * 6, rel=0.005)


def test_noise_is_centred_and_scaled_by_its_largest_value():
    noise = brown_noise(np.random.default_rng(0), np.full((5, 4), 37.5), 375)
    assert noise.mean(axis=2) == pytest.approx(0, abs=1e-4)
    assert np.abs(noise).max(axis=2) == pytest.approx(37.5)


def test_mni_points_land_where_they_should_in_the_sphere():
    head = standard_head()
    offsets = head.from_mni(CENTRES) - head.centre
    assert offsets[2] == pytest.approx([-1.21, 23.59, 48.42], abs=0.02)
    assert offsets[2] * 97.5 / 95 + [-1.5, 12, 44.7] == pytest.approx([-2.74, 36.21, 94.40], abs=0.02)
    assert np.linalg.norm(offsets, axis=1) / head.radius == pytest.approx(
        [0.536, 0.438, 0.567, 0.587, 0.579, 0.772], abs=1e-3
    )


def test_upward_sources_show_fronto_centrally():
    head = standard_head()
    maps = head.project(head.from_mni(CENTRES), np.tile([0, 0, 1], (6, 1)))
    assert [head.ch_names[k] for k in np.abs(maps).argmax(axis=1)] == ["Cz", "FCz", "FCz", "Cz", "FCz", "FCz"]


def test_a_source_outside_the_brain_is_refused():
    head = standard_head()
    with pytest.raises(InputError, match="outside the brain"):
        head.project(head.centre + np.array([[0, 0, 50], [0, 0, 90]]), np.eye(3)[:2])


def test_the_difference_wave_has_its_four_peaks_in_order():
    unfiltered = Preprocessing(tmax=0.6)
    trials = Simulated(
        n_subjects=1, noise=Noise(gain=0.05, sources=10), channels=["Cz"], preprocessing=unfiltered
    ).trials
    wave = trials.data[trials.labels == 1, 0].mean(0) - trials.data[trials.labels == 0, 0].mean(0)
    assert trials.simulated
    assert np.bincount(trials.labels).tolist() == [960, 240]
    for sign, start, stop in [(1, 0.14, 0.21), (-1, 0.21, 0.28), (1, 0.29, 0.37), (-1, 0.4, 0.52)]:
        inside = sign * wave[(trials.times > start) & (trials.times < stop)]
        assert 0 < inside.argmax() < len(inside) - 1


@pytest.mark.parametrize(("change", "message"), [({"latency": [300]}, "in seconds"), ({"probability": -3}, "0 to 1")])
def test_an_impossible_component_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Component(
            **{"condition": "a", "centre": (0, 0, 50), "latency": [0.3], "width": [0.1], "amplitude": [1]} | change
        )


def test_a_source_that_varies_beyond_the_brain_is_kept_inside():
    sizes = {"n_subjects": 2, "n_trials": {"correct": 2, "error": 2}, "noise": Noise(sources=2)}
    assert np.isfinite(Simulated(variability=Variability(position=80), **sizes).trials.data).all()
