"""The value of a rule on rows that it never saw."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.dr_scores import arm_choices
from itrstat._analysis.fitting import callers_scope, fit_matrix, fit_table
from itrstat._analysis.held_out import own_fold
from itrstat._analysis.mismatches import result_notes, reuse_notes, shared_rows
from itrstat._analysis.old_terms import as_before
from itrstat._base.errors import InputError, listing
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import (
    critical_value,
    degrees_of_freedom,
    p_values,
    value_limits,
    wald_intervals,
    within_limits,
)
from itrstat._input.families import as_options
from itrstat._input.table import Table, aligned, as_series
from itrstat._input.treatment import spelling
from itrstat._rule.learned import AnyRule

OF_FULL_RULE = ("full_rule", "gain_over_full")  # the rows that a small rule adds


class SingleArm(NamedTuple):
    """One arm for everyone, and the names of its rows in the table."""

    arm: int
    value: str
    gain: str  # of the rule over it


def single_arms(analysis: AnyAnalysis) -> list[SingleArm]:
    labels = analysis.arms.every
    if len(labels) == 2:
        return [SingleArm(1, "treat_all", "gain_over_all"), SingleArm(0, "treat_none", "gain_over_none")]
    return [SingleArm(arm, f"everyone[{label}]", f"gain_over[{label}]") for arm, label in enumerate(labels)]


def held_out_value(
    analysis: AnyAnalysis, *, level: float = LEVEL, data: Any = None, rule: Any = None, **options: Any
) -> Finding:
    """The mean of each row's doubly robust score under the arm that a rule which never saw it gives."""
    scored = analysis
    if data is not None:
        scored = fit_new_study(analysis, data, options, callers_scope())
        rule = analysis if rule is None else rule
        warn_of_new_study(analysis, scored, rule)
        if callable(decide := getattr(rule, "recommend", rule)):
            rule = decide(data[0] if isinstance(data, tuple) else data)
    elif options or callable(rule) or hasattr(rule, "recommend"):
        what = f"{listing(options)} applies" if options else "A rule that is a function or a fit applies"
        raise InputError(f"{what} only to a new study. Pass data= too, or give rule= a label for each row.")
    check_same_arms(scored, analysis)
    if rule is None:
        full = None if scored.full_rule is None else scored.full_rule.held_out_arms
        return compare_with_single_arms(scored, scored.held_out_arms, level, full)
    return compare_with_single_arms(scored, np.tile(given_decisions(scored, rule), (scored.folds.max() + 1, 1)), level)


