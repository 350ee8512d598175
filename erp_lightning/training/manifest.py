"""Describing a study, for the `run.json` of its folder."""

import platform
from collections import Counter
from importlib import metadata

from erp_lightning.config.experiment import ModelPlan
from erp_lightning.data.folds.groups import groups_of
from erp_lightning.data.sources.cache import cache_key
from erp_lightning.runs.manifest import RUN_FORMAT, Manifest
from erp_lightning.runs.published import published_scores
from erp_lightning.scoring.groups import overlap_of_groups
from erp_lightning.scoring.uncertainty import overlap_of
from erp_lightning.training.planning import Study
from erp_lightning.version import __version__

_PACKAGES = ("torch", "lightning", "mne", "numpy", "scipy", "scikit-learn", "pyriemann")


def describe(study: Study) -> Manifest:
    """The content of `run.json` for a study on its own."""
    experiment, trials, splits = study.experiment, study.trials, study.splits
    published = published_scores(experiment)
    models = {}
    for plan in experiment.plans:
        models[plan.name] = {
            "identity": study.identity_of(plan),
            "key": study.key(plan),
            "seeds": plan.options.seeds,
            "notes": _notes(study, plan),
            "published": published.get(plan.name, {}),
            "settings": plan.settings(),
            "members": [member.name for member in plan.members],
            "citation": plan.model.cls.citation,
            "speller_temperature": getattr(plan.model.cls, "speller_temperature", None),
        }
    scored = Counter(subject for split in splits for subject in trials.table["subject"].iloc[split.test].unique())
    return {
        "format": RUN_FORMAT,
        "name": str(experiment.options.name),
        "task": study.task,
        "protocol": {
            "name": type(study.protocol).__name__,
            "summary": study.protocol.summary(trials),
            "overlap": _overlap(study),
        },
        "packages": {"python": platform.python_version(), "erp-lightning": __version__}
        | {name: metadata.version(name) for name in _PACKAGES},
        "data": {
            "fingerprint": trials.fingerprint,
            "description": trials.describe(~trials.table["subject"].isin(study.left_out).to_numpy()),
            "simulated": trials.simulated,
            "classes": list(trials.classes),
            "unit": study.data.unit_label or trials.logs[0].unit,
            "citation": study.data.citation,
            "origin": cache_key([(entry.subject, entry.events_digest) for entry in trials.logs]),
            "readings": study.data.readings(),
            "counts": trials.counts(study.left_out).to_dict("split"),
            "notices": study.data.notices,
        },
        "notices": study.notices,
        "identity": study.identity,
        "folds": [split.name for split in splits],
        "subjects": [subject for subject in trials.subjects if subject in scored],
        "n_folds": dict(scored),
        "models": models,
        "follow_ups": {follow_up.name: follow_up.description() for follow_up in study.follow_ups},
    }


def _overlap(study: Study) -> float:
    subjects = study.trials.table["subject"].to_numpy()
    overlap = overlap_of(study.splits, subjects)
    if study.task != "groups":
        return overlap
    groups = groups_of(study.trials)
    scored = {subject for split in study.splits for subject in subjects[split.test]}
    return overlap_of_groups(list(Counter(groups[subject] for subject in scored).values()), overlap)


def _notes(study: Study, plan: ModelPlan) -> list[str]:
    """Whatever keeps a model's scores from being a plain result on real people whom it has never seen."""
    notes = {
        "simulated data": study.trials.simulated,
        "scored on validation subjects": study.experiment.options.score_on == "validation",
        f"optimistic: {plan.options.optimistic}": plan.options.optimistic,
    }
    return (
        [note for note, applies in notes.items() if applies] + study.protocol.notes() + study.data.preprocessing.notes()
    )
