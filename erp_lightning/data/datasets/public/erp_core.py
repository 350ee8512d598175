"""ERP CORE's seven components."""

import json
from collections.abc import Collection, Iterator
from typing import Any, Literal

import mne
import numpy as np
import pandas as pd

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.readers import sidecars
from erp_lightning.data.readers.mne_formats import open_signal
from erp_lightning.data.recording import Recording, Source, event_table
from erp_lightning.data.sources.download import download
from erp_lightning.errors import InputError, log

__all__ = ["ERPCore"]

_LETTERS = [10 * target + shown for target in range(1, 6) for shown in range(1, 6)]
_TARGET_LETTERS = (11, 22, 33, 44, 55)
# Each component's negative and positive class, with their codes.
_CODES: dict[str, dict[str, Collection[int]]] = {
    "ERN": {"correct": (111, 121, 212, 222), "error": (112, 122, 211, 221)},
    "LRP": {"right": (212, 222), "left": (111, 121)},
    "MMN": {"standard": (80,), "deviant": (70,)},
    "N170": {"car": range(41, 81), "face": range(1, 41)},
    "N2pc": {"right": (121, 122, 221, 222), "left": (111, 112, 211, 212)},
    "N400": {"related": (211, 212), "unrelated": (221, 222)},
    "P3": {"nontarget": [code for code in _LETTERS if code not in _TARGET_LETTERS], "target": _TARGET_LETTERS},
}
_COUNTS: dict[str, tuple[int | range, int | range]] = {
    "ERN": (range(250, 399), range(2, 139)),
    "LRP": (range(125, 201), range(125, 199)),
    "MMN": (range(653, 786), range(167, 201)),
    "N170": (80, 80),
    "N2pc": (range(159, 166), range(158, 166)),
    "N400": (60, 60),
    "P3": (160, 40),
}
_FLANKERS = ("ERN", "LRP")  # one recording, locked to the response
_VISUAL = ("N170", "N2pc", "N400", "P3")
_CORRECT_RESPONSE, _WRONG_RESPONSE = 201, 202
_FLANKER_STIMULI = (11, 12, 21, 22)
_STANDARD_TONE = 80
_MONITOR_DELAY = 0.026  # seconds
_FASTEST_RESPONSE, _SLOWEST_RESPONSE, _SLOWEST_N400_RESPONSE = 0.2, 1.0, 1.5  # seconds
_N_SUBJECTS = 40


