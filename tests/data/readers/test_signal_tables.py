"""Tables in the layouts that devices and programs write."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from erp_lightning.data.readers.opening import read_recording

N = 600
EEG = np.random.default_rng(0).normal(0, 10, (N, 16)).round(2)
MARKER = np.zeros(N, dtype=int)
MARKER[[100, 200, 300]] = [1, 2, 1]
MUSE = ["TP9", "AF7", "AF8", "TP10"]


def timed(rate, names, **others):
    columns = {"timestamps": 1.6e9 + np.arange(N) / rate, **dict(zip(names, EEG.T, strict=False)), **others}
    pd.DataFrame(columns).to_csv("s1.csv", index=False)
    return Path("s1.csv")


def test_several_marker_columns_are_one_event_with_columns():
    angle, key = np.zeros((2, N), dtype=int)
    angle[[200, 300]], key[[150, 250]] = [45, 1], [1, 9]
    recording = read_recording(timed(100, ["Cz"], Marker0=MARKER, Marker1=angle, Marker2=key))
    assert recording.events["event"].tolist() == ["1", "Marker2=1", "2", "9", "1"]
    assert recording.events["Marker1"].tolist() == ["0", "0", "45", "0", "1"]
    assert "named by Marker0" in recording.notices[0]


@pytest.mark.parametrize(
    ("names", "clock", "sfreq", "in_doubt"),
    [
        (MUSE, 258.8, 256, True),
        (MUSE, 251, 256, True),
        (MUSE, 256.4, 256, False),
        (MUSE, 220, 220, False),
        (MUSE, 250, 250, False),
        (["Cz"], 258.8, 258.8, True),
        (["Cz"], 251, 250, False),
        (["Cz"], 600, 600, False),
    ],
)
def test_a_drifting_clock_does_not_set_the_rate_unnoticed(names, clock, sfreq, in_doubt):
    recording = read_recording(timed(clock, names, Marker=MARKER))
    assert (recording.sfreq, bool(recording.notices)) == (sfreq, in_doubt)
    assert (recording.events["onset"] * sfreq).tolist() == pytest.approx([100, 200, 300])
