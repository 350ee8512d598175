"""Spellers: which options each flash shows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd

from erp_lightning.data.recording import event_table
from erp_lightning.errors import listing, require

SYMBOLS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789_"
COLUMNS = ("character", "repetition", "flash", "symbol")
"""What a speller's trial table has: the character's number in its run, the repetition from 1, the flash's code,
and the symbol that was to be spelled."""

_SIDE = 6
_USUAL_ROWS = [SYMBOLS[start : start + _SIDE] for start in range(0, len(SYMBOLS), _SIDE)]


@dataclass(frozen=True)
class Layout:
    """The options of a speller, and which of them each flash shows.

    Args:
        options: The symbols that a person can choose.
        codes: The flashes' codes.
        shown: For each code, the options that its flash shows.

    Raises:
        InputError: If an option or a code comes twice, or the flashes cannot tell every option from the others.
    """

    options: tuple[str, ...]
    codes: tuple[int, ...]
    shown: tuple[frozenset[str], ...]

    def __post_init__(self) -> None:
        require(len(set(self.options)) == len(self.options) > 1, "A layout needs at least two options, each once.")
        require(
            len(set(self.codes)) == len(self.codes) == len(self.shown),
            "A layout needs one code for each flash, and no code twice.",
        )
        strangers = sorted(frozenset().union(*self.shown) - set(self.options))
        require(not strangers, f"The layout's flashes show {listing(strangers)}, which its options lack.")
        patterns = [self.codes_of(option) for option in self.options]
        hidden = [o for o, own in zip(self.options, patterns, strict=True) if not own or patterns.count(own) > 1]
        require(not hidden, f"The layout cannot single out {listing(hidden)}. Give each option its own set of flashes.")

    @classmethod
    def matrix(
        cls, rows: Sequence[Sequence[str]], first: Literal["columns", "rows"] = "columns", first_code: int = 1
    ) -> Self:
        """Make the layout of a matrix whose rows and columns flash.

        Args:
            rows: The symbols, row by row from the top, such as `["ABC", "DEF"]`.
            first: Whether the columns or the rows have the lower codes. Both count from the top left.
            first_code: The lowest code.

        Returns:
            The layout, with its options row by row.

        Raises:
            InputError: If the rows differ in length, or `first` is neither choice.
        """
        require(len({len(row) for row in rows}) == 1, "The rows of a speller's matrix must be equally long.")
        require(first in ("columns", "rows"), f"A matrix numbers its 'columns' or its 'rows' first, not {first!r}.")
        columns = list(zip(*rows, strict=True))
        lines = [*columns, *rows] if first == "columns" else [*rows, *columns]
        return cls.subsets(dict(enumerate(lines, first_code)), [symbol for row in rows for symbol in row])

    @classmethod
    def one_per_flash(cls, options: Sequence[str], first_code: int = 1) -> Self:
        """Make the layout in which each flash shows a single option.

        Args:
            options: The symbols, in the order of their codes.
            first_code: The code of the first option.

        Returns:
            The layout.
        """
        return cls.subsets({code: [option] for code, option in enumerate(options, first_code)}, options)

    @classmethod
    def subsets(cls, flashes: Mapping[int, Iterable[str]], options: Sequence[str] | None = None) -> Self:
        """Make a layout in which a flash shows any of the options.

        Args:
            flashes: Each code, with the options that it shows.
            options: All options, in the order that settles a tie. By default they are sorted.

        Returns:
            The layout.
        """
        shown = tuple(frozenset(symbols) for symbols in flashes.values())
        return cls(tuple(options or sorted(frozenset().union(*shown))), tuple(flashes), shown)

    def codes_of(self, option: str) -> frozenset[int]:
        """The codes of the flashes that show an option."""
        return frozenset(code for code, shown in zip(self.codes, self.shown, strict=True) if option in shown)

    def membership(self) -> np.ndarray:
        """Whether each flash shows each option: (code, option)."""
        return np.array([[option in shown for option in self.options] for shown in self.shown])

    def contradictions(self, flashes: pd.DataFrame) -> pd.DataFrame:
        """Check this layout against labelled flashes.

        Args:
            flashes: A table with the columns `symbol`, `flash` and `label`, in which a target's label is 1.

        Returns:
            Each distinct symbol, flash and label that this layout cannot give. There are none if it fits.
        """
        distinct = flashes[["symbol", "flash", "label"]].drop_duplicates()
        fits = [
            symbol in self.options and code in self.codes and (code in self.codes_of(symbol)) == (label == 1)
            for symbol, code, label in distinct.itertuples(index=False)
        ]
        return distinct[~np.array(fits, dtype=bool)]


USUAL_LAYOUT = Layout.matrix(_USUAL_ROWS)
"""The 6 × 6 matrix, with the codes 1 to 6 for its columns and 7 to 12 for its rows."""


def infer_layout(flashes: pd.DataFrame) -> Layout | None:
    """Find the layout that labelled flashes show.

    Symbols on the matrix's diagonal fit both of its numberings, and are spelled rightly as often under either.

    Args:
        flashes: A table with the columns `symbol`, `flash` and `label`, in which a target's label is 1.

    Returns:
        The usual 6 × 6 matrix in either numbering, or one option for each flash if every flash has been a target.
        None if the labels fit neither.
    """
    codes = sorted({int(code) for code in flashes["flash"]})
    candidates = [Layout.matrix(_USUAL_ROWS, "columns", codes[0]), Layout.matrix(_USUAL_ROWS, "rows", codes[0])]
    targets = flashes.loc[flashes["label"] == 1, ["flash", "symbol"]].drop_duplicates().sort_values("flash")
    if len(targets) > 1 and targets["flash"].is_unique and targets["symbol"].is_unique:
        candidates.append(Layout.subsets({int(code): [symbol] for code, symbol in targets.itertuples(index=False)}))
    fitting = (layout for layout in candidates if list(layout.codes) == codes and layout.contradictions(flashes).empty)
    return next(fitting, None)


def symbol_at(column_code: int, row_code: int) -> str:
    """The symbol at which a column and a row of the usual layout cross."""
    return _USUAL_ROWS[row_code - _SIDE - 1][column_code - 1]


def flash_events(onsets: np.ndarray, codes: np.ndarray, characters: np.ndarray, text: str) -> pd.DataFrame:
    """The events of a run that spells `text` on the usual layout. A target is a flash that shows its symbol."""
    require(
        len(onsets) and characters.max() < len(text) and set(text) <= set(SYMBOLS),
        f"A run that spells {text!r} has flashes for {characters.max(initial=-1) + 1} characters. Check its file.",
    )
    symbols = np.array(list(text))[characters]
    showing = {symbol: USUAL_LAYOUT.codes_of(symbol) for symbol in text}
    targets = [code in showing[symbol] for code, symbol in zip(codes, symbols, strict=True)]
    events = event_table(onsets, np.where(targets, "target", "nontarget"), character=characters, flash=codes)
    return events.assign(repetition=events.groupby(["character", "flash"]).cumcount() + 1, symbol=symbols)
