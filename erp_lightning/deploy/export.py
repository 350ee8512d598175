"""Training on all subjects, for a decoder."""

import contextlib
import dataclasses
import datetime
from typing import Any

import numpy as np

from erp_lightning import storage
from erp_lightning.config.experiment import Experiment
from erp_lightning.config.keys import Wandb
from erp_lightning.data.datasets.recordings import Recordings
from erp_lightning.data.folds.batches import Part
from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.data.protocols.transfer import Transfer
from erp_lightning.data.sources.cache import cache_folder, cache_key, computed_anew
from erp_lightning.deploy.decoder import Decoder
from erp_lightning.errors import InputError, collected_notices, log, require
from erp_lightning.models.core.classifier import Classifier
from erp_lightning.spelling.settings import Selection
from erp_lightning.training.follow_ups.selecting import Selecting
from erp_lightning.training.isolation import isolated
from erp_lightning.training.planning import Study
from erp_lightning.training.study import run_study


def train_decoder(experiment: Experiment, workers: int | None = None, overwrite: bool = False) -> Decoder:
    """Run the experiment's one model as an ordinary job in the cache, so that an interrupted export resumes."""
    plan = experiment.only_plan("A decoder")
    seed = plan.options.seeds[0]
    plans = tuple(
        dataclasses.replace(p, options=dataclasses.replace(p.options, seeds=[seed])) for p in (*plan.members, plan)
    )
    everyone = dataclasses.replace(
        experiment,
        data=dataclasses.replace(experiment.data, init_args=experiment.data.init_args | {"fold": None}),
        plans=plans,
        options=dataclasses.replace(experiment.options, score_on="held_out", wandb=Wandb()),
    )
    with computed_anew(overwrite):
        study = Study.of(everyone, final=True)
    require(
        len(study.data.readings()) == 1,
        "A decoder takes one kind of recording, but these data combine several. Export one of the datasets alone.",
    )
    selection = _selection(study)
    folder = cache_folder() / "exports" / cache_key(study.key(plan), plan.name, seed)
    run = run_study(everyone, folder, workers, overwrite, study=study)
    model, data = run.load_model(plan.name, "all"), run.manifest["data"]
    assert isinstance(model, Classifier)
    with isolated():
        model.prepare_learning(Part(study.trials, study.splits[0].train))
    storage.remove(folder)
    (reading,) = data["readings"]
    notes = study.data.preprocessing.notes()
    if study.protocol.trains_on_simulated(study.trials):
        notes = ["trained on simulated data", *notes]
    origin = {
        "experiment": run.name,
        "model": plan.settings(),
        "seed": seed,
        "dataset": experiment.data.settings()["class_path"],
        "protocol": experiment.protocol.settings()["class_path"],
        "data": study.trials.describe(study.splits[0].train),
        "fingerprint": data["fingerprint"],
        **{key: reading[key] for key in ("epoched", "projected", "delays")},
        "notices": run.manifest["notices"],
        "notes": notes,
        "table": study.data.settings.get("table") if isinstance(study.data, Recordings) else None,
        "selection": selection,
        "packages": run.manifest["packages"],
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
    }
    decoder = Decoder(model, Preprocessing(**reading["preprocessing"]), reading["classes"], origin)
    for notice in decoder.notices():
        log.warning("%s", notice)
    return decoder


def _selection(study: Study) -> dict[str, Any]:
    """How the decoder spells: as the experiment says, or else by the layout that a speller's labels show."""
    everyone = np.arange(len(study.trials))
    others = np.setdiff1d(everyone, study.splits[0].train)  # under Transfer, those whom the decoder is meant for
    users = others if isinstance(study.protocol, Transfer) else everyone
    if selection := study.experiment.options.selection:
        return dataclasses.asdict(Selecting(selection, study.trials, users).selection)
    with contextlib.suppress(InputError), collected_notices(show=False):  # most studies are of no speller
        return dataclasses.asdict(Selecting(Selection(), study.trials, users).selection)
    return {}
