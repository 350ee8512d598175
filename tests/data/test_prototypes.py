import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from erp_lightning.data.folds.prototypes import cut_prototypes, find_windows, largest_deflection


def lobes(*edges_and_heights, sfreq=256):
    """Half sines between the given samples, which cross zero halfway between two samples."""
    wave = np.zeros(round(0.8 * sfreq) + 1)
    for start, stop, height in edges_and_heights:
        wave[start:stop] = height * np.sin(np.pi * (np.arange(stop - start) + 0.5) / (stop - start))
    return wave


def test_windows_run_between_zero_crossings_and_only_the_four_most_prominent_stay():
    # A sine of 5 Hz under a tent: zero crossings every 0.1 s, from sample 0.5 on; the middle lobes are the largest.
    samples = np.arange(206)
    wave = np.sin(np.pi * (samples - 0.5) / 25) * (1 - np.abs(samples - 100) / 400)
    assert [window[:2] for window in find_windows(wave, 256, 0)] == [(51, 76), (76, 101), (101, 126), (126, 151)]


def test_a_long_window_is_cut_to_200_ms_about_its_middle():
    wave = np.sin(np.pi * (np.arange(206) - 49.5) / 101) * (np.abs(np.arange(206) - 100) < 70)
    assert (75, 126, 100) in find_windows(wave, 256, 0)


def test_a_short_window_is_widened_to_40_ms():
    wave = np.full(206, -1.0)
    wave[99:102] = 1.5
    ((start, stop, peak),) = find_windows(wave, 256, 0)
    assert (stop - start, peak) == (10, 100)
    assert abs((start + stop - 1) / 2 - 100) <= 0.5


def test_a_peak_that_its_cut_window_no_longer_holds_is_dropped():
    wave = np.interp(np.arange(206), [0, 20, 30, 200, 205], [-0.1, 0, 1, 0.01, -0.1])
    assert find_windows(wave, 256, 0) == []


def test_early_peaks_small_peaks_and_minima_above_zero_are_ignored():
    wave = lobes((2, 14, 3), (60, 90, 1), (90, 120, 0.9), (170, 190, 0.01)) + 0.001
    assert all(60 <= peak < 120 and wave[peak] > 0.8 for *_, peak in find_windows(wave, 256, 0))


def test_a_wave_without_a_peak_falls_back_to_its_largest_value():
    ramp = np.linspace(0.1, 1, 206)
    assert find_windows(ramp, 256, 0) == []
    assert largest_deflection(ramp, 256) == (155, 206, 205)


def test_a_prototype_is_the_difference_wave_inside_its_window():
    difference = np.arange(12.0).reshape(2, 6)
    assert cut_prototypes(difference, [(1, 3, 2)]).tolist() == [[[0, 1, 2, 0, 0, 0], [0, 7, 8, 0, 0, 0]]]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10_000), sfreq=st.sampled_from([20, 64, 256, 1000]), tmin=st.sampled_from([-0.2, 0, 0.1]))
def test_windows_are_ordered_apart_and_hold_their_peaks(seed, sfreq, tmin):
    wave = np.random.default_rng(seed).normal(size=round(0.8 * sfreq) + 1)
    windows = find_windows(wave, sfreq, tmin)
    assert len(windows) <= 4
    assert all(first.stop <= second.start for first, second in itertools.pairwise(windows))
    for start, stop, peak in windows:
        assert 0 <= start <= peak < stop <= len(wave)
        assert (stop - start) / sfreq <= 0.2 + 0.5 / sfreq
        assert tmin + peak / sfreq >= 0.05


@pytest.mark.parametrize("sfreq", [64, 128, 512])
def test_windows_keep_their_times_at_other_rates(sfreq):
    times = np.arange(round(0.8 * sfreq) + 1) / sfreq
    wave = np.sin(np.pi * (times - 0.001) / 0.125) * (1 - np.abs(times - 0.375))
    edges = np.array([window[:2] for window in find_windows(wave, sfreq, 0)]) / sfreq
    assert edges == pytest.approx(np.array([[1, 2], [2, 3], [3, 4], [4, 5]]) / 8, abs=1.01 / sfreq)
