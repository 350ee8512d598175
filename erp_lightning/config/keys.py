"""The keys of an experiment file, besides `data`, `protocol`, `models` and `trainer`."""

from dataclasses import dataclass, field, fields
from typing import Literal

from erp_lightning.errors import require
from erp_lightning.spelling.settings import Selection


@dataclass(frozen=True)
class EarlyStopping:
    """Find the best number of epochs on validation trials that are set aside from the training subjects.

    Args:
        patience: Stop this many epochs after the best validation score.
        fraction: The share of training trials to set aside.
        refit: Then train anew on all training trials, for the best number of epochs. False keeps the best epoch's
            model.
    """

    patience: int = 15
    fraction: float = 0.15
    refit: bool = True

    def __post_init__(self) -> None:
        require(self.patience > 0, f"early_stopping.patience is {self.patience}, but must be at least 1.")
        require(0 < self.fraction < 1, f"early_stopping.fraction is {self.fraction}, but must lie between 0 and 1.")


@dataclass(frozen=True)
class ModelSettings:
    """Settings that each model may have its own value of.

    Args:
        seeds: Each fold is trained once for each seed.
        early_stopping: How the number of epochs is found. Null trains once, for trainer.max_epochs.
        optimistic: Why these scores are too high, such as settings that were chosen on the same subjects. It marks
            every table.
        calibrate: Fit probabilities and a decision threshold by cross-validation over the training subjects.
        epoch_scores: Also score the held-out trials after each training epoch. That gives the means of the last 5
            and the last 10 epochs, and the score of the best epoch, which is optimistic.
    """

    seeds: list[int] = field(default_factory=lambda: [42])
    early_stopping: EarlyStopping | None = None
    optimistic: str | None = None
    calibrate: bool = False
    epoch_scores: bool = False

    def __post_init__(self) -> None:
        require(
            self.seeds and len(set(self.seeds)) == len(self.seeds) and min(self.seeds) >= 0,
            f"seeds is {self.seeds}, but must list different whole numbers from 0 up, as in [1, 2, 3].",
        )


@dataclass(frozen=True)
class Wandb:
    """Weights & Biases. It is off unless a project is named.

    Args:
        project: The project that the runs go to.
        entity: The user or team that owns it.
        tags: Added to every run.
    """

    project: str | None = None
    entity: str | None = None
    tags: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Slurm:
    """Submit the jobs as a SLURM array. It is off unless a partition is named.

    Args:
        partition: Where the jobs are queued.
        minutes: The time limit of each job.
        gpus: The number of GPUs for each job, 0 or 1.
        memory_gb: The memory for each job, in GB.
        account: The account to charge.
        options: Any other sbatch options, such as {qos: short}.
    """

    partition: str | None = None
    minutes: int = 120
    gpus: Literal[0, 1] = 0
    memory_gb: int | None = None
    account: str | None = None
    options: dict[str, str | int] = field(default_factory=dict)


@dataclass(frozen=True)
class StudySettings:
    """Settings of the run as a whole.

    Args:
        name: Names the run's folder and its W&B group. Default: the experiment file's name.
        report: Write report.html when the run ends.
        score_on: Who is scored: each fold's `held_out` subjects, or `validation` subjects that are set aside from its
            training subjects. Use `validation` while you choose settings, as a sweep does.
        wandb: Tracking with Weights & Biases.
        slurm: Running the jobs on a cluster.
        personalize: Numbers of trials, such as [30, 120, half]. Each model also learns that many of each held-out
            person's first trials, and is scored on their second half. `half` stands for their whole first half.
        selection: Also replay each held-out person's selections at a speller, and make the choices.
    """

    name: str | int = "experiment"
    report: bool = True
    score_on: Literal["held_out", "validation"] = "held_out"
    wandb: Wandb = field(default_factory=Wandb)
    slurm: Slurm = field(default_factory=Slurm)
    personalize: list[int | Literal["half"]] | None = None
    selection: Selection | None = None

    def __post_init__(self) -> None:
        require(
            all(amount == "half" or amount >= 0 for amount in self.personalize or ()),
            f"personalize is {self.personalize}, but must list numbers of trials or `half`, as in [30, 120, half].",
        )


STUDY_KEYS = tuple(setting.name for setting in fields(StudySettings))
MODEL_KEYS = ("trainer", *(setting.name for setting in fields(ModelSettings)))
"""The keys that stand at the top for every model, or in an entry of `models` for that one."""
ENTRY_KEYS = ("name", "class_path", "init_args", *MODEL_KEYS)
