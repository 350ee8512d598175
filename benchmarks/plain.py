"""The same study as a researcher would script it: plain PyTorch, pyRiemann, braindecode or MOABB.

Usage: python plain.py CONTESTANT FOLDER EPOCHS [FOLDS]. Prints each fold's seconds and AUROC as JSON.
"""

import json
import math
import sys
import time
from pathlib import Path

import numpy as np
from sklearn.metrics import roc_auc_score
from stand_in import stand_in_for_torchaudio
from work import SFREQ, read_study


def xdawn_pipeline():
    from pyriemann.estimation import XdawnCovariances
    from pyriemann.tangentspace import TangentSpace
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline

    return make_pipeline(XdawnCovariances(4, estimator="lwf"), TangentSpace(), LogisticRegression(max_iter=1000))


def network(name, x, y):
    """A network, and the pairs of layer and norm that are capped after each step."""
    import plain_networks

    if name == "erp_xttn":
        return plain_networks.ERPXTTN(x[y == 1].mean(0) - x[y == 0].mean(0)), []
    if name == "eegnet":
        model = plain_networks.eegnet(x.shape[1])
        return model, [(model[3], 1.0), (model[-1], 0.25)]
    stand_in_for_torchaudio()
    from braindecode.models import EEGNet

    return EEGNet(x.shape[1], 1, x.shape[2], kernel_length=128, depthwise_kernel_length=32), []


def train_network(name, x, y, x_test, n_epochs):
    import torch
    from torch import nn

    x, y = torch.tensor(x, dtype=torch.float32), torch.tensor(y, dtype=torch.float32)
    model, caps = network(name, x, y)
    optimizer = torch.optim.AdamW(model.parameters(), 1e-3, weight_decay=1e-4)
    loss = nn.BCEWithLogitsLoss(pos_weight=(1 - y).sum() / y.sum())
    for epoch in range(n_epochs):
        cosine = 1e-5 + (1e-3 - 1e-5) * (1 + math.cos(math.pi * min(1, (epoch - 5) / 95))) / 2
        optimizer.param_groups[0]["lr"] = 1e-4 + 9e-4 * epoch / 5 if epoch < 5 else cosine
        for rows in torch.randperm(len(x)).split(128):
            index = torch.randint(21, (len(rows), 1, 1)) + torch.arange(x.shape[2])
            batch = nn.functional.pad(x[rows], (10, 10)).gather(2, index.expand(-1, x.shape[1], -1))
            optimizer.zero_grad()
            loss(model(batch + 0.1 * torch.randn_like(batch))[:, 0], y[rows]).backward()
            nn.utils.clip_grad_norm_(model.parameters(), 1)
            optimizer.step()
            for layer, limit in caps:
                layer.weight.data.renorm_(2, 0, limit)
    with torch.no_grad():
        return model.eval()(torch.tensor(x_test, dtype=torch.float32))[:, 0].numpy()


def in_series(name, folder, n_epochs, n_folds):
    data, labels, subjects = read_study(folder)
    for subject in np.unique(subjects)[:n_folds]:
        start, train = time.perf_counter(), subjects != subject
        x = (data - data[train].mean((0, 2), keepdims=True)) / data[train].std((0, 2), keepdims=True)
        if name == "xdawn_rg":
            scores = xdawn_pipeline().fit(x[train], labels[train]).decision_function(x[~train])
        else:
            scores = train_network(name, x[train], labels[train], x[~train], n_epochs)
        yield {"auroc": roc_auc_score(labels[~train], scores), "seconds": time.perf_counter() - start}


def with_moabb(folder):
    import mne
    from moabb.datasets.base import BaseDataset
    from moabb.evaluations import CrossSubjectEvaluation
    from moabb.paradigms import P300

    paths = sorted(folder.glob("*_epo.fif"))

    class Generated(BaseDataset):
        def _get_single_subject_data(self, subject):
            epochs = mne.read_epochs(paths[subject - 1], verbose="error")
            raw = mne.io.RawArray(np.hstack([*epochs.get_data(), epochs.get_data()[0]]), epochs.info, verbose="error")
            names = np.where(epochs.events[:, 2] == 2, "Target", "NonTarget")
            raw.set_annotations(mne.Annotations(np.arange(len(epochs)) * len(epochs.times) / SFREQ, 0, names))
            return {"0": {"0": raw}}

        def data_path(self, subject, *_, **__):
            return [paths[subject - 1]]

    dataset = Generated(list(range(1, len(paths) + 1)), 1, {"Target": 2, "NonTarget": 1}, "Generated", [0, 0.8], "p300")
    evaluation = CrossSubjectEvaluation(
        paradigm=P300(), datasets=[dataset], n_jobs=2, overwrite=True, hdf5_path=str(folder)
    )
    return [{"auroc": float(score)} for score in evaluation.process({"xdawn_rg": xdawn_pipeline()})["score"]]


if __name__ == "__main__":
    name, folder, n_epochs, *n_folds = sys.argv[1:]
    limit = int(n_folds[0]) if n_folds else None
    folds = with_moabb(Path(folder)) if name == "moabb" else list(in_series(name, Path(folder), int(n_epochs), limit))
    print(json.dumps(folds))
