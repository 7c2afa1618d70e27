"""The family of products of two sides. A side is a line in a column, or the patients above or below one of its CUTS.

Two subgroups make a box, two lines an interaction, and one of each a slope within a subgroup.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.threads import stack_blocks, sum_blocks
from itrstat._numerics.tolerances import SLIGHT
from itrstat._products import Features, form_of_pairs, side_products
from itrstat._terms.covariates import LEAST_SD, Covariates
from itrstat._terms.families import Family
from itrstat._terms.parts import Part, Products

CUTS = np.array([0.25, 0.5, 0.75])  # the shares of patients at which a subgroup may start


class Pairing(NamedTuple):
    """Every two sides of different covariates."""

    pairs: Array  # [pair, 4], as `side_products` reads them
    lines: Array  # how many of each pair's sides are lines
    alike: Array  # how many pairs share the probability of those columns and that number of lines


@lru_cache(maxsize=16)
def pairing(places: tuple[int, ...], owners: tuple[int, ...], is_line: tuple[bool, ...]) -> Pairing:
    """Given each feature's column and covariate, in any numbering. A step has a side below it too."""
    feature = np.r_[np.arange(len(places)), np.flatnonzero(~np.array(is_line))]
    is_below = np.arange(len(feature)) >= len(places)
    place, owner, has_line = (np.array(one)[feature] for one in (places, owners, is_line))
    first, second = np.nonzero((owner[:, None] != owner) & (feature[:, None] > feature))
    alike, lines = np.bincount(2 * place + has_line)[2 * place + has_line], 1 * has_line[first] + has_line[second]
    pairs = np.column_stack([feature[first], feature[second], is_below[first], is_below[second]]).astype(np.intp)
    return Pairing(pairs, lines, alike[first] * alike[second] * np.where(lines == 1, 2, 1))


class Ramps(NamedTuple):
    """Each column's line and its steps at the CUTS, or a flag's one step. They do not depend on the rows' weights.

    A ramp turns its column into a broken line that has its `heights` at its `ends`, and is constant beyond them.
    """

    columns: Array
    ends: Array  # [ramp, 2]
    heights: Array
    features: Features  # the ramps on the rows, and then 1
    pairing: Pairing

    @classmethod
    def of(cls, covariates: Covariates, among: Array) -> "Ramps":
        """The whole columns come first, and then the steps."""
        is_line = ~covariates.is_flag[among]
        axes = np.searchsorted(covariates.curved, among[is_line])
        place, segment = np.nonzero(covariates.segments_near(axes, CUTS))
        axis, span = axes[place], np.column_stack([covariates.low[among], covariates.high[among]])
        columns = np.append(among, covariates.curved[axis])
        ends = np.vstack([span, covariates.knots[axis[:, None], segment[:, None] + np.arange(2)]])
        heights = np.tile([0.0, 1.0], (len(columns), 1))
        standard = (span - covariates.centre[among, None]) / covariates.scale[among, None]
        heights[: len(among)][is_line] = standard[is_line]
        whole, steps = np.column_stack([among, ~is_line]), np.column_stack([axis, segment])
        features = Features(covariates.z, covariates.axes.columns, whole.astype(np.intp), steps.astype(np.intp))
        places, owners = np.searchsorted(among, columns), covariates.owners[among]
        kinds = (
            places,
            np.argmax(owners[:, None] == owners, axis=1)[places],
            np.append(is_line, np.zeros(len(axis), dtype=bool)),
        )
        return cls(columns, ends, heights, features, pairing(*(tuple(one.tolist()) for one in kinds)))

    def products(self, by: Array, is_squared: bool = False) -> Array:
        """[column, pair]: the sums of the two sides' product, or of its square, times each column of `by`.

        A step is taken as its own square, which overstates its variance a little for the patients on its rise.
        """
        sums = sum_blocks(lambda rows: self.features.products(by[rows], rows.start, is_squared), len(by))
        return side_products(sums, len(self.columns), self.pairing.pairs)


class Pairs(Family):
    """`priors` holds the probabilities of the pairs with no line, with one and with two."""

    def __init__(self, covariates: Covariates, weights: Array, among: Array, priors: Array) -> None:
        own = self.own = covariates.memory.recall("ramps", among, lambda: Ramps.of(covariates, among))
        means, mean_squares = (own.products(weights[:, None], is_squared)[0] for is_squared in (False, True))
        variances = np.maximum(mean_squares - means**2, SLIGHT)
        self.sd, self.variances = np.sqrt(variances), np.minimum(variances / LEAST_SD**2, 1)[None]
        self.n, self.owners = covariates.n, own.columns[own.pairing.pairs[:, :2]]
        self.log_prior = np.log(priors[own.pairing.lines] / own.pairing.alike)

    def sums(self, gradient: Array) -> Array:
        return (self.own.products(gradient) / self.sd)[None]

    def combined(self, models: Array, coefficients: Array) -> tuple[Part, Array]:
        own, pairs = self.own, self.own.pairing.pairs[models]
        forms = form_of_pairs(coefficients[:, 0] / self.sd[models, None], len(own.columns), pairs)
        ramps = np.flatnonzero(np.bincount(pairs[:, :2].ravel()))
        used = np.append(ramps, len(own.columns))
        forms = forms[used][:, used]
        part = Products(own.columns[ramps], own.ends[ramps], own.heights[ramps], forms)
        return part, stack_blocks(lambda rows: own.features.form(used, forms, rows.start, rows.stop), self.n)
