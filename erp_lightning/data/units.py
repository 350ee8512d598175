"""The units in which a signal may be stored. Trials are always in µV."""

from erp_lightning.errors import unknown

MICROVOLTS_PER_VOLT = 1e6
VOLTS_PER_MICROVOLT = 1e-6

_MICROVOLTS = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}


def microvolts_per(unit: str) -> float | None:
    """The size of a unit as streams state it: a name such as `microvolts`, or a power of ten of volts."""
    name = unit.strip().lower().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    for long, short in (("volts", "v"), ("volt", "v"), ("micro", "u"), ("milli", "m"), ("nano", "n")):
        name = name.replace(long, short)
    if name in ("0", "-3", "-6", "-9"):
        return float(10.0 ** (int(name) + 6))
    return {key.lower(): size for key, size in _MICROVOLTS.items()}.get(name)


def size_of(unit: str) -> float:
    """A unit in µV. An unknown one is an error."""
    size = microvolts_per(unit)
    if size is None:
        raise unknown("unit", unit, _MICROVOLTS)
    return size
