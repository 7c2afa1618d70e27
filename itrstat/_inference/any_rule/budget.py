"""The best rule when only a share of patients can be treated."""

from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.held_out import own_fold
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
from itrstat._rule.threshold import benefits_of

POINTS = 21  # every 5%


def budget(analysis: AnyAnalysis, *, at: Any = None, level: float = LEVEL) -> Finding:
    """The held-out value of each fold's rule under each budget. Those who are treated get their best arm."""
    scores, folds, contrasts = analysis.scores, analysis.folds, analysis.contrasts
    study, shares = scores.study, np.linspace(0, 1, POINTS).round(2).tolist() if at is None else np.ravel(at).tolist()
    if not (shares := [as_share(share, "A budget") for share in shares]):
        raise InputError("at must hold at least one budget, such as 0.3.")
    control, whole = np.eye(len(contrasts) + 1)[0], analysis.rationing()

    def treating(fold: int) -> tuple[Array, Array]:
        """By one fold's rule: the [row, budget] probability of treatment, and each row's best active arm."""
        thresholds = [one.held_out.thresholds[fold] for one in contrasts]
        own = analysis.rationing(fold)
        benefits = benefits_of(thresholds, analysis.study.x, analysis.study.costs)[:, 1:]
        probabilities = [own.under_budget(share).probabilities(benefits.max(axis=1)) for share in shares]
        return np.column_stack(probabilities), 1 + benefits.argmax(axis=1)

    def choices(fold: int) -> Array:
        probabilities, arms = by_fold[fold]
        return control[:, None] + (np.eye(len(control))[arms] - control)[:, :, None] * probabilities[:, None]

    by_fold = list(map(treating, range(folds.max() + 1)))
    rules, best = (own_fold(np.array(part), folds) for part in zip(*by_fold, strict=True))
    values, influence, covariance = scores.held_out(folds, choices)
    policies = [whole.under_budget(share) for share in shares]
    thresholds = np.array([policy.thresholds[policy.step] for policy in policies])
    treated = np.array([policy.share_treated for policy in policies])
    none, everyone = study.mean(scores.outcomes[:, 0]), study.mean(scores.outcomes[np.arange(study.n), best])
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
