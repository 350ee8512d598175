"""Prints the lower bounds of pyproject.toml as pins. Usage: python lowest.py EXTRA,EXTRA [PACKAGE_TO_LEAVE_OUT ...]"""

import re
import sys
import tomllib
from pathlib import Path

extras, *unpinned = sys.argv[1:]
project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
requirements = list(project["dependencies"])
for extra in extras.split(","):
    requirements += project["optional-dependencies"][extra]
bounds = dict(re.sub(r"\[.*\]", "", requirement).split(">=") for requirement in requirements)  # an extra's wins
for name, bound in bounds.items():
    if name not in unpinned:
        print(f"{name}=={bound}")
