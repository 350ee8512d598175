"""Dynamic time warping of many pairs of signals at once."""

import numpy as np

_MOST_CELLS = 30_000_000  # in the tables of costs that are held at once
_DIAGONAL, _REFERENCE_ONLY, _TRIAL_ONLY = range(3)  # the steps of a path, in the order that breaks ties


def warp(references: np.ndarray, trials: np.ndarray, to_reference: bool) -> np.ndarray:
    """Align pairs of signals by squared differences, with fixed ends and no band.

    Args:
        references: (pair, sample).
        trials: (pair, sample).
        to_reference: Give each reference sample its first matched trial sample. Otherwise each trial sample gets the
            mean of its matched reference samples.

    Returns:
        The warped signals, (pair, sample).
    """
    size = max(1, _MOST_CELLS // references.shape[1] ** 2)
    pieces = [slice(start, start + size) for start in range(0, len(trials), size)]
    return np.concatenate([_warp(references[piece], trials[piece], to_reference) for piece in pieces])


def _costs(references: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """The cheapest path to each pair of samples, (reference + 1, trial + 1, pair), inside a border of infinity.

    The signals are (sample, pair).
    The cells of one antidiagonal do not depend on each other, and in the flattened table they are evenly spaced.
    """
    n = len(references)
    table = np.empty((n + 1, n + 1, references.shape[1]), dtype=np.float32)
    table[0] = np.inf
    table[:, 0] = np.inf
    table[0, 0] = 0
    flat = table.reshape((n + 1) ** 2, -1)
    row_length = n + 1
    backward = trials[::-1]
    for total in range(2, 2 * n + 1):  # the antidiagonal on which row + column == total
        low = max(1, total - n)
        high = min(n, total - 1)
        start = low * n + total
        stop = high * n + total + 1
        left = flat[start - 1 : stop - 1 : n]
        up = flat[start - row_length : stop - row_length : n]
        diagonal = flat[start - row_length - 1 : stop - row_length - 1 : n]
        difference = references[low - 1 : high] - backward[n - total + low : n - total + high + 1]
        np.add(difference * difference, np.minimum(np.minimum(diagonal, up), left), out=flat[start:stop:n])
    return table


def _warp(references: np.ndarray, trials: np.ndarray, to_reference: bool) -> np.ndarray:
    """Follow every pair's cheapest path back from its end. `i` counts reference samples from 1, and `j` the trial's."""
    table = _costs(np.ascontiguousarray(references.T, np.float32), np.ascontiguousarray(trials.T, np.float32))
    sums = np.zeros(trials.shape)
    counts = np.zeros(trials.shape)
    pair = np.arange(len(trials))
    i = np.full(len(pair), trials.shape[1])
    j = i.copy()
    while len(pair):
        if to_reference:  # the path runs backward, so the first match is written last
            sums[pair, i - 1] = trials[pair, j - 1]
            counts[pair, i - 1] = 1
        else:
            sums[pair, j - 1] += references[pair, i - 1]
            counts[pair, j - 1] += 1
        step = np.argmin([table[i - 1, j - 1, pair], table[i - 1, j, pair], table[i, j - 1, pair]], axis=0)
        i = np.where(step == _TRIAL_ONLY, i, i - 1)
        j = np.where(step == _REFERENCE_ONLY, j, j - 1)
        unfinished = i > 0
        pair = pair[unfinished]
        i = i[unfinished]
        j = j[unfinished]
    return np.asarray(sums / counts)
