"""An estimated ERP."""

from typing import NamedTuple

import mne
import numpy as np
import pandas as pd

from erp_lightning.data.recording import SIMULATED

ALIGNED_UNIT = "aligned units"
"""What amplitudes are in once alignment has removed their scale. An aligned wave's description names it."""


class ERP(NamedTuple):
    """The estimated ERP of one person in one condition.

    Each wave is an MNE `Evoked`, whose data are (channel, sample) in volts or, for MEG, in teslas. Waves of
    aligned trials are on that scale but have no physical unit, and their `info["description"]` says so.

    Args:
        mean: The model's estimate of the ERP.
        std: The standard deviation of that estimate, or None if the model gives none.
        average: The plain average of the same trials.
        channel: The name of the channel that the model was scored on.
    """

    mean: mne.Evoked
    std: mne.Evoked | None
    average: mne.Evoked
    channel: str

    def table(self) -> pd.DataFrame:
        """Put the three waves in one table.

        Returns:
            A row for each channel and time. The columns are `condition`, `channel`, `time` (in seconds), `estimate`,
            `sd`, `average`, `unit` (µV, fT for MEG, or aligned units) and `n_trials`. Simulated data also get a `note`.
        """
        unit, scale = ("fT", 1e15) if "mag" in self.mean else ("µV", 1e6)
        description = self.mean.info["description"] or ""
        if ALIGNED_UNIT in description:
            unit = ALIGNED_UNIT
        index = pd.MultiIndex.from_product([self.mean.ch_names, self.mean.times], names=["channel", "time"])
        parts = {"estimate": self.mean, "sd": self.std, "average": self.average}
        table = pd.DataFrame(
            {name: part.data.ravel() * scale if part else np.nan for name, part in parts.items()}, index
        ).reset_index()
        table.insert(0, "condition", self.mean.comment)
        note = {"note": "simulated"} if SIMULATED in description else {}
        return table.assign(unit=unit, n_trials=self.mean.nave, **note)
