"""Which devices each job gets."""

from collections.abc import Sequence

import joblib
import torch

from erp_lightning.config.experiment import ModelPlan
from erp_lightning.config.layers import Layer
from erp_lightning.errors import require

_KEYS = ("accelerator", "strategy", "devices", "num_nodes")


def placements(plans: Sequence[ModelPlan], workers: int | None, on_cluster: bool = False) -> list[Layer]:
    """The Trainer's device settings for each job that can run at one time.

    That is one for each worker, with a single device; or under DDP a single one, with all devices.
    """
    wishes = [
        {key: plan.trainer[key] for key in _KEYS if plan.trainer.get(key) not in (None, "auto")} for plan in plans
    ]
    wish = wishes[0]
    require(all(other == wish for other in wishes), f"All models of a run must share trainer.{', '.join(_KEYS)}.")
    require(workers is None or workers > 0, f"--workers is {workers}, but must be at least 1.")
    require(wish.get("num_nodes", 1) == 1, "A job runs on one machine. To use several, set --slurm.partition=NAME.")
    if on_cluster:  # this machine only submits, so its own devices say nothing
        require(
            "strategy" not in wish and str(wish.get("devices", 1)) == "1",
            "Under SLURM each job gets one device. Leave out trainer.strategy and trainer.devices.",
        )
        return [{"accelerator": "cpu", "strategy": "auto", "devices": 1}]
    accelerator = wish.get("accelerator", "cuda" if torch.cuda.device_count() else "cpu")
    on_gpus = accelerator in ("cuda", "gpu") and torch.cuda.device_count() > 0
    devices = _devices(wish.get("devices"), torch.cuda.device_count() if on_gpus else joblib.cpu_count())
    strategy = wish.get("strategy")
    if len(devices) > 1 and (strategy or "devices" in wish):
        require(workers in (None, 1), "DDP runs one job at a time over all devices. Leave out --workers.")
        require(
            strategy in (None, "ddp", "ddp_find_unused_parameters_true"),
            f"trainer.strategy is {strategy!r}, but `train` offers only ddp.",
        )
        return [
            {"accelerator": accelerator, "strategy": strategy or "ddp", "devices": devices if on_gpus else len(devices)}
        ]
    count = workers or (len(devices) if on_gpus else joblib.cpu_count() if accelerator == "cpu" else 1)
    return [
        {"accelerator": accelerator, "strategy": "auto", "devices": [devices[worker % len(devices)]] if on_gpus else 1}
        for worker in range(count)
    ]


def n_ranks(placement: Layer) -> int:
    devices = placement["devices"]
    return len(devices) if isinstance(devices, list) else int(devices)


def _devices(wish: object, available: int) -> list[int]:
    if wish in (None, -1, "-1"):
        return list(range(available))
    if isinstance(wish, list):
        return wish
    require(str(wish).isdecimal() and int(str(wish)), f"trainer.devices is {wish!r}, but must be a count or a list.")
    return list(range(int(str(wish))))
