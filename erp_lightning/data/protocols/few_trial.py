"""Estimating a new person's ERP from a few trials."""

import numpy as np

from erp_lightning.data.folds.draws import Contrast, Draws
from erp_lightning.data.folds.split import Split
from erp_lightning.data.names import find_channels, find_subjects
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, require, unknown

__all__ = ["FewTrial"]


class FewTrial(Protocol):
    """Estimate each test subject's ERPs from few of their trials, and score them against the average of others.

    Args:
        test: Default: every fifth subject.
        validation: For choosing epochs and shrinkage. Default: every seventh of the other subjects.
        n_draws: Sets of trials for each subject, condition and number of trials.
        contrasts: Default: the last condition minus the first, around the training subjects' largest deflection.
    """

    test: list[str | int] | None = None
    validation: list[str | int] | None = None
    n_draws: int = 200
    contrasts: list[Contrast] | None = None

    task = "estimation"
    companions = ("template",)  # R² rewards ignoring the input, so no score means much without this one

    def check_settings(self) -> None:
        require(0 < self.n_draws <= 10_000, f"protocol.n_draws is {self.n_draws}, but must be from 1 to 10,000.")

    def splits(self, trials: Trials) -> list[Split]:
        subjects = trials.subjects
        validation = find_subjects(self.validation or [], subjects, "protocol.validation")
        test = (
            find_subjects(self.test or [], subjects, "protocol.test")
            or [s for s in subjects if s not in validation][::5]
        )
        validation = validation or [subject for subject in subjects if subject not in test][::7]
        require(
            not set(test) & set(validation),
            f"Subject {listing(set(test) & set(validation))} is in both protocol.test and validation.",
        )
        require(
            validation and len(subjects) - len({*test, *validation}) >= 2,
            "FewTrial needs 2 training subjects besides those for validation and the test, "
            f"but the data have {len(subjects)} in all.",
        )
        for contrast in self.contrasts or []:
            find_channels([contrast.channel] if contrast.channel else [], trials.ch_names, "protocol.contrasts")
            for name in (name for name in (contrast.first, contrast.second) if name not in trials.classes):
                raise unknown("condition", name, trials.classes, "protocol.contrasts")
        in_test, in_validation = (trials.table["subject"].isin(chosen).to_numpy() for chosen in (test, validation))
        rows = (np.flatnonzero(mask) for mask in (~in_test & ~in_validation, in_test, in_validation))
        return [Split("test", next(rows), next(rows), next(rows), Draws(self.n_draws, self.contrasts or []))]

    def validation_splits(self, trials: Trials) -> list[Split]:
        return [split._replace(name="validation", test=np.asarray(split.validation)) for split in self.splits(trials)]
