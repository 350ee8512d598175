"""From a Trainer's batches to one table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import torch
from lightning.pytorch import Trainer

from erp_lightning.data.trials import Trials


def prediction_table(trainer: Trainer, trials: Trials, batches: Sequence[Any]) -> pd.DataFrame:
    """Gather the batches of `trainer.predict` from all ranks, and let the model make its table of them."""
    shares: list[Any] = [list(batches) for _ in range(trainer.world_size)]
    if trainer.world_size > 1:
        torch.distributed.all_gather_object(shares, shares[0])
    return trainer.lightning_module.prediction_table(trials, [batch for share in shares for batch in share])  # type: ignore[operator]
