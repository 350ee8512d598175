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
    if n_subjects < 2:
        return
    if n_models > 1:
        yield from _between_models(context)
    yield _against_chance(context.scores, context.run.chance)


def _between_models(context: Context) -> Iterator[Block]:
    n_subjects = len(context.scores)
    pairs = compare_models(context.scores)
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
        f"corrected over {counted(len(pairs), 'pair')}."
    )
    many = len(pairs) > _MOST_UNFOLDED_PAIRS
    if many:
        yield Table("best-against-others", pair_table(best, n_subjects), f"The best against the rest. {caption}")
    yield Table("paired-tests", pair_table(pairs, n_subjects), caption, folded=many)


def _against_chance(scores: pd.DataFrame, chance: float) -> Table:
    p_values = [above_chance(values, chance) for _, values in scores.items()]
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
