"""What each exchange rate does to a benefit and to a harm, and over which rates the advice stands."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from itrstat._analysis.analysis import AnyAnalysis
from itrstat._analysis.components import OUTCOMES, Component, SummedModels
from itrstat._analysis.dr_scores import arm_choices
from itrstat._analysis.held_out import own_fold
from itrstat._analysis.net_benefit import as_exchange, change_in_words
from itrstat._base.display import number
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.any_rule.held_out_value import gain_choices, least_gain_bounds
from itrstat._inference.finding import Estimated, Finding
from itrstat._inference.wald import Columns, critical_value, degrees_of_freedom, errors_of, value_limits
from itrstat._rule.net_effect import NetEffect
from itrstat._rule.threshold import Threshold

MULTIPLES = (0, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 8)  # of the rule's own rate, by default
MAX_RATES = 100  # since each takes a pass over the rows
KEEPING = 0.9  # of the patients, who must keep their arm for a rule to count as much the same


class Span(NamedTuple):
    """Of exchange rates."""

    low: float
    high: float


def frontier(analysis: AnyAnalysis, *, at: Any = None, level: float = LEVEL) -> Finding:
    """At a rate r, a patient gets the arm with the most benefit - r harm - cost, by fits that did not see them."""
    if not analysis.components:
        raise InputError("A frontier is of a rule that weighs two outcomes. Make one with net_benefit.")
    if analysis.is_card:
        raise InputError("A small rule is for one exchange rate. For the frontier, ask the full rule.")
    study, labels, own_rate = analysis.scores.study, analysis.arms.every, analysis.components[1].rate
    rates = np.array([float(f"{times * (own_rate or 1):.6g}") for times in MULTIPLES]) if at is None else read_rates(at)
    by_fold = np.array([arms_at(analysis, fold, rates) for fold in range(analysis.folds.max() + 1)])
    gains = [gain_at(analysis, rate, by_fold[..., k], level) for k, rate in enumerate(rates)]
    table: Columns = {"term": [f"exchange {rate:g}" for rate in rates]}
    table |= dict(zip(Estimated._fields, np.array(gains).T, strict=True))
    arms = arms_at(analysis, None, rates)
    table |= {"exchange": rates, "share_treated": study.mean(arms > 0)}
    if len(labels) > 2:
        table |= {f"share[{label}]": study.mean(arms == arm) for arm, label in enumerate(labels) if arm}
    means, changes = outcome_tables(analysis, by_fold, level)
    table |= {name: column[: len(rates)] for name, column in means.items()}
    single = pd.DataFrame({"arm": list(labels)} | {name: column[len(rates) :] for name, column in means.items()})
    about = {
        "exchange": np.r_[rates, np.full(len(labels), np.nan)],
        "arm": [*[""] * len(rates), *map(str, labels)],
        "share_treated": np.r_[table["share_treated"], np.arange(len(labels)) > 0],
    }
    axes = [
        change_in_words(one.analysis, name == "harm") for one, name in zip(analysis.components, OUTCOMES, strict=True)
    ]
    scene = {"changes": pd.DataFrame(about | changes), "axes": axes, "exchange": own_rate}
    title = f"Each outcome {analysis.unseen}, at each exchange rate"
    notes = on_columns(analysis, single)
    return Finding(title, table, notes, terms={"single_arms": single, **scene}, plot="frontier", scene=scene)


def read_rates(at: Any) -> Array:
    rates = [as_exchange(rate, "An exchange rate") for rate in np.ravel(at).tolist()]
    if not 0 < len(rates) <= MAX_RATES:
        raise InputError(f"at must hold from 1 to {MAX_RATES} exchange rates, such as [0.5, 1, 2].")
    return np.array(rates)


def on_columns(analysis: AnyAnalysis, single: pd.DataFrame) -> list[str]:
    benefit, harm = (one.analysis.outcome for one in analysis.components)
    notes = [
        f"The columns benefit and harm are the means of {benefit} and of {harm}, if everyone followed that rate's "
        "rule. The estimate is that rule's gain over the best single arm, in net benefit at that rate."
    ]
    for row in single.to_dict("records"):
        first, second = (
            "{} ({} to {})".format(*(number(row[name + end]) for end in ("", "_low", "_high"))) for name in OUTCOMES
        )
        notes.append(f"With {analysis.arms.name} = {row['arm']!r} for everyone, they are {first} and {second}.")
    return notes


def benefits_and_harms(analysis: AnyAnalysis, fold: int | None) -> tuple[Array, Array]:
    """Each is [row, arm], with the control's 0; the benefits are after any cost. Without a fold, of the rule itself."""
    thresholds: list[Threshold] = [
        one.threshold if fold is None else one.held_out.thresholds[fold] for one in analysis.contrasts
    ]
    study = analysis.study
    benefits, harms = np.array([cast(NetEffect, one.effect).benefit_and_harm(study.x) for one in thresholds]).T
    return analysis.settings.benefits(benefits, study.costs), np.column_stack([np.zeros(study.n), harms])


def arms_at(analysis: AnyAnalysis, fold: int | None, rates: Array) -> Array:
    """[row, rate]."""
    benefits, harms = benefits_and_harms(analysis, fold)
    return np.column_stack([(benefits - rate * harms).argmax(axis=1) for rate in rates]).astype(np.int8)


