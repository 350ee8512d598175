"""Spelling by the layout that the labels show."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import erp_lightning as erp
from erp_lightning.data.speller import SYMBOLS, Layout
from erp_lightning.scoring.speller import score_speller, spell
from tests.studies import bump, make_trials


def columns_first(symbol):
    row, column = divmod(SYMBOLS.index(symbol), 6)
    return {column + 1, row + 7}


def rows_first(symbol):
    row, column = divmod(SYMBOLS.index(symbol), 6)
    return {row + 1, column + 7}


def flashes_of(text, targets_of, codes=range(1, 13), subject="01"):
    """Two repetitions of each symbol, as a perfect decoder scores them."""
    rows = [
        (character, repetition, code, symbol, int(code in targets_of(symbol)))
        for character, symbol in enumerate(text)
        for repetition in (1, 2)
        for code in codes
    ]
    table = pd.DataFrame(rows, columns=["character", "repetition", "flash", "symbol", "label"])
    origin = {"model": "m", "seed": 1, "subject": subject, "session": "", "run": ""}
    return table.assign(**origin, score=table["label"] * 1.0, onset=np.arange(len(table)) * 0.25)


def scored(*tables):
    return score_speller(pd.concat(tables, ignore_index=True), 2, {"m": None})


def test_each_subject_is_spelled_by_the_numbering_that_their_labels_show():
    table, notices = scored(
        flashes_of("BRAIN", columns_first),
        flashes_of("BRAIN", rows_first, subject="02"),
        flashes_of("BRAIN", lambda symbol: {code - 1 for code in rows_first(symbol)}, range(12), "03"),
    )
    assert (table["text"].tolist(), notices) == (["BRAIN"] * 6, [])


def test_one_option_for_each_flash_is_a_choice_among_that_many():
    options = ["yes", "no", "help"]
    table, _ = scored(flashes_of(options, lambda symbol: {options.index(symbol) + 1}, range(1, 4)))
    assert table[["correct", "n_symbols", "text"]].iloc[0].tolist() == [3, 3, "yesnohelp"]
    assert table["itr"][0] == pytest.approx(60 * np.log2(3) / (2.5 + 3 * 0.25))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.assign(flash=13 - table["flash"]), "do not settle the layout"),
        (lambda table: table.assign(label=1 - table["label"]), "data.positive"),
        (lambda table: table.assign(symbol=table["symbol"].str.lower()), "do not settle the layout"),
        (lambda table: table.assign(repetition=table["repetition"] - 1), "must count from 1"),
        (lambda table: table.assign(character=0), "several symbols"),
        (lambda table: table.assign(flash="row"), "numbers for its flash"),
        (lambda table: table.drop(columns="repetition"), "lack the column repetition"),
    ],
)
def test_flashes_that_cannot_be_spelled_from_get_a_notice_and_no_table(change, words):
    table, (notice,) = scored(change(flashes_of("BRAIN", columns_first)))
    assert table is None
    assert words in notice


def test_a_dropped_trial_does_not_count_against_its_column():
    flashes = flashes_of("O", columns_first)
    flashes["score"] = np.where(flashes["label"] == 1, 0.9, 0.6)  # once 0.9 is less than twice 0.6
    kept = flashes[(flashes["flash"] != 3) | (flashes["repetition"] == 1)]
    assert spell(kept, None)["text"].tolist() == ["O", "O"]


def test_an_option_gains_nothing_from_being_in_more_flashes():
    layout = Layout.subsets({1: "AB", 2: "B", 3: "C"})
    flashes = flashes_of("ABC", {"A": {1}, "B": {1, 2}, "C": {3}}.get, range(1, 4))
    assert spell(flashes.assign(score=flashes["score"] + 5), None, layout)["text"].tolist() == ["ABC", "ABC"]


def test_layouts_number_their_flashes():
    assert Layout.matrix(["ABC", "DEF"]).codes_of("F") == {3, 5}
    assert Layout.matrix(["ABC", "DEF"], "rows").codes_of("D") == {2, 3}
    assert Layout.one_per_flash("XYZ", first_code=0).codes_of("Z") == {2}
    with pytest.raises(erp.InputError, match="cannot single out A, B"):
        Layout.subsets({1: "AB", 2: "C"})


@pytest.mark.parametrize(("targets_of", "texts"), [(rows_first, {"BRAIN"}), (lambda _: {1, 2}, None)])
def test_a_run_spells_by_its_labels_or_says_why_not(targets_of, texts):
    flashes = pd.concat([flashes_of("BRAIN", targets_of, subject=name) for name in ("01", "02")], ignore_index=True)
    noise, labels = make_trials(n_subjects=2, n_trials=120, size=0), flashes["label"].to_numpy()
    data = (noise.data + 30 * labels[:, None, None] * bump(noise.times)).astype(np.float32)
    table = flashes.drop(columns=["model", "seed", "label", "score"])
    trials = dataclasses.replace(noise, data=data, labels=labels, table=table)
    run = erp.train(trials, {"report": False}, model="slda", workers=1)
    assert (set(run.tables["speller"]["text"]) if "speller" in run.tables else None) == texts
    assert (run.folder / "speller.csv").exists() == bool(texts)
    assert any("no speller scores" in notice for notice in run.notices) == (not texts)
