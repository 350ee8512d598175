"""How well learned features separate. These analyses are slow."""

import numpy as np
from sklearn import metrics
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.manifold import TSNE
from sklearn.model_selection import StratifiedKFold

_FOLDS = 5
_PERPLEXITY = 30


def embed(features: np.ndarray) -> np.ndarray:
    """t-SNE to two dimensions, at a perplexity of 30 where there are enough points."""
    start = "pca" if features.shape[1] > 1 else "random"
    perplexity = min(_PERPLEXITY, (len(features) - 1) / 3)
    t_sne = TSNE(perplexity=perplexity, init=start, random_state=0)
    return np.asarray(t_sne.fit_transform(features.astype(np.float32)))


def cluster_scores(points: np.ndarray, labels: np.ndarray) -> dict[str, float]:
    """With the true classes as clusters."""
    points = points.astype(float)
    return {
        "Silhouette": float(metrics.silhouette_score(points, labels)),
        "Davies-Bouldin": float(metrics.davies_bouldin_score(points, labels)),
        "Calinski-Harabasz": float(metrics.calinski_harabasz_score(points, labels)),
    }


def probe(features: np.ndarray, labels: np.ndarray) -> np.ndarray | None:
    """The cross-validated confusion matrix of boosted trees that predict labels from features; rows sum to 1.

    Training folds are cut down to equal classes. It needs two classes, and five points of each.
    """
    classes, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if len(classes) < 2 or counts.min() < _FOLDS:
        return None
    guesses, generator = np.empty_like(labels), np.random.default_rng(0)
    for train, test in StratifiedKFold(_FOLDS, shuffle=True, random_state=0).split(features, labels):
        groups = [generator.permutation(train[labels[train] == label]) for label in range(len(classes))]
        even = np.concatenate([group[: min(map(len, groups))] for group in groups])
        trees = HistGradientBoostingClassifier(
            learning_rate=0.3, max_iter=300, max_bins=100, max_depth=6, min_samples_leaf=2, early_stopping=False
        )
        guesses[test] = trees.fit(features[even], labels[even]).predict(features[test])
    return np.asarray(metrics.confusion_matrix(labels, guesses, normalize="true"))
