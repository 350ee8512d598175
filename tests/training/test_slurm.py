import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest


def test_without_slurm_the_error_is_plain(study, train, monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert train(study, "--slurm.partition=main", "--trainer.accelerator=gpu", check=False).refused(
        "SLURM did not take the jobs"
    )


@pytest.mark.slow
def test_submitits_local_executor_gives_the_same_predictions(study, train, monkeypatch):
    monkeypatch.setattr("erp_lightning.training.execution.slurm._CLUSTER", "local")
    train(study, "--model=eegnet", "--data.fold=2", "--slurm.partition=main", "--output=a")
    train(study, "--model=eegnet", "--data.fold=2", "--output=b")
    assert list(Path("a/slurm").glob("*_result.pkl"))
    assert Path("a/predictions.csv").read_bytes() == Path("b/predictions.csv").read_bytes()


@pytest.mark.slow
def test_a_real_slurm_runs_the_array_and_a_requeued_job_resumes(study, train):
    partition = os.environ.get("ERP_LIGHTNING_TEST_SLURM_PARTITION")
    if not partition or not shutil.which("sbatch"):
        pytest.skip("ERP_LIGHTNING_TEST_SLURM_PARTITION is not set")
    flags = [str(study), "--model=eegnet", "--early_stopping=null", "--trainer.max_epochs=600"]
    command = [sys.executable, "-m", "erp_lightning", "train", *flags, f"--slurm.partition={partition}", "--output=a"]
    with subprocess.Popen(command) as process:
        while not (
            started := [log for log in Path("a/slurm").glob("*_log.out") if "Loading pickle" in log.read_text()]
        ):
            assert process.poll() is None
            time.sleep(0.1)
        time.sleep(10)  # so that it is training
        subprocess.run(["scontrol", "requeue", started[0].name.removesuffix("_0_log.out")], check=True)
        assert process.wait(timeout=600) == 0
    assert started[0].read_text().count("Loading pickle") == 2
    train(*flags, "--output=b")
    assert Path("a/predictions.csv").read_bytes() == Path("b/predictions.csv").read_bytes()
