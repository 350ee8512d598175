"""The difference waves that an estimator's results are measured on."""

from collections import Counter
from collections.abc import Sequence

from erp_lightning.data.folds.draws import Contrast
from erp_lightning.data.folds.fold import Fold, FoldInfo
from erp_lightning.data.folds.prototypes import largest_deflection
from erp_lightning.data.names import find_channels


def named_contrasts(fold: Fold, info: FoldInfo) -> dict[str, Contrast]:
    """The protocol's contrasts by name. Those of the same two conditions are told apart by where they measure."""
    contrasts = _contrasts(fold, info)
    uses = Counter((contrast.first, contrast.second) for contrast in contrasts)
    named = {}
    for contrast in contrasts:
        name = f"{contrast.first} minus {contrast.second}"
        if uses[contrast.first, contrast.second] > 1:
            start, stop = contrast.window
            name += f" at {contrast.channel or info.detection_channel}, {start:g} to {stop:g} s ({contrast.sign})"
        named[name] = contrast
    return named


def contrast_channel(contrast: Contrast, info: FoldInfo) -> int:
    """The index of the channel at which a contrast is measured."""
    if not contrast.channel:
        return info.detection_index
    (channel,) = find_channels([contrast.channel], info.ch_names, "protocol.contrasts")
    return channel


def condition_channel(condition: str, fold: Fold, info: FoldInfo) -> int:
    """Where a condition's own error is scored: at the last channel that a contrast names for it, if any does."""
    naming = [one for one in _contrasts(fold, info) if one.channel and condition in (one.first, one.second)]
    return contrast_channel(naming[-1], info) if naming else info.detection_index


def contrasts_compete(contrasts: Sequence[Contrast]) -> bool:
    """Whether two contrasts have the same first condition, or want one condition at different channels."""
    places = {(name, contrast.channel) for contrast in contrasts for name in (contrast.first, contrast.second)}
    shares_first = len({contrast.first for contrast in contrasts}) < len(contrasts)
    return shares_first or len({name for name, _ in places}) < len(places)


def _contrasts(fold: Fold, info: FoldInfo) -> list[Contrast]:
    if fold.split.draws and fold.split.draws.contrasts:
        return list(fold.split.draws.contrasts)
    wave = (info.class_means[-1] - info.class_means[0])[info.detection_index]
    start, stop, peak = largest_deflection(wave, info.sfreq)
    window = (info.tmin + start / info.sfreq, info.tmin + stop / info.sfreq)
    return [Contrast(info.classes[-1], info.classes[0], window, "+" if wave[peak] > 0 else "-")]
