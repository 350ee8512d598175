import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from erp_lightning import InputError, Preprocessing, Recording, Source
from erp_lightning.data.preprocessing.alignment import RunningAlignment
from erp_lightning.data.preprocessing.epoching import cut_trials
from erp_lightning.data.preprocessing.filters import CausalFilter
from tests.studies import CLASSES, make_raw


def cut(raw, classes=CLASSES, **preprocessing):
    return cut_trials(Recording.from_mne(raw), Source("01"), classes, None, Preprocessing(**preprocessing))


def test_default_epochs_are_the_papers():
    raw = make_raw(sfreq=500)
    trials = cut(raw)
    sections = signal.butter(4, [1, 10], "bandpass", fs=500, output="sos")
    channel = raw.get_data(units="uV")[1]
    filtered, _ = signal.sosfilt(sections, channel, zi=signal.sosfilt_zi(sections) * channel[0])
    assert trials.data.shape == (40, 3, 206)
    assert trials.data[4, 1] == pytest.approx(np.interp(5 + np.arange(206) / 256, raw.times, filtered), abs=1e-4)


def test_without_steps_epochs_equal_mnes():
    raw = make_raw().crop(0.5)
    expected = mne.Epochs(raw, tmin=-0.2, tmax=0.5, baseline=None, verbose="error").get_data(units="uV")
    trials = cut(raw, l_freq=None, h_freq=None, sfreq=None, tmin=-0.2, tmax=0.5)
    assert trials.data == pytest.approx(expected, abs=1e-4)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    sfreq=st.sampled_from([20, 100, 250, 256, 600.615]), rate=st.sampled_from([20, 128, 256]), event=st.integers(0, 4)
)
def test_no_sample_after_an_epochs_end_plus_one_affects_it(sfreq, rate, event):
    raw = make_raw(n_events=6, sfreq=sfreq)
    before = cut(raw, sfreq=rate)
    end = round((event + 1) * sfreq) + int(before.times[-1] * sfreq + 1e-6)
    raw[:, end + 2 :] = 1.0
    after = cut(raw, sfreq=rate)
    assert np.array_equal(before.data[: event + 1], after.data[: event + 1])
    assert not np.array_equal(before.data[event + 1], after.data[event + 1])


def test_a_zero_phase_filter_does_look_ahead():
    raw = make_raw()
    before = cut(raw, causal=False)
    raw[:, 190:] = 1e-3
    assert not np.allclose(before.data[0], cut(raw, causal=False).data[0])


def test_an_offset_of_10_mv_does_not_ring():
    shifted = make_raw().apply_function(lambda x: x + 0.01)
    assert cut(shifted).data == pytest.approx(cut(make_raw()).data, abs=1e-3)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(cuts=st.lists(st.integers(0, 300), max_size=8), gaps=st.lists(st.integers(0, 299), max_size=3))
def test_the_filter_gives_the_same_output_for_any_chunks(cuts, gaps):
    data = np.random.default_rng(0).normal(100, 1, (2, 300))
    data[0, gaps] = np.nan
    sections = Preprocessing().sections(100)
    running = CausalFilter(sections)
    chunked = np.hstack([running(chunk) for chunk in np.split(data, sorted(cuts), axis=1)])
    assert np.array_equal(chunked, CausalFilter(sections)(data), equal_nan=True)
    assert np.isnan(chunked[0]).sum() == len(set(gaps))


def test_every_dropped_trial_is_counted():
    raw = make_raw(n_events=12)
    raw[1, 220:230] = np.nan
    raw[0, 1130:1140] = 0.01
    raw.annotations.append(
        [3.0, 13.5, 5.2, 7.4], [0, 0, 0.1, 0], [raw.annotations.description[2], "other", "BAD_x", "boundary"]
    )
    trials = cut(raw, reject_uv=2000)
    assert trials.logs[0].dropped == {
        "repeated event": 1,
        "too near the recording's start or end": 1,
        "across a break in the recording": 1,
        "marked bad in the file": 1,
        "missing samples": 1,
        "beyond reject_uv": 1,
    }
    assert trials.table["onset"].tolist() == [1, 3, 4, 6, 8, 9, 10, 12]
    assert np.isfinite(trials.data).all()


def test_clipping_limits_the_filtered_signal():
    assert np.array_equal(cut(make_raw(), clip_uv=5).data, cut(make_raw()).data.clip(-5, 5))


def test_two_classes_on_one_sample_are_refused():
    raw = make_raw()
    raw.annotations.append([2.5, 2.5], 0, ["target", "other"])
    with pytest.raises(InputError, match=r"2\.500 s .* both 'other' and 'target'"):
        cut(raw)


