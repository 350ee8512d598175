"""The tables that devices write. A further device needs an entry here, and no code."""

from dataclasses import dataclass

_ELECTRODE = r"[a-z]{1,3}(\d{1,2}h?|z)"
_MARKERS = r"(marker|event|trigger|label|stim)s?(channel|\d+)?|elements"
_NO_SIGNAL = r"time.*|sample(index)?|index|unnamed\d*|notused|other"


@dataclass(frozen=True)
class Device:
    """A layout with a header. Its patterns match the columns' keys: `EEG.AF3` has the key `eegaf3`.

    Args:
        name: Who writes it.
        sign: Is found in the header's keys, joined by spaces.
        channels: Matches the columns of the signal. Those of the times, the markers and the rate never count.
        prefix: What is cut from the start of the channels' names.
        markers: Matches the columns of markers.
        rates: The rates in Hz at which the device samples. Without times, the first one is taken.
        spare: What the cells beyond the header's end are called, with their number from 0.
        event_rows: Whether a marker has a row of its own, which holds no sample.
        event_times: The column with the markers' exact times. Both cells then list several, joined by colons.
        event_ends: The column that is negative where a marker only ends an interval.
    """

    name: str
    sign: str
    channels: str = rf"(?!({_NO_SIGNAL})$).+"
    prefix: str = "raw_"
    markers: str = _MARKERS
    rates: tuple[float, ...] = ()
    spare: str | None = None
    event_rows: bool = False
    event_times: str | None = None
    event_ends: str | None = None


@dataclass(frozen=True)
class Headerless:
    """A layout without a header. Its times are in the last column that looks like a clock's.

    Args:
        name: Who writes it.
        sign: Is found in the file's name or the lines above the samples. None for BrainFlow, whose sign is that a row
            ends with its Unix time, or with that and a marker.
        widths: How many cells a row may have.
        eeg: The places of the signal's columns, from 0.
        rates: The rates in Hz at which the device samples. Without times, the first one is taken.
        label: The channels' names, with their number.
        first_number: The first channel's number.
    """

    name: str
    sign: str | None
    widths: range
    eeg: range
    rates: tuple[float, ...] = ()
    label: str = "EXG Channel {}"
    first_number: int = 0


_MUSE = "tp9|af7|af8|tp10"
_MUSE_RATES = (256, 220)

DEVICES = (
    Device("OpenBCI GUI 5 and later", r"\bexgchannel", channels=r"exgchannel.*"),
    Device("Mind Monitor", r"\brawtp9\b", channels=r"raw.*", rates=_MUSE_RATES, event_rows=True),
    Device(
        "muse-lsl",
        rf"^(?=.*\btime)(?=.*\b({_MUSE})\b)((timestamps?|{_MUSE}|\w*aux\d*|markers?\d*)\b ?)+$",
        rates=_MUSE_RATES,
        spare="Marker{}",
    ),
    Device("Unicorn Recorder", r"\beeg8 accelerometerx\b|\bvalidationindicator\b", channels=r"eeg\d", rates=(250,)),
    Device(
        "EmotivPRO",
        r"\beeg(counter|interpolated)\b",
        channels=f"eeg{_ELECTRODE}",
        prefix=r"eeg\W",
        markers="markervalueint|eegmarkerhardware",
        event_ends="MarkerIndex",
    ),
    Device(
        "OpenViBE 2 and later",
        r"^(?=.*\btime\d+hz\b).*\beventdate\b",
        channels=r"(?!(epoch|eventdate|eventduration)$).+",
        markers="eventid",
        event_times="Event Date",
    ),
    Device(
        "a table with raw signals beside derived ones",
        r"^(?=.*\btime(s|stamps?|seconds|ms)?\b).*\braw",
        channels=r"raw.*",
        event_rows=True,
    ),
)
ANY_DEVICE = Device("any table with a time column", "")

HEADERLESS = (
    Headerless(
        "OpenBCI GUI 4 or older, Ganglion", r"(?s)%OpenBCI.*(channels = 4|Rate = 200\b)", range(5, 13), range(1, 5)
    ),
    Headerless("OpenBCI GUI 4 or older, Cyton", "%OpenBCI", range(9, 17), range(1, 9)),
    Headerless("OpenBCI GUI 4 or older, Cyton and Daisy", "%OpenBCI", range(17, 25), range(1, 17)),
    Headerless("Unicorn Recorder", "^UnicornRecorder", range(8, 20), range(8), (250,), "EEG {}", 1),
    Headerless("BrainFlow, Muse", None, range(7, 9), range(1, 5), (256,)),
    Headerless("BrainFlow, Ganglion", None, range(14, 16), range(1, 5), (200,)),
    Headerless("BrainFlow, Unicorn", None, range(18, 20), range(8), (250,), "EEG {}", 1),
    Headerless("BrainFlow, Cyton", None, range(23, 25), range(1, 9), (250, 1000)),
    Headerless("BrainFlow, Cyton and Daisy", None, range(31, 33), range(1, 17), (125, 250, 1000)),
)
