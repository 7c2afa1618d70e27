"""A fold's rule, where the simple models alone made the whole study's.

It weighs those models again on the fold's own rows, and leaves out the search, the equation and every standard error.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.efficient.evidence import Evidence, averaged, normalised
from itrstat._estimators.efficient.projection import nearest_direction
from itrstat._estimators.efficient.r_loss import loss_around_constant
from itrstat._estimators.estimate import Estimate, Problem
from itrstat._estimators.index.direction import shared_coordinates
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.tolerances import ROUNDING
from itrstat._numerics.whitening import row_dots
from itrstat._working.outliers import without_outliers
from itrstat._working.ridge import fit_ridge

GRID_POINTS = 129  # eight for each of the spline's segments


@dataclass(frozen=True, eq=False, kw_only=True)
class BriefEstimate(Estimate):
    coef: Array
    centre: Array
    grid: Array
    curve: Array
    kind: ClassVar[str] = "brief"

    def effect(self, x: Array) -> Array:
        return np.interp(row_dots(x - self.centre, self.coef), self.grid, self.curve)

    @property
    def fitted(self) -> Array:
        return self.effect(self.study.x)

    def describe(self) -> list[str]:
        return ["The effect is the one index and curve nearest to an average of simple models."]


def estimate_briefly(problem: Problem) -> BriefEstimate:
    study = without_outliers(problem.study, None)
    whitening, z = shared_coordinates(study, problem.notes)
    baseline = fit_ridge(study, study.y - problem.offset)
    loss = loss_around_constant(problem, study, baseline)
    evidence = Evidence(study, loss.weights, loss.products)
    families = evidence.families(None)
    variation = evidence.centred(averaged(families.named, normalised(families.log_posteriors()), study.n))
    direction = nearest_direction(z, whitening, study.weights, variation, families.leading @ whitening.backward.T, None)
    t, coef = z @ direction, whitening.forward @ direction
    spline = choose_spline(t, loss.weights, loss.weights * variation, 0)
    grid = np.linspace(t.min(), t.max(), GRID_POINTS)
    return BriefEstimate(
        study=problem.study,
        settings=problem.settings,
        propensity=problem.propensity,
        baseline=problem.named_baseline or baseline,
        notes=tuple(problem.notes),
        remarks=(),
        coef=np.where(np.abs(coef) * whitening.scale > ROUNDING, coef, 0.0),  # or rounding would break ties
        centre=whitening.centre,
        grid=grid,
        curve=evidence.level + spline.value_and_slope(grid)[0].clip(variation.min(), variation.max()),
    )
