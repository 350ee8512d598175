"""Which of the GPUs that PyTorch counts can be used, and how much memory they have free."""

import functools
import json
import subprocess
import sys
from collections.abc import Sequence

import torch

from erp_lightning.errors import housekeeping, listing, require

_PATIENCE = 300  # seconds; a cold network file system is slow to load CUDA
_BYTES_PER_GB = 2**30
# In a process of its own, a driver that crashes harms no one, and no context stays behind on each GPU.
_PROBE = """
import json, sys, torch
found = []
for index in map(int, sys.argv[1:]):
    try:
        x = torch.ones(2, 2, 2, device=f"cuda:{index}")
        (torch.nn.functional.conv1d(x, x) * (x @ x)).sum().item()
        found.append(torch.cuda.mem_get_info(index)[0])
    except Exception as error:
        found.append(str(error).strip().partition("\\n")[0] or type(error).__name__)
print(json.dumps(found))
"""


def usable_gpus(wanted: Sequence[int], asked_for: bool) -> dict[int, float]:
    """The free memory in GB of each wanted GPU that works. One that does not is an error only if it was asked for."""
    count = torch.cuda.device_count()
    require(
        all(index in range(count) for index in wanted),
        f"trainer.devices asks for the GPUs {listing(wanted)}, but this machine has {count}, counted from 0.",
    )
    found = dict(zip(wanted, _probe(tuple(wanted)), strict=True))
    free = {index: size / _BYTES_PER_GB for index, size in found.items() if isinstance(size, int)}
    if broken := [index for index in wanted if index not in free]:
        fault = f"GPU {listing(broken)} cannot be used: {str(found[broken[0]]).rstrip('.')}."
        remedy = "Install a driver and a build of PyTorch that suit it, or set --trainer.accelerator=cpu."
        require(not asked_for, f"{fault} {remedy}")
        housekeeping.warning("%s The %s used instead. %s", fault, "other GPUs are" if free else "CPU is", remedy)
    return free


@functools.cache
def _probe(indices: tuple[int, ...]) -> list[int | str]:
    """Compute a little on each GPU, and give its free bytes or else why that failed."""
    command = [sys.executable, "-P", "-c", _PROBE, *map(str, indices)]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE, check=True)
    except subprocess.TimeoutExpired:
        return [f"it did not answer within {_PATIENCE} s"] * len(indices)
    except subprocess.CalledProcessError as error:
        return [f"a test of it ended with status {error.returncode}"] * len(indices)
    return json.loads(done.stdout.splitlines()[-1])
