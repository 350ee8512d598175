"""Whole processes: kills, interrupts, workers, DDP and installs."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from tests import miniatures
from tests.studies import make_raw, read, save

pytestmark = pytest.mark.slow
PROJECT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "erp_lightning"]
LONG = ["--models=[eegnet,xdawn_rg]", "--seeds=[1,2]", "--trainer.max_epochs=40", "--early_stopping=null"]


def run(*args, **options):
    done = subprocess.run([*map(str, args)], capture_output=True, text=True, timeout=600, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("jobs/*/*/fold-*/job.json")}


def started(*args):
    """A run into `a` that has finished a job and has more to do, with its worker processes."""
    process = subprocess.Popen(
        [*COMMAND, "train", *args, "--output=a"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509 (a background job ignores it)
    )
    while not finished("a"):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)
    return process, psutil.Process(process.pid).children(recursive=True)


def assert_gone(processes):
    _, alive = psutil.wait_procs(processes, timeout=5)
    assert [process for process in alive if process.status() != psutil.STATUS_ZOMBIE] == []


@pytest.mark.parametrize(
    ("workers", "stop", "status"),
    [(2, signal.SIGKILL, -9), (2, signal.SIGINT, 130), (1, signal.SIGINT, 130), (1, signal.SIGTERM, 130)],
)
def test_a_stopped_run_leaves_no_process_and_resumes_to_the_same_predictions(study, train, workers, stop, status):
    process, children = started(study, *LONG, f"--workers={workers}")
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)  # Ctrl-C reaches the whole group
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    assert_gone(children)
    kept = finished("a")
    assert 0 < len(kept) < 12
    train(study, *LONG, "--output=a")
    train(study, *LONG, "--output=b")
    assert kept.items() < finished("a").items()
    assert Path("a/predictions.csv").read_bytes() == Path("b/predictions.csv").read_bytes()


def test_a_killed_worker_fails_only_its_own_job(study):
    process, children = started(study, *LONG, "--workers=2")
    next(child for child in children if "resource_tracker" not in " ".join(child.cmdline())).kill()
    messages = process.communicate(timeout=120)[1]
    assert_gone(children)
    assert (process.returncode, len(finished("a"))) == (1, 11)
    assert "Its process was ended" in messages


def test_one_and_two_workers_give_the_same_predictions(study, train):
    models = "--models=[erp_xttn,eegnet,xdawn_rg,svm]"
    run(*COMMAND, "train", study, models, "--workers=2", "--output=a")
    train(study, models, "--output=b")
    assert Path("a/predictions.csv").read_bytes() == Path("b/predictions.csv").read_bytes()


SCRIPT = """
import erp_lightning as erp
from erp_lightning.training.execution import worker

print("The script runs.")
worker.can_fork = lambda: {can_fork}
GAIN = 3

class Mine(erp.EEGNet):
    def forward(self, x):
        return GAIN * super().forward(x)

erp.train("study.yaml", model=Mine, workers=2, output="{can_fork}").load_model("Mine", "01")
"""


@pytest.mark.parametrize("typed", [False, True], ids=["script", "prompt"])
def test_a_class_from_a_script_or_a_prompt_trains_alike_without_fork(study, typed):
    for can_fork in (True, False):
        Path("script.py").write_text(code := SCRIPT.format(can_fork=can_fork))
        done = run(sys.executable, *(["-c", code] if typed else ["script.py"]))
        assert done.stdout.count("The script runs.") == 1
        assert "has changed" not in done.stderr
    assert Path("True/predictions.csv").read_bytes() == Path("False/predictions.csv").read_bytes()


def test_under_ddp_every_trial_is_scored_exactly_once(study, train, monkeypatch):
    monkeypatch.setenv("PL_GLOBAL_SEED", "7")  # as an earlier `seed_everything` leaves it
    save(make_raw(1, n_events=101), "01")
    ddp = ["--trainer.strategy=ddp", "--trainer.devices=2", "--trainer.accelerator=cpu", "--trainer.max_epochs=25"]
    drawing = "{name: svm, init_args: {undersample: true}}"  # every rank must draw the same trials
    run(*COMMAND, "train", study, f"--models=[erp_xttn,eegnet,xdawn_rg,{drawing}]", *ddp, "--output=a")
    predictions = read("a/predictions.csv")
    for _, rows in predictions.groupby("model"):
        assert rows.query("subject == '01'")["trial"].tolist() == list(range(101))
    assert (read("a/summary.csv")["auroc"] > 0.65).all()
    train(study, f"--models=[xdawn_rg,{drawing}]", "--output=b")
    alone = read("b/predictions.csv")["score"].to_numpy()
    assert predictions.query("model in ('xdawn_rg', 'svm')")["score"].to_numpy() == pytest.approx(alone, abs=1e-6)


def test_make_train_runs_hri_3ch_from_a_mirror(mirror, tmp_path):
    miniatures.hri(mirror.folder, [f"{number:02}" for number in (*range(2, 12), 13)])
    flags = f"--data.mirror={mirror.url} --data.checksums={miniatures.write_checksums(mirror.folder)}"
    flags += f" --trainer.max_epochs=1 --report=false --output={tmp_path / 'a'}"
    # `-o` keeps make from installing anew into the environment that these tests run in.
    table = run(
        "make",
        "-C",
        PROJECT,
        f"VENV={sys.prefix}",
        "-o",
        f"{sys.prefix}/.installed",
        "train",
        "EXP=hri_3ch",
        f"ARGS={flags}",
    ).stdout
    assert table.count("11 of 11") == 3


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_trains_personalizes_and_spells_outside_the_checkout(tmp_path, source):
    target = f"git+{PROJECT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", "--outdir=dist", PROJECT)
        (target,) = Path("dist").glob("*.whl")
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        "--target=site",
        target,
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    where = run(sys.executable, "-c", "from erp_lightning import catalog; print(catalog.EXPERIMENTS)", env=environment)
    assert where.stdout.strip() == str(tmp_path / "site" / "erp_lightning" / "experiments")
    table = run(
        "site/bin/erp-lightning", "train", "demo", "--data.n_subjects=2", "--trainer.max_epochs=1", env=environment
    )
    assert table.stdout.count("2 of 2") == 4
    small = ["simulated_speller", "--data.n_subjects=3", "--data.text=HI", "--data.strength=2"]
    commands = [
        ["train", *small, "--data.fold=sim01", "--workers=1"],
        ["simulate", *small, "--data.seed=1", "--output=new"],
        ["export", *small, "--output=generic.decoder"],
        ["personalize", "generic.decoder", "new/sub-sim01_raw.fif", "--output=own.decoder"],
    ]
    script = f"from erp_lightning.cli import main\nassert not any(main(command) for command in {commands})"
    assert "Learned 240 trials" in run(sys.executable, "-c", script, env=environment).stdout
    assert "".join(read("runs/simulated_speller/selections.csv")["chosen"]) == "HI"