def everyone(analysis: AnyAnalysis) -> Array:
    """[row, rule]: each arm for everyone."""
    return np.tile(np.arange(len(analysis.arms.every)), (analysis.study.n, 1))


def gain_at(analysis: AnyAnalysis, rate: float, by_fold: Array, level: float) -> Estimated:
    """Of a rule with these [fold, row] arms over the best single arm, by the net outcome at that rate."""
    benefit, harm = analysis.components
    weights, count = [benefit.weight, harm._replace(rate=rate).weight], len(analysis.arms.every)
    scores = replace(analysis.scores, means=SummedModels(analysis.components, weights))
    found = scores.held_out(
        analysis.folds, lambda fold: gain_choices(analysis, by_fold[fold], everyone(analysis))[..., -count:]
    )
    errors, best = errors_of(found.covariance), found.estimate.argmin()
    bounds = least_gain_bounds(found.estimate, errors, level, degrees_of_freedom(analysis.study))
    return Estimated(found.estimate[best] + 0.0, errors[best], *bounds)


def outcome_under(
    analysis: AnyAnalysis, component: Component, by_fold: Array, level: float, sign: float = 1.0
) -> tuple[list[Estimated], list[Estimated]]:
    """Its means under each of some [fold, row, rule] arms, and then under each arm for everyone.

    With them come their differences from the mean under the control for everyone, times `sign`.
    """

    def choices(fold: int) -> Array:
        return arm_choices(np.column_stack([by_fold[fold], everyone(analysis)]), len(analysis.arms.every))

    def estimated(contrasts: Array, limits: tuple[float, float]) -> list[Estimated]:
        middle, error = contrasts @ estimate, errors_of(contrasts @ covariance @ contrasts.T)
        middle, low, high = np.clip([middle, middle - critical * error, middle + critical * error], *limits) + 0.0
        return [Estimated(*row) for row in np.column_stack([middle, error, low, high]).tolist()]

    estimate, _, covariance = component.scores(analysis.scores).held_out(analysis.folds, choices)
    critical, rows = critical_value(level, degrees_of_freedom(analysis.study)), np.eye(len(estimate))
    means = estimated(rows, value_limits(component.analysis.study, np.zeros(1)))
    return means, estimated(sign * (rows - rows[by_fold.shape[-1]]), (-np.inf, np.inf))


def outcome_tables(analysis: AnyAnalysis, by_fold: Array, level: float) -> tuple[Columns, Columns]:
    """Each outcome's means in the order of `outcome_under`; and its benefit or harm against the control for all."""
    means: Columns = {}
    changes: Columns = {}
    for name, component in zip(OUTCOMES, analysis.components, strict=True):
        sign = component.analysis.settings.sign * (-1 if name == "harm" else 1)
        for table, rows in zip((means, changes), outcome_under(analysis, component, by_fold, level, sign), strict=True):
            table[name], _, table[f"{name}_low"], table[f"{name}_high"] = np.array(rows).T
    return means, changes


def spans_where(benefits: Array, harms: Array) -> tuple[Array, Array]:
    """For each row, the least and the most rate r at which benefit - r harm >= 0 in all of its columns."""
    ratios = np.divide(benefits, harms, out=np.zeros(benefits.shape), where=harms != 0)
    never = (harms == 0) & (benefits < 0)
    lows, highs = np.where(harms < 0, ratios, 0.0), np.where(never, -np.inf, np.where(harms > 0, ratios, np.inf))
    return lows.max(axis=-1), highs.min(axis=-1)


def rates_favouring(analysis: AnyAnalysis, arm: int | None) -> Span | None:
    """Those at which one `arm` for everyone, or else the rule as it is, does as well as every single arm.

    A fixed policy's held-out gain over an arm is linear in the rate, so they are one range. None if there are none.
    """
    given = own_fold(analysis.held_out_arms, analysis.folds) if arm is None else np.full(analysis.study.n, arm)
    benefit, harm = analysis.components

    def gains(weights: Sequence[float], has_costs: bool) -> Array:
        scores = analysis.scores if has_costs else analysis.scores.free_of_cost()
        outcomes = replace(scores, means=SummedModels(analysis.components, weights)).outcomes
        return scores.study.mean(outcomes[np.arange(len(given)), given][:, None] - outcomes)

    low, high = spans_where(gains([benefit.weight, 0], True), gains([0, -harm.analysis.settings.sign], False))
    return Span(float(low), float(high)) if low < high else None


def rates_keeping_arms(analysis: AnyAnalysis) -> Span:
    """Those at which the rule would give at least KEEPING of the patients the arm that it gives them now."""
    (benefits, harms), own = benefits_and_harms(analysis, None), (np.arange(analysis.study.n), analysis.own_arms)
    lows, highs = spans_where(benefits[own][:, None] - benefits, harms[own][:, None] - harms)

    def passed_by_few(values: Array) -> float:
        order = np.argsort(values)
        return float(values[order][np.searchsorted(np.cumsum(weights[order]), (1 - KEEPING) * weights.sum())])

    weights = analysis.study.weights
    return Span(-passed_by_few(-lows) + 0.0, passed_by_few(highs))
