"""The time from an epoch's last sample to its decision, and for learning a trial, on one core.

Usage: python latency.py STUDY_OF_3_CHANNELS STUDY_OF_8_CHANNELS
"""

import sys
import time
from pathlib import Path

import numpy as np

import erp_lightning

folder, signal = Path(sys.argv[1]), np.random.default_rng(0).normal(0, 10, (3, 206))
print("| Model | Median (ms) | 99th percentile (ms) |\n|---|---|---|")
for model in ("erp_xttn", "eegnet", "xdawn_rg", "prototype_match"):
    settings = {"trainer.max_epochs": 1, "data.preprocessing": {"l_freq": 1, "h_freq": 10}}
    decoder = erp_lightning.export(folder / "study.yaml", folder / model, settings, model=model, workers=1)
    session, seconds = decoder.start(256, decoder.ch_names), []
    for _ in range(2000):
        session.mark("event", session.seconds)
        session.push(signal[:, :-1])
        start = time.perf_counter()
        (decision,) = session.push(signal[:, -1:])
        seconds.append(time.perf_counter() - start)
    print(f"| {model} | {1000 * np.median(seconds):.2f} | {1000 * np.percentile(seconds, 99):.2f} |")


signal = np.random.default_rng(0).normal(0, 10, (8, 206))
decoder = erp_lightning.export(Path(sys.argv[2]) / "study.yaml", folder / "learner", model="prototype_match", workers=1)
session, seconds = decoder.start(256, decoder.ch_names), []
for trial in range(200):
    session.mark("event", session.seconds)
    (decision,) = session.push(np.roll(signal, trial * 31))
    start = time.perf_counter()
    session.learn(decision, int(trial % 6 == 0))
    seconds.append(time.perf_counter() - start)
median, worst = 1000 * np.percentile(seconds, [50, 99])
print(f"\nLearning a trial at 8 channels takes {median:.0f} ms (99th percentile: {worst:.0f} ms).")
