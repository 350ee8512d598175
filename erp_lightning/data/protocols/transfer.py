"""Training on one dataset and scoring on another."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from erp_lightning.data.checks import check_copies, unlike_filters
from erp_lightning.data.datamodule import ERPDataModule
from erp_lightning.data.datasets.nesting import own_settings
from erp_lightning.data.folds.split import Split
from erp_lightning.data.names import channel_key
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.protocols.base import Protocol
from erp_lightning.data.sources.cache import stored
from erp_lightning.data.trials import Trials
from erp_lightning.errors import listing, log, require

__all__ = ["Transfer"]

_PREFIX = "train:"
_SHAPING_STEPS = ("l_freq", "h_freq", "order", "causal", "epoch_h_freq", "detrend", "baseline", "reference")


class Transfer(Protocol):
    """Train on another dataset, and score every subject of `data`, over the channels that both have.

    Args:
        train_on: The dataset to train on. Unless it has preprocessing of its own, it gets that of `data`,
            except for settings that it sets back to their defaults.
    """

    train_on: ERPDataModule

    def trials(self, data: ERPDataModule) -> Trials:
        scored, source = data.trials, self.train_on
        if source.preprocessing == Preprocessing():
            changes = {"sfreq": scored.sfreq} | own_settings(source.preprocessing)
            source = dataclasses.replace(source, preprocessing=dataclasses.replace(data.preprocessing, **changes))
        theirs = {channel_key(name) for name in source.trials.ch_names}
        shared: list[str | int] = [name for name in scored.ch_names if channel_key(name) in theirs]
        require(
            shared,
            f"The datasets share no channel: {listing(scored.ch_names)} and {listing(source.trials.ch_names)}. "
            "If only their names differ, set data.preprocessing.rename.",
        )
        scored = _trials_over(data, shared)
        trained = _as_training_trials(_trials_over(source, shared), scored.classes)
        check_copies([*scored.logs, *trained.logs])
        for notice in unlike_filters([*scored.logs, *trained.logs]) or _prepared_apart(trained, scored):
            log.warning("%s", notice)
        self._simulated_source, self._simulated_target = source.trials.simulated, scored.simulated
        return stored([scored, trained])

    def splits(self, trials: Trials) -> list[Split]:
        rows = self.trainable(trials)
        return [Split("transfer", rows, np.setdiff1d(np.arange(len(trials)), rows))]

    def trainable(self, trials: Trials) -> np.ndarray:
        return np.flatnonzero(trials.table["subject"].str.startswith(_PREFIX))

    def trains_on_simulated(self, trials: Trials) -> bool:
        return self._simulated_source

    def summary(self, trials: Trials) -> str:
        rows, source = self.trainable(trials), self.train_on
        trained = dataclasses.replace(trials, simulated=self._simulated_source).describe(rows).partition(", ")[0]
        cited = f" ({source.citation})" if source.citation else ""
        return f"Train on the {trained} that come from {type(source).__name__}{cited}, and score all the others."

    def notes(self) -> list[str]:
        if self._simulated_source and not self._simulated_target:
            return ["trained on simulated data"]
        return []


def _prepared_apart(trained: Trials, scored: Trials) -> list[str]:
    """A notice if the datasets differ in a step that changes the shape or the latency of a wave."""
    values = {step: (_values_of(step, trained), _values_of(step, scored)) for step in _SHAPING_STEPS}
    differences = [f"{step} {theirs} against {ours}" for step, (theirs, ours) in values.items() if theirs != ours]
    if not differences:
        return []
    return [
        f"The training data were prepared otherwise than the scored data ({listing(differences)}), so the same wave "
        "looks different in them. Leave out protocol.train_on.preprocessing, or repeat those steps of data there."
    ]


def _values_of(step: str, trials: Trials) -> str:
    """`order` and `causal` describe the band-pass filter, so they do not count where there is none."""
    values = set()
    for steps in (entry.steps for entry in trials.logs):
        is_idle = step in ("order", "causal") and not (steps.get("l_freq") or steps.get("h_freq"))
        value = None if is_idle else steps.get(step)
        values.add(f"{value:g}" if isinstance(value, float) else str(value))
    return " or ".join(sorted(values))


def _trials_over(data: ERPDataModule, channels: list[str | int]) -> Trials:
    """Read again over just these channels, since a reference or an alignment depends on which they are."""
    if len(data.trials.ch_names) == len(channels):
        return data.trials
    return dataclasses.replace(data, channels=channels).trials


def _partners(trained: Sequence[str], scored: Sequence[str]) -> dict[str, str]:
    """The scored class that each training class stands for: by name, by elimination, or else by order."""
    both = f"protocol.train_on has the classes {listing(trained)}, and data has {listing(scored)}"
    remedy = "Use the same names in protocol.train_on.classes and data.classes."
    require(len(trained) == len(scored), f"The datasets' classes do not pair up: {both}. {remedy}")
    by_name = _namesakes(trained, scored)
    unpaired = [name for name in trained if name not in by_name]
    if len(unpaired) <= 1:
        return by_name | dict(zip(unpaired, set(scored) - set(by_name.values()), strict=True))
    by_order = dict(zip(trained, scored, strict=True))
    require(
        by_name.items() <= by_order.items(),
        f"The datasets' classes pair up neither by name nor by order: {both}. {remedy}",
    )
    pairs = listing(f"{name} as {by_order[name]}" for name in unpaired)
    log.warning("The datasets' classes have different names, so they are paired by order: %s. %s", pairs, remedy)
    return by_order


def _namesakes(trained: Sequence[str], scored: Sequence[str]) -> dict[str, str]:
    """The classes that have one name. Case and punctuation count only where they tell two classes apart."""
    pairs = {name: name for name in trained if name in scored}
    ours, theirs = ([name for name in names if name not in pairs] for names in (trained, scored))
    for key in {_letters(name) for name in ours} - {""}:
        first, second = ([name for name in names if _letters(name) == key] for names in (ours, theirs))
        if len(first) == len(second) == 1:
            pairs[first[0]] = second[0]
    return pairs


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _as_training_trials(trials: Trials, classes: tuple[str, ...]) -> Trials:
    """Mark the subjects as training subjects, and pair the classes with these."""
    partners = _partners(trials.classes, classes)
    labels = np.array([classes.index(partners[name]) for name in trials.classes])
    return dataclasses.replace(
        trials,
        labels=labels[trials.labels],
        table=trials.table.assign(subject=_PREFIX + trials.table["subject"]),
        logs=tuple(dataclasses.replace(entry, subject=_PREFIX + entry.subject) for entry in trials.logs),
        simulated=False,
    )
