"""The effect by risk that comes nearest to a posterior mean, so that the rule is two scores and their curves."""

import numpy as np

from itrstat._base.types import Array
from itrstat._estimators.by_risk import ByRisk
from itrstat._estimators.efficient.projection import nearest_direction
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._numerics.pooling import pooled_ends
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.tolerances import ROUNDING

LEAST_MODIFIER = 0.03  # of the effect's variance: the loss that `projection` also takes, for a simpler rule
MODIFIER_POINTS = 129  # of its curve's grid: eight for each of the spline's segments


def nearest_by_risk(index: IndexEstimate, by_risk: Array, rest: Array, relative_share: float, starts: Array) -> ByRisk:
    """R is the part that follows risk. With S = 1 + relative_share (s - 1), Q(t) minimises sum w {rest - S Q(t)}^2."""
    study, fitted, z, whitening = index.study, index.prognosis, index.z, index.whitening
    order, scale = np.argsort(fitted.score), 1 + relative_share * (fitted.scale - 1)
    coef, grid, curve = np.zeros(study.x.shape[1]), np.array([-1.0, 1.0]), np.zeros(2)
    if rest.var() > LEAST_MODIFIER * (by_risk + rest).var():
        weights, target = study.weights * fitted.on_rows(scale) ** 2, rest / fitted.on_rows(scale)
        direction = nearest_direction(z, whitening, weights, target, starts, None)
        loadings = whitening.forward @ direction
        standard = np.abs(loadings * whitening.scale)
        strongest = loadings[np.argmax(standard)]  # whose coefficient is 1
        t = np.sign(strongest) * (z @ direction)
        points, spline = np.linspace(*pooled_ends(t), MODIFIER_POINTS), choose_spline(t, weights, weights * target, 0)
        coef, grid = np.where(standard > ROUNDING, loadings / strongest, 0.0), points / abs(strongest)
        curve = np.clip(spline.value_and_slope(points)[0], *pooled_ends(target))
    return ByRisk(
        prognosis=fitted.prognosis,
        offset=np.interp(fitted.prognosis.grid, fitted.score[order], by_risk[order]),
        scale=scale,
        coef=coef,
        centre=whitening.centre,
        grid=grid,
        curve=curve,
    )
