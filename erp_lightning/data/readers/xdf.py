"""XDF, the format in which Lab Streaming Layer records."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.data.readers.timing import find_gaps, steady_times
from erp_lightning.data.recording import Recording, code_onsets, event_table, microvolts_per
from erp_lightning.errors import import_extra, listing, require

_FAR_OUTSIDE = 60  # seconds from the signal's ends, where markers that lie beyond them are put


def read_xdf(path: Path) -> Recording:
    """The file's EEG stream, with the markers of all its irregular streams as events."""
    streams = _load_streams(path)
    eeg = _eeg_stream(path, streams)
    data, sfreq = eeg["time_series"].T, _nominal_rate(eeg)
    gaps = find_gaps(eeg["time_stamps"])
    times = steady_times(eeg["time_stamps"], gaps)

    others = [stream for stream in streams if stream is not eeg]
    markers = [stream for stream in others if _is_marker_stream(stream) or not _is_regular(stream)]
    events = pd.concat([event_table([], []), *(_events(stream, times, gaps, sfreq) for stream in markers)])

    channels = _channel_headers(eeg, len(data))
    ch_names = [_field(channel, "label") or f"Ch{number}" for number, channel in enumerate(channels, 1)]
    scales = np.array([microvolts_per(_field(channel, "unit")) or 1.0 for channel in channels])
    recording = Recording.from_array(data * scales[:, None], ch_names, sfreq, events.sort_values("onset"), breaks=gaps)
    kinds = [_field(channel, "type").casefold() for channel in channels]
    retyped = {name: "misc" for name, kind in zip(ch_names, kinds, strict=True) if kind not in ("", "eeg")}
    recording.signal.set_channel_types(retyped, on_unit_change="ignore")
    return recording


class _FaultLog(logging.Filter):
    """Silences a logger and keeps its errors, since pyxdf only logs that a file is damaged."""

    def __init__(self) -> None:
        super().__init__()
        self.faults: list[str] = []

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            self.faults.append(record.getMessage())
        return False


def _load_streams(path: Path) -> list[dict[str, Any]]:
    """The file's streams that hold any sample."""
    pyxdf = import_extra("pyxdf", "xdf")
    logger, log = logging.getLogger("pyxdf.pyxdf"), _FaultLog()
    logger.addFilter(log)
    try:
        # pyxdf would smooth the times across a short dropout, which moves every marker.
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeFilter(log)
    require(not log.faults, f"{path} seems truncated or damaged ({listing(log.faults, 1)}). Copy it again.")
    return [stream for stream in streams if len(stream["time_stamps"])]


def _eeg_stream(path: Path, streams: list[dict[str, Any]]) -> dict[str, Any]:
    """The one regular stream that calls itself EEG, or else the only regular one."""
    regular = [stream for stream in streams if _is_regular(stream)]
    signals = [stream for stream in regular if _field(stream["info"], "type").casefold() == "eeg"] or regular
    names = listing(_field(stream["info"], "name") for stream in signals)
    require(len(signals) == 1, f"{path} must hold one EEG stream, but has: {names}. Export the one that you need.")
    return signals[0]


def _channel_headers(stream: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """What the header says of each channel. One that lists another number of channels is not believed."""
    channels = _child(_child(stream["info"], "desc"), "channels").get("channel") or []
    return channels if len(channels) == count else [{} for _ in range(count)]


def _nominal_rate(stream: dict[str, Any]) -> float:
    """In Hz, or 0 for a stream whose samples come at any time."""
    return float(_field(stream["info"], "nominal_srate"))


def _is_regular(stream: dict[str, Any]) -> bool:
    return _nominal_rate(stream) != 0 and isinstance(stream["time_series"], np.ndarray)


def _is_marker_stream(stream: dict[str, Any]) -> bool:
    return _field(stream["info"], "type").casefold().startswith("marker")


def _events(stream: dict[str, Any], times: np.ndarray, gaps: np.ndarray, sfreq: float) -> pd.DataFrame:
    """Markers on the samples' own clock, which may run a little off its nominal rate."""
    values, stamps = [row[0] for row in stream["time_series"]], stream["time_stamps"]
    if isinstance(stream["time_series"], np.ndarray):
        rows = code_onsets(np.array(values)) if _nominal_rate(stream) else np.arange(len(values))
        values, stamps = [f"{values[row]:.12g}" for row in rows], stamps[rows]
    margin = _FAR_OUTSIDE * sfreq
    samples = np.interp(stamps, times, np.arange(len(times)), left=-margin, right=len(times) + margin)
    in_gap = np.isin(np.ceil(samples), gaps) & (samples % 1 > 0)
    return event_table(np.where(in_gap, np.floor(samples), samples) / sfreq, values)


def _child(node: dict[str, Any] | None, name: str) -> Any:
    """The first element of that name in a stream's XML header, or an empty one."""
    children = node.get(name) if node else None
    if not children:
        return {}
    return children[0] or {}


def _field(node: dict[str, Any] | None, name: str) -> str:
    return str(_child(node, name) or "")
