"""The first look: shipped overrides, of which an experiment gets those that save time and ask the same question."""

from erp_lightning import catalog
from erp_lightning.config.experiment import Experiment
from erp_lightning.config.layers import Layer, read_experiment
from erp_lightning.data.protocols.across_subjects import LeaveOneSubjectOut, SubjectKFold

FIRST_LOOK = "first_look"


def first_look(experiment: Experiment) -> Layer:
    """The overrides for a first look at an experiment. They rename it, so that it never passes for the full study."""
    _, layer = read_experiment(catalog.overrides()[FIRST_LOOK])
    if not _gains_from_groups(experiment, layer["protocol"]["init_args"]["n_folds"]):
        del layer["protocol"]
    limits = [plan.trainer.get("max_epochs") or -1 for plan in experiment.plans]
    if all(0 < limit <= layer["trainer"]["max_epochs"] for limit in limits):
        del layer["trainer"]
    name = str(experiment.options.name).removesuffix(f"_{FIRST_LOOK}")
    return layer | {"name": f"{name}_{FIRST_LOOK}"}


def holds_out_subjects(experiment: Experiment) -> bool:
    """Whether an experiment has one of the two protocols for which the first look was chosen."""
    return experiment.protocol.cls in (LeaveOneSubjectOut, SubjectKFold)


def _gains_from_groups(experiment: Experiment, n_groups: int) -> bool:
    """Any other protocol asks another question, and `data.fold` names one of the experiment's own folds."""
    if not holds_out_subjects(experiment) or experiment.data.init_args.get("fold") is not None:
        return False
    return experiment.protocol.cls is LeaveOneSubjectOut or experiment.protocol.init_args["n_folds"] > n_groups
