"""Starting the product, and measuring what its processes use."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil

COMMAND = [sys.executable, "-m", "erp_lightning"]
POLL_SECONDS = 0.5


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    peak_bytes: int


def cold_output(folder):
    """A new folder for a run. The next commands start from an empty cache inside it."""
    output = Path(tempfile.mkdtemp(dir=folder))
    os.environ["ERP_LIGHTNING_CACHE"] = str(output / "cache")
    return output


def memory_of(process):
    """The PSS of a process and its children, in bytes, or 0 if one of them ends meanwhile."""
    with contextlib.suppress(psutil.Error):
        return sum(each.memory_full_info().pss for each in [process, *process.children(recursive=True)])
    return 0


def watched(command):
    """Run a command to its end, and return its `Usage`."""
    before, peak = os.times(), 0
    with tempfile.TemporaryFile("w+") as errors:
        process = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=errors)
        while process.poll() is None:
            peak = max(peak, memory_of(process))
            time.sleep(POLL_SECONDS)
        if process.returncode:
            errors.seek(0)
            sys.exit(errors.read())
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Usage(after.elapsed - before.elapsed, cpu, peak)
