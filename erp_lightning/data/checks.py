"""Signs that a recording or a study is not what it seems."""

import json
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from erp_lightning.data import stuck
from erp_lightning.data.confounds import confounds
from erp_lightning.data.folds.groups import groups_of
from erp_lightning.data.trials import ReadingLog, Trials, chunks
from erp_lightning.errors import InputError, listing, log, require

_USUAL_UV = 10.0
_UNIT_RATIO = 300  # a larger ratio of amplitudes suggests another unit
_CERTAIN_UNIT_RATIO = 30_000  # and this one leaves no doubt
_LEAST_UV, _MOST_UV = 0.01, 10_000  # what EEG can be
_MOST_CODE_CHANGES = 0.1  # the share of samples at which a channel of codes may change
_MOST_CODE_LEVELS = 32
_LONGEST_DELAY = 2  # seconds
_OVER_OTHER_SUBJECTS, _OVER_OTHER_CHANNELS = 8, 4  # how many times as large a channel is before it counts as noisy
_NAMED_SHARE = 0.1  # of the worst subject's artefacts, from which a subject is named too
_MOST_LISTED = 12
_UNIT_REMEDY = "Set data.unit to the unit that those files really hold, as in {{'{}': uV}}, or mend the files."


def typical_amplitude(epochs: np.ndarray) -> float:
    """The median standard deviation within an epoch, which drift and artefacts hardly move. Flat ones do not count."""
    spreads = epochs.std(axis=-1)
    spreads = spreads[spreads > 1e-9 * np.abs(epochs[..., 0])]
    return float(np.median(spreads)) if spreads.size else 0.0


def check_size(epochs: np.ndarray, trained_std: np.ndarray) -> None:
    """Give a notice if new epochs are far from the size of a model's training data."""
    size, trained = typical_amplitude(epochs), float(np.median(trained_std))
    if not trained / _UNIT_RATIO < size < trained * _UNIT_RATIO:
        log.warning("The signal is about %.3g µV, but the model was trained on %.3g. Check --unit.", size, trained)


def checked_delay(delay: float, setting: str) -> float:
    require(
        abs(delay) <= _LONGEST_DELAY,
        f"{setting} is {delay}, but is in seconds, and at most {_LONGEST_DELAY}. For 30 ms, write 0.03.",
    )
    return float(delay)


def delay_of_new_recording(given: float | None, trained: Sequence[float]) -> float:
    """The delay that was given; or else that of the training data, with a notice unless they had none."""
    if given is not None:
        return checked_delay(given, "The delay")
    delay = trained[0] if len(trained) == 1 else 0.0
    if any(trained):
        message = (
            "In the training data, stimuli lagged their markers by %s s. Here %g s is assumed; set it with --delay."
        )
        log.warning(message, " or ".join(f"{value:g}" for value in trained), delay)
    return delay


def holds_codes(signal: np.ndarray) -> np.ndarray:
    """Which channels of a signal (..., channel, sample) seldom change, and then between a few levels, as labels do."""
    coded = []
    for channel in np.moveaxis(signal, -2, 0):
        values = channel[np.isfinite(channel)]
        seldom_changes = len(values) > 1 and np.mean(values[1:] != values[:-1]) < _MOST_CODE_CHANGES
        coded.append(seldom_changes and 1 < len(np.unique(values)) <= _MOST_CODE_LEVELS)
    return np.array(coded, dtype=bool)


def signal_problems(signal: np.ndarray, ch_names: Sequence[str]) -> list[str]:
    """Every fault of a signal (..., channel, sample) from which no trials have been chosen."""
    problems, uncoded = check_channels(signal, ch_names)
    return problems + stuck.recording_notices(*uncoded)


