"""The commands and the code in the docs run as shown. A block that cannot run here is fenced as `console`."""

import inspect
import re
import shlex
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

import erp_lightning
from erp_lightning import catalog
from erp_lightning.cli import COMMANDS
from erp_lightning.config.experiment import load_experiment
from erp_lightning.text import parse_yaml

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "sh") + blocks(page, "python")], ids=lambda page: page.name
)
def test_the_examples_run(page, cli):
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *args = shlex.split(line, comments=True)
        assert program == "erp-lightning"
        cli(*args)
    if code := "\n".join(blocks(page, "python")):
        Path("example.py").write_text(code)
        done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_experiments_resolve(page):
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in [
            heading.lower().replace(" ", "-") for heading in re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        ]
    for settings in (parse_yaml(block, page) for block in blocks(page, "yaml")):
        assert "data" not in settings or load_experiment(settings).plans


def test_everything_public_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    names = [*erp_lightning.__all__, *catalog.classes("data"), *catalog.classes("protocol"), *COMMANDS]
    assert [name for name in names if not re.search(rf"`(erp-lightning )?{name}\b", text)] == []
    assert all(hasattr(erp_lightning, name) for name in erp_lightning.__all__)


def public_objects():
    classes = [name for section in ("data", "protocol", "model") for name in catalog.classes(section)]
    return [getattr(erp_lightning, name) for name in (*erp_lightning.__all__, *classes)]


def test_every_public_argument_is_described_in_its_docstring():
    undescribed = []
    for item in public_objects():
        described = inspect.getdoc(item)
        if isinstance(item, type):
            described = "\n".join(base.__doc__ or "" for base in item.__mro__)
        elif item.__annotations__["return"] is not None:
            assert "Returns:" in described, item
        if item is not erp_lightning.InputError:
            names = inspect.signature(item.__init__ if isinstance(item, type) else item).parameters
            missing = [name for name in names if name not in ("self", "args", "kwargs") and f"{name}:" not in described]
            undescribed += [f"{item.__name__}: {name}" for name in missing]
    assert undescribed == []


def test_a_folder_of_the_package_fits_on_a_screen():
    folders = Counter(path.parent for path in (PROJECT / "erp_lightning").rglob("*.py"))
    assert {folder: count for folder, count in folders.items() if count > 15} == {}
