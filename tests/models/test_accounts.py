"""What a model says of its own scores, and of not having been fitted."""

import numpy as np
import pytest
import torch

import erp_lightning as erp
from erp_lightning.models.core.calibration import Calibration
from erp_lightning.models.core.classifier import class_scores
from erp_lightning.models.core.model import Member
from tests.studies import first_fold, make_trials


def explainers(fold):
    attention, matches = erp.ERPXTTN(width=8), erp.PrototypeMatch(n_prototypes=2)
    ensemble = erp.Ensemble(members=["attention", "matches"])
    ensemble.take_members({"attention": Member(attention, 0.7), "matches": Member(matches, 0.8)})
    for model in (attention, matches, ensemble):
        model.adopt(fold.info)
    matches.fit_part(fold.train)
    ensemble.fit_part(fold.train)
    return [model.eval() for model in (attention, matches, ensemble)]


@pytest.mark.parametrize("classes", ["ab", "abc"])
def test_terms_sum_to_the_score_or_to_each_classs_logit(classes):
    fold = first_fold(make_trials(sfreq=32, n_classes=len(classes)))
    epochs = torch.from_numpy(fold.test[:])
    calibration = Calibration(0.7, [0, 0.4, -0.9][: len(classes)], [1 / len(classes)] * len(classes))
    for model in explainers(fold):
        for model.calibration in (None, calibration):
            columns, logits = model.explain_trials(epochs), model.logits(epochs).numpy()
            totals = {"": class_scores(logits, classes)["score"]}
            if len(classes) > 2:
                totals = {f"{name}_": logits[:, label] for label, name in enumerate(classes)}
                assert np.column_stack([columns[f"{name}_logit"] for name in classes]) == pytest.approx(logits)
            for prefix, total in totals.items():
                terms = [values for name, values in columns.items() if name.startswith(prefix) and "_term" in name]
                assert columns[f"{prefix}bias"] + np.sum(terms, axis=0) == pytest.approx(total, abs=1e-4)


@pytest.mark.parametrize("name", ["EEGNet", "ERPXTTN", "SVM", "PrototypeMatch", "Ensemble"])
@pytest.mark.parametrize("method", ["__call__", "logits", "class_logits", "explain_trials"])
def test_a_classifier_that_was_never_fitted_says_so(name, method):
    with pytest.raises(erp.InputError, match=f"{name} is untrained"):
        getattr(getattr(erp, name)(), method)(torch.zeros(1, 3, 27))


@pytest.mark.parametrize(
    "use",
    [
        lambda: erp.SVM().forward(torch.zeros(1, 3, 27)),
        lambda: erp.EEG2ERP().estimate_erp(np.zeros((2, 3, 27)), 0),
        lambda: erp.Decoder(erp.EEGNet(), erp.Preprocessing(), {}, {}),
    ],
)
def test_no_other_use_of_an_unfitted_model_gets_further(use):
    with pytest.raises(erp.InputError, match="never fitted"):
        use()
