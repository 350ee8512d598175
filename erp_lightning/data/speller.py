"""The 6 × 6 row and column speller."""

import numpy as np
import pandas as pd

from erp_lightning.data.recording import event_table
from erp_lightning.errors import require

SYMBOLS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"
COLUMNS = ("character", "repetition", "flash", "symbol")
"""What a speller's trial table has: the character's number in its run, the repetition from 1, the flash's code
(1-6 for the columns from the left, 7-12 for the rows from the top), and the symbol that was to be spelled."""

_SIDE = 6
_FIRST_COLUMN, _FIRST_ROW = 1, 7  # their flashes' codes
_FLASH_CODES = frozenset(range(1, 13))
_MOST_REPETITIONS = 1000


def symbol_at(column_code: int, row_code: int) -> str:
    row, column = row_code - _FIRST_ROW, column_code - _FIRST_COLUMN
    return SYMBOLS[_SIDE * row + column]


def flash_events(onsets: np.ndarray, codes: np.ndarray, characters: np.ndarray, text: str) -> pd.DataFrame:
    """The events of a run that spells `text`. A flash is a target if it holds its character's symbol."""
    require(
        len(onsets) and characters.max() < len(text) and set(text) <= set(SYMBOLS),
        f"A run that spells {text!r} has flashes for {characters.max(initial=-1) + 1} characters. Check its file.",
    )
    place = np.array([SYMBOLS.index(symbol) for symbol in text])[characters]
    rows, columns = np.divmod(place, _SIDE)
    targets = (codes == _FIRST_COLUMN + columns) | (codes == _FIRST_ROW + rows)
    events = event_table(onsets, np.where(targets, "target", "nontarget"), character=characters, flash=codes)
    return events.assign(
        repetition=events.groupby(["character", "flash"]).cumcount() + 1, symbol=np.array(list(text))[characters]
    )


def flashes_in(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of a trial table that are flashes of this speller. There are none if its matrix is another one."""
    if not set(COLUMNS) <= set(table):
        return table[:0]
    numbers = {name: pd.to_numeric(table[name], errors="coerce") for name in ("repetition", "flash")}
    flashes = table.assign(**numbers)[table["symbol"] != ""].dropna(subset=list(COLUMNS))
    fitting = set(flashes["flash"]) == _FLASH_CODES and set(flashes["symbol"]) <= set(SYMBOLS)
    return flashes if fitting and flashes["repetition"].between(1, _MOST_REPETITIONS).all() else flashes[:0]
