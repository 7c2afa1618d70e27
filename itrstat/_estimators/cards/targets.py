"""What a card is searched on: the fit's predictions, and what the outcomes say beyond them."""

from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.tolerances import TINY
from itrstat._working.outliers import winsorised
from itrstat._working.ridge import fit_ridge
from itrstat._working.study import Study

LEAST_PROPENSITY = 0.1  # of its mean, so that no one patient can move a cut


@dataclass(frozen=True, eq=False)
class Targets:
    """Both are [row, arm], and their sum is each arm's doubly robust score, less a term that the arms share."""

    predicted: Array  # the fit's effects against the control, whose own column is 0
    correction: Array  # 1(A = k) residual / p_k

    @classmethod
    def of(cls, study: Study, effects: Array, propensities: Array) -> "Targets":
        """The residual is what a ridge on these rows leaves of the outcome, less the predicted effect."""
        predicted, arm = np.column_stack([np.zeros(study.n), effects]), study.a.astype(np.intp)
        response = study.y - predicted[np.arange(study.n), arm]
        response = response if study.has_two_outcomes else winsorised(response)
        residual = response - fit_ridge(replace(study, y=response, a=np.zeros(study.n)), response).fitted
        held = np.maximum(propensities, LEAST_PROPENSITY * propensities.mean(axis=0))
        return cls(predicted, (arm[:, None] == np.arange(held.shape[1])) * residual[:, None] / held)

    @property
    def error(self) -> float:
        """The standard error of an average effect."""
        return float(np.sqrt(2 * self.correction.var(axis=0).mean() / len(self.correction)))

    def weight(self, errors: float) -> float:
        """How far to move the predictions Q towards the scores: var(Q) / {var(Q) + (errors * error)^2}.

        That gives the posterior mean of a group's effect, if the fit's own error there is a fixed share of its spread.
        So weak evidence leaves the fit alone, and strong evidence lets a card find an edge that one index cannot.
        """
        spread, noise = (
            (part - part.mean(axis=1, keepdims=True)).var(axis=0).mean() for part in (self.predicted, self.correction)
        )
        return float(spread / max(spread + errors**2 * noise / len(self.predicted), TINY))

    def effects(self, weight: float) -> Array:
        """[row, arm but the control]."""
        moved = self.predicted + weight * self.correction
        return moved[:, 1:] - moved[:, :1]
