"""Remake the smaller tables of scores in the docs. Usage: python benchmarks/variants.py DATA_FOLDER [--parts ...]"""

from pathlib import Path

import pandas as pd
import yaml
from real_studies import argument_parser, print_table, study

import erp_lightning as erp

NETWORKS = ["xdawn_eegnet", "deep_convnet", "shallow_convnet", "bn3", "st_capsnet", "cnn_rg_minmax", "deformable"]
CLASSICAL = ["svm", "svm_tuned", "dcpm", "swfp", "ensemble_svm", "slda"]
FEW_EPOCHS = 5
COMPARED = ["erp_xttn", "eegnet", "xdawn_rg", "toeplitz_lda", "prototype_match", "ensemble"]
ESTIMATORS = ["eeg2erp_small", "bayes", "average", "tanh", "dtw", "template"]
FEW_TRIAL = {"validation": ["04", "07", "27", "33"], "test": ["05", "14", "15", "20", "22", "23", "26", "29"]}


def train(experiment, settings, folder, options, model=None):
    return erp.train(experiment, settings, model=model, output=options.output / folder, workers=options.workers)


def ablation(options):
    """prototype_match without each of its parts, for docs/prototype-match.md."""
    variants, table = yaml.safe_load(Path(__file__).with_name("ablation.yaml").read_bytes()), pd.DataFrame()
    for name in ("gtec", "gtn", "n170"):
        run = train(study(name, options.data) | variants, {}, f"ablation_{name}", options)
        table[name] = run.summary.set_index("model")["auroc"]
    print_table("Variant", table.assign(Mean=table.mean(axis=1)).map("{:.3f}".format))


def classifiers(options):
    """The classifiers that the main table of docs/results.md leaves out."""
    for model in NETWORKS + CLASSICAL:
        settings = {"trainer.max_epochs": FEW_EPOCHS} if model in NETWORKS else {}
        run = train(study("gtec", options.data), settings, "classifiers", options, model)
    jobs = run.jobs.groupby("model")[["parameters", "seconds"]].median()
    cells = {
        "AUROC": run.summary.set_index("model")["auroc"].map("{:.3f}".format),
        "Parameters": jobs["parameters"].loc[NETWORKS].map("{:,.0f}".format),
        "Seconds for a fold": jobs["seconds"].map("{:.1f}".format),
    }
    print_table("Model", pd.DataFrame(cells).loc[NETWORKS + CLASSICAL].fillna("").rename(index="`{}`".format))


def compare(experiment, settings, folder, options):
    """The row of a further study in docs/results.md."""
    run = train(experiment, settings | {"models": COMPARED, "seeds": [42]}, folder, options)
    print_table("Study", run.summary.set_index("model")["auroc"].map("{:.3f}".format).to_frame(folder).T)


def clipped(options):
    """How much of the lead on guger is left once the other models are spared its broken channels."""
    compare(study("guger", options.data), {"data.preprocessing.clip_uv": 100}, "clipped", options)


def unguided(options):
    """Two small datasets that played no part in the design of our models."""
    muse = {
        "class_path": "Recordings",
        "files": options.data / "muse_p300/subject{subject}/*.csv",
        "subjects": [1, 2, 4],  # 5 is a copy of 4
        "classes": {"nontarget": [1], "target": [2]},
        "positive": "target",
    }
    compare({"data": muse}, {"report": False}, "muse", options)
    compare("speller_iib", iib_settings(options), "iib", options)


def iib_settings(options):
    return {"data.root": options.data / "bci2_iib", "data.download": False, "report": False}


def speller(options):
    """The six runs of BCI Competition II that docs/results.md speaks of."""
    run = train("speller_iib", iib_settings(options), "speller", options, "xdawn_eegnet")
    print(run.summary.to_string(), run.tables["speller"][["repetitions", "text"]].to_string(), sep="\n")


def simulated(options):
    print(train("simulated_generic", {"report": False}, "simulated", options).summary.T.to_string())


def estimation(options):
    """The table of docs/estimation.md."""
    protocol = {"class_path": "FewTrial", "init_args": FEW_TRIAL}
    experiment = study("n170", options.data) | {"protocol": protocol, "models": ESTIMATORS}
    run = train(experiment, {"data.preprocessing.tmin": -0.21, "data.preprocessing.tmax": 0.8}, "estimation", options)
    print(run.summary.round(3).to_string())


PARTS = {part.__name__: part for part in (ablation, classifiers, clipped, unguided, speller, simulated, estimation)}

if __name__ == "__main__":
    parser = argument_parser(__doc__, "runs/variants")
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    options = parser.parse_args()
    for part in options.parts:
        PARTS[part](options)