def test_epoched_files_are_left_as_they_are_and_cropped_to_what_they_cover():
    epochs = mne.Epochs(make_raw(), tmin=-0.2, tmax=0.5, baseline=None, preload=True, verbose="error")
    trials = cut(epochs)
    assert (trials.sfreq, trials.tmin) == (100, 0)
    assert trials.data == pytest.approx(epochs.get_data(units="uV")[..., 20:], abs=1e-4)


def test_one_stored_epochs_missing_samples_drop_only_that_epoch():
    epochs = mne.Epochs(make_raw(), tmin=0, tmax=0.5, baseline=None, preload=True, verbose="error")
    whole = cut(epochs, h_freq=10)
    epochs.get_data(copy=False)[3, 0, 7] = np.nan
    assert np.array_equal(cut(epochs, h_freq=10).data, np.delete(whole.data, 3, axis=0))


@pytest.mark.parametrize(
    ("preprocessing", "message"),
    [
        ({"h_freq": 60}, "below 50 Hz"),
        ({"l_freq": 12}, "below h_freq"),
        ({"tmax": 800}, "in seconds"),
        ({"sfreq": 0}, "above 0"),
    ],
)
def test_impossible_settings_are_named(preprocessing, message):
    with pytest.raises(InputError, match=message):
        cut(make_raw(), **preprocessing)


def test_steps_within_an_epoch_follow_the_cascade_paper():
    raw = make_raw(sfreq=240)
    trials = cut(raw, l_freq=None, h_freq=None, detrend=True, epoch_h_freq=30, sfreq=120, tmax=0.79)
    stretch = signal.detrend(raw.get_data(units="uV")[:, 240:431])
    expected = signal.sosfiltfilt(signal.cheby1(12, 0.1, 30, fs=240, output="sos"), stretch)[:, ::2]
    assert trials.data[0] == pytest.approx(expected, abs=1e-4)


def test_reference_and_baseline_equal_mnes():
    raw = make_raw()
    expected = mne.Epochs(raw.copy().set_eeg_reference(verbose="error"), tmin=-0.2, tmax=0.5, verbose="error")
    trials = cut(
        raw, l_freq=None, h_freq=None, sfreq=None, tmin=-0.2, tmax=0.5, reference="average", baseline=(-0.2, 0)
    )
    assert trials.data == pytest.approx(expected.get_data(units="uV", verbose="error"), abs=1e-4)


def test_the_notch_removes_the_mains():
    raw = make_raw(sfreq=250)
    raw[:] = 1e-4 * np.sin(2 * np.pi * 50 * raw.times)
    assert np.abs(cut(raw, l_freq=None, h_freq=None, notch=50).data[2:]).max() < 0.01


def test_alignment_whitens_and_needs_no_later_trial():
    epochs = np.array([[3, 1], [0, 20]]) @ np.random.default_rng(0).normal(size=(300, 2, 40))
    running = RunningAlignment("euclidean")
    whole = RunningAlignment("euclidean")(epochs)
    assert np.concatenate([running(epochs[:7]), running(epochs[7:])]) == pytest.approx(whole)
    assert abs(np.corrcoef(np.hstack(whole[100:]))[0, 1]) < 0.06
    assert RunningAlignment("zscore")(1000 * epochs) == pytest.approx(RunningAlignment("zscore")(epochs))


@pytest.mark.slow
def test_cleaning_repairs_a_bad_channel_and_a_burst():
    names = "Fp1 Fp2 F3 Fz F4 C3 Cz C4 P3 Pz P4 O1 O2".split()
    raw = make_raw(n_events=80, sfreq=128, ch_names=names)
    common = np.random.default_rng(1).normal(0, 2e-5, raw.n_times)
    raw[:] = raw.get_data() + common
    raw[5] = 40 * raw.get_data()[5]
    raw[0:2, 128 * 60 + 20 : 128 * 60 + 60] = 2e-3
    settings = {"l_freq": 1, "h_freq": 30, "causal": False, "sfreq": 64, "reference": "average"}
    dirty, cleaned = cut(raw, **settings), cut(raw, **settings, clean=["bad_channels", "asr", "ica"])
    assert any("bad channels" in notice and "C3" in notice for notice in cleaned.logs[0].notices)
    assert cleaned.data[:, 5].std() < dirty.data[:, 5].std() / 10
    assert np.abs(cleaned.data[59, 0]).max() < np.abs(dirty.data[59, 0]).max() / 5
