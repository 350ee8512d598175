"""`make` and environments that cannot be used. The Pythons are scripts, so nothing is installed."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32" or not shutil.which("make"), reason="this needs make and sh")
TOO_OLD = '[ "$1" != -c ]'
NO_PIP = '[ "$1" = -c ]'
WORKING = """if [ "$2" = venv ]; then
  [ "$3" = --clear ] && rm -r .venv
  mkdir -p .venv/bin && cp "$0" .venv/bin/python
fi"""


def python(path, script):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(f"#!/bin/sh\n{script}\n")
    Path(path).chmod(0o755)


def install(system, in_venv):
    shutil.copy(Path(__file__).parents[2] / "Makefile", ".")
    python("system", system)
    python(".venv/bin/python", in_venv)
    for name in ("pyproject.toml", "constraints.txt", ".venv/pyvenv.cfg"):
        Path(name).touch()
    command = ["make", "install", "PYTHON=./system", "VENV=.venv"]
    return subprocess.run(command, capture_output=True, text=True, check=False)


@pytest.mark.parametrize(("in_venv", "kept"), [(TOO_OLD, False), (NO_PIP, False), (WORKING, True)])
def test_an_environment_is_made_anew_only_if_it_cannot_be_used(in_venv, kept):
    assert install(WORKING, in_venv).returncode == 0
    assert (Path(".venv/.installed").exists(), Path(".venv/pyvenv.cfg").exists()) == (True, kept)


def test_a_python_that_is_too_old_is_answered_with_the_remedy():
    assert "PYTHON=python3.12" in install(TOO_OLD, TOO_OLD).stderr
    assert Path(".venv/pyvenv.cfg").exists()
