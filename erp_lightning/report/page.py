"""Putting a report together, and writing its files."""

import base64
import dataclasses
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd

from erp_lightning import storage
from erp_lightning.errors import require
from erp_lightning.report import drawing
from erp_lightning.report.blocks import Block, Context, Plot, Table
from erp_lightning.report.sections import (
    comparison,
    data,
    estimation,
    matches,
    methods,
    networks,
    result,
    routing,
    significance,
)
from erp_lightning.runs.csv_files import write_csv
from erp_lightning.runs.run import Run
from erp_lightning.version import __version__

_SECTIONS: dict[str, Callable[[Context], Iterable[Block]]] = {
    "Result": result.section,
    "Is it real?": significance.section,
    "Estimates": estimation.section,
    "Data": data.section,
    "Prototypes and routing": routing.section,
    "Single trials": matches.section,
    "What the models use": networks.section,
    "Methods": methods.section,
}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",
    "]": "{]}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "\n": " ",
    "\r": " ",
    "*": "{*}",
    "−": "$-$",
    "²": "$^2$",
    "µ": r"$\mu$",
    "±": r"$\pm$",
    "σ": r"$\sigma$",
    "×": r"$\times$",
}


def write_report(
    runs: Sequence[Run], output: Path | None = None, slow: bool = False, signed_cam: bool = False, figures: str = "svg"
) -> Path:
    """Write the page, and under a folder of the same name its figures and tables. Returns the page's path."""
    for run in runs:
        require(len(run.jobs), f"{run.folder} has no finished job yet. Train first.")
    own_folder = output is None and len(runs) == 1
    page = output or (runs[0].folder if own_folder else Path())
    page = page if page.suffix.lower() == ".html" else page / "report.html"
    styles = drawing.model_styles(model for run in runs for model in run.seeds)
    contexts = [Context(run, styles, slow, signed_cam) for run in runs]
    names = [run.name for run in runs]
    names = names if len(set(names)) == len(names) else [str(run.folder) for run in runs]
    require(len(set(names)) == len(names), "A run is named twice.")
    if own_folder:
        storage.remove(page.with_suffix(""))

    parts = []
    with matplotlib.rc_context(drawing.STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with fonts of its own
        if len(runs) > 1:
            files = _Files(
                page.with_suffix(""), "runs-", figures, "; ".join(dict.fromkeys(n for run in runs for n in run.notes))
            )
            blocks = comparison.section(dict(zip(names, contexts, strict=True)))
            parts.append({"name": "All runs", "notes": [], "sections": {"Comparison": [files.add(b) for b in blocks]}})
        for index, (name, context) in enumerate(zip(names, contexts, strict=True), 1):
            run = context.run
            files = _Files(page.with_suffix(""), f"run{index}-" * (len(runs) > 1), figures, "; ".join(run.notes))
            sections = {title: [files.add(block) for block in section(context)] for title, section in _SECTIONS.items()}
            description = run.manifest["data"]["description"]
            parts.append(
                {
                    "name": name,
                    "about": description,
                    "notes": run.notes,
                    "sections": {t: b for t, b in sections.items() if b},
                }
            )
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(
        resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    )
    storage.write_text(page, template.render(title=", ".join(names), parts=parts, version=__version__))
    return page


def latex(table: Table) -> str:
    """A `booktabs` table, in which every name is plain text."""

    def escaped(cell: object) -> str:
        return "".join(_LATEX.get(character, character) for character in str(cell))

    header, *rows = (" & ".join(map(escaped, row)) + r" \\" for row in [table.cells.columns, *table.cells.to_numpy()])
    body = [r"\toprule", header, r"\midrule", *rows, r"\bottomrule"]
    tabular = [rf"\begin{{tabular}}{{{'l' * table.cells.shape[1]}}}", *body, r"\end{tabular}"]
    return "\n".join(
        [r"\begin{table}", r"\centering", rf"\caption{{{escaped(table.caption)}}}", *tabular, r"\end{table}", ""]
    )


@dataclasses.dataclass
class _Files:
    """Saves each block as files, and returns what the page shows of it. A file travels alone, so it has the notes."""

    folder: Path
    prefix: str
    figure_format: str
    notes: str
    _used: set[str] = dataclasses.field(default_factory=set)

    def add(self, block: Block) -> dict[str, Any]:
        if isinstance(block, str):
            return {"text": block}
        name = self.prefix + re.sub(r"[^a-z0-9_-]+", "-", block.name.lower())[:80]
        while (key := f"{type(block).__name__}/{name}") in self._used:
            name += "-again"
        self._used.add(key)
        return self._plot(block, name) if isinstance(block, Plot) else self._table(block, name)

    def _plot(self, plot: Plot, name: str) -> dict[str, Any]:
        if "simulated data" in self.notes:
            plot.figure.suptitle("with simulated data", x=0.995, ha="right", fontsize=7, color="#666666")
        drawn = {}
        for kind in dict.fromkeys(["svg", self.figure_format]):
            undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
            plot.figure.savefig(
                buffer := io.BytesIO(), format=kind, dpi=130 if kind == "svg" else 300, metadata=undated
            )
            drawn[kind] = buffer.getvalue()
        with storage.atomic(self.folder / "figures" / f"{name}.{self.figure_format}") as partial:
            partial.write_bytes(drawn[self.figure_format])
        return {"image": base64.b64encode(drawn["svg"]).decode(), "caption": plot.caption}

    def _table(self, table: Table, name: str) -> dict[str, Any]:
        cells: pd.DataFrame = table.cells
        write_csv(self.folder / "tables" / f"{name}.csv", cells.assign(Note=self.notes) if self.notes else cells)
        noted = dataclasses.replace(table, caption=table.caption + f" Note: {self.notes}." * bool(self.notes))
        storage.write_text(self.folder / "tables" / f"{name}.tex", latex(noted))
        return {
            "header": list(cells),
            "rows": cells.to_numpy().tolist(),
            "caption": table.caption,
            "folded": table.folded,
        }
