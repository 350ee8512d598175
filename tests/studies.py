"""Small generated studies in which targets carry one known deflection."""

import re

import mne
import numpy as np
import pandas as pd

from erp_lightning import Recordings, Trials
from erp_lightning.data.folds.fold import Fold
from erp_lightning.data.protocols.across_subjects import LeaveOneSubjectOut
from erp_lightning.text import dump_yaml

CLASSES = {"other": ["other"], "target": ["target"]}


def bump(times, latency=0.3, width=0.05):
    return np.exp(-0.5 * ((times - latency) / width) ** 2)


def make_raw(seed=0, n_events=40, sfreq=100.0, ch_names=("Fz", "Cz", "Pz")):
    """Noise of 10 µV, an event each second, and on every third a peak of 15 µV after 0.3 s."""
    generator = np.random.default_rng(seed)
    times = np.arange(round((n_events + 2) * sfreq)) / sfreq
    data = generator.normal(0, 10, (len(ch_names), len(times)))
    onsets = np.arange(1.0, n_events + 1)
    names = np.where(generator.permutation(n_events) % 3 == 0, "target", "other")
    for onset in onsets[names == "target"]:
        data += 15 * np.linspace(1, 0.3, len(ch_names))[::-1, None] * bump(times - onset)
    raw = mne.io.RawArray(data * 1e-6, mne.create_info(list(ch_names), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, 0, names))


def save(raw, subject, folder="."):
    raw.save(f"{folder}/sub-{subject}_raw.fif", overwrite=True, verbose="error")


def write_study(folder, n_subjects=3, **settings):
    for number in range(1, n_subjects + 1):
        save(make_raw(number), f"{number:02}", folder)
    arguments = {"files": "sub-{subject}_raw.fif", "classes": CLASSES, "preprocessing": {"sfreq": 32}}
    experiment = {
        "data": {"class_path": "Recordings", "init_args": arguments},
        "models": ["xdawn_rg"],
        "trainer": {"max_epochs": 2},
        "report": False,
    }
    (folder / "study.yaml").write_text(dump_yaml(experiment | settings))
    return folder / "study.yaml"


def recordings(files="sub-{subject}_raw.fif", classes=CLASSES, **settings):
    return Recordings(files=str(files), classes=classes, **settings)


def make_trials(n_channels=3, sfreq=64.0, n_subjects=3, n_trials=60, n_classes=2, duration=0.8, size=1.5, seed=0):
    """White noise, plus a peak on the last channels whose latency depends on the class. The first class has none."""
    generator = np.random.default_rng(seed)
    times = np.arange(round(duration * sfreq) + 1) / sfreq
    labels = np.tile(np.arange(n_trials) % n_classes, n_subjects)
    waves = np.array([0 * times] + [bump(times, 0.1 + 0.2 * k) for k in range(1, n_classes)])
    scalp = np.linspace(1, 0, n_channels, endpoint=False)[::-1, None] ** 2
    data = generator.normal(size=(len(labels), n_channels, len(times))) + size * scalp * waves[labels, None]
    table = pd.DataFrame({"subject": np.repeat([f"{s + 1:02}" for s in range(n_subjects)], n_trials)})
    table = table.assign(session="", run="", onset=np.tile(np.arange(n_trials, dtype=float), n_subjects))
    names = tuple(f"E{c}" for c in range(n_channels))
    return Trials((10 * data).astype(np.float32), labels, table, tuple("abcd"[:n_classes]), names, sfreq, 0.0)


def first_fold(trials, **settings):
    return Fold(trials, LeaveOneSubjectOut().splits(trials)[0], **settings)


def built(model, **layout):
    model.adopt(first_fold(make_trials(**layout)).info)
    return model


def missing_from(page):
    """The lines of a report that stand for something that could not be made."""
    return re.findall('<p class="missing">(.*)</p>', page.read_text(errors="replace"))


def read(path):
    return pd.read_csv(path, dtype={"subject": str, "fold": str})
