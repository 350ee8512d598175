"""The terminal: one progress display at a time, on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    DownloadColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    SpinnerColumn,
    TextColumn,
    TimeRemainingColumn,
)

console = Console(stderr=True, highlight=False, markup=False, soft_wrap=True)


@contextmanager
def progress(*columns: ProgressColumn) -> Iterator[Progress]:
    """A progress bar that shows on a terminal only, and goes when the work is done."""
    start = (SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(bar_width=20))
    with Progress(
        *start,
        *(columns or (MofNCompleteColumn(), TimeRemainingColumn())),
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:
        yield bar


BYTES = (DownloadColumn(), TimeRemainingColumn())
