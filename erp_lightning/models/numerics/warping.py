"""Dynamic time warping of many pairs of signals at once."""

import numpy as np

_MOST_CELLS = 30_000_000


def warp(references: np.ndarray, trials: np.ndarray, to_reference: bool) -> np.ndarray:
    """Align pairs (pair, sample) by squared differences, with fixed ends and no band.

    `to_reference` gives each reference sample its first matched trial sample. Otherwise each trial sample gets the
    mean of its matched reference samples.
    """
    size = max(1, _MOST_CELLS // references.shape[1] ** 2)
    pieces = [(references[start : start + size], trials[start : start + size]) for start in range(0, len(trials), size)]
    return np.concatenate([_warp(*piece, to_reference) for piece in pieces])


def _costs(references: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """The cheapest path to each pair of samples, (reference + 1, trial + 1, pair), inside a border of infinity.

    The cells of one antidiagonal do not depend on each other, and in the flattened table they are evenly spaced.
    """
    n = len(references)
    table = np.empty((n + 1, n + 1, references.shape[1]), dtype=np.float32)
    table[0], table[:, 0], table[0, 0] = np.inf, np.inf, 0
    flat, backward = table.reshape((n + 1) ** 2, -1), trials[::-1]
    for total in range(2, 2 * n + 1):
        low, high = max(1, total - n), min(n, total - 1)
        first, last = low * n + total, high * n + total
        here, diagonal, up, left = (flat[first - back : last - back + 1 : n] for back in (0, n + 2, n + 1, 1))
        step = references[low - 1 : high] - backward[n - total + low : n - total + high + 1]
        np.add(step * step, np.minimum(np.minimum(diagonal, up), left), out=here)
    return table


def _warp(references: np.ndarray, trials: np.ndarray, to_reference: bool) -> np.ndarray:
    table = _costs(*(np.ascontiguousarray(signals.T, dtype=np.float32) for signals in (references, trials)))
    sums, counts = np.zeros((2, *trials.shape))
    pair = np.arange(len(trials))
    i = j = np.full(len(pair), trials.shape[1])
    while len(pair):
        if to_reference:  # the path runs backward, so the first match is written last
            sums[pair, i - 1], counts[pair, i - 1] = trials[pair, j - 1], 1
        else:
            sums[pair, j - 1] += references[pair, i - 1]
            counts[pair, j - 1] += 1
        # Ties prefer the diagonal, then a step in the reference.
        step = np.argmin([table[i - 1, j - 1, pair], table[i - 1, j, pair], table[i, j - 1, pair]], axis=0)
        i, j = i - (step != 2), j - (step != 1)
        pair, i, j = pair[i > 0], i[i > 0], j[i > 0]
    return np.asarray(sums / counts)
