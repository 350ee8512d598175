"""Generated files in the true layout of each public dataset."""

import hashlib

import numpy as np
import scipy.io

from tests.studies import bump

HRI_CHANNELS = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "FC5",
    "FC1",
    "FC2",
    "FC6",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "CP5",
    "CP1",
    "CP2",
    "CP6",
    "EOG1",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "EOG2",
    "O1",
    "O2",
    "EOG3",
]


def signal(seed, n_channels, sfreq, duration, peaks=(), offset=0):
    """Noise in µV, (channel, sample), with a deflection 0.3 s after each of `peaks`."""
    generator = np.random.default_rng(seed)
    data = generator.standard_normal((n_channels, round(duration * sfreq)), dtype=np.float32) * 10 + offset
    wave = 30 * generator.uniform(0.9, 1, (n_channels, 1)) * bump(np.arange(round(0.6 * sfreq)) / sfreq)
    for start in np.rint(np.multiply(peaks, sfreq)).astype(int):
        data[:, start : start + wave.shape[1]] += wave
    return data


def write_eeglab(path, data, ch_names, sfreq, events, separate=True, **fields):
    """A continuous EEGLAB file. `events` are pairs of seconds and text."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if separate:
        data.T.astype("<f4").tofile(path.with_suffix(".fdt"))
    markers = [(text, round(onset * sfreq) + 1.0, 0.0) for onset, text in sorted(events)]
    eeg = {
        "setname": path.stem,
        "nbchan": float(len(ch_names)),
        "trials": 1.0,
        "pnts": float(data.shape[1]),
        "srate": float(sfreq),
        "xmin": 0.0,
        "xmax": (data.shape[1] - 1) / sfreq,
        "data": path.with_suffix(".fdt").name if separate else data,
        "chanlocs": np.array([(name,) for name in ch_names], dtype=[("labels", "O")]),
        "event": np.array(markers, dtype=[("type", "O"), ("latency", "O"), ("duration", "O")]),
    }
    scipy.io.savemat(path, {"EEG": eeg | fields}, appendmat=False)


def write_checksums(folder):
    """Git blob hashes of every file under a folder, in a file beside it."""
    lines = [
        f"{hashlib.sha1(b'blob %d' % path.stat().st_size + bytes(1) + path.read_bytes()).hexdigest()}  "
        f"{path.relative_to(folder).as_posix()}\n"
        for path in sorted(folder.rglob("*"))
        if path.is_file()
    ]
    (folder.parent / "checksums.txt").write_text("".join(lines))
    return folder.parent / "checksums.txt"


def hri(folder, subjects=("02", "03"), scenario="cursor"):
    """24 trials, 2 s apart, with feedback at 1 s: every third an error, and trial 1 a wrong key.

    On even trials the outcome marker comes before the feedback. Feedback always repeats the key.
    """
    for subject in subjects:
        events = [(0.1, "empty")]
        for trial in range(24):
            start, outcome = 2 * trial, "S  5" if trial == 1 else "S  4" if trial % 3 else "S  6"
            key = 2 if trial == 1 else 1
            events += [(start + 0.3, "S  1"), (start + 0.9, f"R  {key}"), (start + 1, f"FB{key}")]
            events += [(start + 1 + (0.25 if trial % 2 else -2 / 256), outcome), (start + 1.28, "S  7")]
            events += [(start + 1.6, "S  8"), (start + 1.9, "S  9")]
        data = signal([int(subject), len(scenario)], 30, 256, 49, peaks=range(1, 48, 6), offset=5000)
        place = "robot" if subject == "12" else scenario
        write_eeglab(folder / place / f"s{subject}_{scenario}.set", data, HRI_CHANNELS, 256, events)


def gtec(folder, subjects=(1, 2)):
    for subject in subjects:
        trig = np.zeros(250 * 14)
        trig[250:3000:45] = np.where(np.arange(62) % 8, -1, 1)
        data = signal(subject, 8, 250, 14, np.flatnonzero(trig == 1) / 250)
        scipy.io.savemat(folder / f"S{subject}.mat", {"y": data.T, "fs": 250, "trig": trig[:, None]})
