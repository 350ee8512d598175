"""The Riemannian mean of many covariances, and their tangent vectors there, in a few passes over them.

pyRiemann's gradient descent decomposes every matrix a dozen times or more. Newton's method reaches the same mean in
three or four passes, and the last one gives the tangent vectors too.
"""

import math

import numpy as np
from pyriemann.tangentspace import TangentSpace
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from erp_lightning.data.trials import chunks

_SAMPLE_SIZE = 4096  # matrices that give the starting point and the curvature; neither decides where the steps end
_TOLERANCE = 1e-7  # of the gradient's norm, which bounds the distance to the true mean
_ROUGH_TOLERANCE = 1e-3
_MOST_STEPS = 10
_LEAST_GAP = 1e-8  # between two logarithms, so that x / tanh(x) is defined


def mean_and_tangents(covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Compute what pyRiemann's `TangentSpace(metric="riemann").fit_transform` does.

    Args:
        covariances: Positive definite, (trial, n, n).

    Returns:
        Their Riemannian mean (n, n), and each one's tangent vector there, (trial, n × (n + 1) / 2).
    """
    sample = covariances[:: math.ceil(len(covariances) / _SAMPLE_SIZE)]
    rough = _newton(sample, sample, sample.mean(axis=0), _ROUGH_TOLERANCE)
    if rough and (exact := _newton(covariances, sample, rough[0], _TOLERANCE)):
        return exact
    space = TangentSpace(metric="riemann")  # it shortens its steps where Newton's overshoot
    tangents = space.fit_transform(covariances)
    return space.reference_, tangents


def _newton(
    covariances: np.ndarray, sample: np.ndarray, mean: np.ndarray, tolerance: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """The mean and the tangent vectors, from a first guess; or None if the steps do not converge."""
    upper = np.triu_indices(len(mean))
    weights = np.where(upper[0] == upper[1], 1, math.sqrt(2))
    tangents = np.empty((len(covariances), len(weights)))
    last_norm = math.inf
    for _ in range(_MOST_STEPS):
        power, axes = np.linalg.eigh(mean)
        root, whitener = (axes * np.sqrt(power)) @ axes.T, (axes / np.sqrt(power)) @ axes.T
        gradient = np.zeros_like(mean)
        for rows in chunks(np.arange(len(covariances)), covariances):
            values, vectors = np.linalg.eigh(whitener @ covariances[rows] @ whitener)
            logarithms = (vectors * np.log(values)[:, None]) @ vectors.mT
            gradient += logarithms.sum(axis=0) / len(covariances)
            tangents[rows] = logarithms[:, upper[0], upper[1]] * weights
        norm = float(np.linalg.norm(gradient))
        if norm <= tolerance:
            return mean, tangents
        if not norm < last_norm:
            break
        last_norm = norm
        mean = root @ linalg.expm(_step(whitener @ sample @ whitener, gradient)) @ root
    return None


def _step(whitened: np.ndarray, gradient: np.ndarray) -> np.ndarray:
    """The gradient, divided by the Hessian at the identity of half the mean squared distance to some matrices."""
    values, vectors = np.linalg.eigh(whitened)
    logarithms = np.log(values)
    half_gaps = np.abs(logarithms[:, :, None] - logarithms[:, None]).clip(_LEAST_GAP) / 2
    curvature = half_gaps / np.tanh(half_gaps)

    def hessian_times(direction: np.ndarray) -> np.ndarray:
        turned = vectors.mT @ direction.reshape(gradient.shape) @ vectors
        return np.asarray((vectors @ (curvature * turned) @ vectors.mT).mean(axis=0).ravel())

    hessian = LinearOperator((gradient.size, gradient.size), hessian_times, dtype=float)
    return np.asarray(cg(hessian, gradient.ravel(), rtol=_ROUGH_TOLERANCE)[0].reshape(gradient.shape))
