"""XDF, the format in which Lab Streaming Layer records."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.data.readers.timing import find_gaps, steady_times
from erp_lightning.data.recording import Recording, code_onsets, event_table, microvolts_per
from erp_lightning.errors import import_extra, listing, require


def read_xdf(path: Path) -> Recording:
    """The file's EEG stream, with the markers of all its irregular streams as events."""
    pyxdf = import_extra("pyxdf", "xdf")
    faults: list[str] = []

    def note(record: logging.LogRecord) -> bool:
        faults.extend([record.getMessage()] * (record.levelno >= logging.ERROR))
        return False

    (logger := logging.getLogger("pyxdf.pyxdf")).addFilter(note)
    try:
        # pyxdf would smooth the times across a short dropout, which moves every marker.
        loaded = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
    finally:
        logger.removeFilter(note)
    streams = [stream for stream in loaded if len(stream["time_stamps"])]
    require(not faults, f"{path} seems truncated or damaged ({listing(faults, 1)}). Copy it again.")
    regular = [
        s for s in streams if float(_field(s["info"], "nominal_srate")) and isinstance(s["time_series"], np.ndarray)
    ]
    signals = [stream for stream in regular if _field(stream["info"], "type").casefold() == "eeg"] or regular
    names = listing(_field(stream["info"], "name") for stream in signals)
    require(len(signals) == 1, f"{path} must hold one EEG stream, but has: {names}. Export the one that you need.")

    info, times, data = signals[0]["info"], signals[0]["time_stamps"], signals[0]["time_series"].T
    sfreq, gaps = float(_field(info, "nominal_srate")), find_gaps(times)
    times = steady_times(times, gaps)
    channels = _child(_child(info, "desc"), "channels").get("channel") or []
    channels = channels if len(channels) == len(data) else [{}] * len(data)
    ch_names = [_field(channel, "label") or f"Ch{number}" for number, channel in enumerate(channels, 1)]
    scales = [microvolts_per(_field(channel, "unit")) or 1.0 for channel in channels]
    markers = [s for s in streams if s is not signals[0] and (_is_marker_stream(s) or not any(s is r for r in regular))]
    events = pd.concat([event_table([], []), *(_events(stream, times, gaps, sfreq) for stream in markers)])
    recording = Recording.from_array(data * np.c_[scales], ch_names, sfreq, events.sort_values("onset"), breaks=gaps)
    others = [
        name for name, c in zip(ch_names, channels, strict=True) if _field(c, "type").casefold() not in ("", "eeg")
    ]
    recording.signal.set_channel_types(dict.fromkeys(others, "misc"), on_unit_change="ignore")
    return recording


def _is_marker_stream(stream: dict[str, Any]) -> bool:
    return _field(stream["info"], "type").casefold().startswith("marker")


def _events(stream: dict[str, Any], times: np.ndarray, gaps: np.ndarray, sfreq: float) -> pd.DataFrame:
    """Markers on the samples' own clock, which may run a little off its nominal rate."""
    values, stamps = [row[0] for row in stream["time_series"]], stream["time_stamps"]
    if isinstance(stream["time_series"], np.ndarray):
        rows = (
            code_onsets(np.array(values)) if float(_field(stream["info"], "nominal_srate")) else np.arange(len(values))
        )
        values, stamps = [f"{values[row]:.12g}" for row in rows], stamps[rows]
    samples = np.interp(stamps, times, np.arange(len(times)), left=-60 * sfreq, right=len(times) + 60 * sfreq)
    in_gap = np.isin(np.ceil(samples), gaps) & (samples % 1 > 0)
    return event_table(np.where(in_gap, np.floor(samples), samples) / sfreq, values)


def _child(node: dict[str, Any] | None, name: str) -> Any:
    """The first element of that name in a stream's XML header, or an empty one."""
    return ((node or {}).get(name) or [None])[0] or {}


def _field(node: dict[str, Any] | None, name: str) -> str:
    return str(_child(node, name) or "")
