"""W&B sweep files, searched here without an account."""

import hashlib
import itertools
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from erp_lightning.config.experiment import Experiment
from erp_lightning.config.layers import Layer
from erp_lightning.errors import InputError, require, unknown
from erp_lightning.runs.job_folder import safe_name

_MOST_TRIALS = 10_000
_DISTRIBUTIONS: dict[str, Callable[[np.random.Generator, Layer], float]] = {
    "int_uniform": lambda random, p: int(random.integers(p["min"], p["max"], endpoint=True)),
    "uniform": lambda random, p: random.uniform(p["min"], p["max"]),
    "log_uniform": lambda random, p: math.exp(random.uniform(p["min"], p["max"])),
    "log_uniform_values": lambda random, p: math.exp(random.uniform(math.log(p["min"]), math.log(p["max"]))),
    "normal": lambda random, p: random.normal(p.get("mu", 0), p.get("sigma", 1)),
    "log_normal": lambda random, p: random.lognormal(p.get("mu", 0), p.get("sigma", 1)),
}


def trial_settings(sweep: Layer, count: int | None, seed: int) -> list[Layer]:
    """The overrides of each trial. A larger `count` with the same seed extends a random search."""
    method, parameters = sweep.get("method"), _parameters(sweep.get("parameters"))
    require(
        method in ("grid", "random"),
        f"The sweep's method is {method!r}, but only grid and random run without W&B's server. "
        "Change it, or use `wandb sweep` and `wandb agent`.",
    )
    count = count or sweep.get("run_cap")
    require(
        count is None or (isinstance(count, int) and 0 < count <= _MOST_TRIALS),
        f"--count or the sweep's run_cap is {count!r}, but must be a whole number from 1 to {_MOST_TRIALS:,}.",
    )
    if method == "random":
        require(count, "A random search needs a number of trials. Add --count N, or run_cap to the file.")
        random = np.random.default_rng(seed)
        return [{name: _draw(name, rule, random) for name, rule in parameters.items()} for _ in range(count or 0)]
    axes = [_grid(name, rule) for name, rule in parameters.items()]
    require(
        count or math.prod(map(len, axes)) <= _MOST_TRIALS,
        f"The grid has over {_MOST_TRIALS:,} points. List fewer values, or add --count N.",
    )
    return [dict(zip(parameters, point, strict=True)) for point in itertools.islice(itertools.product(*axes), count)]


def trial_folder(experiment: Experiment, parent: Path | None) -> Path:
    """A trial's own run folder. It is named by its settings, so agents never collide and a repeated trial resumes."""
    plan = experiment.only_plan("A sweep")
    identity = json.dumps([experiment.identity(), plan.identity(), plan.name, plan.options.seeds], sort_keys=True)
    parent = parent or Path("runs") / f"{safe_name(experiment.options.name)}-sweep"
    return parent / f"trial-{hashlib.sha256(identity.encode()).hexdigest()[:8]}"


def _parameters(written: Any, prefix: str = "") -> dict[str, Layer]:
    require(
        isinstance(written, dict) and written, "The sweep needs `parameters`, such as model.lr: {values: [0.1, 1]}."
    )
    flat: dict[str, Layer] = {}
    for name, rule in written.items():
        require(isinstance(rule, dict), f"The sweep's parameter {name} needs `values`, `value`, or `min` and `max`.")
        flat |= _parameters(rule["parameters"], f"{prefix}{name}.") if "parameters" in rule else {prefix + name: rule}
    return flat


def _grid(name: str, rule: Layer) -> Any:
    if "value" in rule:
        return [rule["value"]]
    if _distribution(rule) == "int_uniform" and _whole(rule, "min", "max"):
        return range(rule["min"], rule["max"] + 1)
    require(isinstance(rule.get("values"), list) and rule["values"], f"In a grid, {name} needs a list of `values`.")
    return rule["values"]


def _draw(name: str, rule: Layer, random: np.random.Generator) -> Any:
    kind = _distribution(rule)
    try:
        if "value" in rule or "values" in rule:
            values = _grid(name, rule)
            return values[random.choice(len(values), p=rule.get("probabilities"))]
        if kind.removeprefix("q_") not in _DISTRIBUTIONS:
            raise unknown("distribution", kind, _DISTRIBUTIONS, f"the sweep's parameter {name}")
        value = _DISTRIBUTIONS[kind.removeprefix("q_")](random, rule)
        return round(value / rule.get("q", 1)) * rule.get("q", 1) if kind.startswith("q_") else value
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"Cannot draw the sweep's parameter {name} from {rule}. Check its bounds.") from error


def _distribution(rule: Layer) -> str:
    return str(rule.get("distribution", "int_uniform" if _whole(rule, "min", "max") else "uniform"))


def _whole(rule: Layer, *keys: str) -> bool:
    return all(isinstance(rule.get(key), int) for key in keys)
