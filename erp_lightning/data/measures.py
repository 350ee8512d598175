"""The usual measures of an ERP component."""

import numpy as np

MEASURES = ("peak_amplitude", "peak_latency", "mean_amplitude", "area_latency", "onset_latency")
_ROUNDING = 1e-9  # keeps a time that lies on a sample from falling to the one before


def measure(
    waves: np.ndarray, tmin: float, sfreq: float, window: tuple[float, float], sign: str
) -> dict[str, np.ndarray]:
    """Amplitudes in the waves' unit and latencies in seconds, of each wave (..., sample) within a window."""
    edges = np.floor((np.array(window) - tmin) * sfreq + _ROUNDING)
    start, stop = edges.clip(0, waves.shape[-1] - 1).astype(int).tolist()
    inside = waves[..., start : max(stop, start + 1)]
    polarity = 1 if sign == "+" else -1
    upright, size = inside * polarity, np.abs(inside)
    peak = upright.max(axis=-1, keepdims=True)
    area = np.trapezoid(size, axis=-1)[..., None]
    samples = {
        "peak_latency": upright.argmax(axis=-1),
        "area_latency": (size.cumsum(axis=-1) >= area / 2).argmax(axis=-1),
        "onset_latency": (upright >= np.minimum(peak / 2, peak)).argmax(axis=-1),
    }
    amplitudes = {"peak_amplitude": peak[..., 0] * polarity, "mean_amplitude": inside.mean(axis=-1)}
    return amplitudes | {name: tmin + (start + sample) / sfreq for name, sample in samples.items()}
