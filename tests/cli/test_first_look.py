import pytest

from erp_lightning import InputError, SubjectKFold, catalog
from erp_lightning.text import parse_yaml
from tests.studies import make_trials, write_study


@pytest.fixture
def look(cli):
    return lambda *args: parse_yaml(cli("train", *args, "--config=first_look", "--print_config").out, "the output")


def test_a_first_look_shortens_the_users_own_models_under_another_name(look):
    settings = look("gtec", "--models=[bn3,slda]", "--seeds=[7]")
    assert settings["name"] == "gtec_first_look"
    assert settings["protocol"] == {"class_path": "SubjectKFold", "init_args": {"n_folds": 5, "or_fewer": True}}
    network, classical = settings["models"]
    assert (network["trainer"]["max_epochs"], network["early_stopping"], network["seeds"]) == (25, None, [7])
    assert (classical["name"], classical["trainer"]["max_epochs"]) == ("slda", 1)
    assert "first_look" not in catalog.experiments()


@pytest.mark.parametrize(
    "own",
    [{"protocol": "WithinSubject"}, {"protocol": {"class_path": "SubjectKFold", "n_folds": 3}}, {"data.fold": "02"}],
)
def test_a_first_look_keeps_other_folds_and_a_shorter_training(own, tmp_path, cli, look):
    study = write_study(tmp_path, 0, models=["eegnet"], **own)
    quick, full = look(study), parse_yaml(cli("train", study, "--print_config").out, "the output")
    assert quick["protocol"] == full["protocol"]
    assert quick["models"][0]["trainer"]["max_epochs"] == 2


@pytest.mark.parametrize(("n_subjects", "n_folds"), [(2, 2), (3, 3), (7, 5)])
def test_few_subjects_make_a_group_each_only_if_that_is_allowed(n_subjects, n_folds):
    trials = make_trials(n_subjects=n_subjects)
    splits = SubjectKFold(or_fewer=True).splits(trials)
    assert len(splits) == n_folds
    assert sorted(row for split in splits for row in split.test) == list(range(len(trials)))
    with pytest.raises(InputError, match="at least 8 subjects"):
        SubjectKFold(n_folds=8).splits(trials)
