"""The posterior's intervals, for an effect that was shrunk."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate, Posterior
from itrstat._numerics.pooling import pooled_quantiles
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._numerics.whitening import row_dots
from itrstat._rule.bands import Bands, Interval
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, check_grid, checked_fields
from itrstat._working.outliers import CLIPPED_AT
from itrstat._working.study import Study

KNOTS = np.array([0, 0.05, 0.25, 0.5, 0.75, 0.95, 1])  # quantiles of an axis: few, so that a band is smooth
STEPS = 30  # of the fit to the squared errors, by when a step moves it by under 1%


@dataclass(frozen=True, eq=False, kw_only=True)
class PosteriorBands(Bands):
    """The estimate, give or take so many times the root of its posterior squared error.

    That error is known for the study's rows. For any patient it is taken as the nearest product of a broken line along
    each of the effect's axes, and a factor for how unusual their standardised covariates u are:

        squared error = line_1(axis_1) line_2(axis_2) (usual + sum unusual_j u_j^2)

    The last factor is about 1 on average, which is what the typical patient has.
    """

    kind: ClassVar[str] = "posterior"
    sizes: ClassVar[Sizes] = {
        "knots": ("axes", "knots"), "lines": ("axes", "knots"), "centre": ("p",), "scale": ("p",), "unusual": ("p",),
        "usual": (), "dof": (), "limit": (),
    }  # fmt: skip

    knots: Array
    lines: Array  # each line's values at its knots
    centre: Array
    scale: Array
    unusual: Array
    usual: float
    dof: float
    limit: float  # that no interval passes, as for a risk difference; 0 if there is none

    @classmethod
    def of(cls, estimate: Estimate, effect: Effect) -> Self:
        return cls.fitted_to(estimate.study, effect, estimate.posterior(effect.effect_of))

    @classmethod
    def fitted_to(cls, study: Study, effect: Effect, posterior: Posterior) -> Self:
        (x, errors), knots, lines = posterior, [], []
        whitening, left = study.standardised(study.x), np.maximum(errors, max(ROUNDING * errors.max(), TINY))
        for axis in effect.axes(x):
            knots.append(np.maximum.accumulate(pooled_quantiles(np.sort(axis), KNOTS)))
            distinct, position = np.unique(knots[-1], return_inverse=True)
            hats = np.column_stack([np.interp(axis, distinct, peak) for peak in np.eye(len(distinct))])
            line = positive_fit(hats, left, np.full(len(distinct), left.mean()))
            lines.append(line[position])
            left = left / (hats @ line)
        squares = clipped_squares(x, whitening.centre, whitening.scale)
        start = np.r_[0.5, np.full(x.shape[1], 0.5 / x.shape[1])]
        usual, *unusual = positive_fit(np.column_stack([np.ones(len(x)), squares]), left, start)
        return cls(
            knots=np.array(knots),
            lines=np.array(lines),
            centre=whitening.centre,
            scale=whitening.scale,
            unusual=np.array(unusual),
            usual=usual,
            dof=study.units - 1,
            limit=study.outcome.effect_limit if np.isfinite(study.outcome.effect_limit) else 0.0,
        )

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], effect: Effect, columns: int) -> Self:
        lengths = {"p": columns, "axes": len(effect.axes(np.zeros((1, columns))))}
        found = cls(**checked_fields(cls.sizes, given, lengths))
        for knots in found.knots:
            check_grid(knots)
        if min(found.lines.min(), found.unusual.min(), found.usual) < 0 or min(found.scale.min(), found.dof) <= 0:
            raise ValueError("its intervals have a negative variance")
        return found

    def of_patients(self, effect: Effect, x: Array, middle: Array, level: float) -> Interval:
        factor = self.usual + row_dots(clipped_squares(x, self.centre, self.scale), self.unusual)
        return self.interval(middle, factor * self.along(effect.axes(x)), level)

    def of_typical(self, middle: Array, axes: list[Array], level: float) -> Interval:
        return self.interval(middle, self.along(axes), level)

    def critical_values(self, level: float) -> float:
        return float(special.stdtrit(self.dof, (1 + level) / 2))

    def along(self, axes: list[Array]) -> Array:
        return np.prod([np.interp(*each) for each in zip(axes, self.knots, self.lines, strict=True)], axis=0)

    def interval(self, middle: Array, squared_error: Array, level: float) -> Interval:
        error, limit = np.sqrt(squared_error), np.maximum(self.limit or np.inf, np.abs(middle))
        reach = self.critical_values(level) * error
        return Interval(error, np.maximum(middle - reach, -limit), np.minimum(middle + reach, limit))


def clipped_squares(x: Array, centre: Array, scale: Array) -> Array:
    return ((x - centre) / scale).clip(-CLIPPED_AT, CLIPPED_AT) ** 2


def positive_fit(features: Array, target: Array, start: Array) -> Array:
    """Coefficients c >= 0 that bring f = features @ c nearest to the target in relative terms, as a gamma model does.

    Each step multiplies c by the root of sum(features target / f^2) / sum(features / f) (Fevotte and Idier 2011).
    A feature that is zero on every row keeps its start.
    """
    found = start
    for _ in range(STEPS):
        fitted = features @ found
        above, below = (target / fitted / fitted) @ features, (1 / fitted) @ features
        found = found * np.sqrt(np.divide(above, below, out=np.ones(len(found)), where=below > 0))
    return found
