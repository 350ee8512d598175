"""The user's own columns, which travel into the predictions.

They decide no result, so they are kept apart from the jobs: mending one trains nothing again.
"""

import json
from pathlib import Path

import pandas as pd

from erp_lightning import storage
from erp_lightning.data.trials import Trials

CARRIED = "columns.json"


def write_carried(folder: Path, trials: Trials) -> None:
    if not trials.carried:
        storage.remove(folder / CARRIED)
        return
    table = trials.table[["subject", *trials.carried]].assign(trial=trials.numbers)
    storage.write_text(folder / CARRIED, table.to_json(orient="split", index=False))


def read_carried(folder: Path) -> pd.DataFrame:
    table = pd.DataFrame(**json.loads((folder / CARRIED).read_text(encoding="utf-8")))
    return table.assign(**{name: _as_numbers(cells) for name, cells in table.drop(columns="subject").items()})


def _as_numbers(cells: pd.Series) -> pd.Series:
    """A column becomes numbers if all its cells are, and none is a label such as `007`."""
    numbers = pd.to_numeric(cells, errors="coerce")
    is_label = cells.astype(str).str.match(r"0\d")
    return cells if (cells.notna() & numbers.isna()).any() or is_label.any() else numbers
