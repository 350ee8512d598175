"""Estimating a new person's ERP from a few trials."""

import numpy as np

from erp_lightning.data.folds.draws import Contrast, Draws
from erp_lightning.data.folds.split import Split
from erp_lightning.data.names import find_channels, find_subjects
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, require, unknown

__all__ = ["FewTrial"]

_TEST_EVERY, _VALIDATE_EVERY = 5, 7  # subjects


class FewTrial(Protocol):
    """Estimate each test subject's ERPs from few of their trials, and score them against the average of others.

    Args:
        test: The subjects who are scored. Default: every fifth subject.
        validation: The subjects on whom training epochs and shrinkage are chosen. Default: every seventh of the other
            subjects.
        n_draws: How many sets of trials are drawn for each subject, condition and number of trials.
        contrasts: The difference waves to measure. Default: the last condition minus the first, around the training
            subjects' largest deflection.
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
        test, validation = self._held_out(trials.subjects)
        self._check_contrasts(trials)
        in_test = trials.table["subject"].isin(test).to_numpy()
        in_validation = trials.table["subject"].isin(validation).to_numpy()
        split = Split(
            name="test",
            train=np.flatnonzero(~in_test & ~in_validation),
            test=np.flatnonzero(in_test),
            validation=np.flatnonzero(in_validation),
            draws=Draws(self.n_draws, self.contrasts or []),
        )
        return [split]

    def validation_splits(self, trials: Trials) -> list[Split]:
        return [split._replace(name="validation", test=np.asarray(split.validation)) for split in self.splits(trials)]

    def _held_out(self, subjects: list[str]) -> tuple[list[str], list[str]]:
        """The test subjects and the validation subjects."""
        validation = find_subjects(self.validation or [], subjects, "protocol.validation")
        test = find_subjects(self.test or [], subjects, "protocol.test")
        if not test:
            test = [subject for subject in subjects if subject not in validation][::_TEST_EVERY]
        if not validation:
            validation = [subject for subject in subjects if subject not in test][::_VALIDATE_EVERY]
        require(
            not set(test) & set(validation),
            f"Subject {listing(set(test) & set(validation))} is in both protocol.test and validation. "
            "Take them out of one list.",
        )
        require(
            validation and len(subjects) - len({*test, *validation}) >= 2,
            "FewTrial needs 2 training subjects besides those for validation and the test, "
            f"but the data have {len(subjects)} in all. "
            "Add subjects, or shorten protocol.test and protocol.validation.",
        )
        return test, validation

    def _check_contrasts(self, trials: Trials) -> None:
        for contrast in self.contrasts or []:
            if contrast.channel:
                find_channels([contrast.channel], trials.ch_names, "protocol.contrasts")
            for name in (contrast.first, contrast.second):
                if name not in trials.classes:
                    raise unknown("condition", name, trials.classes, "protocol.contrasts")
