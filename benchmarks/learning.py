"""Remake the figures of docs/personalize.md and docs/speller.md. Usage: python benchmarks/learning.py DATA_FOLDER"""

import pandas as pd
from real_studies import DATASETS, argument_parser, print_table, study

import erp_lightning as erp

SURE = 0.95
STOPPING = {
    "After 5 repetitions": {"confidence": None, "max_repetitions": 5},
    "After 15 repetitions": {"confidence": None, "max_repetitions": 15},
    "Stopping": {"confidence": SURE, "max_repetitions": 15},
}


def personal_aurocs(name, model, amounts, options):
    """The mean AUROC for each amount, of the personalized model and of one trained on the person's trials alone."""
    settings, output = {"personalize": amounts}, options.output / f"{name}_{model}"
    run = erp.train(study(name, options.data), settings, model=model, output=output, workers=options.workers)
    means = run.tables["personal"].pivot_table("auroc", "amount", "model", sort=False)
    own = means[f"{model}_own_trials"].map(" ({:.3f})".format, na_action="ignore").fillna("")
    return means[model].map("{:.3f}".format) + own


def personal(options):
    for model in options.models:
        amounts = [30, 120, "half"] if model == "prototype_match" else ["half"]
        columns = {name: personal_aurocs(name, model, amounts, options) for name in options.datasets}
        order = [str(amount) for amount in (0, *amounts)]
        print_table(f"Labelled trials, `{model}`", pd.DataFrame(columns).reindex(order).fillna("too few trials"))


def spelled(experiment, selection, output, options):
    """The share of right symbols, what they cost, and how many of the sure choices were right."""
    settings = {"selection": selection}
    run = erp.train(experiment, settings, model="prototype_match", output=output, workers=options.workers)
    choices = run.tables["selections"]
    right, sure = choices["chosen"] == choices["symbol"], choices["confidence"] >= SURE
    return f"{right.mean():.2f}, in {choices['repetitions'].mean():.1f}; {right[sure].sum()} of {sure.sum()} sure ones"


def spelling_table(experiment, output, rows, options):
    table = pd.DataFrame(index=list(rows))
    for learn in (False, True):
        table[f"learn: {learn}"] = [spelled(experiment, rows[row] | {"learn": learn}, output, options) for row in rows]
    print_table(experiment["name"], table)


def speller(options):
    spelling_table(study("guger", options.data), options.output / "guger_spelling", STOPPING, options)


def simulated(options):
    def people(**settings):
        return {"class_path": "SimulatedSpeller", "init_args": settings}

    experiment = {
        "name": "simulated",
        "data": people(n_subjects=36, text="GOOD_", seed=5),
        "protocol": {"class_path": "Transfer", "init_args": {"train_on": people(n_subjects=5, text="THE_Q")}},
        "report": False,
    }
    spelling_table(experiment, options.output / "simulated", {"Stopping": STOPPING["Stopping"]}, options)


PARTS = {part.__name__: part for part in (personal, speller, simulated)}

if __name__ == "__main__":
    parser = argument_parser(__doc__, "runs/learning")
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    parser.add_argument("--datasets", nargs="+", default=list(DATASETS), choices=DATASETS, help="to personalize on")
    parser.add_argument("--models", nargs="+", default=["prototype_match", "xdawn_rg", "eegnet"], help="to personalize")
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)
