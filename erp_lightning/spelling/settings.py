"""The settings under `selection`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

from erp_lightning.data.speller import Layout
from erp_lightning.errors import InputError, require, unknown

_Symbols = str | int | list[str | int]
_FORMS = "{rows: [ABC, DEF]}, {options: [1, 2, 3]} or {flashes: {1: [A, B], 2: [A, C], 3: [B, C]}}"
_KEYS = {"rows": ("first", "first_code"), "flashes": ("options",), "options": ("first_code",)}


@dataclass(frozen=True)
class Selection:
    """How flashes become choices.

    Args:
        learn: Learn the person from their own past choices, with no label.
        confidence: Stop flashing once an option is this probable. Null always takes `max_repetitions`.
        max_repetitions: Choose after this many repetitions at the latest.
        layout: Which options each flash shows. {rows: [ABC, DEF], first: columns, first_code: 1} is a matrix,
            {options: [1, 2, 3]} has one option for each flash, and {flashes: {1: [A, B], ...}} has any subsets.
            Default: the one that the labels show.
        prior: A weight for each option, such as its frequency in a language. Default: all are equally likely.
        flash: The column of the events that holds each flash's code.

    Raises:
        InputError: If a setting is out of its range, or the layout cannot tell its options apart.
    """

    learn: bool = False
    confidence: float | None = 0.95
    max_repetitions: int = 15
    layout: list[_Symbols] | dict[str, str | int | list[_Symbols] | dict[str, _Symbols]] | None = None
    prior: dict[str, float] | None = None
    flash: str = "flash"

    def __post_init__(self) -> None:
        require(self.learn in (True, False), f"selection.learn is {self.learn!r}, but must be true or false.")
        check_stopping(self.confidence, self.max_repetitions)
        if self.layout is not None:
            layout_from(self.layout)

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Self:
        """Make one from settings by name, and refuse any that is unknown."""
        known = [field.name for field in fields(cls)]
        for name in set(settings) - set(known):
            raise unknown("setting", name, known, "selection")
        return cls(**settings)


def check_stopping(confidence: float | None, max_repetitions: int) -> None:
    require(
        confidence is None or (isinstance(confidence, Real) and 0 < float(confidence) < 1),
        f"selection.confidence is {confidence}, but must lie between 0 and 1. Null fixes the repetitions.",
    )
    require(
        isinstance(max_repetitions, Integral) and max_repetitions >= 1,
        f"selection.max_repetitions is {max_repetitions}, but must be a whole number of at least 1.",
    )


def layout_from(written: Any) -> Layout:
    """The layout that a setting describes. A bare list holds a matrix's rows, or single options."""
    if isinstance(written, Layout):
        return written
    if isinstance(written, Sequence) and not isinstance(written, str):
        lengths = {len(_symbols(item)) for item in written}
        are_words = len(lengths) > 1 and all(isinstance(item, str | int) for item in written)
        require(not are_words, f"selection.layout could be rows of unequal length, or options. Write {_FORMS}.")
        written = {"options" if lengths == {1} else "rows": written}
    require(isinstance(written, Mapping) and written.keys() & _KEYS, f"selection.layout must look like {_FORMS}.")
    form = next(key for key in _KEYS if key in written)
    for key in written.keys() - {form, *_KEYS[form]}:
        raise unknown("key", key, [form, *_KEYS[form]], "selection.layout")
    try:
        first_code = int(written.get("first_code", 1))
        if form == "rows":
            return Layout.matrix(
                [_symbols(row) for row in written["rows"]], written.get("first", "columns"), first_code
            )
        if form == "options":
            return Layout.one_per_flash(_symbols(written["options"]), first_code)
        flashes = {int(code): _symbols(shown) for code, shown in written["flashes"].items()}
        return Layout.subsets(flashes, _symbols(written.get("options", [])))
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"selection.layout must look like {_FORMS}, with whole numbers as codes.") from error


def as_setting(layout: Layout) -> dict[str, Any]:
    """Any layout as plain values, which `layout_from` reads."""
    flashes = {str(code): sorted(shown) for code, shown in zip(layout.codes, layout.shown, strict=True)}
    return {"flashes": flashes, "options": list(layout.options)}


def _symbols(written: Any) -> list[str]:
    """A list has a symbol in each item, and a text in each character."""
    return [str(symbol) for symbol in written] if isinstance(written, list | tuple) else list(str(written))
