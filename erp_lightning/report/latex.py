"""A report's tables as LaTeX."""

from collections.abc import Iterable

from erp_lightning.report.blocks import Table

_ESCAPES = {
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


def latex(table: Table) -> str:
    """A `booktabs` table, in which every name is plain text."""
    alignment = "l" * len(table.cells.columns)
    lines = [
        r"\begin{table}",
        r"\centering",
        r"\caption{" + _escaped(table.caption) + "}",
        r"\begin{tabular}{" + alignment + "}",
        r"\toprule",
        _row(table.cells.columns),
        r"\midrule",
        *(_row(cells) for cells in table.cells.to_numpy()),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _row(cells: Iterable[object]) -> str:
    return " & ".join(_escaped(cell) for cell in cells) + r" \\"


def _escaped(cell: object) -> str:
    return "".join(_ESCAPES.get(character, character) for character in str(cell))
