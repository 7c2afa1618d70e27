"""Doubly robust scores for the value of a rule."""

from dataclasses import dataclass

import numpy as np

from itrstat._core.estimate import Estimate
from itrstat._core.moments import Linearisation
from itrstat._core.working import Sensitivity
from itrstat._types import Array


@dataclass(frozen=True, eq=False)
class Scores:
    """Each row's outcome under either arm, with the cost charged, given a guess at its effect.

    Rules are the columns of a [row, rule] matrix of the chance of treating.
    """

    estimate: Estimate
    effect: Array

    def arms(self) -> tuple[Array, Array]:
        study, settings = self.estimate.study, self.estimate.settings
        pi, mu = self.estimate.propensity.fitted, self.estimate.baseline.fitted
        error = study.y - mu - study.a * self.effect
        untreated = mu + (1 - study.a) / (1 - pi) * error
        return untreated, mu + self.effect + study.a / pi * error - settings.sign * settings.cost

    def rows(self, rules: Array) -> Array:
        untreated, treated = self.arms()
        return untreated[:, None] + rules * (treated - untreated)[:, None]

    def linearise(self, rules: Array) -> tuple[Array, Linearisation]:
        """Each rule's value, and its terms with the rule and the effect held fixed."""
        study, pi = self.estimate.study, self.estimate.propensity.fitted
        share, rows = study.weights / study.n, self.rows(rules)
        value = share @ rows
        error = study.y - self.estimate.baseline.fitted - study.a * self.effect
        treated, untreated = (
            rules * (study.a / pi)[:, None],
            (1 - rules) * ((1 - study.a) / (1 - pi))[:, None],
        )
        return value, Linearisation(
            (rows - value) * share[:, None],
            Sensitivity(untreated / (1 - pi)[:, None] - treated / pi[:, None], share * error),
            Sensitivity(1 - treated - untreated, share),
        )

    def through_curve(self, rules: Array) -> tuple[Linearisation, Array]:
        """The terms from estimating Q, and the derivative in the direction. Both vanish if pi is right."""
        estimate, curve = self.estimate, self.estimate.curve
        study, moments = estimate.study, curve.moments
        by_effect = rules * (study.weights / study.n * (1 - study.a / estimate.propensity.fitted))[:, None]
        instrument = np.nan_to_num(curve.smooth(by_effect))
        by_index = (by_effect - instrument * moments.weights[:, None]) * curve.slopes[:, None]
        return moments.linearise(instrument, curve.fitted, separately=True), estimate.z.T @ by_index

    def value(self, rules: Array) -> tuple[Array, Array]:
        """Each rule's value, and its whole influence."""
        estimate = self.estimate
        value, direct = self.linearise(rules)
        through, by_direction = self.through_curve(rules)
        influence = (direct + through).influence(estimate.propensity, estimate.baseline)
        return value, influence + estimate.influence @ by_direction
