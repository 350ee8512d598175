"""The generated studies that every contestant is timed on."""

from pathlib import Path

import mne
import numpy as np
from scipy import signal

SFREQ, N_TIMES = 256, 206


def write_study(folder: Path, n_subjects: int, n_trials: int, n_channels: int) -> Path:
    """Simulated epochs files: noise of 1-10 Hz, with four deflections on a third of the trials."""
    folder.mkdir(parents=True)
    times = np.arange(N_TIMES) / SFREQ
    wave = np.sin(2 * np.pi * 4 * (times - 0.1)) * (np.abs(times - 0.35) < 0.25)
    band = signal.butter(4, [1, 10], "bandpass", fs=SFREQ, output="sos")
    info = mne.create_info([f"E{c}" for c in range(n_channels)], SFREQ, "eeg")
    info["description"] = "Simulated by erp-lightning"
    for subject in range(1, n_subjects + 1):
        generator = np.random.default_rng(subject)
        labels = (generator.permutation(n_trials) % 3 == 0).astype(int)
        data = signal.sosfilt(band, generator.normal(0, 30, (n_trials, n_channels, 2 * N_TIMES)))[..., N_TIMES:]
        data += labels[:, None, None] * wave * generator.uniform(2, 6, (n_channels, 1)) / np.sqrt(n_channels)
        events = np.column_stack([np.arange(n_trials) * SFREQ, 0 * labels, labels + 1])
        epochs = mne.EpochsArray(data * 1e-6, info, events, 0, {"other": 1, "target": 2}, verbose="error")
        epochs.save(folder / f"sub-{subject:02}_epo.fif", verbose="error")
    (folder / "study.yaml").write_text(
        "data:\n  class_path: Recordings\n  files: sub-{subject}_epo.fif\n  classes: {other: other, target: target}\n"
        "early_stopping: null\nreport: false\n"
    )
    return folder


def read_study(folder: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Epochs in µV, labels and subjects."""
    files = [mne.read_epochs(path, verbose="error") for path in sorted(folder.glob("*_epo.fif"))]
    data = np.concatenate([epochs.get_data(units="uV") for epochs in files])
    labels = np.concatenate([epochs.events[:, 2] - 1 for epochs in files])
    return data, labels, np.repeat(np.arange(len(files)), [len(epochs) for epochs in files])
