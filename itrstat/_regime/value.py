"""A regime's value on patients that it never saw, beside that of every fixed regime."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from itrstat._base.options import LEVEL
from itrstat._base.types import Array
from itrstat._inference.any_rule.held_out_value import least_gain_bounds, least_gain_p_value
from itrstat._inference.finding import Finding
from itrstat._inference.wald import critical_value, errors_of, wald_columns, within_limits
from itrstat._input.limits import MIN_PER_ARM
from itrstat._numerics.tolerances import ROUNDING
from itrstat._regime.analysis import RegimeAnalysis
from itrstat._regime.fixed import MOST_FIXED


class Gains(NamedTuple):
    """Of the regime over each fixed one, turned so that more is better."""

    estimate: Array
    error: Array
    dof: Array
    contrasts: Array  # [gain, value]

    @classmethod
    def of(cls, analysis: RegimeAnalysis) -> "Gains":
        scored, count = analysis.scored, len(analysis.scored.names)
        contrasts = analysis.sign * np.column_stack([np.ones(count), -np.eye(count)])
        error = errors_of(contrasts @ scored.covariance @ contrasts.T)
        is_exact = error <= np.sqrt(ROUNDING) * errors_of(scored.covariance)[0]  # the two gave the same arms
        estimate = np.where(is_exact, 0.0, contrasts @ scored.estimate)
        return cls(estimate, np.where(is_exact, 0.0, error), scored.gains_dof, contrasts)

    @property
    def best(self) -> int:
        return int(self.estimate.argmin())

    @property
    def p_value(self) -> float:
        """Of the regime's beating them all."""
        return least_gain_p_value(self.estimate, self.error, self.dof)


def regime_value(analysis: RegimeAnalysis, *, level: float = LEVEL) -> Finding:
    scored, gains, count = analysis.scored, Gains.of(analysis), len(analysis.scored.names)
    names = ["value", *(f"everyone[{name}]" for name in scored.names), "gain_over_best"]
    rows = np.vstack([np.eye(count + 1), gains.contrasts[gains.best]])
    dof = np.r_[scored.dof, gains.dof[gains.best]]
    estimate = np.r_[scored.estimate, gains.estimate[gains.best]]
    error = np.r_[errors_of(scored.covariance), gains.error[gains.best]]
    table = wald_columns(names, estimate, error, critical_value(level, dof))
    table["conf_low"][-1], table["conf_high"][-1] = least_gain_bounds(gains.estimate, gains.error, level, gains.dof)
    low, high = scored.limits or (-np.inf, np.inf)
    table, held = within_limits(table, np.r_[[low] * (count + 1), low - high], np.r_[[high] * (count + 1), high - low])
    stages = ", ".join(decision.treatment for decision in analysis.decisions)
    notes = [f"A fixed regime is named by its arms at {stages}. A positive gain is an improvement.", *held]
    if not gains.error[gains.best]:
        notes.append(f"The regime is the fixed regime [{scored.names[gains.best]}] here, so that gain is exactly 0.")
    if scored.is_short:
        notes.append(
            f"Fixed regimes that under {MIN_PER_ARM} patients followed are left out, as are any beyond the "
            f"{MOST_FIXED} most followed."
        )
    each = wald_columns(scored.names, gains.estimate, gains.error, critical_value(level, gains.dof))
    return Finding(
        f"Value {analysis.unseen}",
        table,
        notes,
        covariance=rows @ scored.covariance @ rows.T,
        influence=scored.influence @ rows.T,
        terms={
            "fold": scored.folds,
            "best": scored.names[gains.best],
            "gains": pd.DataFrame(each),
            "followers": dict(zip(names[:-1], scored.followers.tolist(), strict=True)),
        },
    )


def rivals_of_best(analysis: RegimeAnalysis) -> list[int]:
    """The fixed regimes that the best one does not clearly beat."""
    scored, gains = analysis.scored, Gains.of(analysis)
    against = gains.contrasts - gains.contrasts[gains.best]
    reach = critical_value(LEVEL, scored.dof[1:])
    is_beaten = against @ scored.estimate > reach * errors_of(against @ scored.covariance @ against.T)
    return [int(k) for k in np.argsort(gains.estimate, kind="stable") if k != gains.best and not is_beaten[k]]
