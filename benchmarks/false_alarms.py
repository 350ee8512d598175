"""How often the report's tests cry wolf, and how often they find a true effect, in studies with real refits.

    python benchmarks/false_alarms.py

Each study draws subjects, fits a shrinkage LDA in every fold, and tests the held-out AUROCs with and without the
correction for shared training subjects. The table gives the share of studies with p < 0.05.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from erp_lightning.analysis.statistics import above_chance, paired
from erp_lightning.data.folds.split import Split
from erp_lightning.scoring.scores import auroc
from erp_lightning.scoring.uncertainty import interval, overlap_of

LEVEL = 0.05
N_TRIALS = 200  # of each subject
N_FEATURES = 20  # of each of the two models
SHRINKAGE = 0.5
EFFECT = 0.2  # the distance between the classes' means, in standard deviations of the noise
DESIGNS = {  # subjects, and folds
    "10 subjects, one left out": (10, 10),
    "10 subjects, 5 folds": (10, 5),
    "10 subjects, 2 folds": (10, 2),
    "6 subjects, one left out": (6, 6),
    "20 subjects, 5 folds": (20, 5),
    "10 scored, 10 others trained on": (20, 1),
}
CASES = {  # the effect in each model's features, and the number of studies
    "noise": ((0, 0), 1000),
    "equal effects": ((EFFECT, EFFECT), 400),
    "one effect": ((EFFECT, 0), 200),
}


def splits_of(subjects: np.ndarray, n_folds: int) -> list[Split]:
    """Folds of whole subjects. A single fold scores half of them."""
    groups = subjects % max(n_folds, 2)
    return [Split(str(k), np.flatnonzero(groups != k), np.flatnonzero(groups == k)) for k in range(n_folds)]


def held_out_aurocs(features: np.ndarray, labels: np.ndarray, subjects: np.ndarray, splits: list[Split]) -> np.ndarray:
    """Each scored subject's AUROC, from an LDA of its fold's training trials."""
    scores = []
    for split in splits:
        x, y = features[split.train], labels[split.train]
        covariance = (1 - SHRINKAGE) * np.cov(x.T) + SHRINKAGE * np.eye(x.shape[1])
        weights = np.linalg.solve(covariance, x[y].mean(axis=0) - x[~y].mean(axis=0))
        for subject in np.unique(subjects[split.test]):
            scores.append(auroc(labels[subjects == subject], features[subjects == subject] @ weights))
    return np.array(scores)


def studies(
    n_subjects: int, n_folds: int, effects: tuple[float, ...], count: int
) -> Iterator[tuple[list[np.ndarray], float]]:
    """For each study, the scores of a model for each effect, which has features of its own, and the folds' overlap."""
    generator = np.random.default_rng(0)
    subjects = np.repeat(np.arange(n_subjects), N_TRIALS)
    labels = np.arange(len(subjects)) % 2 == 1
    splits = splits_of(subjects, n_folds)
    overlap = overlap_of(splits, subjects)
    for _ in range(count):
        scores = []
        for effect in effects:
            features = generator.normal(size=(len(labels), N_FEATURES))
            features[labels, 0] += effect
            scores.append(held_out_aurocs(features, labels, subjects, splits))
        yield scores, overlap


def alarms(first: np.ndarray, second: np.ndarray, overlap: float) -> dict[str, bool]:
    """Which tests find something in one study."""
    tests, (_, low, high) = paired(first, second, overlap), interval(first, overlap)
    return {
        "against chance": above_chance(first, 0.5, overlap) < LEVEL,
        "interval without 0.5": not low <= 0.5 <= high,
        "paired t": tests["p_t"] < LEVEL,
        "Wilcoxon": tests["p_wilcoxon"] < LEVEL,
    }


def main() -> None:
    for case, (effects, count) in CASES.items():
        rows = {}
        for design, (n_subjects, n_folds) in DESIGNS.items():
            drawn = list(studies(n_subjects, n_folds, effects, count))
            plain = pd.DataFrame([alarms(first, second, 0) for (first, second), _ in drawn]).mean()
            corrected = pd.DataFrame([alarms(first, second, overlap) for (first, second), overlap in drawn]).mean()
            rows[design] = plain.map("{:.1%}".format) + " → " + corrected.map("{:.1%}".format)
        print(f"\n{case}, {count} studies: uncorrected → corrected\n{pd.DataFrame(rows).T.to_string()}", flush=True)


if __name__ == "__main__":
    main()
