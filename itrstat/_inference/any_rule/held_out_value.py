"""The value of a rule on rows that it never saw."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.fitting import callers_scope, fit_matrix, fit_table
from itrstat._analysis.scores import Scores
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import wald_tests
from itrstat._input.table import aligned, as_series

ROWS = ("value", "treat_all", "treat_none", "gain_over_all", "gain_over_none")


def held_out_value(
    analysis: Analysis, *, level: float = 0.95, data: Any = None, rule: Any = None, **options: Any
) -> Finding:
    """Score a rule on rows that it never saw, beside treating everyone and treating nobody.

    Without ``data``, the analysis is rerun five times, and each fifth of the rows (or clusters)
    is scored by the rule from the other four. Scores are doubly robust, and net of any cost.

    Parameters
    ----------
    {shared}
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
    scored = analysis
    if data is not None:
        scored = fit_new_study(analysis, data, options, callers_scope())
        rule = analysis if rule is None else rule
        if callable(decide := getattr(rule, "recommend", rule)):
            rule = decide(data[0] if isinstance(data, tuple) else data)
    elif options or callable(rule) or hasattr(rule, "recommend"):
        what = f"{listing(options)} applies" if options else "A rule that is a function or a fit applies"
        raise InputError(f"{what} only to a new study. Pass data= too, or give rule= a label for each row.")
    decisions = scored.held_out.decisions() if rule is None else given_decisions(scored, rule)
    return compare_with_single_arms(scored, decisions, level)


def fit_new_study(analysis: Analysis, data: Any, options: Mapping[str, Any], scope: Mapping[str, Any]) -> Analysis:
    """Fit the same model to the new study, for its working models alone."""
    recipe = analysis.recipe
    given = {
        **recipe.options,
        "anchor": None,
        "start": None,
        "bandwidth": None,
        "treated": analysis.arms.treated,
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


def given_decisions(analysis: Analysis, labels: Any) -> Array:
    prepared = analysis.prepared
    labels = as_series(aligned(labels, "rule", len(prepared.keep), prepared.index), "rule")
    return analysis.arms.decisions(labels[prepared.keep])


def compare_with_single_arms(analysis: Analysis, decisions: Array, level: float) -> Finding:
    estimate, held_out = analysis.estimate, analysis.held_out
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
    return Finding("Value on held-out rows", table, notes, covariance=covariance, influence=influence, terms=terms)
