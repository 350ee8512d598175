"""The five real datasets of docs/results.md as experiments, and what the scripts that use them share."""

import argparse
from pathlib import Path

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


def study(name, folder):
    data = DATASETS[name] | {"class_path": "Recordings", "files": folder / DATASETS[name]["files"]}
    protocol = "SubjectKFold" if name == "n170" else "LeaveOneSubjectOut"
    return {"name": name, "data": data, "protocol": protocol, "report": False}


def argument_parser(description, output):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds the five datasets")
    parser.add_argument("--output", type=Path, default=Path(output))
    parser.add_argument("--workers", type=int)
    return parser


def print_table(corner, table):
    print(f"| {corner} | {' | '.join(table)} |\n{'|---' * (1 + table.shape[1])}|")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(row)} |")
    print(flush=True)
