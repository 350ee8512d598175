"""Whether the leads are real."""

from collections.abc import Iterator

import pandas as pd

from erp_lightning.analysis.statistics import above_chance, compare_models, holm
from erp_lightning.errors import counted
from erp_lightning.report.blocks import Block, Context, Table, number, p_value, with_interval

_LEVEL = 0.05


def section(context: Context) -> Iterator[Block]:
    scores, chance = context.scores, context.run.chance
    if len(scores) < 2:
        return
    if scores.shape[1] > 1:
        pairs = compare_models(scores)
        best = pairs[pairs["better"] == pairs["better"].iloc[0]]
        # The test is two-sided, and the ranks may favour the model with the lower mean.
        beaten = best.loc[(best["p_wilcoxon_holm"] < _LEVEL) & (best["rank_biserial"] > 0), "worse"]
        yield (
            f"By Wilcoxon's test with Holm's correction, {best['better'].iloc[0]} is ahead of "
            f"{', '.join(beaten) or 'no other model'} at p < {_LEVEL}."
            + f" With {len(scores)} subjects that test cannot get there, however large the lead."
            * (len(pairs) * 2.0 ** (1 - len(scores)) >= _LEVEL)
        )
        caption = (
            f"Paired two-sided tests of {context.metric} over {len(scores)} subjects, "
            f"corrected over {counted(len(pairs), 'pair')}."
        )
        if len(pairs) > 10:
            yield Table("best-against-others", pair_table(best, len(scores)), f"The best against the rest. {caption}")
        yield Table("paired-tests", pair_table(pairs, len(scores)), caption, folded=len(pairs) > 10)
    p_values = [above_chance(values, chance) for _, values in scores.items()]
    cells = {
        "Model": scores.columns,
        f"Subjects above {chance:g}": [f"{count} of {len(scores)}" for count in (scores > chance).sum()],
        "p": map(p_value, p_values),
        "p (Holm)": map(p_value, holm(p_values)),
    }
    caption = "Against chance: a one-sided permutation test that flips the sign of each subject's lead."
    if (least := scores.shape[1] * 2.0 ** -len(scores)) >= _LEVEL:
        caption += f" With {len(scores)} subjects, the corrected p cannot fall below {min(least, 1):.3f}."
    yield Table("against-chance", pd.DataFrame({name: list(column) for name, column in cells.items()}), caption)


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
