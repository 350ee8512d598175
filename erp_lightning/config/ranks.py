"""Of the settings that place a job on devices, only the number of DDP ranks changes its result."""

from typing import Any

_KEYS = ("trainer.devices", "trainer.strategy", "trainer.num_nodes")


def with_ranks_only(identity: dict[str, Any]) -> dict[str, Any]:
    """A model's identity, in which every way to ask for the same ranks is written alike, and one rank not at all."""
    kept = {key: value for key, value in identity.items() if not key.endswith(_KEYS)}
    devices, strategy = identity.get("trainer.devices", "auto"), identity.get("trainer.strategy", "auto")
    count = str(len(devices) if isinstance(devices, list) else devices)
    if count == "1" or count == strategy == "auto":
        return kept
    return kept | {"trainer.devices": int(count) if count.isdecimal() else "all"}
