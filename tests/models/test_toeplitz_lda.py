import numpy as np
import pytest

from erp_lightning.models.classical import toeplitz_lda


def by_the_paper(features, labels):
    """Weights and biases from features (trial, channel, step), with the covariance built block by block."""
    n, n_channels, n_steps = features.shape
    flat = features.swapaxes(1, 2).reshape(n, -1)
    means = np.array([flat[labels == label].mean(axis=0) for label in np.unique(labels)])
    scale = (flat - means[labels]).std(axis=0)
    z = (flat - means[labels]) / scale
    sample = np.cov(z.T)
    target = np.diag(sample).mean() * np.eye(len(sample))
    gamma = n / (n - 1) ** 2 * np.einsum("ni,nj->nij", z, z).var(axis=0, ddof=1).sum() / ((sample - target) ** 2).sum()
    blocks = (((1 - gamma) * sample + gamma * target) * np.outer(scale, scale)).reshape(
        n_steps, n_channels, n_steps, -1
    )

    def block(lag):
        mean = np.mean([blocks[t, :, t + lag] for t in range(n_steps) if 0 <= t + lag < n_steps], axis=0)
        return mean * (1 - abs(lag) / n_steps)

    covariance = np.block([[block(u - t) for u in range(n_steps)] for t in range(n_steps)])
    weights = np.linalg.solve(covariance, means.T)
    return flat @ weights - np.diag(means @ weights) / 2 + np.log(np.bincount(labels) / n)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_scores_are_those_of_the_papers_steps_however_the_trials_are_cut_into_blocks(n_classes, monkeypatch):
    monkeypatch.setattr(toeplitz_lda, "_BLOCK", 16)
    generator = np.random.default_rng(0)
    labels = generator.integers(n_classes, size=70)
    epochs = generator.normal(size=(70, 3, 11)).cumsum(axis=2) + labels[:, None, None]
    epochs[:, 1] += 2 * np.roll(epochs[:, 0], 2, axis=1)
    expected = by_the_paper(epochs[..., :10].reshape(70, 3, 5, 2).mean(axis=3), labels)
    fitted = toeplitz_lda.StationaryDiscriminant([0, 2, 4, 6, 8, 10], None).fit(epochs, labels)
    assert 0.001 < fitted.shrinkage_ < 0.9
    expected = expected[:, 1] - expected[:, 0] if n_classes == 2 else expected
    np.testing.assert_allclose(fitted.decision_function(epochs), expected, atol=1e-9)
