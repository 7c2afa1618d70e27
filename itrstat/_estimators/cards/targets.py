"""What a card is searched on: the fit's predictions, and what the outcomes say beyond them."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._estimators.cards.cuts import Binned
from itrstat._estimators.cards.steps import weighed_steps
from itrstat._numerics.tolerances import TINY
from itrstat._working.outliers import winsorised
from itrstat._working.prognosis import fit_prognosis
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Study

LEAST_PROPENSITY = 0.1  # of its mean, so that no one patient can move a cut
MISFIT_ERRORS = 15  # from the parts `cards_tuning` and `risk_tuning`: with fewer, chance brings in covariates


@dataclass(frozen=True, eq=False)
class Targets:
    """Both are [row, arm], and their sum is each arm's doubly robust score, less a term that the arms share."""

    predicted: Array  # the fit's effects; only their differences between arms count
    correction: Array  # 1(A = k) residual / p_k
    steps_odds: float = -np.inf  # the log odds of a regression tree's means in `predicted`, against the fit's

    @classmethod
    def of(cls, study: Study, effects: Array, propensities: Array) -> "Targets":
        """The residual is what a regression on these rows leaves of the outcome, less the arm's predicted deviation."""
        predicted, arm = np.column_stack([np.zeros(study.n), effects]), study.a.astype(np.intp)
        response = study.y - (predicted[np.arange(study.n), arm] - predicted.mean(axis=1))
        response = response if study.outcome.is_categorical else winsorised(response)
        pooled = replace(study, y=response, a=np.zeros(study.n))
        if study.is_wide:
            mean = fit_prognosis(pooled.with_numbers(response), study.weights, "absolute").prognosis.mean(study.x)
        else:
            mean = fit_ridge(pooled, response).fitted
        residual = response - mean
        held = np.maximum(propensities, LEAST_PROPENSITY * propensities.mean(axis=0))
        return cls(predicted, (arm[:, None] == np.arange(held.shape[1])) * residual[:, None] / held)

    @property
    def error(self) -> float:
        """The standard error of an average effect."""
        return float(np.sqrt(2 * self.correction.var(axis=0).mean() / len(self.correction)))

    @cached_property
    def weight(self) -> float:
        """How far to move the predictions Q towards the scores: var(Q) / {var(Q) + (MISFIT_ERRORS error)^2}.

        That gives the posterior mean of a group's effect, if the fit's own error there is a fixed share of its spread.
        So weak evidence leaves the fit alone, and strong evidence lets a card mend some of its error.
        """
        spread, noise = (
            (part - part.mean(axis=1, keepdims=True)).var(axis=0).mean() for part in (self.predicted, self.correction)
        )
        return float(
            special.expit(-self.steps_odds)
            * spread
            / max(spread + MISFIT_ERRORS**2 * noise / len(self.predicted), TINY)
        )

    def with_steps(self, binned: Binned, weights: Array) -> "Targets":
        """Averaged with a regression tree's, as far as that fits the scores better."""
        both = (self.predicted, self.predicted + self.correction)
        predicted, scores = (part - part.mean(axis=1, keepdims=True) for part in both)
        steps, odds = weighed_steps(binned, scores, predicted, weights)
        moves = special.expit(odds) * (steps - predicted)
        return Targets(self.predicted + moves, self.correction - moves, odds)

    def effects(self, weight: float) -> Array:
        """[row, arm but the control]."""
        moved = self.predicted + weight * self.correction
        return moved[:, 1:] - moved[:, :1]
