"""Which devices each job gets."""

from collections.abc import Sequence
from typing import NamedTuple

import joblib
import torch

from erp_lightning.config.experiment import ModelPlan
from erp_lightning.config.layers import Layer
from erp_lightning.errors import require
from erp_lightning.training.execution.gpus import usable_gpus
from erp_lightning.training.job import Job

ONE_CORE: Layer = {"accelerator": "cpu", "strategy": "auto", "devices": 1}
_KEYS = ("accelerator", "strategy", "devices", "num_nodes")
_MOST_JOBS_ON_A_GPU = 4


class Places(NamedTuple):
    """Where a run's jobs can go."""

    slots: list[Layer]
    """The Trainer's device settings for each place that holds one job. Earlier ones are filled first."""
    at_once: int
    """How many of them may be busy at a time."""

    def suits(self, job: Job, slot: Layer) -> bool:
        """Where there is a choice, GPUs are kept for the jobs that gain from them."""
        has_choice = len({_on_cpu(other) for other in self.slots}) > 1
        return not has_choice or _on_cpu(slot) != job.gains_from_gpu

    def slots_for(self, job: Job) -> list[Layer]:
        return [slot for slot in self.slots if self.suits(job, slot)][: self.at_once]


def placements(plans: Sequence[ModelPlan], workers: int | None, on_cluster: bool = False) -> Places:
    """Slots of a single device each, on GPUs and on the CPU; or under DDP one slot, with all devices."""
    wishes = [_wish(plan) for plan in plans]
    wish = wishes[0]
    require(all(other == wish for other in wishes), f"All models of a run must share trainer.{', '.join(_KEYS)}.")
    require(workers is None or workers > 0, f"--workers is {workers}, but must be at least 1.")
    require(wish.get("num_nodes", 1) == 1, "A job runs on one machine. To use several, set --slurm.partition=NAME.")
    if on_cluster:  # this machine only submits, so its own devices say nothing
        require(
            "strategy" not in wish and str(wish.get("devices", 1)) == "1",
            "Under SLURM each job gets one device. Leave out trainer.strategy and trainer.devices.",
        )
        return Places([ONE_CORE], 1)
    cores = joblib.cpu_count()
    needs = [plan.model.cls.gpu_memory_gb for plan in plans if plan.model.cls.gains_from_gpu]
    wants_ranks = "strategy" in wish or "devices" in wish
    gpus = _gpus(wish) if needs or wish else {}
    accelerator = wish.get("accelerator", "cuda" if gpus else "cpu")
    devices = list(gpus) or _devices(wish.get("devices"), cores)
    if len(devices) > 1 and wants_ranks:
        strategy = wish.get("strategy", "ddp")
        require(workers in (None, 1), "DDP runs one job at a time over all devices. Leave out --workers.")
        require(
            strategy in ("ddp", "ddp_find_unused_parameters_true"),
            f"trainer.strategy is {strategy!r}, but `train` offers only ddp.",
        )
        ranks = devices if gpus else len(devices)
        return Places([{"accelerator": accelerator, "strategy": strategy, "devices": ranks}], 1)

    at_once = workers or max(cores, len(gpus))
    on_cpu = [ONE_CORE] * at_once
    if accelerator == "cpu":
        return Places(on_cpu, at_once)
    accelerated = ONE_CORE | {"accelerator": accelerator}
    if not gpus:  # such as Apple's, whose free memory is not known
        return Places([accelerated] * (workers or 1) + on_cpu, at_once)
    first = [accelerated | {"devices": [index]} for index in gpus]
    further = [
        accelerated | {"devices": [index]}
        for n_jobs in range(2, max(_MOST_JOBS_ON_A_GPU, workers or 0) + 1)
        for index, free in gpus.items()
        if needs and n_jobs * max(needs) <= free
    ]
    return Places(first + on_cpu + further, at_once)


def devices_for_lightning(plan: ModelPlan) -> Layer:
    """What to lay over a model's Trainer settings where Lightning itself would choose the devices."""
    wish = _wish(plan)
    if wish.get("accelerator") == "cpu":
        return {}
    if not plan.model.cls.gains_from_gpu:
        names_gpus = isinstance(wish.get("devices"), list) or "accelerator" in wish
        return ONE_CORE if names_gpus else {"accelerator": "cpu"}
    if not torch.cuda.device_count() or wish.get("accelerator", "cuda") not in ("cuda", "gpu"):
        return {}
    if "," in str(wish.get("devices")):  # Lightning also takes "0,1"
        wish["devices"] = [int(index) for index in str(wish["devices"]).strip("[]").split(",") if index.strip()]
    gpus = _gpus(wish)
    return {"devices": list(gpus)} if gpus else ONE_CORE


def n_ranks(placement: Layer) -> int:
    devices = placement["devices"]
    return len(devices) if isinstance(devices, list) else int(devices)


def _on_cpu(placement: Layer) -> bool:
    return placement["accelerator"] == "cpu"


def _wish(plan: ModelPlan) -> Layer:
    return {key: plan.trainer[key] for key in _KEYS if plan.trainer.get(key) not in (None, "auto")}


def _gpus(wish: Layer) -> dict[int, float]:
    """The CUDA devices to use, with their free memory in GB."""
    count = torch.cuda.device_count()
    if not count or wish.get("accelerator", "cuda") not in ("cuda", "gpu"):
        return {}
    asked_for = "accelerator" in wish or isinstance(wish.get("devices"), list)
    return usable_gpus(_devices(wish.get("devices"), count), asked_for)


def _devices(wish: object, available: int) -> list[int]:
    if wish in (None, -1, "-1"):
        return list(range(available))
    if isinstance(wish, list):
        return wish
    require(str(wish).isdecimal() and int(str(wish)), f"trainer.devices is {wish!r}, but must be a count or a list.")
    return list(range(int(str(wish))))
