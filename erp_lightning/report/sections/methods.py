"""A paragraph for a paper, from the resolved settings."""

from collections.abc import Iterator
from typing import Any

from erp_lightning.data.preprocessing.settings import Preprocessing
from erp_lightning.errors import counted, listing
from erp_lightning.report.blocks import Block, Context
from erp_lightning.report.settings import used_arguments
from erp_lightning.runs.manifest import trial_counts

_MOST_CHANNELS = 32


def section(context: Context) -> Iterator[Block]:
    run, manifest = context.run, context.run.manifest
    data, protocol, packages = manifest["data"], manifest["protocol"], dict(manifest["packages"])
    sentences = [f"We analysed {data['description']}{_cited(data['citation'])}.", *_trials(context)]
    sentences += dict.fromkeys(_preprocessing(reading) for reading in data["readings"])
    sentences.append(
        f"The protocol was {protocol['name']}, with {counted(len(manifest['folds']), 'fold')}: "
        f"{protocol['summary'][0].lower()}{protocol['summary'][1:]} Scaling was fitted on each fold's training part."
    )
    for name, model in manifest["models"].items():
        counts = run.jobs.loc[run.jobs["model"] == name, "parameters"]
        sentences.append(_model(name, model, int(counts.median()) if len(counts) else 0))
    if "personal" in run.tables:
        sentences.append(
            "To measure the gain from calibration, each model also learned a held-out subject's first labelled "
            "trials, and was scored on the second half of their trials."
        )
    if "selections" in run.tables:
        sentences.append("Choices were made offline, by replaying each held-out subject's flashes in their order.")
    sentences.append(f"We report {_and(list(run.metrics.values()))} as {run.summary_words}.")
    if run.overlap and len(manifest["folds"]) > 1:
        sentences.append(
            "Intervals and tests use the corrected variance of Nadeau and Bengio (2003, doi:10.1023/A:1024068626366)."
        )
    sentences += [f"Note: {note}." for note in run.notes]
    ours = packages.pop("erp-lightning")
    sentences.append(
        f"All of this ran in erp-lightning {ours}, with {_and([' '.join(item) for item in packages.items()])}."
    )
    yield " ".join(sentences)


def _trials(context: Context) -> Iterator[str]:
    counts = trial_counts(context.run.manifest).sum()
    kept = [f"{name} ({counted(int(counts[name]), 'trial')})" for name in context.run.classes]
    yield f"The classes were {_and(kept)}, and the channels {listing(context.signals.ch_names, _MOST_CHANNELS)}."
    dropped = counts.drop(context.run.classes)
    if reasons := [f"{count:,} {str(why).removeprefix('dropped: ')}" for why, count in dropped.items() if count]:
        yield f"Further trials were left out ({'; '.join(reasons)})."


def _preprocessing(reading: dict[str, Any]) -> str:
    settings, (low, high) = Preprocessing(**reading["preprocessing"]), reading["band"]
    edges = " and ".join(f"{side} {edge:g} Hz" for side, edge in (("above", low), ("below", high)) if edge)
    direction = "forward only" if settings.causal else "in both directions"
    reference = settings.reference if isinstance(settings.reference, list) else []
    delays = [f"{1000 * delay:g}" for delay in reading.get("delays", []) if delay]
    steps = {
        "taken as stored epochs": reading["epoched"],
        "projected as their files prescribe": reading.get("projected"),
        f"referenced to the mean of {', '.join(reference)}": reference,
        f"filtered {edges} (Butterworth, order {settings.order}, {direction})": edges,
        f"notch-filtered at {settings.notch} Hz": settings.notch,
        f"cleaned ({', '.join(settings.clean)})": settings.clean,
        f"corrected for a stimulus delay of {' or '.join(delays)} ms": delays,
        "average-referenced": settings.reference == "average",
        "detrended within each epoch": settings.detrend,
        f"low-passed at {settings.epoch_h_freq} Hz within each epoch (Chebyshev, order 12)": settings.epoch_h_freq,
        f"baseline-corrected over {list(settings.baseline or ())} s": settings.baseline,
        f"rejected beyond ±{_limits(settings.reject_uv)}": settings.reject_uv,
        f"rejected beyond {_limits(settings.reject_peak_to_peak_uv)} peak to peak": settings.reject_peak_to_peak_uv,
        f"rejected as flat below {settings.reject_flat_uv} µV peak to peak": settings.reject_flat_uv,
        f"clipped at ±{settings.clip_uv} µV": settings.clip_uv,
    }
    return f"Signals were {_and([step for step, applies in steps.items() if applies] or ['left unfiltered'])}."


def _limits(limits: float | dict[str, float] | None) -> str:
    if isinstance(limits, dict):
        return " or ".join(f"{limit:g} µV ({name})" for name, limit in limits.items())
    return f"{limits} µV"


def _model(name: str, model: dict[str, Any], n_parameters: int) -> str:
    settings = model["settings"]
    arguments, stopping = used_arguments(settings["init_args"]), settings["early_stopping"]
    listed = ", ".join(
        f"{key} {_written(value)}" for key, value in arguments.items() if value not in (None, 0) or value is False
    )
    size = f"{n_parameters:,} parameters" if n_parameters > 1 else ""
    about = "; ".join(part for part in (model["citation"], size, listed) if part)
    epochs, seeds = settings["trainer"].get("max_epochs"), model["seeds"]
    if stopping:
        training = (
            f"was trained for at most {epochs} epochs, stopping {stopping['patience']} epochs after the best "
            "validation score"
        )
        if stopping["refit"]:
            training += ", and then anew on all training trials for the best number of epochs"
    else:
        training = "was fitted in one pass" if epochs == 1 else f"was trained for {epochs} epochs"
    if settings["calibrate"]:
        training += ", and calibrated by cross-validation over the training subjects"
    noun = "seeds" if len(seeds) > 1 else "seed"
    return f"{name}{_cited(about)} {training} ({noun} {_and([str(seed) for seed in seeds])})."


def _written(value: Any) -> str:
    """A setting's value. An outside class is written as the call that builds it."""
    if isinstance(value, dict) and "class_path" in value:
        arguments = [f"{key}={_written(inner)}" for key, inner in value.get("init_args", {}).items()]
        return f"{value['class_path']}({', '.join(arguments)})"
    if isinstance(value, dict) and "import_path" in value:
        return str(value["import_path"])
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _cited(text: str) -> str:
    return f" ({text})" if text else ""


def _and(items: list[str]) -> str:
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else items[0]
