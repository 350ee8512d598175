"""Simulated files in the formats of version 2. Every later release must open them, so never regenerate them."""

import re
import shutil
from pathlib import Path

import pytest

import erp_lightning as erp
from tests.fixtures.store import LEARNERS
from tests.studies import read

pytestmark = pytest.mark.usefixtures("as_shipped")


@pytest.fixture(autouse=True)
def _stored_files(_in_a_fresh_folder):
    shutil.unpack_archive(Path(__file__).parent / "fixtures" / "version-2" / "learning.zip")


@pytest.mark.parametrize("name", LEARNERS)
def test_a_personalized_decoder_of_version_2_gives_the_same_scores(name):
    scores = erp.load_decoder(f"{name}.decoder").decode("sub-5_epo.fif")["score"]
    assert scores.tolist() == pytest.approx(read(f"{name}.csv")["stored"].tolist(), abs=1e-4)


@pytest.mark.parametrize("name", ["prototype_match", "xdawn_rg"])
def test_it_learns_on_from_what_it_holds(name):
    scores = erp.load_decoder(f"{name}.decoder").personalize("sub-5_epo.fif").decode("sub-5_epo.fif")["score"]
    assert scores.tolist() == pytest.approx(read(f"{name}.csv")["learned_on"].tolist(), abs=1e-2)


@pytest.mark.parametrize(
    ("name", "table", "column"),
    [
        ("speller", "personal", "auroc"),
        ("speller", "selections", "confidence"),
        ("speller", "time_scores", "auroc"),
        ("speller", "predictions", "reaction"),
        ("groups", "summary", "p_value"),
    ],
)
def test_a_run_of_version_2_opens_whole(name, table, column):
    stored = read(f"{name}/{table}.csv")[column].tolist()
    assert erp.load_run(name).tables[table][column].tolist() == pytest.approx(stored)


@pytest.mark.parametrize("name", ["speller", "groups"])
def test_a_run_of_version_2_resumes_without_training(name, train):
    config = Path(name, "config.yaml")
    config.write_text(re.sub(r"\S*/(?=sub-)", "../", config.read_text()))  # the files have moved
    assert "[1/" not in train(config, f"--output={name}").err
