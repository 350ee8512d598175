import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from erp_lightning import InputError
from erp_lightning.data.names import find_channels, find_subjects, looks_like_eeg, match_events


@pytest.mark.parametrize("name", ["FCZ", "Fcz.", "EEG FCz", "EEG FCz-Ref", " fcz"])
def test_spellings_of_a_channel_match(name):
    assert find_channels(["FCz"], ["Cz", name], "the file") == [1]


def test_a_typo_lists_the_nearest_names():
    with pytest.raises(InputError, match=r"Unknown channel 'FCx' in the file\. Did you mean 'FCz'"):
        find_channels(["FCx"], ["O1", "FCz"], "the file")


def test_subjects_match_as_the_user_meant_them():
    assert find_subjects([2, "sub-10", "010"], ["02", "08", "10"], "data.subjects") == ["02", "10", "10"]
    assert find_subjects(["01"], ["1", "01"], "data.subjects") == ["01"]
    with pytest.raises(InputError, match="could be any of"):
        find_subjects(["001"], ["1", "01"], "data.subjects")


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ("S4", {"Stimulus/S  4"}),
        ("s 04", {"Stimulus/S  4"}),
        (10, {"010"}),
        (7, {"7.0"}),
        ("face", {"face", "face/left"}),
        ("a", {"a"}),
        ("target", set()),
    ],
)
def test_events_match_as_the_user_meant_them(wanted, expected):
    names = [
        "Stimulus/S  4",
        "Stimulus/S 41",
        "Response/R  4",
        "010",
        "7.0",
        "face",
        "face/left",
        "a",
        "A",
        "nontarget",
    ]
    assert match_events(wanted, names) == expected


@settings(max_examples=100, derandomize=True, deadline=None)
@given(
    wanted=st.integers(0, 300), codes=st.sets(st.integers(0, 300)), form=st.sampled_from(["Stimulus/S{:3}", "s{:03}"])
)
def test_a_code_never_matches_another(wanted, codes, form):
    found = match_events(f"S{wanted}", [form.format(code) for code in codes])
    assert found == {form.format(code) for code in codes & {wanted}}


def test_other_signals_are_told_from_eeg_by_name():
    assert not any(
        map(looks_like_eeg, ["HEOG_left", "VEOG", "EMG1", "Right AUX", "Status", "STI 014", "Trigger", "ECG"])
    )
    assert all(map(looks_like_eeg, ["Fp1", "TP9", "EEG 001", "E12", "A1", "EXG Channel 0", "T7"]))
