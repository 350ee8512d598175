"""A steady rate, and its gaps, from the uneven time stamps of samples."""

import numpy as np

_USUAL_RATES = np.array([20, 50, 64, 100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048])
_RATE_TOLERANCE = 0.01
_LONG_STEP = 0.1  # seconds


def find_gaps(times: np.ndarray) -> np.ndarray:
    """The samples that follow a pause, or a jump of the clock."""
    steps = np.abs(np.diff(times))
    long = steps[steps > _LONG_STEP]
    # Frequent long steps are no pauses: the samples came in bursts, or their stamps were rounded.
    frequent = len(long) > max(3, len(steps) / 1000) or len(long) == len(steps)
    longest_usual = 3 * np.median(long) if frequent else _LONG_STEP
    return np.flatnonzero(steps > longest_usual) + 1


def steady_times(times: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The times without their jitter: a straight line through each stretch between the gaps."""
    lines = []
    for stretch in np.split(times, gaps):
        samples = np.arange(len(stretch))
        lines.append(np.polynomial.Polynomial.fit(samples, stretch, 1)(samples) if len(stretch) > 1 else stretch)
    return np.concatenate(lines)


def clock_rate(times: np.ndarray, gaps: np.ndarray) -> float:
    """Samples each second between the gaps. Within 1% of a usual rate, it is that rate."""
    stretch = max(np.split(times, gaps), key=len)
    period = np.polyfit(np.arange(len(stretch)), stretch - stretch[0], 1)[0] if len(stretch) > 1 else 0
    if period <= 0:
        return 0.0
    nearest = _USUAL_RATES[np.abs(_USUAL_RATES * period - 1).argmin()]
    return float(nearest if abs(nearest * period - 1) < _RATE_TOLERANCE else round(1 / period, 2))
