"""How fast `time_resolved` is beside MNE's SlidingEstimator, and how often its cluster test cries wolf.

    python benchmarks/time_resolved.py speed
    python benchmarks/time_resolved.py clusters --studies 400

Times are CPU seconds on one thread, for fitting and scoring one fold of trials that are in memory.
"""

import argparse
import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import torch
from mne.decoding import SlidingEstimator
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from threadpoolctl import threadpool_limits

import erp_lightning as erp
from erp_lightning.analysis.time_course import TimeCourse
from erp_lightning.data.folds.fold import Fold
from erp_lightning.runs.run import Explained

SIZES = [(200, 8, 103), (200, 32, 206), (200, 64, 206), (1000, 64, 206)]  # trials of each subject, channels, times
UNEQUAL_SESSIONS = "2 subjects, 50% targets in the training session and 10% in the scored one"
DESIGNS = {  # subjects, protocol, and trials in an average
    "6 subjects, 3 folds": (6, erp.SubjectKFold(n_folds=3), 1),
    "1 subject, 3 folds": (1, erp.WithinSubject(), 1),
    "4 subjects, 2 folds, averages of 4": (4, erp.SubjectKFold(n_folds=2), 4),
    UNEQUAL_SESSIONS: (2, erp.FixedSplit(test=["second"], by="session"), 1),
}
NULL_PERMUTATIONS = 39
SMOOTHNESS = 0.8  # the correlation of successive samples


def noise(n_subjects: int, n_trials: int, n_channels: int, n_times: int, seed: int = 0) -> erp.Trials:
    """Smooth noise that the channels share, on a wave of each subject's own. The labels mean nothing."""
    generator = np.random.default_rng(seed)
    owners = np.repeat(np.arange(n_subjects), n_trials)
    white = generator.standard_normal((len(owners), n_channels, n_times), np.float32)
    white += generator.standard_normal((n_subjects, n_channels, n_times), np.float32)[owners]
    data = signal.lfilter(np.float32([1]), np.float32([1, -SMOOTHNESS]), white + white.mean(axis=1, keepdims=True))
    labels = np.concatenate([generator.permutation(n_trials) % 3 == 0 for _ in range(n_subjects)]).astype(int)
    table = pd.DataFrame({"subject": [f"{seed}-{owner}" for owner in owners], "session": "", "run": ""})
    table["onset"] = 10.0 * np.arange(len(owners))
    return erp.Trials(data, labels, table, ("other", "target"), tuple(map(str, range(n_channels))), 256.0, 0.0)


def in_unequal_sessions(trials: erp.Trials, seed: int) -> erp.Trials:
    """Every other trial of a subject's first half is a target, and every tenth of the second, in random order."""
    generator, half = np.random.default_rng(seed), len(trials) // len(trials.subjects) // 2
    labels = [generator.permutation(half) % every == 0 for _ in trials.subjects for every in (2, 10)]
    table = trials.table.assign(session=np.tile(np.repeat(["first", "second"], half), len(trials.subjects)))
    return dataclasses.replace(trials, labels=np.concatenate(labels).astype(int), table=table)


def explained(fold: Fold, **settings: Any) -> dict[str, dict[str, np.ndarray]]:
    """What a job stores, without a Trainer around it."""
    model = erp.TimeResolved(**settings)
    model.adopt(fold.info)
    model.fit_part(fold.train)
    return model.explain(fold)


def share_with_a_cluster(design: str, n_studies: int) -> float:
    n_subjects, protocol, average = DESIGNS[design]
    alarms = 0
    for seed in range(n_studies):
        trials = noise(n_subjects, 60, 4, 20, seed)
        if design == UNEQUAL_SESSIONS:
            trials = in_unequal_sessions(trials, seed)
        folds = [Fold(trials, split) for split in protocol.splits(trials)]
        jobs = [explained(fold, average=average, n_permutations=NULL_PERMUTATIONS) for fold in folds]
        kinds = ([Explained("", job[kind], pd.DataFrame()) for job in jobs] for kind in ("time_scores", "time_details"))
        alarms += bool(TimeCourse.of(*kinds).clusters)
    return alarms / n_studies


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def speed(n_trials: int, n_channels: int, n_times: int) -> dict[str, float]:
    trials = noise(5, n_trials, n_channels, n_times)
    fold = Fold(trials, erp.LeaveOneSubjectOut().splits(trials)[0])
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    sliding = SlidingEstimator(lda, scoring="roc_auc", verbose=False)
    train, test = fold.train[:], fold.test[:]
    explained(fold, n_permutations=0)  # the fold's z-score, which every model gets, is not timed
    theirs, mne_seconds = timed(lambda: sliding.fit(train, fold.train.labels).score(test, fold.test.labels))
    ours, seconds = timed(lambda: explained(fold, n_permutations=0))
    return {
        "trials": len(trials),
        "channels": n_channels,
        "times": n_times,
        "MNE": mne_seconds,
        "ours": seconds,
        "ratio": mne_seconds / seconds,
        "ours with 199 permutations": timed(lambda: explained(fold))[1],
        "largest difference in AUROC": np.abs(ours["time_scores"]["auroc"][0] - theirs).max(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "clusters"])
    parser.add_argument("--studies", type=int, default=400)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    with threadpool_limits(1):
        if arguments.what == "speed":
            print(pd.DataFrame([speed(*size) for size in SIZES]).round(3).to_string(index=False))
        else:
            for design in DESIGNS:
                print(f"{design}: {share_with_a_cluster(design, arguments.studies):.1%}", flush=True)


if __name__ == "__main__":
    main()
