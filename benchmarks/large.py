"""A large study with the classical models, and how a fold's time grows with the number of subjects."""

import json
import statistics

from processes import COMMAND, cold_output, watched
from work import write_study

MODELS = ["xdawn_rg", "svm", "slda", "prototype_match"]
LINEAR_MODELS = ["slda", "prototype_match"]
N_SUBJECTS, N_TRIALS, N_CHANNELS = 25, 4500, 10
MOST_SECONDS, MOST_BYTES = 600, 4e9
FEW_SUBJECTS, TRIALS_EACH, GROWTH = 5, 900, 10


def train(folder, output, models, *flags):
    return [*COMMAND, "train", folder / "study.yaml", f"--models=[{','.join(models)}]", f"--output={output}", *flags]


def job_seconds(output, model, seed=42):
    return [json.loads(path.read_text())["seconds"] for path in output.glob(f"jobs/{model}/seed-{seed}/*/job.json")]


def verdict(is_met):
    return "met" if is_met else "MISSED"


def large(scratch, options):
    """Leave one subject out on two workers, from a cold cache and with the report. Returns whether it is in budget."""
    folder = write_study(scratch / "speller", N_SUBJECTS, N_TRIALS, N_CHANNELS)
    output = cold_output(folder)
    command = train(folder, output, MODELS, "--workers=2", "--report=true")
    if options.folds:
        usages = [watched([*command, f"--data.fold={fold + 1}"]) for fold in range(min(options.folds, N_SUBJECTS))]
    else:
        usages = [watched(command)]
    for model in MODELS:
        print(f"{model}: {statistics.mean(job_seconds(output, model)):.1f} s a fold")
    seconds, cpu = sum(usage.seconds for usage in usages), sum(usage.cpu_seconds for usage in usages)
    peak = max(usage.peak_bytes for usage in usages)
    print(
        f"{options.folds or N_SUBJECTS} of the folds of {N_SUBJECTS} subjects × {N_TRIALS:,} trials × {N_CHANNELS} "
        f"channels: {seconds:.0f} s, {cpu:.0f} CPU seconds, peak PSS {peak / 1e9:.2f} GB"
    )
    if options.folds:
        return True
    is_met = seconds < MOST_SECONDS and peak < MOST_BYTES
    print(f"Under {MOST_SECONDS} s and {MOST_BYTES / 1e9:.0f} GB: {verdict(is_met)}")
    return is_met


def subjects(scratch, _):
    """Returns whether ten times the subjects make a fold at most ten times as long."""
    seconds = {}
    for count in (FEW_SUBJECTS, GROWTH * FEW_SUBJECTS):
        folder = write_study(scratch / f"subjects-{count}", count, TRIALS_EACH, N_CHANNELS)
        output = cold_output(folder)
        # The first seed's job pays for the imports, so the second one's is timed.
        watched(train(folder, output, LINEAR_MODELS, "--data.fold=1", "--seeds=[1,2]", "--workers=1"))
        seconds[count] = [job_seconds(output, model, seed=2)[0] for model in LINEAR_MODELS]
    ratios = []
    for model, few, many in zip(LINEAR_MODELS, *seconds.values(), strict=True):
        ratios.append(many / few)
        print(
            f"{model}: a fold takes {few:.2f} s at {FEW_SUBJECTS} subjects and {many:.2f} s at {GROWTH * FEW_SUBJECTS} "
            f"({ratios[-1]:.1f}×). At most {GROWTH}×: {verdict(ratios[-1] <= GROWTH)}"
        )
    return max(ratios) <= GROWTH
