"""A steady rate, and its gaps, from the uneven time stamps of samples."""

from collections.abc import Sequence

import numpy as np

_USUAL_RATES = np.array([20, 50, 64, 100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 1000, 1024, 2000, 2048])
_EXACT = 0.001  # a clock so near to a rate leaves no doubt
_RATE_TOLERANCE = 0.01
_SUSPICIOUSLY_NEAR = 0.03
_MOST_DRIFT = 0.05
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
    """Samples each second between the gaps, or 0 if the times do not advance."""
    stretch = max(np.split(times, gaps), key=len)
    period = np.polyfit(np.arange(len(stretch)), stretch - stretch[0], 1)[0] if len(stretch) > 1 else 0
    return float(1 / period) if period > 0 else 0.0


def choose_rate(stated: float | None, measured: float | None, device: Sequence[float] = ()) -> tuple[float, list[str]]:
    """A table's rate in Hz, or 0 if nothing tells it, and a notice if it is in doubt.

    An amplifier's clock is better than the time stamps of the computer that received its samples. So a rate that the
    file states comes first, then one of the `device`'s own, then a usual rate within 1% of the `measured` one.
    """
    if not measured:
        return float(stated or next(iter(device), 0)), []
    usual = _nearest(_USUAL_RATES.tolist(), measured)
    own = _nearest(device, measured) if device else np.inf
    if stated:
        rate, is_sure = stated, _apart(stated, measured) < _MOST_DRIFT
    elif _apart(own, measured) < _MOST_DRIFT and _apart(usual, measured) > _EXACT:
        rate, is_sure = own, _apart(own, measured) < _RATE_TOLERANCE
    elif _apart(usual, measured) < _RATE_TOLERANCE:
        rate, is_sure = usual, True
    else:
        rate = round(measured, 2)
        is_sure = rate.is_integer() and _apart(usual, measured) > _SUSPICIOUSLY_NEAR
    notice = (
        f"Read at {rate:g} Hz, while the time stamps give {measured:.1f} Hz. Their clock may drift, or samples may be "
        "lost. To state the amplifier's rate, set data.table.sfreq"
    )
    return float(rate), [] if is_sure else [notice]


def is_usual_rate(rate: float) -> bool:
    """Whether a rate in Hz is, but for rounding, one at which amplifiers sample."""
    return _apart(_nearest(_USUAL_RATES.tolist(), rate), rate) < _EXACT


def _nearest(rates: Sequence[float], measured: float) -> float:
    return min(rates, key=lambda rate: _apart(rate, measured))


def _apart(rate: float, measured: float) -> float:
    return abs(rate / measured - 1)
