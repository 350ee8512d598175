"""Generated files in the true layout of each public dataset."""

import hashlib
import io
import itertools
import json
import zipfile
from pathlib import Path

import hdf5storage
import mne
import numpy as np
import pandas as pd
import pybv
import scipy.io

from tests.studies import bump

HRI_CHANNELS = (
    "Fp1 Fp2 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 EOG1 P7 P3 Pz P4 P8 EOG2 O1 O2 EOG3"
).split()


def signal(seed, n_channels, sfreq, duration, peaks=(), offset=0):
    """Noise in µV, (channel, sample), with a deflection 0.3 s after each of `peaks`."""
    generator = np.random.default_rng(seed)
    data = generator.standard_normal((n_channels, round(duration * sfreq)), dtype=np.float32) * 10 + offset
    wave = np.linspace(40, 15, n_channels)[:, None] * bump(np.arange(round(0.6 * sfreq)) / sfreq)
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


def write_table(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(columns).to_csv(path, sep="\t" if path.suffix == ".tsv" else ",", index=False, na_rep="n/a")


def bnci(folder, subjects=("01", "02")):
    """Two runs a session, each with the codes 5, 10, 6, 9 three times over, among bare codes."""
    names = [*mne.channels.make_standard_montage("biosemi64").ch_names, "Status"]
    codes = np.tile([1, 5, 2, 10, 4, 6, 8, 9], 3)
    positions = 256 * np.arange(1, 25) + 1
    for subject, session in itertools.product(subjects, (1, 2)):
        runs = np.empty(2, dtype=object)
        for run in range(2):
            data = signal(
                [int(subject), session, run], 64, 512, 14, (positions[np.isin(codes, (6, 9))] - 1) / 512, 3000
            )
            events = {"POS": positions[:, None], "TYP": codes[:, None]}
            runs[run] = {
                "eeg": data.T,
                "header": {"SampleRate": 512, "Label": np.array(names, object), "EVENT": events},
            }
        scipy.io.savemat(folder / f"Subject{subject}_s{session}.mat", {"run": runs})


CORE_CHANNELS = (
    "FP1 F3 F7 FC3 C3 C5 P3 P7 P9 PO7 PO3 O1 Oz Pz CPz FP2 Fz F4 F8 FC4 FCz Cz C4 C6 P4 P8 P10 PO8 PO4 O2 "
    "HEOG_left HEOG_right VEOG_lower"
).split()
# Each task's codes, which repeat four times, 0.5 s apart.
CORE_CODES = {
    "flankers": [11, 111, 12, 112, 22, 212, 221, 21, 121],
    "MMN": [180, 80, 80, 70, 80],
    "N170": [1, 201, 41, 201, 101, 201, 40, 202, 80, 201],
    "N2pc": [111, 201, 121, 201, 211, 201, 212, 201, 122, 201, 221, 202],
    "N400": [111, 211, 201, 122, 222, 201],
    "P3": [11, 201, 12, 201, 54, 202, 55, 201, 21, 201],
}


def erp_core(folder, tasks=CORE_CODES, subjects=(1, 2)):
    """NEMAR's layout. Its tables have 1-based samples, and a STATUS row whose value is a code of N170."""
    for task, subject in itertools.product(tasks, subjects):
        stem = folder / f"sub-{subject:03}/eeg/sub-{subject:03}_task-{task}"
        codes = [1, *CORE_CODES[task] * 4]
        onsets = 1 + np.arange(len(codes)) / 2
        kinds = ["STATUS"] + ["stimulus"] * (len(codes) - 1)
        data = signal([subject, len(codes)], 33, 1024, onsets[-1] + 1, offset=2000)
        write_eeglab(
            Path(f"{stem}_eeg.set"), data, CORE_CHANNELS, 1024, zip(onsets[1:], map(str, codes[1:]), strict=True)
        )
        write_table(
            Path(f"{stem}_events.tsv"),
            onset=onsets,
            duration=np.nan,
            sample=(onsets * 1024 + 1).astype(int),
            trial_type=kinds,
            value=codes,
        )
    entries = [
        {"path": p.relative_to(folder).as_posix(), "checksum": hashlib.sha256(p.read_bytes()).hexdigest()}
        for p in folder.rglob("sub-*.*")
    ]
    (folder / "manifest.json").write_text(json.dumps(entries))


def speller_character(symbol, seed, repetitions=2):
    """One character at 240 Hz: the flashes start at its first sample, and targets get a deflection."""
    place = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_".index(symbol)
    codes = np.concatenate([np.random.default_rng([*seed, r]).permutation(12) + 1 for r in range(repetitions)])
    code = np.append(np.kron(codes, np.arange(42) < 24), np.zeros(240)).astype(np.uint8)
    targets = (place % 6 + 1, place // 6 + 7)
    data = signal(seed, 64, 240, len(code) / 240, np.flatnonzero(np.isin(codes, targets)) * 42 / 240).T
    return {
        "Signal": data,
        "Flashing": (code > 0).astype(np.uint8),
        "StimulusCode": code,
        "StimulusType": np.isin(code, targets).astype(np.uint8),
    }


def speller_iib(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for number, (name, word) in enumerate({"AAS010R01": "CAT", "AAS011R06": "RAT", "AAS012R03": "HAM"}.items()):
        parts = [speller_character(symbol, [number, index]) for index, symbol in enumerate(word)]
        padded = [
            {key: np.concatenate([np.roll(value[-100:], 7, 0), value]) for key, value in part.items()} for part in parts
        ]
        content = {key: np.concatenate([part[key] for part in padded]) for key in parts[0]}
        content["PhaseInSequence"] = np.tile(np.where(np.arange(len(padded[0]["Flashing"])) < 100, 1, 2), 3)
        if name == "AAS011R06":  # the flash that was cut short
            content["Flashing"][60:66], content["StimulusCode"][60:66] = 1, 6
        if name.startswith("AAS012"):
            del content["StimulusType"]
        content["signal"] = content.pop("Signal").astype(np.int16)
        scipy.io.savemat(folder / f"{name}.mat", content, oned_as="column")


def speller_ii(folder):
    with zipfile.ZipFile(folder / "BCI_Comp_III_Wads_2004.zip", "w") as archive:
        for number, (name, text) in enumerate(
            {"A_Train": "E9_K", "A_Test": "WQ", "B_Train": "VG1A", "B_Test": "ME"}.items()
        ):
            parts = [speller_character(symbol, [9, number, index]) for index, symbol in enumerate(text)]
            content = {key: np.stack([part[key] for part in parts]) for key in parts[0]} | {"TargetChar": text}
            if "Test" in name:
                del content["StimulusType"], content["TargetChar"]
            scipy.io.savemat(buffer := io.BytesIO(), content)
            archive.writestr(f"BCI_Comp_III_Wads_2004/Subject_{name}.mat", buffer.getvalue())


def rsvp(folder, run=1):
    """Six sequences of eight images, with one target each. Onsets are in samples."""
    place = folder / "sub-01" / "eeg"
    sequence, position = np.divmod(np.arange(48), 8)
    onsets = 500 + 3000 * sequence + 200 * position
    names = [name for name in mne.channels.make_standard_montage("biosemi64").ch_names if name != "Cz"]
    data = signal(run, 63, 1000, 19, onsets[position == 3] / 1000)
    stem = f"sub-01_task-rsvp_run-{run:02}"
    pybv.write_brainvision(data=data * 1e-6, sfreq=1000, ch_names=names, fname_base=f"{stem}_eeg", folder_out=place)
    condition = np.where(sequence % 2, "stars", "boats")
    write_table(
        place / f"{stem}_events.tsv",
        onset=onsets,
        duration=200,
        istarget=(position == 3) * 1,
        trialnumber=sequence + 1,
        condition=condition,
    )


def kaggle(folder):
    """Subject 2 for training and subject 3, the second test subject, in the competition's archives."""
    folder.mkdir(parents=True, exist_ok=True)
    names = [name for name in mne.channels.make_standard_montage("biosemi64").ch_names if name != "PO8"]
    names = [*names[:55], "P08"]
    for part, subject, counts in (("train", 2, [6] * 5), ("test", 3, [60, 60, 60, 60, 100])):
        with zipfile.ZipFile(folder / f"{part}.zip", "w") as archive:
            for session, count in enumerate(counts, 1):
                feedback = np.zeros(700, dtype=int)
                feedback[50 : 50 + 3 * count : 3] = 1
                table = pd.DataFrame(signal([subject, session], 56, 200, 3.5).T.round(1), columns=names)
                table.insert(0, "Time", np.arange(700) / 200)
                archive.writestr(
                    f"Data_S{subject:02}_Sess{session:02}.csv",
                    table.assign(EOG=0.5, FeedBackEvent=feedback).to_csv(index=False),
                )
    names = [f"S02_Sess{session:02}_FB{number:03}" for session in range(1, 6) for number in range(1, 7)]
    write_table(folder / "TrainLabels.csv", IdFeedBack=names, Prediction=[0, 1, 1] * 10)
    (folder / "true_labels.csv").write_text("1\n" * 340 + "0\n1\n1\n1\n" * 85 + "1\n" * 2720)


def waist_pull(folder, task="stand", subjects=(1, 2)):
    """Pulls 4.5 s apart, but the last only 2 s after the one before."""
    names = [f"{letter}{number}" for letter in "ABCD" for number in range(1, 33)] + ["LTA", "LoadL"]
    onsets = [3.0, 7.5, 12.0, 16.5, 21.0, 23.0]
    for subject in subjects:
        session = f"ses-0{1 + (task == 'walk')}"
        stem = folder / f"sub-{subject:03}/{session}/eeg/sub-{subject:03}_{session}_task-pull{task}"
        write_eeglab(
            Path(f"{stem}_eeg.set"), signal([subject, len(task)], 130, 256, 26, onsets), names, 256, [(1.0, "x")]
        )
        write_table(
            Path(f"{stem}_events.tsv"),
            onset=onsets,
            sample=np.multiply(onsets, 256) + 0.3,
            value=["pull_left", "pull_right"] * 3,
        )
        write_table(Path(f"{stem}_channels.tsv"), name=names, type=["EEG"] * 128 + ["EMG", "MISC"])


def wakeman_henson(folder, light=(2, 11), full=()):
    codes, onsets = [5, 256, 13, 17, 7, 15, 4096, 19] * 2, 1 + np.arange(16) / 2
    eeg = [f"EEG{number:03}" for number in range(1, 75)]
    for number in light:
        stem = folder / f"ds002718/sub-{number:03}/eeg/sub-{number:03}_task-FaceRecognition"
        write_eeglab(
            Path(f"{stem}_eeg.set"), signal(number, 74, 250, 10), eeg, 250, [(8.7, "boundary")], separate=False
        )
        write_table(
            Path(f"{stem}_events.tsv"), onset=[*onsets, 8.7], sample=np.nan, value=[*codes, np.nan], trial_type="faces"
        )
    for number, run in itertools.product(full, range(1, 7)):
        stem = (
            folder / f"ds000117/sub-{number:02}/ses-meg/meg/sub-{number:02}_ses-meg_task-facerecognition_run-{run:02}"
        )
        write_table(Path(f"{stem}_events.tsv"), onset=onsets, onset_sample=onsets * 1100, trigger=codes)
        info = mne.create_info(
            ["MEG2611", "MEG2612", "MEG2621", *eeg[59:65]], 1100, ["mag", "grad", "mag"] + ["eeg"] * 6
        )
        data = signal([number, run], 9, 1100, 10) * np.c_[[1e-14] * 3 + [1e-6] * 6]
        mne.io.RawArray(data, info, first_samp=5000, verbose="error").save(f"{stem}_meg.fif", verbose="error")


def won(folder, subjects=(1, 2)):
    """MAT v7.3. Each run spells B, which is in row 1 and column 2: codes 1 and 8 here."""
    codes = np.tile(np.arange(1, 13), 3)
    for subject in subjects:
        runs = np.empty(3, dtype=object)
        for run in range(3):
            flash, target = np.zeros((2, 512 * 9))
            flash[512::96][:36], target[512::96][:36], target[100] = codes, np.where(np.isin(codes, (1, 8)), 1, 2), 9
            data = signal([subject, run], 32, 512, 9, np.flatnonzero(target == 1) / 512)
            runs[run] = {
                "data": data,
                "srate": 512.0,
                "markers_target": target,
                "markers_seq": flash,
                "text_to_spell": "B",
            }
        hdf5storage.savemat(
            str(folder / f"s{subject:02}.mat"), {"train": runs[:2], "test": runs[1:]}, store_python_metadata=False
        )
