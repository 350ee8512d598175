import os
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--model=eegnett", ["Unknown model 'eegnett'", "Did you mean 'eegnet'"]),
        ("--model=nowhere.Net", ["Cannot import", "nowhere"]),
        ("--model=pathlib.Path", ["not a subclass"]),
        ("--model=sklearn.svm.SVC --model.C=-1", ["'C' parameter", "init_args"]),
        ("--models=[svm,svm]", ["share a name"]),
        ("--models=[svm,eegnet] --model.lr=1", ["single model", "--model NAME"]),
        ("--model=eegnet --model.dropuot=0.1", ["model.dropuot", "Did you mean 'model.dropout'"]),
        ("--model=eegnet --model.dropout=1.5", ["model.dropout is 1.5"]),
        ("--model=eegnet --model.lr=fast", ["model.lr is 'fast'", "float"]),
        ("--model=eegnet --trainer.max_epochs=0", ["trainer.max_epochs"]),
        ("--model=eegnet --trainer.precision=7", ["trainer.precision"]),
        ("--model=eegnet --trainer.callbacks=[Nope]", ["trainer.callbacks", "Nope"]),
        ("--model=eegnet --trainer.precision=bf16-true", ["bf16-mixed"]),
        ("--trainer.limit_predict_batches=1", ["Every held-out trial"]),
        (
            '--trainer.callbacks=[{"class_path":"EarlyStopping","init_args":{"monitor":"val_auroc"}}]',
            ["`early_stopping`"],
        ),
        ("--slurm.partition=main --trainer.strategy=ddp", ["one device"]),
        ("--model=eegnet --early_stopping.patiense=3", ["Did you mean 'early_stopping.patience'"]),
        ("--model=eegnet --data.preprocessing.tmax=0.05", ["eegnet cannot take these data"]),
        ("--trainer.max_epoch=3", ["Did you mean 'trainer.max_epochs'"]),
        ("--trainer.accelerator=abacus", ["abacus"]),
        ("--epochs=3", ["Did you mean 'trainer.max_epochs'"]),
        ("--data.batch_size=3", ["Did you mean 'model.batch_size'"]),
        ("trainer.max_epochs=3", ["--trainer.max_epochs=3"]),
        ("--model svm --model=slda", ["--models=[slda,svm]"]),
        ("--model=svm,slda", ["--models=[slda,svm]"]),
        ("--model=mine.py", ["my_module.MyClass"]),
        ("--model=erp_lightning.Network", ["build(self, info)"]),
        ("--data.channels=Fz,Cz", ["[a,b]"]),
        ("--data.channels=[Fz,C3,C4]", ["C3, C4 are needed", "sub-01_raw.fif"]),
        ("--data.preprocessing.baseline=[0.5,2]", ["within the epoch", "tmin"]),
        ("--data.preprocessing.clip_uv=100e-6", ["not in volts"]),
        ("--seed=3", ["Did you mean 'seeds'"]),
        ("--seeds=[]", ["seeds is []"]),
        ("--protocol=LeaveOneOut", ["Did you mean 'LeaveOneSubjectOut'"]),
        ("--protocol=SubjectKFold", ["at least 5 subjects", "have 3"]),
        ("--data.subjects=[01]", ["at least 2 subjects", "have 1 (01)"]),
        ("--data.subjects=[01,07]", ["Unknown subject '07'"]),
        ("--data.fold=9", ["Unknown fold '9'", "01, 02, 03"]),
        ("--data.channels=[Fz,Cx]", ["Unknown channel 'Cx'", "sub-01_raw.fif", "Cz"]),
        ("--data.channels=[Fz,Cz", ["--data.channels", "without spaces"]),
        ("--data.detection_channel=Oz", ["Unknown channel 'Oz'", "data.detection_channel"]),
        ("--data.classes={a:[other],b:[traget]}", ["Unknown event 'traget'", "Did you mean 'target'"]),
        ("--data.classes={a:[other]}", ["at least two classes"]),
        ("--data.positive=yes", ["Unknown class 'yes'"]),
        ("--data.preprocessing.hfreq=20", ["Did you mean 'data.preprocessing.h_freq'"]),
        ("--data.preprocessing.h_freq=high", ["data.preprocessing.h_freq is 'high'"]),
        ("--data.preprocessing=3", ["data.preprocessing must be a mapping"]),
        ("--data.preprocessing.reject_uv=0.001", ["Every trial", "reject_uv"]),
        ("--data.files=nowhere/{subject}.fif", ["No file matches", "nowhere"]),
        ("--data.files=sub-01_raw.fif", ["{subject}"]),
        ("--data.files=null", ["data.files is missing"]),
        ("--name=${nothing}", ["Cannot resolve name"]),
        ("--overwite", ["--overwite"]),
    ],
)
def test_a_bad_setting_gets_one_plain_error_before_any_training(study, train, flags, words):
    assert train(study, *flags.split(), check=False).refused(*words)
    assert not Path("runs").exists()


def test_unknown_names_list_the_nearest(cli):
    assert cli("train", "hri3ch", check=False).refused("Unknown experiment", "Did you mean 'hri_3ch'")
    assert cli("train", "mine.yaml", check=False).refused("no experiment file mine.yaml")
    assert cli("trian", check=False).refused("Did you mean 'train'")
    assert cli("train", check=False).refused("Name an experiment")


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.95])
def test_a_truncated_recording_is_named(study, train, share):
    os.truncate("sub-02_raw.fif", int(share * os.path.getsize("sub-02_raw.fif")))
    assert train(study, check=False).refused("sub-02_raw.fif")
