"""The best rule when only a share of patients can be treated."""

from functools import partial
from typing import Any

import numpy as np

from itrstat._core.scores import Scores
from itrstat._core.threads import serial_blas
from itrstat._errors import InputError
from itrstat._fit import Fit
from itrstat._input.options import as_level, as_share
from itrstat.inference._result import (
    Result,
    critical_value,
    degrees_of_freedom,
    errors_of,
    estimate_of,
    wald_columns,
)


@serial_blas()
def budget(fit: Fit, *, at: Any = None, level: float = 0.95) -> Result:
    """Give the held-out value of the best rule that treats at most a given share of patients.

    That rule treats those who gain most, and never anyone whose benefit is below the cost.
    Apply it with ``fit.recommend(new, budget=0.3)``.

    Parameters
    ----------
    fit : Fit
    at : float or array, optional
        Budgets, as shares from 0 to 1. The default is every 5%.
    level : float

    Returns
    -------
    Result
        One row for each ``budget``, with the ``share_treated`` of the fitted patients, the
        ``threshold`` of benefit that they must exceed, the ``held_out_share`` that the folds'
        rules treated, and ``at_random``, the value of treating that share by lot.
        ``plot()`` draws the value against the share treated.
    """
    estimate, level = estimate_of(fit), as_level(level)
    study, shape = estimate.study, fit._shape
    shares = np.linspace(0, 1, 21).round(2).tolist() if at is None else np.ravel(at).tolist()
    if not (shares := [as_share(share, "A budget") for share in shares]):
        raise InputError("at must hold at least one budget, such as 0.3.")
    scores = Scores(estimate, fit._held_out.effect)
    rules = np.column_stack([fit._held_out.decisions(share) for share in shares])
    values, influence = scores.value(rules)
    thresholds = np.array([shape.threshold(share) for share in shares])
    treated = shape.shares[np.searchsorted(shape.thresholds, thresholds)]
    none, everyone = (study.mean(arm) for arm in scores.arms())
    covariance = study.covariance(influence)
    table = wald_columns(
        [f"at most {100 * share:g}%" for share in shares], values, errors_of(covariance),
        critical_value(level, degrees_of_freedom(study)),
        budget=shares, share_treated=treated, threshold=thresholds,
        held_out_share=study.mean(rules), at_random=none + study.mean(rules) * (everyone - none),
    )  # fmt: skip
    plot = partial(draw, fit._outcome, none, everyone)
    return Result("Held-out value under a budget", table, covariance=covariance, influence=influence, draw=plot)


def draw(outcome: str, none: float, everyone: float, result: Result, ax: Any) -> Any:
    from itrstat._report.plots import budget_plot

    return budget_plot(result.table, outcome, none, everyone, ax)