def warn_of_new_study(analysis: AnyAnalysis, scored: AnyAnalysis, rule: Any) -> None:
    """As a validation does. A rule that was not learned from the fit's rows may fairly be scored on them."""
    shared = shared_rows(rule.origin, rule.nobs, scored.prepared) if isinstance(rule, AnyRule) else 0
    for note in (*result_notes(analysis.origin, scored.prepared), *reuse_notes(shared, scored.nobs)):
        note.warn()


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
    if analysis.is_new_study:
        raise InputError("A validation is already of a new study. For another, call validate again.")
    if analysis.components:
        raise InputError("A net benefit has two outcomes to read in a new study. Use validate, which does that.")
    recipe = analysis.recipe
    given = {
        **recipe.options,
        "anchor": None,
        "start": None,
        "bandwidth": None,
        "labels": None,
        "utilities": as_options(analysis.origin.utilities),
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
        table = as_before(Table(data), analysis.codebook, analysis.prepared.recorded.values())
        return fit_table(recipe.formula, table, treatment, given, scope, rule_matters=False)
    if not (isinstance(data, tuple) and len(data) == 3):
        raise InputError("The fit came from arrays, so data must be a tuple (X, a, y).")
    return fit_matrix(data[0], data[1], data[2], given, scope, rule_matters=False)


def given_decisions(analysis: AnyAnalysis, labels: Any) -> Array:
    prepared = analysis.prepared
    labels = as_series(aligned(labels, "rule", prepared.given, prepared.index), "rule")
    return analysis.arms.decisions(labels.iloc[prepared.rows])


def gain_choices(analysis: AnyAnalysis, arms: Array, others: Array) -> Array:
    """For the values of a rule and of some [row, rule] others, and then for its gain over each of those."""
    rules = arm_choices(np.vstack([arms, others.T]).T, len(analysis.arms.every))
    return np.concatenate([rules, analysis.settings.sign * (rules[..., :1] - rules[..., 1:])], axis=-1)


def compare_with_single_arms(analysis: AnyAnalysis, by_fold: Array, level: float, full: Array | None = None) -> Finding:
    """`by_fold` is [fold, row]: every row's arm by the rule of one fold. `full` is the same, before simplifying."""
    study, folds, labels, singles = analysis.study, analysis.folds, analysis.arms.every, single_arms(analysis)
    others = [(single.value, single.gain) for single in singles] + ([] if full is None else [OF_FULL_RULE])
    names = ["value", *(value for value, _ in others), *(gain for _, gain in others)]
    everyone = np.tile([single.arm for single in singles], (study.n, 1))

    def choices(fold: int) -> Array:
        return gain_choices(analysis, by_fold[fold], everyone if full is None else np.c_[everyone, full[fold]])

    found = analysis.scores.held_out(folds, choices)
    decisions = own_fold(by_fold, folds)
    decision = decisions > 0 if len(labels) == 2 else analysis.arms.labels(decisions)
    as_given, share = analysis.prepared.as_given, float(analysis.scores.study.mean(decisions > 0))
    terms = {"fold": as_given(folds), "decision": as_given(decision), "share_treated": share}
    rows, gains = np.arange(len(names)), np.array([names.index(single.gain) for single in singles])
    if len(labels) > 2:
        rows = np.r_[rows, gains[np.argmin(found.estimate[gains])]]
        names.append("gain_over_best")
    covariance = found.covariance[np.ix_(rows, rows)]
    table = wald_intervals(study, names, found.estimate[rows] + 0.0, covariance, level)
    if len(labels) > 2:
        best = names.index("gain_over_best")
        table["conf_low"][best], table["conf_high"][best] = least_gain_bounds(
            table["estimate"][gains], table["std_error"][gains], level, degrees_of_freedom(study)
        )
    low, high = value_limits(study, analysis.scores.charges)
    is_gain = np.arange(len(names)) >= gains.min()
    table, held = within_limits(table, np.where(is_gain, low - high, low), np.where(is_gain, high - low, high))
    notes = ["A positive gain is an improvement.", *held] + [
        f"The rule gives everyone {labels[single.arm]!r} here, so {single.gain} is exactly 0, "
        "and its interval has no width."
        for row, single in zip(gains, singles, strict=True)
        if not table["std_error"][row]
    ]
    return Finding(
        f"Value {analysis.unseen}", table, notes, covariance=covariance, influence=found.influence[:, rows], terms=terms
    )


def least_gain_bounds(gains: Array, errors: Array, level: float, dof: Array | float) -> tuple[float, float]:
    """The least gain is above a bound if every gain is (Berger 1982), and below one if any is (Bonferroni)."""
    each, any_one = critical_value(level, dof), critical_value(1 - (1 - level) / len(gains), dof)
    return float((gains - each * errors).min()), float((gains + any_one * errors).min())


def least_gain_p_value(gains: Array, errors: Array, dof: Array | float) -> float:
    """Of every gain's being above 0. All must hold, so it is the largest one-sided p-value (Berger 1982)."""
    return float(p_values(gains, errors, dof).max() / 2) if (gains > 0).all() else 1.0


def own_held_out_value(analysis: AnyAnalysis) -> Finding:
    return analysis.once("held-out value", held_out_value)


def gains_p_value(analysis: AnyAnalysis) -> float:
    """Of the rule's beating every single arm."""
    rows = [own_held_out_value(analysis).row(single.gain) for single in single_arms(analysis)]
    gains, errors = np.array([[row.estimate, row.std_error] for row in rows]).T
    return least_gain_p_value(gains, errors, degrees_of_freedom(analysis.study))
