"""The paper's scores for the value of a rule, which use the estimate's own baseline and effect."""

from dataclasses import dataclass

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._working.fitted import Sensitivity
from itrstat._working.moments import Linearisation


@dataclass(frozen=True, eq=False)
class PaperScores:
    """Each row's outcome under either arm, with the cost charged, given a guess at its effect.

    Rules are the columns of a [row, rule] matrix of the probability of treating.
    """

    estimate: Estimate
    effect: Array

    def arms(self) -> tuple[Array, Array]:
        """With e = Y - mu - A Q: mu + (1 - A) e / (1 - pi) untreated, and mu + Q + A e / pi treated.

        A rule's mean of these is the paper's value estimator (Ghosh, Ma, Zhu and Wang 2021, Theorem 3).
        """
        study, settings = self.estimate.study, self.estimate.settings
        pi, mu = self.estimate.propensity.fitted, self.estimate.baseline.fitted
        error = study.y - mu - study.a * self.effect
        untreated = mu + (1 - study.a) / (1 - pi) * error
        return untreated, mu + self.effect + study.a / pi * error - settings.charges(study.costs)[..., 1]

    def rows(self, rules: Array) -> Array:
        untreated, treated = self.arms()
        return untreated[:, None] + rules * (treated - untreated)[:, None]

    def linearise(self, rules: Array) -> tuple[Array, Linearisation]:
        """Each rule's value, and its terms with the rule and the effect held fixed."""
        study, pi = self.estimate.study.population, self.estimate.propensity.fitted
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

    def by_effect(self, rules: Array) -> Array:
        """The values' derivatives in each row's effect. Their mean is zero if pi is right."""
        study = self.estimate.study.population
        return rules * (study.weights / study.n * (1 - study.a / self.estimate.propensity.fitted))[:, None]
