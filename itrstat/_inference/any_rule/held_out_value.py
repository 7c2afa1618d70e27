"""The value of a rule on rows that it never saw."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.fitting import callers_scope, fit_matrix, fit_table
from itrstat._analysis.held_out import FOLDS
from itrstat._analysis.scores import arm_choices
from itrstat._base.errors import InputError, listing
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, degrees_of_freedom, wald_intervals
from itrstat._input.table import aligned, as_series
from itrstat._input.treatment import spelling

ROWS = ("value", "treat_all", "treat_none", "gain_over_all", "gain_over_none")


def held_out_value(
    analysis: AnyAnalysis, *, level: float = 0.95, data: Any = None, rule: Any = None, **options: Any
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
        With several arms there are ``everyone[label]`` and ``gain_over[label]`` for each, and
        ``gain_over_best``, whose interval allows for which single arm is the best.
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
    check_same_arms(scored, analysis)
    if rule is None:
        return compare_with_single_arms(scored, scored.held_out_arms, level)
    decisions = given_decisions(scored, rule)
    return compare_with_single_arms(scored, lambda fold: decisions, level)


def check_same_arms(scored: AnyAnalysis, analysis: AnyAnalysis) -> None:
    if set(map(spelling, scored.arms.every)) != set(map(spelling, analysis.arms.every)):
        raise InputError(
            f"The new study has the arms {listing(scored.arms.every)}, not the fit's. "
            f"Keep the rows of {listing(analysis.arms.every)}."
        )


def fit_new_study(
    analysis: AnyAnalysis, data: Any, options: Mapping[str, Any], scope: Mapping[str, Any]
) -> AnyAnalysis:
    """Fit the same model to the new study, for its working models alone."""
    recipe = analysis.recipe
    given = {
        **recipe.options,
        "anchor": None,
        "start": None,
        "bandwidth": None,
        "treated": None,
        "control": None if "treated" in options else analysis.arms.every[0],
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


def given_decisions(analysis: AnyAnalysis, labels: Any) -> Array:
    prepared = analysis.prepared
    labels = as_series(aligned(labels, "rule", len(prepared.keep), prepared.index), "rule")
    return analysis.arms.decisions(labels[prepared.keep])


def compare_with_single_arms(analysis: AnyAnalysis, decide: Callable[[int], Array], level: float) -> Finding:
    """`decide` gives every row's arm by the rule of one fold."""
    study, folds, labels = analysis.study, analysis.folds, analysis.arms.every
    singles, names = (np.array([1, 0]), ROWS) if len(labels) == 2 else (np.arange(len(labels)), many_rows(labels))

    def choices(fold: int) -> Array:
        rules = arm_choices(np.column_stack([decide(fold), np.tile(singles, (study.n, 1))]), len(labels))
        return np.concatenate([rules, analysis.settings.sign * (rules[..., :1] - rules[..., 1:])], axis=-1)

    found, decisions = analysis.scores.held_out(folds, choices), np.choose(folds, list(map(decide, range(FOLDS))))
    decision = decisions > 0 if len(labels) == 2 else analysis.arms.labels(decisions, np.zeros(1, bool))
    terms = {"fold": folds.copy(), "decision": decision, "share_treated": float(study.mean(decisions > 0))}
    rows = np.arange(len(found.estimate))
    gains = rows[-len(labels) :]
    if len(labels) > 2:
        rows = np.r_[rows, gains[np.argmin(found.estimate[gains])]]
    covariance = found.covariance[np.ix_(rows, rows)]
    table = wald_intervals(study, names, found.estimate[rows] + 0.0, covariance, level)
    if len(labels) > 2:
        # The least gain is above a bound if every gain is, and below one if any is, which has more chances to err.
        reach = critical_value(1 - (1 - level) / len(labels), degrees_of_freedom(study)) * table["std_error"]
        table["conf_low"][-1], table["conf_high"][-1] = (
            table["conf_low"][gains].min(),
            (table["estimate"] + reach)[gains].min(),
        )
    notes = ["A positive gain is an improvement."] + [
        f"The rule gives everyone {labels[arm]!r} here, so {names[row]} is exactly 0, and its interval has no width."
        for row, arm in zip(gains, singles, strict=True)
        if not table["std_error"][row]
    ]
    return Finding(
        "Value on held-out rows", table, notes, covariance=covariance, influence=found.influence[:, rows], terms=terms
    )


def many_rows(labels: Sequence[Any]) -> tuple[str, ...]:
    return "value", *(f"{kind}[{label}]" for kind in ("everyone", "gain_over") for label in labels), "gain_over_best"


def own_held_out_value(analysis: AnyAnalysis) -> Finding:
    return analysis.once("held-out value", held_out_value)


def gain_rows(analysis: AnyAnalysis) -> slice:
    """Where the gains over the single arms are in the table."""
    return slice(1 + len(analysis.arms.every), 1 + 2 * len(analysis.arms.every))
