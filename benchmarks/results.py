"""Remake the table of docs/results.md. Usage: python benchmarks/results.py DATA_FOLDER [OPTIONS]

Finished jobs are kept, so the same command goes on after an interruption.
"""

import pandas as pd
from real_studies import DATASETS, argument_parser, print_table, study
from stand_in import stand_in_for_torchaudio

import erp_lightning as erp
from erp_lightning.scoring.uncertainty import interval

PUBLISHED = ["erp_xttn", "eegnet", "xdawn_rg"]
INCEPTION = "braindecode.EEGInceptionERP"
SEEDED = ["erp_xttn", "eegnet", INCEPTION, "ensemble"]  # the networks, and the model that holds one
MODELS = [*PUBLISHED, INCEPTION, "toeplitz_lda", "prototype_match", "ensemble"]

stand_in_for_torchaudio()


def short(model):
    return model.rpartition(".")[2]


def train(name, model, options):
    experiment = study(name, options.data)
    settings = {"seeds": options.seeds if model in SEEDED else options.seeds[:1]}
    if model == INCEPTION:
        # As in its paper, it keeps the best epoch's weights and gets at most 128 Hz. Other trials need another folder.
        settings["early_stopping.refit"] = False
        if name not in ("n170", "ner"):
            settings["data.preprocessing.sfreq"] = 128
        name += "_inception"
    erp.train(experiment, settings, model=model, output=options.output / name, workers=options.workers)


def column(name, options):
    """Each model's mean AUROC, with its paired lead over the best published model; and the bare leads.

    A † marks a model that lacks one of its seeds.
    """
    runs = [erp.load_run(folder) for folder in sorted(options.output.glob(f"{name}*"))]
    rows = pd.concat(run.scores for run in runs)
    by_seed = rows.pivot_table("auroc", ["model", "seed"], "subject").dropna()  # a seed counts once it is finished
    scores, n_seeds = by_seed.groupby("model").mean().T, by_seed.groupby("model").size()
    best = scores.filter(PUBLISHED).mean().idxmax()
    cells, leads = {}, scores.mean() - scores[best].mean()
    for model, own in scores.items():
        lead, low, high = interval(own - scores[best], runs[0].overlap)
        cells[model] = f"**{own.mean():.3f}**" if model == best else f"{own.mean():.3f} [{low:+.3f}, {high:+.3f}]"
        if model in map(short, SEEDED) and n_seeds[model] < len(options.seeds):
            cells[model] += " †"
        leads[model] = lead
    return pd.Series(cells), leads


if __name__ == "__main__":
    parser = argument_parser(__doc__, "runs/results")
    parser.add_argument("--datasets", nargs="+", default=list(DATASETS), choices=DATASETS)
    parser.add_argument("--models", nargs="*", default=MODELS, help="to train; with none, only the table is printed")
    parser.add_argument(
        "--seeds", nargs="+", type=int, default=[42, 43], help="models without a network get only the first"
    )
    options = parser.parse_args()
    cells, leads = {}, {}
    for name in options.datasets:
        for model in options.models:
            train(name, model, options)
        cells[name], leads[name] = column(name, options)
    means = pd.DataFrame(leads).mean(axis=1, skipna=False).map("{:+.3f}".format, na_action="ignore")
    table = pd.DataFrame(cells).assign(**{"Mean lead": means}).fillna("not run")
    print_table(
        "Model", table.loc[[name for name in map(short, MODELS) if name in table.index]].rename(index="`{}`".format)
    )
