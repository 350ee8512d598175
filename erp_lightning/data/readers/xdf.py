"""XDF, the format in which Lab Streaming Layer records."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from erp_lightning.data.readers.assembling import carry, noting
from erp_lightning.data.readers.timing import clock_rate, find_gaps, steady_times
from erp_lightning.data.recording import Recording, event_table
from erp_lightning.data.triggers import code_onsets
from erp_lightning.data.units import microvolts_per
from erp_lightning.errors import import_extra, listing, require

_MOST_DRIFT = 0.1  # by which the rate of the time stamps may differ from the stated one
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
    events = events.sort_values("onset", kind="stable", ignore_index=True)
    details = events.drop(columns=["onset", "event"])
    events = events[["onset", "event"]]

    channels = _channel_headers(eeg, len(data))
    ch_names = [_field(channel, "label") or f"Ch{number}" for number, channel in enumerate(channels, 1)]
    scales = np.array([microvolts_per(_field(channel, "unit")) or 1.0 for channel in channels])
    recording = Recording.from_array(data * scales[:, None], ch_names, sfreq, events, breaks=gaps)
    kinds = [_field(channel, "type").casefold() for channel in channels]
    retyped = {name: "misc" for name, kind in zip(ch_names, kinds, strict=True) if kind not in ("", "eeg")}
    recording.signal.set_channel_types(retyped, on_unit_change="ignore")
    if len(markers) == 1:
        details = details.drop(columns="stream")
    notices = [*_signal_doubts(eeg, recording, clock_rate(times, gaps)), *_marker_doubts(events, details)]
    return carry(noting(recording, *notices), dict(details.items()))


def _signal_doubts(stream: dict[str, Any], recording: Recording, measured: float) -> list[str]:
    """Notices of whatever had to be assumed about the EEG stream."""
    channels = _channel_headers(stream, len(recording.ch_names))
    types = recording.signal.get_channel_types()
    units = {_field(channel, "unit") for channel, kind in zip(channels, types, strict=True) if kind == "eeg"}
    unknown = sorted(unit for unit in units if unit and microvolts_per(unit) is None)
    doubts = {
        f"No stream has the type EEG, so {_field(stream['info'], 'name')!r} was taken for it": (
            _field(stream["info"], "type").casefold() != "eeg"
        ),
        "The EEG stream's header lists the wrong number of channels, so they are called Ch1, Ch2 and so on": (
            len(_listed_channels(stream)) not in (0, len(channels))
        ),
        f"The unit {listing(unknown)} was taken for µV. If that is wrong, set data.unit": unknown,
        f"Read at the stream's stated {recording.sfreq:g} Hz, while its time stamps give {measured:.1f} Hz": (
            abs(measured / recording.sfreq - 1) > _MOST_DRIFT
        ),
    }
    return [doubt for doubt, found in doubts.items() if found]


def _marker_doubts(events: pd.DataFrame, details: pd.DataFrame) -> list[str]:
    if "stream" not in details:
        return []
    n_streams = details["stream"].groupby(events["event"]).nunique()
    shared = n_streams.index[n_streams > 1]
    notice = (
        f"Several streams send the markers {listing(shared, 8)}. "
        "To keep them apart, write a class's entry as {event: NAME, where: {stream: STREAM}}"
    )
    return [notice] if len(shared) else []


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


def _listed_channels(stream: dict[str, Any]) -> list[dict[str, Any]]:
    return _child(_child(stream["info"], "desc"), "channels").get("channel") or []


def _channel_headers(stream: dict[str, Any], count: int) -> list[dict[str, Any]]:
    """What the header says of each channel. One that lists another number of channels is not believed."""
    channels = _listed_channels(stream)
    return channels if len(channels) == count else [{} for _ in range(count)]


def _nominal_rate(stream: dict[str, Any]) -> float:
    """In Hz, or 0 for a stream whose samples come at any time."""
    return float(_field(stream["info"], "nominal_srate"))


def _is_regular(stream: dict[str, Any]) -> bool:
    return _nominal_rate(stream) != 0 and isinstance(stream["time_series"], np.ndarray)


def _is_marker_stream(stream: dict[str, Any]) -> bool:
    return _field(stream["info"], "type").casefold().startswith("marker")


def _events(stream: dict[str, Any], times: np.ndarray, gaps: np.ndarray, sfreq: float) -> pd.DataFrame:
    """Markers on the samples' own clock, which may run a little off its nominal rate. The first channel names them."""
    values, stamps = [row[0] for row in stream["time_series"]], stream["time_stamps"]
    rows = np.arange(len(values))
    if isinstance(stream["time_series"], np.ndarray):
        rows = code_onsets(np.array(values)) if _nominal_rate(stream) else rows
        values, stamps = [f"{values[row]:.12g}" for row in rows], stamps[rows]
    margin = _FAR_OUTSIDE * sfreq
    samples = np.interp(stamps, times, np.arange(len(times)), left=-margin, right=len(times) + margin)
    in_gap = np.isin(np.ceil(samples), gaps) & (samples % 1 > 0)
    others = {
        f"Marker{channel}": [stream["time_series"][row][channel] for row in rows]
        for channel in range(1, len(stream["time_series"][0]))
    }
    onsets = np.where(in_gap, np.floor(samples), samples) / sfreq
    return event_table(onsets, values, stream=_field(stream["info"], "name"), **others)


def _child(node: dict[str, Any] | None, name: str) -> Any:
    """The first element of that name in a stream's XML header, or an empty one."""
    children = node.get(name) if node else None
    if not children:
        return {}
    return children[0] or {}


def _field(node: dict[str, Any] | None, name: str) -> str:
    return str(_child(node, name) or "")
