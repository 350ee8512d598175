"""Whether the leads are real."""

from collections.abc import Iterator

import pandas as pd

from erp_lightning.analysis.statistics import above_chance, compare_models, holm
from erp_lightning.errors import counted
from erp_lightning.report.blocks import Block, Context, Table, number, p_value, with_interval

_LEVEL = 0.05
_MOST_UNFOLDED_PAIRS = 10


def section(context: Context) -> Iterator[Block]:
    n_subjects, n_models = context.scores.shape
    if n_subjects > 1 and n_models > 1:
        yield from _between_models(context)
    if "p_value" in context.run.summary:
        cases = "subjects" if context.run.task == "groups" else "trials of each fold"
        yield (
            f"The p in the summary is from a one-sided permutation test that shuffles the labels among the {cases}. "
            "In cross-validation, what is scored also trains the other folds' models, which doubles the variance of an "
            "AUROC under chance. The test allows for that."
        )
        if context.run.task != "groups":
            yield "The test looks within each fold, while the AUROC pools the folds. So equal AUROCs can differ in p."
    elif n_subjects > 1:
        yield from _over_subjects(context)


def _over_subjects(context: Context) -> Iterator[Block]:
    yield _against_chance(context.scores, context.run.chance, context.run.overlap)
    if context.run.overlap:
        yield (
            "Each scored subject also trained the models of other folds, so the subjects' scores are not independent. "
            "Every test and interval here allows for that, with Nadeau and Bengio's (2003) corrected variance. "
            "Wilcoxon's test and the permutation test have no variance to correct, so where the corrected t-test "
            "gives a larger p, that p is shown in their place."
        )
    elif len(context.run.manifest["folds"]) == 1:
        yield (
            "All subjects were scored in one fold. The tests and intervals therefore speak of these trained models on "
            "new people, and not of what other training subjects would give."
        )


def _between_models(context: Context) -> Iterator[Block]:
    n_subjects = len(context.scores)
    pairs = compare_models(context.scores, context.run.overlap)
    winner = pairs["better"].iloc[0]
    best = pairs[pairs["better"] == winner]
    # The test is two-sided, and the ranks may favour the model with the lower mean.
    beaten = best.loc[(best["p_wilcoxon_holm"] < _LEVEL) & (best["rank_biserial"] > 0), "worse"]
    verdict = (
        f"By Wilcoxon's test with Holm's correction, {winner} is ahead of "
        f"{', '.join(beaten) or 'no other model'} at p < {_LEVEL}."
    )
    least_p = len(pairs) * 2.0 ** (1 - n_subjects)
    if least_p >= _LEVEL:
        verdict += f" With {n_subjects} subjects that test cannot get there, however large the lead."
    yield verdict
    caption = (
        f"Paired two-sided tests of {context.metric} over {n_subjects} subjects, "
        f"corrected over {counted(len(pairs), 'pair')}. A tie is a win for neither model."
    )
    if context.run.overlap and (pairs["p_wilcoxon"] == pairs["p_t"]).any():
        caption += " Where the two tests show the same p, it is the t-test's: quote it as such."
    many = len(pairs) > _MOST_UNFOLDED_PAIRS
    if many:
        yield Table("best-against-others", pair_table(best, n_subjects), f"The best against the rest. {caption}")
    yield Table("paired-tests", pair_table(pairs, n_subjects), caption, folded=many)


def _against_chance(scores: pd.DataFrame, chance: float, overlap: float) -> Table:
    p_values = [above_chance(values, chance, overlap) for _, values in scores.items()]
    cells = {
        "Model": scores.columns,
        f"Subjects above {chance:g}": [f"{count} of {len(scores)}" for count in (scores > chance).sum()],
        "p": map(p_value, p_values),
        "p (Holm)": map(p_value, holm(p_values)),
    }
    caption = "Against chance: a one-sided permutation test that flips the sign of each subject's lead."
    least_p = scores.shape[1] * 2.0 ** -len(scores)
    if least_p >= _LEVEL:
        caption += f" With {len(scores)} subjects, the corrected p cannot fall below {min(least_p, 1):.3f}."
    return Table("against-chance", pd.DataFrame({name: list(column) for name, column in cells.items()}), caption)


def pair_table(pairs: pd.DataFrame, n_subjects: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Better": pairs["better"],
            "Worse": pairs["worse"],
            "Difference [95%]": [with_interval(row) for row in pairs[["difference", "low", "high"]].to_numpy()],
            "Wins": pairs["wins"].astype(str) + f" of {n_subjects}",
            "Wilcoxon p (Holm)": pairs["p_wilcoxon_holm"].map(p_value),
            "t-test p (Holm)": pairs["p_t_holm"].map(p_value),
            "Cohen's dz": pairs["dz"].map(lambda value: number(value, 2)),
            "Rank-biserial r": pairs["rank_biserial"].map(lambda value: number(value, 2)),
        }
    )
