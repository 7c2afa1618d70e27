"""The family of products of two sides. A side is a line in a column, or the patients above or below one of its CUTS.

Two subgroups make a box, two lines an interaction, and one of each a slope within a subgroup.
"""

from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import stack_blocks, sum_blocks
from itrstat._numerics.tolerances import SLIGHT
from itrstat._steps import quadratic_form
from itrstat._terms.covariates import LEAST_SD, Covariates
from itrstat._terms.families import Family
from itrstat._terms.parts import Part, Products, Ramp

CUTS = np.array([0.25, 0.5, 0.75])  # the shares of patients at which a subgroup may start
BAND, CELLS_IN_CACHE = 12, 100_000  # features whose products are summed at once, and the numbers that are then held


class Sides(NamedTuple):
    """Those of some columns, and their pairs. They do not depend on the rows' weights."""

    ramps: list[Ramp]
    features: Array  # [ramp, row], and then 1
    is_line: Array  # of each ramp
    sides: Array  # [side, feature]: a feature, or 1 less a step
    first: Array  # each pair's sides
    second: Array
    owners: Array  # [pair, 2]: their columns
    lines: Array  # how many of each pair's sides are lines
    alike: Array  # how many pairs share the probability of those columns and that number of lines

    @classmethod
    def of(cls, covariates: Covariates, among: Array) -> "Sides":
        ramps, features, is_line = ramps_of(covariates, among)
        count, column, below = len(ramps), np.array([ramp.column for ramp in ramps]), np.flatnonzero(~is_line)
        sides = np.vstack([np.eye(count, count + 1), np.c_[-np.eye(count), np.ones(count)][below]])
        column, has_line = np.r_[column, column[below]], np.r_[is_line, is_line[below]]
        first, second = np.nonzero(covariates.owners[column, None] < covariates.owners[column])
        alike = np.bincount(2 * column + has_line)[2 * column + has_line]
        lines, owners = 1 * has_line[first] + has_line[second], np.column_stack([column[first], column[second]])
        alike = alike[first] * alike[second] * np.where(lines == 1, 2, 1)
        return cls(ramps, features, is_line, sides, first, second, owners, lines, alike)

    def products(self, by: Array, is_squared: bool = False) -> Array:
        """[column, pair]: the sums of the two sides' product, or of its square, times each column of `by`.

        A step is taken as its own square, which overstates its variance a little for the patients on its rise.
        """
        count, width = len(self.features), by.shape[1]

        def block(rows: slice) -> Array:
            """The matrix is symmetric, so only the bands of its lower triangle are worked out."""
            own, factors = self.features[:, rows], np.ascontiguousarray(by[rows].T)
            found = np.empty((width, count, count))
            if is_squared:
                own = own.copy()
                own[np.flatnonzero(self.is_line)] **= 2
            for first in range(0, count, BAND):
                last = min(first + BAND, count)
                scaled = (factors[:, None] * own[first:last]).reshape(-1, own.shape[1])
                found[:, first:last, :last] = (scaled @ own[:last].T).reshape(width, -1, last)
                found[:, :first, first:last] = found[:, first:last, :first].swapaxes(1, 2)
            return found

        found = sum_blocks(block, len(by), max(CELLS_IN_CACHE // (BAND * width + count), 64))
        return (self.sides @ found @ self.sides.T)[:, self.first, self.second]


class Pairs(Family):
    """`priors` holds the probabilities of the pairs with no line, with one and with two."""

    def __init__(self, covariates: Covariates, weights: Array, among: Array, priors: Array) -> None:
        own = self.own = covariates.memory.recall("sides", among, lambda: Sides.of(covariates, among))
        means, mean_squares = (own.products(weights[:, None], is_squared)[0] for is_squared in (False, True))
        variances = np.maximum(mean_squares - means**2, SLIGHT)
        self.sd, self.variances = np.sqrt(variances), np.minimum(variances / LEAST_SD**2, 1)[None]
        self.owners = own.owners
        self.log_prior = np.log(priors[own.lines] / own.alike)

    def sums(self, gradient: Array) -> Array:
        return (self.own.products(gradient) / self.sd)[None]

    def combined(self, models: Array, coefficients: Array) -> tuple[Part, Array]:
        own, count = self.own, len(self.own.sides)
        heights = np.zeros((coefficients.shape[2], count, count))
        heights[:, own.first[models], own.second[models]] = coefficients[:, 0].T / self.sd[models]
        is_used = own.sides[np.union1d(own.first[models], own.second[models])].any(axis=0)
        used = np.append(np.flatnonzero(is_used[:-1]), len(own.ramps))
        forms = own.sides[:, used].T @ heights @ own.sides[:, used]

        def on_rows(rows: slice) -> Array:
            features = np.ascontiguousarray(own.features[:, rows])
            return np.column_stack([quadratic_form(features, used, form.ravel()) for form in forms])

        part = Products([own.ramps[k] for k in used[:-1]], forms.transpose(1, 2, 0))
        return part, stack_blocks(on_rows, own.features.shape[1])


def ramps_of(covariates: Covariates, among: Array) -> tuple[list[Ramp], Array, Array]:
    """Each column's line and its steps at the CUTS, or a flag's one step; those and 1 on the rows; which are lines."""
    ramps, rows, is_line = list[Ramp](), list[Array](), list[bool]()
    for j in map(int, among):
        ends, centre, scale = (covariates.low[j], covariates.high[j]), covariates.centre[j], covariates.scale[j]
        if covariates.is_flag[j]:
            ramps, rows, is_line = [*ramps, Ramp(j, ends, (0.0, 1.0))], [*rows, covariates.z[j] > 0], [*is_line, False]
            continue
        ramps.append(Ramp(j, ends, ((ends[0] - centre) / scale, (ends[1] - centre) / scale)))
        rows.append(covariates.z[j])
        axis = int(np.searchsorted(covariates.curved, j))
        segments = covariates.segments_at(axis, CUTS)
        ramps += [Ramp(j, tuple(covariates.knots[axis, k : k + 2]), (0.0, 1.0)) for k in segments]
        rows += list((covariates.axes.columns[axis] - segments[:, None]).clip(0, 1))
        is_line += [True] + [False] * len(segments)
    return ramps, np.array([*rows, np.ones(covariates.n)]), np.array(is_line)
