"""The commands and the code in the docs run as shown. A block that cannot run here is fenced as `console`."""

import inspect
import pkgutil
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
from tools import reference, tutorials

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def examples(text):
    return "".join(blocks(text, "sh")), "\n".join(blocks(text, "python"))


def released_examples():
    text = (PROJECT / "tests/fixtures/version-1/examples.txt").read_text(encoding="utf-8")
    pages = re.findall(r"^## (\S+\.md)\n(.*?)(?=^## |\Z)", text, re.MULTILINE | re.DOTALL)
    return {name: examples(page) for name, page in pages}


CURRENT = {page.name: examples(page.read_text(encoding="utf-8")) for page in PAGES if page not in tutorials.TUTORIALS}
RELEASED = released_examples()


def run_examples(cli, commands, code):
    for line in commands.splitlines():
        program, *args = shlex.split(line, comments=True)
        assert program == "erp-lightning"
        cli(*args)
    if code:
        Path("example.py").write_text(code, encoding="utf-8")
        done = subprocess.run([sys.executable, "example.py"], capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in CURRENT if any(CURRENT[page])])
def test_the_examples_run(page, cli):
    run_examples(cli, *CURRENT[page])


@pytest.mark.slow
@pytest.mark.parametrize("page", RELEASED)
def test_the_examples_of_the_first_release_still_run(page, cli):
    if RELEASED[page] in CURRENT.values():
        pytest.skip("test_the_examples_run runs the very same examples")
    run_examples(cli, *RELEASED[page])


def agree(shown, printed):
    """Counts must be equal. A measured number may differ a little, as it does between machines."""
    pairs = zip(tutorials.NUMBER.findall(shown), tutorials.NUMBER.findall(printed), strict=True)
    return all(float(a) == pytest.approx(float(b), rel=0.05, abs=0.01) if "." in a else a == b for a, b in pairs)


@pytest.mark.slow
@pytest.mark.parametrize("page", tutorials.TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_prints_what_it_shows(page, tmp_path):
    for step, printed in zip(tutorials.steps(page), tutorials.run(page, tmp_path), strict=True):
        real = tutorials.excerpt(printed, step.shown)
        assert agree(step.shown, real), f"Run tools/tutorials.py, and read the page again. It now prints:\n{real}"


def test_shown_output_that_is_untrue_is_noticed():
    printed = "Started\nslda  0.702  8 of 8\nDone\n"
    for shown, is_true in {"0.71 8 of 8": True, "0.80 8 of 8": False, "0.70 7 of 8": False}.items():
        shown = f"...\nslda {shown}\nDone\n"
        assert agree(shown, tutorials.excerpt(printed, shown)) == is_true
    for shown in ("...\nsvm 0.702 8 of 8\n...\n", "Started\nDone\n", "Started\n", "...\nDone\nStarted\n"):
        with pytest.raises(ValueError, match="The page"):
            tutorials.excerpt(printed, shown)


@pytest.mark.parametrize("page", tutorials.TUTORIALS, ids=lambda page: page.name)
def test_the_figures_of_a_tutorial_are_small_and_can_be_remade(page):
    pictures = re.findall(r"!\[.*\]\((.*)\)", page.read_text(encoding="utf-8"))
    assert sorted(pictures) == sorted(tutorials.FIGURES[page.name])
    assert all((page.parent / picture).stat().st_size < 80_000 for picture in pictures)


def test_every_page_is_in_the_navigation_once():
    listed = re.findall(r": (\S+\.md)$", (PROJECT / "mkdocs.yml").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(page.name for page in (PROJECT / "docs").glob("*.md"))


def test_the_reference_has_every_key_of_an_experiment():
    def dotted(settings, prefix=""):
        for key, value in settings.items():
            yield prefix + key
            if isinstance(value, dict) and key not in ("data", "protocol", "trainer", "init_args"):
                yield from dotted(value, f"{prefix}{key}.")

    settings = load_experiment({"data": "Simulated", "models": ["eegnet"], "selection": {"learn": True}}).settings()
    (model,) = settings["models"]
    preprocessing = dotted(settings["data"]["init_args"]["preprocessing"], "data.preprocessing.")
    page = reference.on_page_markdown((PROJECT / "docs/reference-keys.md").read_text(encoding="utf-8"))
    assert [key for key in (*dotted(settings), *dotted(model), *preprocessing) if f"`{key}`" not in page] == []


def test_the_reference_names_only_members_that_exist():
    classes = {f"erp_lightning:{name}": members for name, members in reference.MEMBERS.items()} | reference.RETURNED
    for path, members in classes.items():
        assert set(members.split()) <= set(dir(pkgutil.resolve_name(path))), path


def test_the_page_on_python_lists_every_public_name():
    page = (PROJECT / "docs/python.md").read_text(encoding="utf-8")
    returned = [path.rpartition(".")[2] for path in reference.RETURNED]
    assert [name for name in (*erp_lightning.__all__, *returned) if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_experiments_resolve(page):
    for path, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in [
            heading.lower().replace(" ", "-") for heading in re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
        ]
    for settings in (parse_yaml(block, page) for block in blocks(page.read_text(), "yaml")):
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
