"""From a model's outputs to a table with one row for each held-out trial."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning.pytorch import Trainer
from scipy.special import logsumexp, softmax

from erp_lightning.data.trials import Trials
from erp_lightning.errors import require


def prediction_table(trainer: Trainer, trials: Trials, batches: Sequence[Any]) -> pd.DataFrame:
    """Gather the batches of `trainer.predict` from all ranks. Each trial appears once, in the order of the data."""
    shares: list[Any] = [[(rows.cpu().numpy(), logits.cpu().numpy()) for rows, logits in batches]] * trainer.world_size
    if trainer.world_size > 1:
        torch.distributed.all_gather_object(shares, shares[0])
    rows, logits = (np.concatenate(values) for values in zip(*(b for share in shares for b in share), strict=True))
    rows, first = np.unique(rows, return_index=True)
    require(np.isfinite(logits).all(), "The model gave a score that is not a number. Check its settings and the data.")
    table = trials.table.assign(trial=trials.table.groupby("subject").cumcount(), label=trials.labels).iloc[rows]
    table = table.assign(**class_scores(logits[first], trials.classes))
    leading = ["subject", "trial", "label", "score", "probability", "predicted"]
    return table[leading + [column for column in table if column not in leading]]


def class_scores(logits: np.ndarray, classes: Sequence[str]) -> dict[str, np.ndarray]:
    """`score` (log odds) and `probability` of the positive class, and the `predicted` label, from (trial, class).

    With more than two classes, each also gets its `probability_NAME`.
    """
    logits = logits.astype(float)
    probabilities = softmax(logits, axis=1)
    each = {f"probability_{name}": probabilities[:, k] for k, name in enumerate(classes) if len(classes) > 2}
    return {
        "score": logits[:, -1] - logsumexp(logits[:, :-1], axis=1),
        "probability": probabilities[:, -1],
        "predicted": logits.argmax(axis=1),
        **each,
    }
