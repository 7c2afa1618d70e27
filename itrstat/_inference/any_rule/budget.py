"""The best rule when only a share of patients can be treated."""

from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.scores import two_arm_choices
from itrstat._base.arguments import as_share
from itrstat._base.errors import InputError
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, degrees_of_freedom, errors_of, wald_columns


def budget(analysis: Analysis, *, at: Any = None, level: float = 0.95) -> Finding:
    """Give the held-out value of the best rule that treats at most a given share of patients.

    That rule treats those who gain most, and never anyone whose benefit is below the cost.
    Patients who tie at the threshold share what is left of the budget by lot.
    Apply it with ``fit.recommend(new, budget=0.3)``.

    Parameters
    ----------
    {shared}
    at : float or array, optional
        Budgets, as shares from 0 to 1. The default is every 5%.

    Returns
    -------
    Result
        One row for each ``budget``, with the ``share_treated`` of the fitted patients, the
        ``threshold`` of benefit that they must exceed, the ``held_out_share`` that the folds'
        rules treated, and ``at_random``, the value of treating that share by lot.
        ``plot()`` draws the value against the share treated.
    """
    estimate = analysis.estimate
    study, shape = estimate.study, analysis.shape
    shares = np.linspace(0, 1, 21).round(2).tolist() if at is None else np.ravel(at).tolist()
    if not (shares := [as_share(share, "A budget") for share in shares]):
        raise InputError("at must hold at least one budget, such as 0.3.")
    scores, held_out = analysis.scores, analysis.held_out
    rules = np.column_stack([held_out.decisions(share) for share in shares])
    values, influence, covariance = scores.held_out(
        held_out.folds,
        lambda fold: two_arm_choices(np.column_stack([held_out.chances(fold, share) for share in shares])),
    )
    thresholds = shape.thresholds[[shape.step(share) for share in shares]]
    treated = np.array([shape.share_treated(share) for share in shares])
    none, everyone = study.mean(scores.outcomes)
    table = wald_columns(
        [f"at most {100 * share:g}%" for share in shares], values, errors_of(covariance),
        critical_value(level, degrees_of_freedom(study)),
        budget=shares, share_treated=treated, threshold=thresholds,
        held_out_share=study.mean(rules), at_random=none + study.mean(rules) * (everyone - none),
    )  # fmt: skip
    scene = {"outcome": analysis.outcome, "none": none, "everyone": everyone}
    return Finding(
        "Held-out value under a budget", table, covariance=covariance, influence=influence, plot="budget", scene=scene
    )
