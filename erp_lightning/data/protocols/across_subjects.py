"""Protocols that score people whom the model has never seen."""

from erp_lightning.data.folds.split import Split, dealing_order, hold_out, leave_one_subject_out, require_subjects
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.data.trials import Trials
from erp_lightning.errors import require

__all__ = ["LeaveOneSubjectOut", "SubjectKFold"]


class LeaveOneSubjectOut(Protocol):
    """Score each subject with a model trained on all the others."""

    def splits(self, trials: Trials) -> list[Split]:
        return leave_one_subject_out(trials)


class SubjectKFold(Protocol):
    """Deal the subjects into groups in turn, and score each group with a model trained on the others.

    Args:
        n_folds: The number of groups.
        or_fewer: With fewer subjects than groups, make each subject a group instead of refusing the data.
    """

    n_folds: int = 5
    or_fewer: bool = False

    def check_settings(self) -> None:
        require(self.n_folds >= 2, f"protocol.n_folds is {self.n_folds}, but must be at least 2.")

    def splits(self, trials: Trials) -> list[Split]:
        require_subjects(trials, 2 if self.or_fewer else self.n_folds, f"SubjectKFold with n_folds={self.n_folds}")
        subjects = dealing_order(trials)
        count = min(self.n_folds, len(subjects))
        return hold_out(trials, {str(k + 1): subjects[k::count] for k in range(count)})
