"""A bridge to MOABB's ERP datasets."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.recording import SIMULATED, Recording, Source
from erp_lightning.data.trials import Trials
from erp_lightning.errors import InputError, import_extra, require, unknown

__all__ = ["MOABB"]

_REVERSED = ("BNCI2015_013", "ErpCore2021_ERN", "ErpCore2021_MMN", "ErpCore2021_N400")


class MOABB(ERPDataModule):
    """Any ERP dataset of MOABB, which downloads it. Needs the extra `moabb`.

    Args:
        dataset: MOABB's name for the dataset, such as BNCI2014_009.
        options: Keyword arguments for MOABB's class of that name.
    """

    dataset: str
    options: dict[str, Any] = {}
    classes = {"nontarget": ["NonTarget"], "target": ["Target"]}

    def sources(self) -> list[Source]:
        return [Source(f"{subject:02}") for subject in self._dataset.subject_list]

    def read(self, source: Source) -> Iterator[Recording]:
        # This gives unfiltered signals. MOABB's paradigms would add an acausal filter.
        try:
            sessions = self._dataset.get_data([int(source.subject)])[int(source.subject)]
        except OSError as error:
            raise InputError(f"MOABB could not get subject {source.subject} of {self.dataset}: {error}") from error
        for session, runs in sessions.items():
            for run, raw in runs.items():
                if self.dataset == "FakeDataset":
                    raw.info["description"] = SIMULATED
                events = Recording.from_mne(raw).events
                events = events[events["event"].isin(list(self._dataset.event_id))]
                # MOABB's annotations mark the start of its own epochs, not the event.
                shift = int(self._dataset.interval[0] * raw.info["sfreq"]) / raw.info["sfreq"]
                yield Recording(raw, events.assign(onset=events["onset"] - shift, session=session, run=run))

    def version(self) -> str:
        return str(import_extra("moabb", "moabb").__version__)

    def check_trials(self, trials: Trials) -> Iterable[str]:
        if self.dataset in _REVERSED:
            yield f"In MOABB's {self.dataset}, Target is the frequent or expected class. Check data.classes."

    @cached_property
    def _dataset(self) -> Any:
        known = {cls.__name__: cls for cls in import_extra("moabb.datasets.utils", "moabb").dataset_list}
        known["FakeDataset"] = import_extra("moabb.datasets.fake", "moabb").FakeDataset
        if self.dataset not in known:
            raise unknown("MOABB dataset", self.dataset, known)
        try:
            dataset = known[self.dataset](**self.options)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.dataset} refuses data.options: {error}") from error
        require(dataset.paradigm == "p300", f"{self.dataset} is a dataset of {dataset.paradigm}, not of ERPs.")
        return dataset
