"""The value of a rule on rows that it never saw."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from itrstat._core.scores import Scores
from itrstat._core.threads import serial_blas
from itrstat._errors import InputError, listing
from itrstat._fit import Fit
from itrstat._fitting import callers_scope, fit_matrix, fit_table
from itrstat._input.options import as_level
from itrstat._input.table import aligned, as_series
from itrstat._rule import Rule
from itrstat._types import Array
from itrstat.inference._result import Result, estimate_of, wald_tests

ROWS = ("value", "treat_all", "treat_none", "gain_over_all", "gain_over_none")


def held_out_value(fit: Fit, *, level: float = 0.95, data: Any = None, rule: Any = None, **options: Any) -> Result:
    """Score a rule on rows that it never saw, beside treating everyone and treating nobody.

    Without ``data``, the analysis is rerun five times, and each fifth of the rows (or clusters)
    is scored by the rule from the other four. Scores are doubly robust, and net of any cost.

    Parameters
    ----------
    fit : Fit
    level : float
    data : table or tuple, optional
        A new study on which to score the fit's rule: a table with the same columns, or
        ``(X, a, y)`` for a fit from arrays. The working models are fitted afresh to it.
    rule : optional
        Another rule to score: a label for each row of the data, or, with ``data``, a `Rule` or a
        function from the table (or ``X``) to labels. It must not have been learned from these rows.
    **options
        With ``data``: keywords of `itrstat.fit` that differ for the new study. Any that the
        fit took as arrays must be given again.

    Returns
    -------
    Result
        The rows ``value``, ``treat_all``, ``treat_none``, ``gain_over_all`` and ``gain_over_none``.
        A positive gain is an improvement, also with ``maximize=False``. ``terms`` holds each
        row's ``fold`` and ``decision``, and the ``share_treated``.
    """
    estimate_of(fit)
    level, scored = as_level(level), fit
    if data is not None:
        scored = fit_new_study(fit, data, options, callers_scope())
        rule = fit if rule is None else rule
        if callable(decide := rule.recommend if isinstance(rule, Rule) else rule):
            rule = decide(data[0] if isinstance(data, tuple) else data)
    elif options or callable(rule) or isinstance(rule, Rule):
        what = f"{listing(options)} applies" if options else "A rule that is a function or a fit applies"
        raise InputError(f"{what} only to a new study. Pass data= too, or give rule= a label for each row.")
    decisions = scored._held_out.decisions() if rule is None else given_decisions(scored, rule)
    return compare_with_single_arms(scored, decisions, level)


def fit_new_study(fit: Fit, data: Any, options: Mapping[str, Any], scope: Mapping[str, Any]) -> Fit:
    """Fit the same model to the new study, for its working models alone."""
    recipe = fit._recipe
    given = {
        **recipe.options,
        "anchor": None,
        "start": None,
        "bandwidth": None,
        "treated": fit._arms.treated,
        **options,
    }
    if lacking := [name for name in recipe.by_row if name not in options]:
        raise InputError(
            f"The fit took {listing(lacking)} as an array. Give it again for the new rows, as {lacking[0]}=."
        )
    if recipe.formula is not None:
        treatment = given.pop("treatment", recipe.treatment)
        if treatment is None:
            raise InputError("The fit took the treatment as an array. Give it again for the new rows, as treatment=.")
        return fit_table(recipe.formula, data, treatment, given, scope, rule_matters=False)
    if not (isinstance(data, tuple) and len(data) == 3):
        raise InputError("The fit came from arrays, so data must be a tuple (X, a, y).")
    return fit_matrix(data[0], data[1], data[2], given, scope, rule_matters=False)


def given_decisions(fit: Fit, labels: Any) -> Array:
    prepared = fit._prepared
    labels = as_series(aligned(labels, "rule", len(prepared.keep), prepared.index), "rule")
    return fit._arms.decisions(labels[prepared.keep])


@serial_blas()
def compare_with_single_arms(fit: Fit, decisions: Array, level: float) -> Result:
    estimate, held_out = fit._estimate, fit._held_out
    study, sign = estimate.study, estimate.settings.sign
    rules = np.column_stack([decisions, np.ones(study.n), np.zeros(study.n)])
    values, influence = Scores(estimate, held_out.effect).value(rules)

    def with_gains(columns: Array) -> Array:
        gains = sign * (columns[..., :1] - columns[..., 1:]) * (rules[:, :1] != rules[:, 1:]).any(axis=0)
        return np.concatenate([columns, gains + 0.0], axis=-1)

    terms = {
        "fold": held_out.folds.copy(),
        "decision": decisions > 0,
        "share_treated": float(study.mean(decisions)),
    }
    notes, influence = ["A positive gain is an improvement."], with_gains(influence)
    table, covariance = wald_tests(study, ROWS, with_gains(values), influence, level)
    del table["p_value"]
    return Result("Value on held-out rows", table, notes, covariance=covariance, influence=influence, terms=terms)