def check_channels(signal: np.ndarray, ch_names: Sequence[str]) -> tuple[list[str], tuple[np.ndarray, list[str]]]:
    """Name the channels of a signal (..., channel, sample) that are incomplete, flat throughout or hold codes.

    It also returns the signal and its names without the channels of codes, which are flat most of the time by nature.
    """
    found, coded = defaultdict(list), holds_codes(signal)
    for name, channel, is_coded in zip(ch_names, np.moveaxis(signal, -2, 0), coded, strict=True):
        values = channel[np.isfinite(channel)]
        if values.size < channel.size:
            found["Missing samples in {}; trials that hold them are dropped"].append(name)
        if values.size and values.min() == values.max():
            found["Flat signal in {}"].append(name)
        elif is_coded:
            found[
                "Codes, and no EEG, in {}, which may give the class away. Leave such channels out of data.channels"
            ].append(name)
    problems = [problem.format(listing(names)) for problem, names in found.items()]
    uncoded = [name for name, is_coded in zip(ch_names, coded, strict=True) if not is_coded]
    return problems, (signal[..., ~coded, :] if coded.any() else signal, uncoded)


def check_copies(logs: Sequence[ReadingLog]) -> list[str]:
    """Refuse a recording that two subjects share, and return notices of any that a subject has twice."""
    owners: dict[str, str] = {}
    notices = []
    for entry in logs:
        if not entry.amplitude_uv:
            continue
        if owners.get(entry.signal_digest) == entry.subject:
            notices.append(f"Subject {entry.subject} has the same recording twice.")
        owner = owners.setdefault(entry.signal_digest, entry.subject)
        if owner != entry.subject:
            raise InputError(
                f"Subject {entry.subject} is a copy of subject {owner}: their recordings hold the same samples, "
                f"so a model would be scored on its training data. Remove one, or {_choosing_others(logs, entry)}."
            )
    return notices


def _choosing_others(logs: Sequence[ReadingLog], copy: ReadingLog) -> str:
    others = list(dict.fromkeys(entry.subject for entry in logs if entry.subject != copy.subject))
    if len(others) > _MOST_LISTED:
        return "list the other subjects in data.subjects"
    return f"add the line `subjects: {json.dumps(others, ensure_ascii=False)}` beside `files`"


def unlike_filters(logs: Sequence[ReadingLog]) -> list[str]:
    """A notice if `auto` has filtered some recordings and left others, which came as epochs, as they were."""
    bands = {(entry.steps.get("l_freq"), entry.steps.get("h_freq")) for entry in logs}
    mixed = len(bands) > 1 and len({entry.epoched for entry in logs}) > 1
    if not mixed:
        return []
    return [
        "Stored epochs and continuous recordings got unlike filters, since by default only the continuous ones are "
        "filtered. To filter all alike, set data.preprocessing.l_freq and h_freq."
    ]


def _unlike_references(logs: Sequence[ReadingLog]) -> list[str]:
    """A notice if only some recordings have projectors, which change every channel."""
    projected = [entry.subject for entry in logs if entry.projectors]
    if not projected or len(projected) == len(logs):
        return []
    return [
        f"Only some recordings have projectors ({_whose(projected, 0)}), so not all are prepared alike. A projector is "
        "a step, such as a reference, that MNE stores in a file. Save the files with the same ones, or with none."
    ]


def _check_units(logs: Sequence[ReadingLog]) -> list[str]:
    notices: list[str] = []
    sizes = sorted((entry.amplitude_uv, entry.subject) for entry in logs if entry.amplitude_uv)
    if not sizes:
        return notices
    usual, odd = sorted([sizes[0], sizes[-1]], key=lambda size: abs(np.log(size[0] / _USUAL_UV)))
    ratio = sizes[-1][0] / sizes[0][0]
    if ratio > _UNIT_RATIO:
        message = (
            f"Subject {odd[1]}'s signal is about {odd[0]:.3g} µV, but subject {usual[1]}'s is about {usual[0]:.3g}: "
            f"their units seem to differ. {_UNIT_REMEDY.format(odd[1])}"
        )
        if ratio > _CERTAIN_UNIT_RATIO:
            raise InputError(message)
        notices.append(message)
    elif not _LEAST_UV < usual[0] < _MOST_UV:
        notices.append(f"Signals are about {usual[0]:.3g} µV, which is unlike EEG. Check data.unit.")
    return notices


