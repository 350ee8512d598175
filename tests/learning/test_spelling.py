"""From flashes to choices."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import erp_lightning as erp
from erp_lightning import InputError, Layout, Selector
from erp_lightning.data.readers.opening import read_recording
from erp_lightning.data.speller import USUAL_LAYOUT
from erp_lightning.deploy.spelling import speller_markers
from erp_lightning.spelling.flashes import flash_table
from erp_lightning.spelling.settings import layout_from
from tests.studies import CLASSES, make_raw, read, save

SMALL = {"data.n_subjects": 3, "data.text": "BRAIN", "data.repetitions": 5, "data.strength": 1.5}
ROWS = ["ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_"]


def choose(selector, option, separation, generator):
    """One selection, in which neighbouring flashes share noise and signal, and the scores have an arbitrary scale."""
    layout = selector.layout
    codes = generator.permuted(np.tile(layout.codes, (15, 1)), axis=1).ravel()
    signal = np.convolve(np.isin(codes, list(layout.codes_of(option))), [0.5, 1, 0.5], "same")
    noise = np.convolve(generator.standard_t(8, len(codes)), [0.61, 0.61], "same")
    scores = 7 + 3 * (separation * signal + noise)
    choice = next(filter(None, map(selector.add, codes, scores)))
    selector.end()
    return choice


def people(separations, layout=USUAL_LAYOUT, n_choices=8):
    generator, rows = np.random.default_rng(0), []
    for separation in separations:
        selector = Selector(layout)
        for option in generator.choice(layout.options, n_choices):
            choice = choose(selector, option, separation, generator)
            rows.append({"separation": separation, "right": choice.chosen == option, **choice._asdict()})
    return pd.DataFrame(rows)


def test_the_confidence_means_what_it_says_for_weak_and_strong_people():
    table = people(np.geomspace(0.3, 2.5, 30))
    sure = table[table["confidence"] >= 0.95]
    assert len(sure) > 120
    assert sure["right"].mean() >= 0.92
    assert table["confidence"].mean() == pytest.approx(table["right"].mean(), abs=0.06)
    assert table["repetitions"].tail(40).mean() < 4 < 12 < table["repetitions"].head(40).mean()


def test_someone_who_does_not_attend_gets_a_low_confidence():
    table = people(np.zeros(10))
    assert (table["confidence"] >= 0.95).mean() < 0.04
    assert table["confidence"].median() < 0.3


@pytest.mark.parametrize(
    "written",
    [
        ["ABCD", "EFGH"],
        {"rows": [["yes", "no"], ["up", "down"]], "first": "rows", "first_code": 0},
        list(range(1, 10)),
        {"flashes": {1: "AB", 2: "AC", 3: "BCD", 7: ["D"]}},
    ],
)
def test_any_layout_can_be_chosen_from(written):
    assert people([3], layout_from(written))["right"].all()


def test_a_matrix_is_numbered_as_stated():
    assert layout_from(["AB", "CD"]).codes_of("B") == {2, 3}
    assert layout_from({"rows": ["AB", "CD"], "first": "rows", "first_code": 0}).codes_of("B") == {0, 3}


@pytest.mark.parametrize(
    "written", ["ABC", {"row": ["AB"]}, ["AB", "C"], {"flashes": {1: "AB"}}, {"flashes": {"x": "A"}}]
)
def test_a_wrong_layout_is_refused(written):
    with pytest.raises(InputError, match="layout"):
        layout_from(written)


def test_a_language_model_breaks_a_tie_and_sees_the_text():
    def after(text):
        return {"Q": 9, "U": 1} if not text else {"Q": 1, "U": 9}

    selector = Selector(Layout.one_per_flash("QU"), None, 1, prior=after)
    for _ in range(2):
        selector.add(1, 0.0)
        selector.add(2, 0.0)
        selector.end()
    assert selector.text == "QU"


def test_a_repetition_that_lacks_a_flash_still_ends():
    selector = Selector(Layout.one_per_flash("ABC"), None, 1)
    assert [selector.add(1, 0.0, 1), selector.add(3, 5.0, 1)] == [None, None]
    assert selector.add(2, 99.0, 2)[::2] == ("C", 1)


def test_the_simulated_speller_spells_and_is_reported():
    run = erp.train("simulated_speller", SMALL | {"data.fold": "sim01"}, workers=1)
    table = read(run.folder / "selections.csv")
    assert "".join(table["symbol"]) == "".join(table["chosen"]) == "BRAIN"
    assert table["repetitions"].mean() < 4
    assert table["seconds"].tolist() == pytest.approx(3 + table["repetitions"] * 12 * 22 / 128)
    assert run.notices == []
    assert "Right symbols a minute" in (run.folder / "report.html").read_text()


def test_a_persons_labels_and_symbols_change_none_of_their_choices():
    trials = erp.SimulatedSpeller(n_subjects=3, text="BRA", repetitions=4).trials
    order = np.r_[np.random.default_rng(0).permutation(144), 144 : len(trials)]
    table = trials.table.assign(symbol=trials.table["symbol"].to_numpy()[order])
    shuffled = dataclasses.replace(trials, labels=trials.labels[order], table=table)
    settings = {"selection": {"learn": True, "layout": ROWS}, "data.fold": "sim01", "report": False}
    first, second = (erp.train(one, settings, model="prototype_match", workers=1) for one in (trials, shuffled))
    columns = ["chosen", "repetitions", "confidence"]
    pd.testing.assert_frame_equal(first.tables["selections"][columns], second.tables["selections"][columns])
    assert any("contradict selection.layout" in notice for notice in second.notices)


def test_selection_needs_a_spellers_columns(train, study):
    assert train(study, "--selection.learn=true", check=False).refused("selection.flash")


@pytest.fixture
def speller(cli):
    """Simulated recordings, and a decoder that has not seen the first."""
    cli("simulate", "simulated_speller", "--output=.", *(f"--{key}={value}" for key, value in SMALL.items()))
    settings = {"data.subjects": ["sim02", "sim03"], "selection.learn": True}
    return erp.export("simulated.yaml", "speller.decoder", settings, model="prototype_match", workers=1)


def test_the_study_decode_and_a_live_session_make_the_same_choices(speller, cli):
    settings = {"data.fold": "sim01", "selection.learn": True, "report": False}
    study = erp.train("simulated.yaml", settings, model="prototype_match", workers=1).tables["selections"]
    assert "Spelled: BRAIN" in cli("decode", "speller.decoder", "sub-sim01_raw.fif", "--spell", "--output=d.csv").err
    recording = read_recording(Path("sub-sim01_raw.fif"))
    session = speller.start_spelling(recording.sfreq, recording.ch_names, "V")
    markers = speller_markers(flash_table(recording.events, "flash", ""), recording.sfreq)
    for second, chunk in enumerate(
        np.array_split(recording.signal.get_data(), range(128, recording.signal.n_times, 128), 1)
    ):
        for onset, event in markers[markers["onset"] // 1 == second].to_numpy():
            session.mark(event.rpartition("/")[0] or event, onset)
        session.push(chunk)
    for table in (read("d.csv"), pd.DataFrame(session.choices)):
        assert table["chosen"].tolist() == study["chosen"].tolist()
        assert table["repetitions"].tolist() == study["repetitions"].tolist()
        assert table["confidence"].tolist() == pytest.approx(study["confidence"].tolist(), abs=1e-3)
    assert session.decoder().origin["personalized"]["n_trials"] == study["n_flashes"].sum()


@pytest.mark.parametrize(("stated", "options", "n_flashes"), [(False, "ABC", 6), (True, "ABC", 5), (False, "ABCD", 8)])
def test_they_count_repetitions_alike_when_flashes_are_dropped(stated, options, n_flashes):
    """The first round of three flashes is dropped, and one of the second. The option D never flashes."""
    onsets = np.arange(1.0, 16)
    events = pd.DataFrame({"onset": onsets, "event": ["target", "other", "other"] * 5, "flash": [1, 2, 3] * 5})
    events = events.assign(repetition=np.repeat(range(5), 3)) if stated else events
    for subject in (1, 2):
        raw = make_raw(subject, 15).set_annotations(None)
        for sample in (130, 230, 330, 530):
            raw[:, sample] = 1e-2
        save(raw, subject)
        events.rename(columns={"event": "trial_type"}).to_csv(f"sub-{subject}_events.tsv", sep="\t", index=False)
    steps = {"l_freq": None, "h_freq": None, "reject_uv": 500}
    data = {"class_path": "Recordings", "files": "sub-{subject}_raw.fif", "classes": CLASSES, "preprocessing": steps}
    selection = {"layout": list(options), "confidence": None, "max_repetitions": 2}
    experiment = {"data": data, "selection": selection, "report": False}
    study = erp.train(experiment, {"data.fold": 1}, model="slda", workers=1).tables["selections"]
    decoder = erp.export(experiment, "d", model="slda", workers=1)
    session = decoder.start_spelling(100, raw.ch_names, "V")
    for onset, event in speller_markers(flash_table(events, "flash", ""), 100).to_numpy():
        session.mark(event, onset)
    session.push(raw.get_data())
    for table in (study, decoder.spell("sub-1_raw.fif"), pd.DataFrame(session.choices)):
        assert table[["repetitions", "n_flashes"]].to_numpy().tolist() == [[2, n_flashes]]


@pytest.mark.slow
def test_a_replay_over_lsl_spells_what_decode_does(speller, cli):
    replay = ["--replay=sub-sim01_raw.fif", "--speed=15", "--timeout=6"]
    outcome = cli("stream", "speller.decoder", "--spell", *replay, "--output=live.csv", "--save=own.decoder")
    live, offline = read("live.csv"), speller.spell("sub-sim01_raw.fif")
    assert "Spelled: BRAIN" in outcome.err
    assert live["confidence"].tolist() == pytest.approx(offline["confidence"].tolist(), abs=1e-3)
    assert erp.load_decoder("own.decoder").origin["personalized"]["n_trials"] == offline["n_flashes"].sum()


@pytest.mark.slow
def test_learning_spells_better_and_its_confidence_holds_on_simulated_people():
    settings = {"data.strength": 0.7, "data.n_subjects": 8, "data.text": "THE_QUICK_BROWN_FOX", "report": False}
    tables = [
        erp.train("simulated_speller", settings | {"selection.learn": learn}, workers=1).tables["selections"]
        for learn in (False, True)
    ]
    fixed, learning = (table["chosen"] == table["symbol"] for table in tables)
    assert learning.mean() > fixed.mean()
    assert learning[tables[1]["confidence"] >= 0.95].mean() >= 0.92


@pytest.mark.slow
def test_guess_the_number_is_a_choice_of_one_in_nine(real_data):
    data = {"class_path": "Recordings", "files": real_data / "gtn_p300", "preprocessing": {"clip_uv": 100}}
    data["classes"] = {"nontarget": "nontarget", "target": "target"}
    selection = {"flash": "value", "layout": list(range(1, 10)), "max_repetitions": 30}
    settings = {"data": data, "protocol": "SubjectKFold", "selection": selection, "report": False}
    table = erp.train(settings, model="prototype_match", workers=1).tables["selections"]
    assert len(table) == 21
    assert (table["chosen"] == table["symbol"]).sum() >= 8  # chance is 2.3
