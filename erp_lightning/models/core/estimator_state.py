"""Fitted scikit-learn estimators inside checkpoints: skops files, opened against an allow-list."""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

from erp_lightning.errors import listing, require


def pack(estimator: Any) -> Tensor:
    import skops.io  # slow to import

    return torch.frombuffer(bytearray(skops.io.dumps(estimator)), dtype=torch.uint8)


def unpack(state: Tensor, unfitted: Any, trusted_types: Iterable[str] = ()) -> Any:
    """Open an estimator that holds only what skops trusts, what `unfitted` holds, and `trusted_types`."""
    import skops.io

    stored = state.cpu().numpy().tobytes()
    allowed = [*_untrusted_types(pack(unfitted)), *trusted_types]
    foreign = sorted(_untrusted_types(state) - set(allowed))
    require(
        not foreign,
        f"The stored estimator holds {listing(foreign)}, which its model does not list in `trusted_types`. "
        "Add them there only if you trust the file.",
    )
    return skops.io.loads(stored, trusted=allowed)


def foreign_types(state: Tensor, unfitted: Any) -> list[str]:
    """The types in a packed estimator that skops does not trust, and that `unfitted` does not hold."""
    return sorted(_untrusted_types(state) - _untrusted_types(pack(unfitted)))


def _untrusted_types(state: Tensor) -> set[str]:
    import skops.io

    return set(skops.io.get_untrusted_types(data=state.cpu().numpy().tobytes()))