class ERPCore(PublicDataset):
    """ERP CORE: ERN, LRP, MMN, N170, N2pc, N400 or P3, from 40 subjects, 30 channels, 2-4 GB each.

    Args:
        component: The ERP component, which decides the task and its two classes.
        monitor_delay: Move visual stimuli 26 ms later, to when the screen showed them.
        kappenman: Use the dataset's authors' reference, bipolar EOG channels and rules on behaviour.
    """

    component: Literal["ERN", "LRP", "MMN", "N170", "N2pc", "N400", "P3"]
    monitor_delay: bool = False
    kappenman: bool = False

    folder = "erp_core"
    url = "https://data.nemar.org/nm000132/v1.1.1"
    licence = "CC BY-SA 4.0"
    citation = "Kappenman et al. (2021), doi:10.1016/j.neuroimage.2020.117465"

    def default_classes(self) -> dict[str, Any]:
        return {name: [name] for name in _CODES[self.component]}

    def sources(self) -> Iterator[Source]:
        name = self.component
        for number in range(1, _N_SUBJECTS + 1):
            who = f"sub-{number:03}"
            stem = f"{who}/eeg/{who}_task-{'flankers' if name in _FLANKERS else name}"
            # The OSF copies name their files in three other ways, and may come without tables.
            others = [f"{who}_task-{name}_eeg.set", f"{who}_ses-{name}_task-{name}_eeg.set", f"{number}_{name}.set"]
            header = self.file(f"{stem}_eeg.set", *others)
            if header.name.startswith(stem.rpartition("/")[2]) and (self.download or not header.exists()):
                companions = [self.file(f"{stem}_eeg.fdt"), self.file(f"{stem}_events.tsv")]
            else:
                table = sidecars.find(header, "events")
                companions = [
                    self.file(f"{who}/eeg/{path.name}") for path in (header.with_suffix(".fdt"), table) if path
                ]
            yield Source(f"{number:02}", (header, *companions))

    def read(self, source: Source) -> Iterator[Recording]:
        raw = open_signal(source.files[0])
        raw.set_channel_types({name: "eog" for name in raw.ch_names if "EOG" in name})
        markers = _markers(raw, source)
        onsets, codes = markers["onset"].to_numpy(), pd.to_numeric(markers["event"], errors="coerce").to_numpy()
        if self.monitor_delay and self.component in _VISUAL:
            delay = int(_MONITOR_DELAY * raw.info["sfreq"]) / raw.info["sfreq"]
            is_response = np.isin(codes, (_CORRECT_RESPONSE, _WRONG_RESPONSE))
            onsets = np.where(is_response, onsets, onsets + delay)
        classes = _CODES[self.component]
        names = np.select([np.isin(codes, list(members)) for members in classes.values()], list(classes), "")
        kept = self._behaved(onsets, codes) if self.kappenman else np.ones(len(codes), dtype=bool)
        dropped = {"excluded by the rules on behaviour": int(np.sum((names != "") & ~kept))}
        chosen = (names != "") & kept
        events = event_table(onsets[chosen], names[chosen], code=codes[chosen].astype(int).astype(str))
        yield Recording(self._rereferenced(raw) if self.kappenman else raw, events, dropped)

    def known_checksums(self) -> dict[str, str]:
        """They come from the site's own manifest."""
        path = self.home / "manifest.json"
        try:
            if self.download and not path.exists() and not any(self.home.rglob("*.set")):
                download(self.address(path.name), path)
            entries = json.loads(path.read_bytes()) if path.exists() else []
            entries = entries.get("files", []) if isinstance(entries, dict) else entries
            return {
                entry["path"]: entry["checksum"] for entry in entries if len(entry.get("checksum") or "") in (40, 64)
            }
        except (InputError, ValueError, KeyError, AttributeError) as error:
            log.warning("ERP CORE's manifest is not usable, so its files are not checked: %s", error)
            return {}

    def known_counts(self) -> dict[str, dict[str, int | range]]:
        counts = dict(zip(_CODES[self.component], _COUNTS[self.component], strict=True))
        return {} if self.kappenman else {f"{number:02}": counts for number in range(1, _N_SUBJECTS + 1)}

    def _behaved(self, onsets: np.ndarray, codes: np.ndarray) -> np.ndarray:
        """Which markers pass the authors' rules on the marker before or after them."""
        before, after = np.append(0, codes[:-1]), np.append(codes[1:], 0)
        since, until = np.diff(onsets, prepend=-np.inf), np.diff(onsets, append=np.inf)
        if self.component in _FLANKERS:
            return np.isin(before, _FLANKER_STIMULI) & (since >= _FASTEST_RESPONSE) & (since <= _SLOWEST_RESPONSE)
        if self.component == "MMN":
            return np.asarray((codes != _STANDARD_TONE) | (before == _STANDARD_TONE))
        slowest = _SLOWEST_N400_RESPONSE if self.component == "N400" else _SLOWEST_RESPONSE
        return np.asarray((after == _CORRECT_RESPONSE) & (until >= _FASTEST_RESPONSE) & (until <= slowest))

    def _rereferenced(self, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
        """28 scalp channels and two bipolar eye channels."""
        data = dict(zip(raw.ch_names, raw.get_data(), strict=True))
        reference = np.mean([data[name] for name in (data if self.component == "N170" else ("P9", "P10"))], axis=0)
        scalp = {
            name: values - reference for name, values in data.items() if name not in ("P9", "P10") and "EOG" not in name
        }
        eyes = {"HEOG": data["HEOG_left"] - data["HEOG_right"], "VEOG": data["VEOG_lower"] - data["FP2"]}
        info = mne.create_info([*scalp, *eyes], raw.info["sfreq"], ["eeg"] * len(scalp) + ["eog"] * 2)
        return mne.io.RawArray([*scalp.values(), *eyes.values()], info).set_annotations(raw.annotations)


def _markers(raw: mne.io.BaseRaw, source: Source) -> pd.DataFrame:
    """Every marker, from the events table if the source has one, and otherwise from the recording."""
    if len(source.files) <= 2:
        return Recording.from_mne(raw).events
    table = sidecars.read_event_table(source.files[2])
    stimuli = (table.text(table.column("trial_type")) != "STATUS").to_numpy()
    onsets = (table.numbers(table.column("sample"))[stimuli] - 1) / raw.info["sfreq"]
    return event_table(onsets, table.text(table.column("value"))[stimuli])
