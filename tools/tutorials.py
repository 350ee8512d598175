"""Runs the tutorials, and remakes the output and the figures that they show.

Usage: python tools/tutorials.py [docs/tutorial-NAME.md ...]

A `text` block straight after a `sh` or `python` block shows some of the lines that it prints. `...` marks a gap.
"""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from PIL import Image

DOCS = Path(__file__).parents[1] / "docs"
TUTORIALS = sorted(DOCS.glob("tutorial-*.md"))
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?!\w)")

# For each tutorial, the pictures in docs/ and the files that they are copies of.
FIGURES = {
    "tutorial-report.md": {
        "tutorial-averages.png": "runs/study/report/figures/averages.png",
        "tutorial-subjects.png": "runs/study/report/figures/subjects.png",
        "tutorial-paper.png": "figure-1.png",
    },
    "tutorial-speller.md": {"tutorial-learning.png": "runs/study/report/figures/personal-curves.png"},
    "tutorial-model.md": {"tutorial-weights.png": "weights.png"},
}
_WIDEST_PIXELS, _COLOURS = 1200, 128
_STEP = re.compile(r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
_END_OF_STEP = "-- end of step --\n"
_GAP = "..."


class Step(NamedTuple):
    language: str
    code: str
    shown: str


def steps(page: Path) -> list[Step]:
    """A page's blocks of code, each with the output that the page shows for it."""
    return [Step(*found) for found in _STEP.findall(page.read_text(encoding="utf-8"))]


def run(page: Path, folder: Path, afterwards: str = "") -> list[str]:
    """What each step prints. They run as one script, so that PyTorch is imported once."""
    script = ["from erp_lightning.cli import main as _command"]
    for step in steps(page):
        script += _commands(step.code) if step.language == "sh" else [step.code]
        script.append(f"print({_END_OF_STEP!r}, end='')")
    (folder / "tutorial.py").write_text("\n".join([*script, afterwards]), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "-u", "tutorial.py"],
        cwd=folder,
        env=os.environ | {"COLUMNS": "120", "MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        check=False,
    )
    if done.returncode:
        raise RuntimeError(f"{page.name} failed:\n{done.stdout}")
    return done.stdout.split(_END_OF_STEP)[:-1]


def excerpt(printed: str, shown: str) -> str:
    """The printed lines that are worded like the shown ones, whatever their numbers. Only a gap skips any."""
    remaining = (line.rstrip() for line in printed.splitlines() if line.strip())
    lines, may_skip = [], False
    for line in shown.splitlines():
        if line in ("", _GAP):
            lines.append(line)
            may_skip = may_skip or line == _GAP
            continue
        found = next((real for real in remaining if not may_skip or _wording(real) == _wording(line)), None)
        if found is None or _wording(found) != _wording(line):
            raise ValueError(f"The page shows\n{line}\nbut the code printed\n{printed}")
        lines.append(found)
        may_skip = False
    if lines and not may_skip and next(remaining, None):
        raise ValueError(f"The page lacks the last lines of\n{printed}")
    return "".join(f"{line}\n" for line in lines)


def remake(page: Path) -> None:
    """Run a tutorial in an empty folder, and put its numbers and figures into docs/."""
    with tempfile.TemporaryDirectory() as name:
        folder, figures = Path(name), FIGURES[page.name]
        os.environ.update(ERP_LIGHTNING_CACHE=str(folder / "cache"), ERP_LIGHTNING_DATA=str(folder / "data"))
        from_report = any(source.startswith("runs/") for source in figures.values())
        printed = iter(run(page, folder, "_command(['report', 'runs/study', '--figures=png'])" if from_report else ""))

        def with_real_output(step: re.Match[str]) -> str:
            real = next(printed)
            if step[3] is None:
                return step[0]
            return f"```{step[1]}\n{step[2]}```\n\n```text\n{excerpt(real, step[3])}```"

        page.write_text(_STEP.sub(with_real_output, page.read_text(encoding="utf-8")), encoding="utf-8")
        for picture, source in figures.items():
            image = Image.open(folder / source).convert("RGB")
            image.thumbnail((_WIDEST_PIXELS, _WIDEST_PIXELS), Image.Resampling.LANCZOS)
            image.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(DOCS / picture, optimize=True)


def _commands(block: str) -> list[str]:
    lines = [shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines()]
    if any(words[0] != "erp-lightning" for words in lines):
        raise ValueError(f"A `sh` block may hold only commands of erp-lightning:\n{block}")
    return [f"assert _command({words[1:]!r}) == 0" for words in lines]


def _wording(line: str) -> list[str]:
    return re.sub("─+", "─", NUMBER.sub("0", line)).split()


if __name__ == "__main__":
    for tutorial in [Path(argument) for argument in sys.argv[1:]] or TUTORIALS:
        remake(tutorial)
