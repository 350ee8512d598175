"""Remake the table of docs/results.md. Usage: python benchmarks/results.py DATA_FOLDER [OPTIONS]

Finished jobs are kept, so the same command goes on after an interruption.
"""

import argparse
from pathlib import Path

import pandas as pd

import erp_lightning as erp
from erp_lightning.scoring.uncertainty import interval

P300 = {"classes": {"nontarget": ["nontarget"], "target": ["target"]}, "positive": "target", "detection_channel": "Pz"}
DATASETS = {
    "gtec": P300 | {"files": "gtec_p300/sub-{subject}_raw.fif"},
    "gtn": P300 | {"files": "gtn_p300", "channels": ["Fz", "Cz", "Pz"], "preprocessing": {"clip_uv": 100}},
    "n170": {
        "files": "erp_core_n170/sub-{subject}_epo.fif",
        "classes": {"car": ["car"], "face": ["face"]},
        "positive": "face",
        "detection_channel": "PO8",
    },
    "guger": P300 | {"files": "guger_speller/sub-{subject}_run-{run}_raw.fif"},
    "ner": {
        "files": "ner_errp/sub-{subject}_epo.fif",
        "classes": {"correct": ["neg"], "error": ["pos"]},
        "positive": "error",
        "detection_channel": "FCz",
    },
}
PUBLISHED = ["erp_xttn", "eegnet", "xdawn_rg"]
NETWORKS = ["erp_xttn", "eegnet", "braindecode.EEGInceptionERP"]
MODELS = [*PUBLISHED, "braindecode.EEGInceptionERP", "toeplitz_lda", "prototype_match", "ensemble"]


def train(name, options):
    data = DATASETS[name] | {"class_path": "Recordings", "files": options.data / DATASETS[name]["files"]}
    study = {"name": name, "data": data, "protocol": "SubjectKFold" if name == "n170" else "LeaveOneSubjectOut"}
    for model in options.models:
        settings = {"seeds": options.seeds if model in NETWORKS else options.seeds[:1], "report": False}
        erp.train(study, settings, model=model, output=options.output / name, workers=options.workers)


def column(run):
    """Each model's mean AUROC, with its paired lead over the best published model; and the bare leads."""
    scores = run.scores.pivot_table("auroc", "subject", "model", sort=False).dropna(axis=1)
    best = scores.filter(PUBLISHED).mean().idxmax()
    cells, leads = {}, scores.mean() - scores[best].mean()
    for model, own in scores.items():
        lead, low, high = interval(own - scores[best], run.overlap)
        cells[model] = f"**{own.mean():.3f}**" if model == best else f"{own.mean():.3f} [{low:+.3f}, {high:+.3f}]"
        leads[model] = lead
    return pd.Series(cells), leads


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds the five datasets")
    parser.add_argument("--output", type=Path, default=Path("runs/results"))
    parser.add_argument("--datasets", nargs="+", default=list(DATASETS), choices=DATASETS)
    parser.add_argument("--models", nargs="*", default=MODELS, help="to train; with none, only the table is printed")
    parser.add_argument("--seeds", nargs="+", type=int, default=[42, 43], help="only networks get more than the first")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    cells, leads = {}, {}
    for name in options.datasets:
        train(name, options)
        cells[name], leads[name] = column(erp.load_run(options.output / name))
    means = pd.DataFrame(leads).mean(axis=1, skipna=False).map("{:+.3f}".format, na_action="ignore")
    table = pd.DataFrame(cells).assign(**{"Mean lead": means}).fillna("not run")
    order = [name.rpartition(".")[2] for name in MODELS]
    print(f"| Model | {' | '.join(table)} |\n{'|---' * (1 + table.shape[1])}|")
    for model, row in table.reindex([name for name in order if name in table.index]).iterrows():
        print(f"| `{model}` | {' | '.join(row)} |")
