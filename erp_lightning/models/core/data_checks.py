"""Whether the data that a Trainer gives to a trained model suit it."""

from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, log, require


def check_trials(trials: Trials, info: FoldInfo) -> None:
    """Refuse trials of another layout than the model was trained on, and note other preprocessing."""
    for what, given, trained in (
        ("channels", trials.ch_names, info.ch_names),
        ("classes", trials.classes, info.classes),
        (
            "rate, start and length",
            (trials.sfreq, trials.tmin, len(trials.times)),
            (info.sfreq, info.tmin, info.n_times),
        ),
    ):
        require(
            tuple(given) == tuple(trained),
            f"The model was trained on the {what} {listing(trained)}, but the data have {listing(given)}. "
            "Use the data settings that it was trained with.",
        )
    steps = trials.logs[0].steps if trials.logs else {}
    if changed := [name for name in steps if steps[name] != info.steps.get(name, steps[name])]:
        log.warning("The model was trained with another data.preprocessing.%s.", listing(changed))


def check_unseen(fold: Fold, info: FoldInfo) -> None:
    """Note any subject whom the fold holds out, but whom the model was trained on."""
    held_out = set(fold.test.table["subject"].unique()) - set(fold.train.table["subject"].unique())
    if seen := sorted(held_out & set(info.subjects)):
        log.warning("The model was trained on subject %s, so this score is optimistic. Check data.fold.", listing(seen))
