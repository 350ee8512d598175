"""Trained layers as NumPy functions, which on a single epoch are several times faster than PyTorch's."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.fft import next_fast_len
from torch import Tensor

Frozen = Callable[[np.ndarray], np.ndarray]


def array(tensor: Tensor) -> np.ndarray:
    return tensor.numpy(force=True).astype(float)


def linear(layer: Any) -> Frozen:
    """Over the last axis."""
    weight, bias = array(layer.weight.T), array(layer.bias)
    return lambda x: x @ weight + bias


def layer_norm(layer: Any) -> Frozen:
    """Over the last axis."""
    gain, offset, epsilon = array(layer.weight), array(layer.bias), layer.eps
    mean = np.full((len(gain), 1), 1 / len(gain))

    def normalised(x: np.ndarray) -> np.ndarray:
        x = x - x @ mean
        return x / np.sqrt((x * x) @ mean + epsilon) * gain + offset

    return normalised


def batch_norm(layer: Any) -> Frozen:
    """Of (map, sample)."""
    gain = array(layer.weight) / np.sqrt(array(layer.running_var) + layer.eps)
    offset = array(layer.bias) - gain * array(layer.running_mean)
    return lambda maps: maps * gain[:, None] + offset[:, None]


def filter_same(kernels: Tensor, n_maps: int, n_times: int) -> Frozen:
    """Of (map, sample), with "same" padding. Consecutive maps share a kernel (kernel, tap)."""
    n_taps = kernels.shape[1]
    size, start = next_fast_len(n_times + n_taps, real=True), n_taps // 2
    spectra = np.fft.rfft(array(kernels)[:, ::-1], size).repeat(n_maps // len(kernels), axis=0)
    return lambda maps: np.fft.irfft(np.fft.rfft(maps, size) * spectra, size)[:, start : start + n_times]


def elu(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.exp(np.minimum(x, 0)) - 1


def softmax(x: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    weights = np.exp(x - x.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)
