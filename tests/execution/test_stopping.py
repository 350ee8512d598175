"""A job inside a solver in C, which never returns to Python to hear of a signal."""

import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ENDLESS = """
import hashlib
from pathlib import Path
from erp_lightning.models.classical.slda import ShrinkageLDA

class Endless(ShrinkageLDA):
    def fit_part(self, train):
        Path("solving").touch()
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""
FLAGS = ["study.yaml", "--model=endless.Endless"]
TRAIN = ["-m", "erp_lightning", "train", *FLAGS, "--workers=1"]
FIT = ["-m", "erp_lightning", "fit", *FLAGS, "--data.fold=1"]
SCRIPT = ["-c", "import erp_lightning as erp; erp.train('study.yaml', model='endless.Endless', workers=1)"]


@pytest.fixture
def solving(study):
    processes = []

    def start(arguments):
        Path("endless.py").write_text(ENDLESS)
        process = subprocess.Popen(
            [sys.executable, *arguments],
            stderr=subprocess.PIPE,
            text=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509 (a background job ignores it)
        )
        processes.append(process)
        while not Path("solving").exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.05)
        time.sleep(0.5)
        return process

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.mark.parametrize(("arguments", "stop"), [(TRAIN, signal.SIGINT), (FIT, signal.SIGTERM)])
def test_the_command_stops(solving, arguments, stop):
    process = solving(arguments)
    process.send_signal(stop)
    assert "Interrupted." in process.communicate(timeout=60)[1]
    assert process.returncode == 130


def test_a_users_own_process_survives_ctrl_c_but_not_sigterm(solving):
    process = solving(SCRIPT)
    process.send_signal(signal.SIGINT)
    assert any("cannot interrupt" in line for line in process.stderr)
    assert process.poll() is None
    process.terminate()
    assert process.wait(timeout=60) == 128 + signal.SIGTERM
