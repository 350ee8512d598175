"""The papers' scores, shown beside ours only for an unchanged experiment on the true files."""

from erp_lightning import catalog
from erp_lightning.config.experiment import Experiment, load_experiment
from erp_lightning.config.layers import flatten
from erp_lightning.text import read_yaml


def published_scores(experiment: Experiment) -> dict[str, dict[str, float]]:
    """For each model that is trained as in its paper, that paper's mean scores."""
    name, data = str(experiment.options.name), experiment.data.init_args
    scores = read_yaml(catalog.EXPERIMENTS / "published" / "scores.yaml").get(name)
    other_files = any(value for key, value in flatten(data).items() if key.endswith("checksums"))
    if not scores or other_files or data.get("fold") is not None:
        return {}
    shipped = load_experiment(name)
    if shipped.identity() != experiment.identity() or shipped.protocol.code.identity:
        return {}
    unedited = [plan for plan in shipped.plans if not plan.model.code.identity]
    as_published = {plan.name: plan.identity() for plan in unedited if plan.name in scores}
    return {plan.name: scores[plan.name] for plan in experiment.plans if as_published.get(plan.name) == plan.identity()}