def study_notices(trials: Trials) -> list[str]:
    """What a user should know about the joined trials before trusting a score."""
    subjects_of = defaultdict(list)
    for entry in trials.logs:
        for notice in entry.notices:
            subjects_of[notice].append(entry.subject)
    counts = trials.counts()
    compares_groups = bool(groups_of(trials))
    for notice, subject in confounds(trials):
        subjects_of[notice].append(subject)
    for subject, kept in counts[list(trials.classes)].iterrows():
        if not kept.any():
            subjects_of["No trials, so left out of the study"].append(str(subject))
        elif not (kept.all() or compares_groups):
            subjects_of[f"No trials of {listing(kept.index[kept == 0])}"].append(str(subject))
    for reason, dropped in counts.drop(columns=list(trials.classes)).items():
        notice = f"Dropped {dropped.sum():,} of the trials: {str(reason).removeprefix('dropped: ')}"
        subjects_of[notice] += list(dropped.index[dropped > 0])
    notices = [f"{notice} ({_whose(subjects, len(counts))})." for notice, subjects in subjects_of.items()]
    logs = trials.logs
    power = np.concatenate([trials.data[rows].var(axis=2) for rows in chunks(np.arange(len(trials)), trials.data)])
    return (
        check_copies(logs)
        + _check_units(logs)
        + unlike_filters(logs)
        + _unlike_references(logs)
        + _outliers(trials, power)
        + _noisy_channels(trials, power)
        + stuck.trial_notices(logs)
        + notices
    )


def _whose(subjects: Sequence[str], total: int) -> str:
    distinct = list(dict.fromkeys(subjects))
    if len(distinct) == total and total > 1:
        return "all subjects"
    noun = "subjects" if len(distinct) > 1 else "subject"
    return f"{noun} {listing(distinct, 8)}"


def _noisy_channels(trials: Trials, power: np.ndarray) -> list[str]:
    """A notice of each channel that is far larger in one subject than is usual, as a loose electrode is."""
    subjects = trials.rows_by_subject()
    if len(subjects) < 2 or len(trials.ch_names) < 2:
        return []
    sizes = np.sqrt([np.median(power[rows], axis=0) for rows in subjects.values()])
    noisy = defaultdict(list)
    for person, subject in enumerate(subjects):
        in_others = np.median(np.delete(sizes, person, axis=0), axis=0)
        for channel in np.flatnonzero(sizes[person] > _OVER_OTHER_SUBJECTS * in_others):
            beside = np.median(np.delete(sizes[person], channel))
            if in_others[channel] and sizes[person, channel] > _OVER_OTHER_CHANNELS * beside > 0:
                noisy[subject].append(trials.ch_names[channel])
    if not noisy:
        return []
    where = listing((f"{listing(names, 4)} (subject {subject})" for subject, names in noisy.items()), 8)
    return [
        f"The signal in {where} is over {_OVER_OTHER_SUBJECTS} times as large as in other subjects, as with a loose "
        "electrode. That can fake a wave in the averages and spoil everyone's scores. Mark the channel bad in that "
        "subject's files, or leave it out of data.channels."
    ]


def _outliers(trials: Trials, power: np.ndarray) -> list[str]:
    """A notice if a few trials hold most of a channel's variance, which names the subjects who hold most of that."""
    top_percent = np.sort(power, axis=0)[len(power) - len(power) // 100 :]
    ruled = top_percent.sum(axis=0) > power.sum(axis=0) / 2
    if not ruled.any():
        return []
    is_top = power[:, ruled] >= top_percent[0, ruled]
    shares = np.where(is_top, power[:, ruled], 0) / top_percent[:, ruled].sum(axis=0)
    subjects = trials.rows_by_subject()
    held = {name: shares[rows].sum(axis=0).max() for name, rows in subjects.items()}
    owners = [name for name, share in held.items() if share >= _NAMED_SHARE * max(held.values())]
    return [
        f"Large artefacts in {listing(np.array(trials.ch_names)[ruled], 8)} ({_whose(owners, len(subjects))}): 1% of "
        "the trials hold most of the variance, which can spoil the averages and everyone's scores. Limit them with "
        "--data.preprocessing.clip_uv=100, or drop them with reject_uv."
    ]
