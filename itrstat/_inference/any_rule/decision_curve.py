"""For which costs the rule is worth using (Vickers, Kattan and Sargent 2007)."""

from dataclasses import replace
from typing import Any

import numpy as np

from itrstat._analysis.analysis import Analysis
from itrstat._analysis.dr_scores import DoublyRobustScores, Valued, effect_choices
from itrstat._base.arguments import as_number
from itrstat._base.display import number
from itrstat._base.errors import InputError
from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.finding import Finding
from itrstat._inference.wald import (
    critical_value,
    degrees_of_freedom,
    errors_of,
    greatest_effect,
    wald_columns,
    within_limits,
)
from itrstat._input.contradictions import cost_notes
from itrstat._numerics.threads import in_threads

POINTS, MAX_POINTS = 21, 200  # by default, about; and at most, since each takes a pass over the rows
ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])
# The default costs run until few patients would be treated, and until treating all is clearly a loss.
HIGH_SHARE, PAST_AVERAGE = 0.975, 2.0


def decision_curve(analysis: Analysis, *, at: Any, level: float = LEVEL) -> Finding:
    """At a cost c, the rule treats where a benefit that was predicted without the row is above c.

    With D a row's doubly robust score for the benefit, and d whether it is treated:

        net benefit = mean{d (D - c)}        that of treating all = mean(D) - c
    """
    scores, sign, held_out = analysis.scores.free_of_cost(), analysis.settings.sign, analysis.held_out
    study, benefits = scores.study, sign * held_out.effects
    costs = usual_costs(scores, sign * held_out.effect) if at is None else read_costs(at)

    everyone = scores.mean(effect_choices(np.full((study.n, 1), sign)))

    def at_cost(cost: float) -> Valued:
        charged = replace(scores, charges=np.array([0, sign * cost]))
        return charged.held_out(held_out.folds, lambda fold: effect_choices(sign * (benefits[fold, :, None] > cost)))

    def variance_over_all(net: Valued) -> Array:
        """Treating all is the same in every fold, so it adds nothing to their disagreement."""
        own, apart = (study.covariance(one) for one in (net.influence, net.influence - everyone.influence))
        return apart + (net.covariance - own)

    if np.abs(costs).max() > greatest_effect(study) and at is not None:
        next(cost_notes(study, costs, analysis.prepared.outcome_columns["outcome"])).warn()
    found = list(in_threads(at_cost, costs.tolist(), study.n))
    net, of_all = np.array([one.estimate.item() for one in found]) + 0.0, everyone.estimate - costs
    error = np.hstack([errors_of(one.covariance) for one in found])
    # Where the rule treats all, there is no difference but by rounding.
    differs = (sign * held_out.effect).min() <= costs
    over_all = differs * (net - of_all) + 0.0
    over_all_error = (benefits.min() <= costs) * np.hstack([errors_of(variance_over_all(one)) for one in found])
    critical = critical_value(level, degrees_of_freedom(study))
    table = wald_columns([f"cost {cost:g}" for cost in costs], net, error, critical) | {
        "cost": costs,
        "treat_all": of_all,
        "gain_over_all": over_all,
        "gain_over_all_low": over_all - critical * over_all_error,
        "gain_over_all_high": over_all + critical * over_all_error,
        "share_treated": study.mean((sign * held_out.effect > costs[:, None]).T),
    }
    low, high = -greatest_effect(study) - costs, greatest_effect(study) - costs
    table, held = within_limits(table, np.minimum(low, 0), np.maximum(high, 0))
    table["treat_all"] = np.clip(of_all, low, high)
    influence = np.array([one.influence[:, 0] for one in found]).T
    notes = [
        f"The estimate is the rule's net benefit over treating nobody, {analysis.unseen}.",
        on_costs(
            "Costs at which it is estimated to beat both treating all and treating nobody",
            costs,
            (net > 0) & (over_all > 0),
        ),
        on_costs(
            "Costs at which both of those gains have intervals above 0",
            costs,
            (table["conf_low"] > 0) & (table["gain_over_all_low"] > 0),
        ),
        *held,
    ]
    return Finding(
        "Decision curve", table, notes, influence=influence, plot="decision_curve", scene={"outcome": analysis.outcome}
    )


def read_costs(at: Any) -> Array:
    costs = [as_number(cost, "A cost") for cost in np.ravel(at).tolist()]
    if not 0 < len(costs) <= MAX_POINTS:
        raise InputError(f"at must hold from 1 to {MAX_POINTS} costs, in the outcome's units.")
    return np.array(costs)


def usual_costs(scores: DoublyRobustScores, benefit: Array) -> Array:
    """Round costs from 0."""
    average = abs(scores.study.mean(scores.effects)) + scores.effects.std() / np.sqrt(scores.study.n)
    highest = max(np.quantile(benefit, HIGH_SHARE), PAST_AVERAGE * average)
    step = min(highest, greatest_effect(scores.study)) / (POINTS - 1)
    steps = ROUND_STEPS * 10.0 ** np.floor(np.log10(step))
    rounded = steps[np.argmax(steps >= step)]
    return np.array([float(f"{k * rounded:.6g}") for k in range(int(np.ceil(step * (POINTS - 1) / rounded)) + 1)])


def on_costs(claim: str, costs: Array, holds: Array) -> str:
    """The claim, with each run of neighbouring costs at which it holds."""
    order = np.argsort(costs)
    edges = np.flatnonzero(np.diff(np.r_[False, holds[order], False]))
    runs = [costs[order][[start, stop - 1]] for start, stop in edges.reshape(-1, 2)]
    phrases = [number(low) if low == high else f"{number(low)} to {number(high)}" for low, high in runs]
    return f"{claim}: {', '.join(phrases) or 'none of these'}."
