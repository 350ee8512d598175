"""The BCI Challenge at NER 2015."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from erp_lightning.data.datasets.public.base import PublicDataset
from erp_lightning.data.readers.tables import read_table
from erp_lightning.data.recording import Recording, Source, event_table
from erp_lightning.data.trials import Trials
from erp_lightning.data.triggers import code_onsets
from erp_lightning.errors import require
from erp_lightning.text import read_text

__all__ = ["KaggleERN"]

_SFREQ = 200
_TEST = (1, 3, 4, 5, 8, 9, 10, 15, 19, 25)
_FEEDBACKS = (60, 60, 60, 60, 100)  # in each session


class KaggleERN(PublicDataset):
    """Errors of a P300 speller (Kaggle, NER 2015): 16 + 10 subjects, 56 channels, 6 GB. Placed by hand."""

    classes = {"correct": ["correct"], "error": ["error"]}

    folder = "kaggle_ern"
    url = "https://www.kaggle.com/c/inria-bci-challenge/data"
    licence = "Kaggle's competition rules"
    citation = "Perrin et al. (2012), doi:10.1155/2012/578295"
    instructions = (
        "Log in there, accept the rules, and download train.zip and TrainLabels.csv; they need not be unpacked. "
        "For the 10 test subjects add test.zip and true_labels.csv, which was posted in the competition's forum."
    )
    archives = {"train.zip": "train/*", "test.zip": "test/*"}

    def sources(self) -> Iterator[Source]:
        for number in range(1, 27):
            part, labels = ("test", "true_labels.csv") if number in _TEST else ("train", "TrainLabels.csv")
            if part == "train" or self.file(labels).exists():
                for session in range(1, 6):
                    files = self.file(f"{part}/Data_S{number:02}_Sess{session:02}.csv"), self.file(labels)
                    yield Source(f"{number:02}", files, str(session))

    def read(self, source: Source) -> Iterator[Recording]:
        table = pd.read_csv(source.files[0]).rename(columns={"P08": "PO8"})  # that is a zero
        feedbacks, correct = code_onsets(table["FeedBackEvent"].to_numpy()), self._labels(source)
        require(
            len(feedbacks) == len(correct),
            f"{source} has {len(feedbacks)} feedbacks, but {source.files[1].name} has {len(correct)} labels for it. "
            "Download both again.",
        )
        events = event_table(feedbacks / _SFREQ, np.where(correct == 1, "correct", "error"))
        signal = table.drop(columns=["Time", "EOG", "FeedBackEvent"])
        yield Recording.from_array(signal.to_numpy().T, list(signal), _SFREQ, events)

    def check_trials(self, trials: Trials) -> Iterable[str]:
        if not self.file("true_labels.csv").exists():
            yield f"Without true_labels.csv in {self.home}, only the 16 training subjects are offered."
        totals = [
            sum(sum(entry.events.values()) for entry in trials.logs if entry.subject == subject)
            for subject in trials.subjects
        ]
        if any(total != sum(_FEEDBACKS) for total in totals):
            yield f"Trial counts differ from the published {sum(_FEEDBACKS)} for each subject."

    def _labels(self, source: Source) -> np.ndarray:
        number, session = int(source.subject), int(source.session)
        if number not in _TEST:
            table = read_table(source.files[1], lambda keys: "idfeedback" in keys and len(keys) > 1, "`IdFeedBack`")
            names = table.text(table.column("IdFeedBack")).str.upper().to_numpy(str)
            rows = np.flatnonzero(np.char.startswith(names, f"S{number:02}_SESS{session:02}_"))
            return np.asarray(table.numbers(table.column("Prediction"))[rows[np.argsort(names[rows])]])
        labels = np.array(read_text(source.files[1]).split(), dtype=float)
        needed = len(_TEST) * sum(_FEEDBACKS)
        require(len(labels) == needed, f"{source.files[1]} has {len(labels)} values, but needs {needed} and no header.")
        start = _TEST.index(number) * sum(_FEEDBACKS) + sum(_FEEDBACKS[: session - 1])
        return labels[start : start + _FEEDBACKS[session - 1]]
