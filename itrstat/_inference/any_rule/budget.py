"""The best rule when only a share of patients can be treated."""

from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import two_arm_choices
from itrstat._analysis.held_out import FOLDS
from itrstat._base.arguments import as_share
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import (
    critical_value,
    degrees_of_freedom,
    errors_of,
    value_limits,
    wald_columns,
    within_limits,
)

POINTS = 21  # every 5%


def budget(analysis: Analysis, *, at: Any = None, level: float = LEVEL) -> Finding:
    """The held-out value of each fold's `Threshold`, under each budget."""
    study = analysis.scores.study
    shares = np.linspace(0, 1, POINTS).round(2).tolist() if at is None else np.ravel(at).tolist()
    if not (shares := [as_share(share, "A budget") for share in shares]):
        raise InputError("at must hold at least one budget, such as 0.3.")
    scores, held_out = analysis.scores, analysis.held_out

    def treating(fold: int) -> Array:
        """[row, budget]: the probability of treatment under one fold's rule."""
        threshold, effect = held_out.thresholds[fold], held_out.effects[fold]
        return np.column_stack([threshold.under_budget(share).treatment_probabilities(effect) for share in shares])

    rules = np.zeros((study.n, len(shares)))
    for fold in range(FOLDS):
        rules[held_out.folds == fold] = treating(fold)[held_out.folds == fold]
    values, influence, covariance = scores.held_out(held_out.folds, lambda fold: two_arm_choices(treating(fold)))
    policies = [analysis.threshold.under_budget(share) for share in shares]
    thresholds = np.array([policy.thresholds[policy.step] for policy in policies])
    treated = np.array([policy.share_treated for policy in policies])
    none, everyone = study.mean(scores.outcomes)
    table = wald_columns(
        [f"at most {100 * share:g}%" for share in shares], values, errors_of(covariance),
        critical_value(level, degrees_of_freedom(study)),
        budget=shares, share_treated=treated, threshold=thresholds,
        held_out_share=study.mean(rules), at_random=none + study.mean(rules) * (everyone - none),
    )  # fmt: skip
    return Finding(
        "Held-out value under a budget",
        *within_limits(table, *value_limits(study, scores.charges)),
        covariance=covariance,
        influence=influence,
        plot="budget",
        scene={"outcome": analysis.outcome, "none": none, "everyone": everyone},
    )
