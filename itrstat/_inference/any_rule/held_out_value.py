"""The value of a rule on rows that it never saw."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.fitting import callers_scope, fit_matrix, fit_table
from itrstat._analysis.held_out import FOLDS
from itrstat._analysis.scores import two_arm_choices
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import wald_intervals
from itrstat._input.table import aligned, as_series

ROWS = ("value", "treat_all", "treat_none", "gain_over_all", "gain_over_none")


def held_out_value(
    analysis: Analysis, *, level: float = 0.95, data: Any = None, rule: Any = None, **options: Any
) -> Finding:
    """Score a rule on rows that it never saw, beside treating everyone and treating nobody.

    Without ``data``, the analysis is rerun five times, and each fifth of the rows (or clusters)
    is scored by the rule from the other four. Scores are doubly robust and net of any cost, and
    their outcome models assume no index. Intervals allow for how far the five rules disagree.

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
    if rule is None:
        return compare_with_single_arms(scored, scored.held_out.chances, level)
    decisions = given_decisions(scored, rule)
    return compare_with_single_arms(scored, lambda fold: decisions, level)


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


def compare_with_single_arms(analysis: Analysis, decide: Callable[[int], Array], level: float) -> Finding:
    """`decide` gives every row's decision by the rule of one fold."""
    study, sign, folds = analysis.estimate.study, analysis.estimate.settings.sign, analysis.folds

    def choices(fold: int) -> Array:
        rules = two_arm_choices(np.column_stack([decide(fold), np.ones(study.n), np.zeros(study.n)]))
        return np.concatenate([rules, sign * (rules[..., :1] - rules[..., 1:])], axis=-1)

    found, decisions = analysis.scores.held_out(folds, choices), np.choose(folds, list(map(decide, range(FOLDS))))
    terms = {"fold": folds.copy(), "decision": decisions > 0, "share_treated": float(study.mean(decisions))}
    table = wald_intervals(study, ROWS, found.estimate + 0.0, found.covariance, level)
    notes = ["A positive gain is an improvement."]
    for name, error, arm in zip(ROWS[3:], table["std_error"][3:], ("everyone", "nobody"), strict=True):
        notes += [f"The rule treats {arm} here, so {name} is exactly 0, and its interval has no width."] * (not error)
    return Finding(
        "Value on held-out rows", table, notes, covariance=found.covariance, influence=found.influence, terms=terms
    )
