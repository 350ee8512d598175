"""`erp-lightning report`."""

from collections.abc import Sequence
from pathlib import Path

from erp_lightning.cli.arguments import Parser


def main(command: str, args: Sequence[str]) -> None:
    parser = Parser(command)
    parser.add_argument("runs", nargs="+", metavar="RUN", type=Path, help="run folders; several are compared")
    parser.add_argument(
        "--output",
        type=Path,
        help="a folder or an .html file (default: the run's folder; for several runs, the working folder)",
    )
    parser.add_argument(
        "--figures", choices=["svg", "pdf", "png"], default="svg", help="the format of the figure files (default: svg)"
    )
    parser.add_argument(
        "--slow",
        action="store_true",
        help="add the slow analyses: t-SNE maps of what networks learned, and how far the classes lie apart there",
    )
    parser.add_argument(
        "--signed_cam", action="store_true", help="let the Grad-CAM maps also show what speaks against a class"
    )
    options = parser.parse_args(args)

    from erp_lightning.report.page import write_report
    from erp_lightning.runs.run import Run

    runs = [Run(folder) for folder in options.runs]
    print(f"Report: {write_report(runs, options.output, options.slow, options.signed_cam, options.figures)}")
