"""Conditions from several datasets at once."""

import dataclasses
from functools import cached_property
from typing import Any

from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.datasets.nesting import own_settings
from erp_lightning.data.sources.cache import stored
from erp_lightning.data.trials import Trials
from erp_lightning.errors import require

__all__ = ["Combined"]


class Combined(ERPDataModule):
    """Several datasets of the same people as one, with the classes NAME/CLASS.

    Args:
        datasets: The datasets to combine, each under a name of your choice. Each takes `subjects`, `channels` and
            each setting of `preprocessing` from here, unless it sets them itself.
    """

    datasets: dict[str, ERPDataModule]

    def check_settings(self) -> None:
        require(self.datasets, "data.datasets is empty.")
        require(not self.classes and self.positive is None, "Set classes and positive within each of data.datasets.")

    def default_classes(self) -> dict[str, Any]:
        return {
            f"{name}/{c}": events for name, data in self.datasets.items() for c, events in data.class_events.items()
        }

    @cached_property
    def _parts(self) -> dict[str, ERPDataModule]:
        return {name: self._with_shared_settings(data) for name, data in self.datasets.items()}

    def _with_shared_settings(self, data: ERPDataModule) -> ERPDataModule:
        """A copy of one dataset that has the settings from here wherever it sets none itself."""
        return dataclasses.replace(
            data,
            subjects=data.subjects or self.subjects,
            channels=data.channels or self.channels,
            preprocessing=dataclasses.replace(self.preprocessing, **own_settings(data.preprocessing)),
        )

    @cached_property
    def trials(self) -> Trials:
        classes = tuple(self.class_events)
        pieces: list[Trials] = []
        for name, data in self._parts.items():
            trials = data.trials
            self.notices += [f"{name}: {notice}" for notice in data.notices]
            table = trials.table.assign(session=name + "/" + trials.table["session"], tmin=trials.tmin)
            first = classes.index(f"{name}/{trials.classes[0]}")
            start = pieces[0].tmin if pieces else trials.tmin
            pieces.append(
                dataclasses.replace(trials, labels=trials.labels + first, table=table, classes=classes, tmin=start)
            )
        return stored(pieces)

    def readings(self) -> list[dict[str, Any]]:
        return [
            reading | {"classes": {f"{name}/{c}": events for c, events in reading["classes"].items()}}
            for name, data in self._parts.items()
            for reading in data.readings()
        ]
