"""Putting a report together, and writing its files."""

import base64
import dataclasses
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from erp_lightning import storage
from erp_lightning.errors import require
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Missing, Plot, Table, missing
from erp_lightning.report.latex import latex
from erp_lightning.report.sections import (
    choices,
    comparison,
    data,
    estimation,
    matches,
    methods,
    networks,
    personal,
    result,
    routing,
    significance,
    timing,
)
from erp_lightning.runs.csv_files import write_csv
from erp_lightning.runs.run import Run
from erp_lightning.version import __version__

_SECTIONS: dict[str, Callable[[Context], Iterable[Block]]] = {
    "Result": result.section,
    "Is it real?": significance.section,
    "When is the information there?": timing.section,
    "Learning each person": personal.section,
    "Choices": choices.section,
    "Estimates": estimation.section,
    "Data": data.section,
    "Prototypes and routing": routing.section,
    "Single trials": matches.section,
    "What the models use": networks.section,
    "Methods": methods.section,
}
_PAGE_DPI = 130  # of the images inside an SVG figure
_PRINT_DPI = 300
_LONGEST_FILE_NAME = 80
_UNDATED = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}  # so that the same figure is the same file


def write_report(
    runs: Sequence[Run], output: Path | None = None, slow: bool = False, signed_cam: bool = False, figures: str = "svg"
) -> Path:
    """Write the page, and under a folder of the same name its figures and tables. Returns the page's path."""
    for run in runs:
        require(len(run.jobs), f"{run.folder} has no finished job yet. Train first.")
    page = _page_path(runs, output)
    folder = page.with_suffix("")
    styles = drawing.model_styles(model for run in runs for model in run.seeds)
    contexts = {name: Context(run, styles, slow, signed_cam) for name, run in zip(_names(runs), runs, strict=True)}
    if output is None and len(runs) == 1:  # only the folder inside a run is ours to empty
        storage.remove(folder)

    parts = []
    with matplotlib.rc_context(drawing.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with fonts of its own
        if len(runs) > 1:
            parts.append(_comparison_part(contexts, folder, figures))
        for index, (name, context) in enumerate(contexts.items(), 1):
            prefix = f"run{index}-" if len(runs) > 1 else ""
            files = _Files(folder, prefix, figures, "; ".join(context.run.notes))
            parts.append(_run_part(name, context, files))
    storage.write_text(page, _html(", ".join(contexts), parts))
    return page


def _page_path(runs: Sequence[Run], output: Path | None) -> Path:
    if output is None:
        output = runs[0].folder if len(runs) == 1 else Path()
    return output if output.suffix.lower() == ".html" else output / "report.html"


def _names(runs: Sequence[Run]) -> list[str]:
    """The runs' names, or their folders if two have the same name."""
    names = [run.name for run in runs]
    if len(set(names)) < len(names):
        names = [str(run.folder) for run in runs]
    require(len(set(names)) == len(names), "A run is named twice.")
    return names


def _comparison_part(contexts: dict[str, Context], folder: Path, figure_format: str) -> dict[str, Any]:
    """The part of the page that compares the runs."""
    notes = dict.fromkeys(note for context in contexts.values() for note in context.run.notes)
    files = _Files(folder, "runs-", figure_format, "; ".join(notes))
    blocks = [files.add(block) for block in _until_failure(comparison.section(contexts), "Comparison")]
    notices = [f"{name}: {notice}" for name, context in contexts.items() for notice in context.run.notices]
    return {"name": "All runs", "notes": [], "notices": notices, "sections": {"Comparison": blocks}}


def _run_part(name: str, context: Context, files: "_Files") -> dict[str, Any]:
    """One run's part of the page, without the sections that have nothing to show."""
    sections = {}
    for title, section in _SECTIONS.items():
        blocks = [files.add(block) for block in _until_failure(section(context), title)]
        if blocks:
            sections[title] = blocks
    run = context.run
    about = run.manifest["data"]["description"]
    return {"name": name, "about": about, "notes": run.notes, "notices": run.notices, "sections": sections}


def _until_failure(blocks: Iterable[Block], title: str) -> Iterator[Block]:
    """A section's blocks. Figures guard themselves, and any other failure costs only the rest of its section."""
    try:
        yield from blocks
    except Exception as error:
        yield missing(f"the rest of the section “{title}”", error)


def _html(title: str, parts: list[dict[str, Any]]) -> str:
    template = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(template).render(title=title, parts=parts, version=__version__)


@dataclasses.dataclass
class _Files:
    """Saves each block as files, and returns what the page shows of it. A file travels alone, so it has the notes."""

    folder: Path
    prefix: str
    figure_format: str
    notes: str
    _used: set[tuple[type, str]] = dataclasses.field(default_factory=set)

    def add(self, block: Block) -> dict[str, Any]:
        if isinstance(block, str):
            return {"text": block}
        if isinstance(block, Missing):
            return {"missing": block.text}
        name = self.prefix + re.sub(r"[^a-z0-9_-]+", "-", block.name.lower())[:_LONGEST_FILE_NAME]
        while (type(block), name) in self._used:
            name += "-again"
        self._used.add((type(block), name))
        return self._plot(block, name) if isinstance(block, Plot) else self._table(block, name)

    def _plot(self, plot: Plot, name: str) -> dict[str, Any]:
        if "simulated data" in self.notes:
            plot.figure.suptitle("with simulated data", x=0.995, ha="right", fontsize=7, color="#666666")
        drawn = {}
        for kind in dict.fromkeys(["svg", self.figure_format]):
            buffer = io.BytesIO()
            dpi = _PAGE_DPI if kind == "svg" else _PRINT_DPI
            try:
                plot.figure.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED.get(kind))
            except Exception as error:  # Matplotlib does much of its work only now
                return self.add(missing(f"the figure {name}", error))
            drawn[kind] = buffer.getvalue()
        with storage.atomic(self.folder / "figures" / f"{name}.{self.figure_format}") as partial:
            partial.write_bytes(drawn[self.figure_format])
        return {"image": base64.b64encode(drawn["svg"]).decode(), "caption": plot.caption}

    def _table(self, table: Table, name: str) -> dict[str, Any]:
        cells: pd.DataFrame = table.cells
        write_csv(self.folder / "tables" / f"{name}.csv", cells.assign(Note=self.notes) if self.notes else cells)
        caption = f"{table.caption} Note: {self.notes}." if self.notes else table.caption
        noted = dataclasses.replace(table, caption=caption)
        storage.write_text(self.folder / "tables" / f"{name}.tex", latex(noted))
        return {
            "header": list(cells),
            "rows": cells.to_numpy().tolist(),
            "caption": table.caption,
            "folded": table.folded,
        }
