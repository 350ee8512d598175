"""Time whole processes, one at a time. Usage: python benchmarks/run.py [PART ...] [OPTIONS]"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd
import psutil
from large import large, subjects
from processes import COMMAND, cold_output, memory_of
from work import write_study

HERE = Path(__file__).parent
EPOCHS = 30
# Model, subjects, channels, and the peer that offers the same model.
STUDIES = [
    ("erp_xttn", 6, 3, None),
    ("eegnet", 6, 3, "braindecode"),
    ("eegnet", 6, 27, "braindecode"),
    ("xdawn_rg", 20, 8, "moabb"),
]
# The contestants and numbers of channels for which only the first fold is timed.
SLOW = {("eegnet", 27), ("braindecode", 27), ("xdawn_rg", 8)}


def timed(command):
    start = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def train(folder, model, *flags):
    """The command for a run from a cold cache."""
    output = cold_output(folder)
    return [*COMMAND, "train", str(folder / "study.yaml"), f"--model={model}", f"--output={output}", *flags], output


def script(python, name, folder, n_subjects, ours, first_fold_only):
    """A contestant's cell of the table. The folds are equally large, so one of them stands for the others."""
    seconds, output = timed([python, HERE / "plain.py", name, folder, EPOCHS, *[1] * first_fold_only])
    folds = json.loads(output.splitlines()[-1])
    if first_fold_only:
        seconds += folds[0]["seconds"] * (n_subjects - 1)
        return f"{seconds:.0f} s, from one fold ({seconds / ours:.1f}×)"
    return f"{seconds:.0f} s ({seconds / ours:.1f}×), AUROC {statistics.mean(fold['auroc'] for fold in folds):.3f}"


def speed(scratch, options):
    print("| Model | Channels | erp-lightning | Plain script | Peer |\n|---|---|---|---|---|")
    for model, n_subjects, n_channels, peer in STUDIES:
        folder = write_study(scratch / f"{model}-{n_channels}", n_subjects, 480, n_channels)
        command, output = train(folder, model, f"--trainer.max_epochs={EPOCHS}")
        ours, _ = timed(command)
        short = {name: (name, n_channels) in SLOW and not options.full for name in (model, peer)}
        cells = [model, n_channels, f"{ours:.0f} s, AUROC {pd.read_csv(output / 'scores.csv')['auroc'].mean():.3f}"]
        cells.append(script(sys.executable, model, folder, n_subjects, ours, short[model]))
        has_peer = peer and options.peers
        cells.append(
            f"{peer}: {script(options.peers, peer, folder, n_subjects, ours, short[peer])}" if has_peer else ""
        )
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def memory(scratch, _):
    folder = write_study(scratch / "large", 40, 1000, 30)
    for model in ("erp_xttn", "eegnet", "xdawn_rg"):
        # Two folds of 39 subjects at a time need as much memory as all 40 folds.
        command, output = train(folder, model, "--workers=2", "--trainer.max_epochs=1")
        peak, process = 0, psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while len(list(output.glob("jobs/*/*/fold-*"))) < 2:
            if process.poll() is not None:
                sys.exit(f"This failed: {' '.join(command)}")
            peak = max(peak, memory_of(process))
            time.sleep(0.1)
        process.terminate()
        process.wait()
        print(
            f"{model}: peak PSS {peak / 1e9:.2f} GB at 40 subjects × 1,000 trials × 30 channels, 2 workers", flush=True
        )


def scaling(scratch, _):
    def epoch_seconds(folder, model, n_epochs):
        """The extra time that more epochs take, so that start-up does not count."""
        command, output = train(
            folder, model, "--data.fold=1", f"--trainer.max_epochs={n_epochs}", "--seeds=[1,2]", "--workers=1"
        )
        timed(command)
        return json.loads(next(output.glob("jobs/*/seed-2/*/job.json")).read_text())["seconds"]

    small, large = (write_study(scratch / f"scale-{n}", 6, n, 3) for n in (480, 4800))
    for model in ("erp_xttn", "eegnet"):
        each = [(epoch_seconds(f, model, 1 + n) - epoch_seconds(f, model, 1)) / n for f, n in ((small, 20), (large, 2))]
        print(
            f"{model}: an epoch takes {each[0]:.2f} s at 2,400 trials and {each[1]:.2f} s at 24,000 "
            f"({each[1] / each[0]:.1f}×)"
        )


def startup(*_):
    for argument in ("--help", "list"):
        print(f"erp-lightning {argument}: {statistics.median(timed([*COMMAND, argument])[0] for _ in range(5)):.2f} s")


def latency(scratch, _):
    studies = [write_study(scratch / f"live-{n_channels}", 3, 480, n_channels) for n_channels in (3, 8)]
    print(timed([sys.executable, HERE / "latency.py", *studies])[1], end="")


PARTS = {part.__name__: part for part in (startup, latency, speed, memory, scaling, large, subjects)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--full", action="store_true", help="run every fold of the slow scripts too (an hour more)")
    parser.add_argument("--folds", type=int, metavar="N", help="run only N folds of the large study")
    parser.add_argument("--peers", metavar="PYTHON", help="an interpreter that has braindecode and MOABB")
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.platform()}, Python {platform.python_version()}")
    missed = []
    with tempfile.TemporaryDirectory() as scratch:
        os.environ |= {"MNE_DATA": scratch, "_MNE_FAKE_HOME_DIR": scratch, "ERP_LIGHTNING_CACHE": scratch}
        for name in options.parts or PARTS:
            print(f"\n{name}", flush=True)
            if PARTS[name](Path(scratch), options) is False:
                missed.append(name)
    if missed:
        sys.exit(f"Missed the target of: {', '.join(missed)}")
