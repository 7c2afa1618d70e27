"""Theorems 2 and 3 for the rule among several arms."""

from typing import cast

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import arm_choices
from itrstat._analysis.held_out import FOLDS
from itrstat._analysis.several_arms import ArmsAnalysis
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._inference.any_rule.held_out_value import own_held_out_value
from itrstat._inference.finding import Finding, which_fit
from itrstat._inference.theorems.roots import NEVER_FLIPS, roots
from itrstat._inference.wald import critical_value, degrees_of_freedom, value_limits, wald_columns, within_limits
from itrstat._rule.lineup import lineup_of

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high", "bias"]
NO_SHARED_INDEX = (
    "Crossing points lie along one index, which these arms do not share. Fit with shared_index=True, or leave out "
    "all_arms= for each arm's roots against the control."
)


def crossing_points(analysis: AnyAnalysis, *, level: float = LEVEL) -> Finding:
    """Where the best arm changes. Each point is a root of the difference between the arms on its two sides."""
    whole, labels, rows = cast(ArmsAnalysis, analysis), analysis.arms.every, []
    if (lineup := lineup_of([one.threshold for one in analysis.contrasts])) is None:
        raise InputError(NO_SHARED_INDEX)
    for index, below, above in lineup.switches:
        table = roots(whole.between(below, above), level=level).table.query("treated_side == 'above'")
        row = {"estimate": index, "std_error": np.inf, "conf_low": -np.inf, "conf_high": np.inf, "bias": 0.0}
        if len(table):  # it has none if the point lies beyond the patients of those two arms
            nearest = table.loc[(table["estimate"] - index).abs().idxmin()]
            row = {**nearest[COLUMNS], "estimate": index, "bias": nearest["bias"] + index - nearest["estimate"]}
        rows.append({"term": f"{labels[below]} to {labels[above]}", **row})
    notes = [*which_fit(whole.contrasts[0]), *map(str, whole.estimate.notes)] if rows else [NEVER_FLIPS]
    table = pd.DataFrame(rows, columns=["term", *COLUMNS]).astype(dict.fromkeys(COLUMNS, float))
    return Finding("Crossing points (Theorem 2)", dict(table), notes)


def value_among_arms(analysis: AnyAnalysis, *, level: float = LEVEL) -> Finding:
    """The mean of each row's doubly robust score under the arm that the rule gives it.

    On its own rows a rule scores too high, by about what it falls short of the best rule. On held-out rows it scores
    too low by FOLDS / (FOLDS - 1) times that, since it had fewer rows. The bias is that share of the gap.
    """
    study, arms = analysis.study, analysis.own_arms
    own, held = analysis.scores.mean(arm_choices(arms[:, None], len(analysis.arms.every))), own_held_out_value(analysis)
    bias = (own.estimate - held.row("value").estimate) * (FOLDS - 1) / (2 * FOLDS - 1)
    error, critical = np.array([held.row("value").std_error]), critical_value(level, degrees_of_freedom(study))
    table = wald_columns(
        ["value"], own.estimate, error, critical, own.estimate - bias, bias=bias, share_treated=[study.mean(arms > 0)]
    )
    table, notes = within_limits(table, *value_limits(study, analysis.scores.charges))
    return Finding("Value of the rule among all the arms (Theorem 3)", table, notes)
