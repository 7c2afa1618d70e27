"""The table of families, under one set of weights."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.memory import Memory
from itrstat._numerics.rows import design_effects
from itrstat._numerics.tolerances import SLIGHT
from itrstat._terms.axes import Axes
from itrstat._terms.covariates import Covariates
from itrstat._terms.evidence import Posterior, Priced, Weighed
from itrstat._terms.families import (
    NOBODY,
    SHARP,
    SMOOTH,
    Family,
    JointLine,
    OnAxes,
    SharedSums,
    SingleLines,
    curves_at,
    curves_of_sums,
    steps_along,
)
from itrstat._terms.index import Searched, searched
from itrstat._terms.pairs import Pairs
from itrstat._terms.parts import RISK, Curves, Direction, Line
from itrstat._terms.patterns import Patterns, leading_contrast

# Models of two or three covariates are tried among the likeliest few. Those that are not tried keep their share of the
# prior, so trying more would only add evidence.
MOST_IN_PAIRS, MOST_IN_TRIPLES = 12, 6
MOST_SEARCHED = 500  # columns in an index, or half the rows; with more, it is searched among the likeliest

# Gives an index of some columns, from those, the weights, a gradient, and whether the term is the first.
Search = Callable[[Array, Array, Array, bool], Array | None]
Named = list[tuple[str, Family | None]]  # None if it has no model here
EVERY = np.empty(0)  # in place of the columns of families that have them all


class Risk(NamedTuple):
    """The risk score; and as a function of it, the shape of an effect that is the same for all on the other scale."""

    score: Array
    other_scale: Callable[[Array], Array] | None


@dataclass(frozen=True, eq=False)
class Table:
    covariates: Covariates
    priors: Mapping[str, float]  # of each family, given that there is a term
    curvature: Array  # each row's weight in the quadratic log-likelihood
    rows: float  # their effective number, times the variance of the arm's flag if the sum is an effect
    shares: Array  # each covariate's prior probability of being the one in a model
    support: Array  # for each column, by which the likeliest are chosen
    design_effects: Array  # of each column, and then of anything else
    risk: Risk | None = None
    memory: Memory = field(default_factory=Memory)  # shared with the last table, if that had these weights

    @cached_property
    def weights(self) -> Array:
        return self.curvature / self.curvature.sum()

    @cached_property
    def column_shares(self) -> Array:
        return (self.shares / self.covariates.sizes)[self.covariates.owners]

    def likeliest(self, count: int) -> Array:
        return np.sort(np.argsort(-self.support, kind="stable")[:count])

    @cached_property
    def in_indices(self) -> Array:
        """The columns that an index may have."""
        count, rows = self.covariates.z.shape
        return self.likeliest(count if count <= min(MOST_SEARCHED, rows // 2) else MOST_IN_PAIRS)

    def price(self, name: str, family: Family) -> Priced:
        return Priced.of(name, family, self.rows, self.design_effects)

    def log_prior(self, name: str) -> float:
        return float(np.log(self.priors[name]))

    def priced(self, name: str, among: Array, make: Callable[[], Named]) -> list[Priced]:
        """Some families of the columns `among`. They are made again only if those, or the rows' weights, are new."""

        def price() -> list[Priced]:
            return [self.price(own, family) for own, family in make() if family is not None]

        return [one.given(self.column_shares) for one in self.memory.recall(name, among, price)]

    def of_one_covariate(self) -> Named:
        covariates, z, curved = self.covariates, self.covariates.z, self.covariates.curved
        is_alone = covariates.sizes[covariates.owners] == 1
        # A flag has no shape but a line, so that takes the prior of them all. A factor's levels have half of it.
        shapes = sum(self.priors.get(name, 0.0) for name in ("line", "curve", "sharp curve", "step"))
        of_line = np.where(covariates.is_flag, np.where(is_alone, shapes, shapes / 2), self.priors["line"])
        found: Named = [("line", SingleLines(z, self.weights, np.log(of_line)))]
        for owner in np.flatnonzero(covariates.sizes > 1):
            columns = np.flatnonzero(covariates.owners == owner)
            scales = np.where(covariates.is_flag, covariates.scale, 1.0)[columns]
            found.append(("levels", JointLine(z, columns, scales, self.weights, np.log(shapes / 2))))
        if len(curved):
            shared, owners = SharedSums(covariates.axes, self.weights), curved[:, None]
            for name, length in (("curve", SMOOTH), ("sharp curve", SHARP)):
                heights = curves_at(covariates.standard_knots, length)
                found.append((name, OnAxes(shared, heights, np.full(len(curved), self.log_prior(name)), owners)))
            found.append(("step", steps_along(shared, self.log_prior("step"), owners)))
        return found

    def of_all_columns(self) -> Named:
        z, scales = self.covariates.z, self.covariates.sizes[self.covariates.owners] ** -0.5
        return [("line in all", JointLine(z, np.arange(len(z)), scales, self.weights, self.log_prior("line in all")))]

    def of_pairs(self, among: Array) -> Named:
        if not np.ptp(self.covariates.owners[among]):
            return []
        priors = np.array([self.priors[name] for name in ("box", "slope in a subgroup", "product")])
        return [("pair", Pairs(self.covariates, self.weights, among, priors))]

    def of_sums(self, name: str, among: Array, size: int) -> Named:
        return [(name, curves_of_sums(self.covariates, self.weights, among, size, self.log_prior(name)))]

    @cached_property
    def in_one(self) -> list[Priced]:
        """The families in one covariate."""
        return self.priced("in one", EVERY, self.of_one_covariate)

    @cached_property
    def in_several(self) -> list[Priced]:
        if len(self.covariates.sizes) < 2:
            return []
        found, among = self.priced("in all", EVERY, self.of_all_columns), self.likeliest(MOST_IN_PAIRS)
        found += self.priced("pairs", among, partial(self.of_pairs, among))
        for name, size, most in (("curve of two", 2, MOST_IN_PAIRS), ("curve of three", 3, MOST_IN_TRIPLES)):
            if name in self.priors:
                among = self.likeliest(most)
                found += self.priced(name, among, partial(self.of_sums, name, among, size))
        return found

    @cached_property
    def in_risk(self) -> list[Priced]:
        if self.risk is None or self.risk.score.std() < SLIGHT:
            return []
        score, other_scale = self.risk
        shared, owners = SharedSums(Axes.along(score, RISK), self.weights), np.array([[NOBODY]])
        knots = shared.axes.knots
        standard = (knots - score.mean()) / score.std()
        shapes = {"line in risk": standard[:, None, None], "curve in risk": curves_at(standard, SMOOTH)}
        if other_scale is not None:
            shapes["other scale"] = other_scale(knots[0])[None, None, None]
        return [
            self.price(name, OnAxes(shared, heights, np.array([self.log_prior(name)]), owners))
            for name, heights in shapes.items()
        ]

    @property
    def fixed(self) -> list[Priced]:
        """All but the searched index."""
        return [*self.in_one, *self.in_several, *self.in_risk] if self.covariates.count else []

    def along(self, index: Searched) -> list[Priced]:
        shared, owners = SharedSums(Axes.along(index.t, index.direction), self.weights), index.direction.columns[None]
        knots = shared.axes.knots
        shapes = {
            "line in an index": knots[:, None, None],
            "index": curves_at(knots, SMOOTH),
            "sharp index": curves_at(knots, SHARP),
        }
        return [
            self.price(name, OnAxes(shared, heights, np.array([self.log_prior(name) - index.log_charge]), owners))
            for name, heights in shapes.items()
        ]

    def posterior(
        self, families: Sequence[Priced], gradient: Array, noise: float, patterns: Patterns, prior: float
    ) -> Posterior:
        """`gradient` is [row, contrast], and adds up to zero. `noise` is its variance for each unit of curvature."""
        total = self.curvature.sum()
        weighed = [Weighed.of(one, one.scores(gradient, np.sqrt(noise * total)), patterns) for one in families]
        return Posterior(weighed, patterns, self.weights, np.sqrt(noise / total), prior)

    def log_bayes_factors(self, gradients: Array, noise: float, patterns: Patterns) -> Array:
        """For a term from the fixed families, under each of several gradients that stand side by side."""
        error = np.sqrt(noise * self.curvature.sum())
        return np.logaddexp.reduce([one.log_evidences(gradients, error, patterns) for one in self.fixed])

    def with_index(
        self,
        found: Posterior,
        gradient: Array,
        noise: float,
        last: Direction | None,
        wide: Search | None,
        is_first: bool,
    ) -> tuple[Posterior, Direction | None]:
        """The posterior with the families along a searched index too, and that index."""
        index = self.search(found, gradient, noise, last, wide, is_first) if len(self.covariates.sizes) > 1 else None
        if index is None:
            return found, None
        along = self.posterior(self.along(index), gradient, noise, found.patterns, found.prior)
        return replace(found, families=[*found.families, *along.families]), index.direction

    def search(
        self,
        found: Posterior,
        gradient: Array,
        noise: float,
        last: Direction | None,
        wide: Search | None,
        is_first: bool,
    ) -> Searched | None:
        """The best index from several starts: the `last` one or a `wide` search's, and the likeliest simple ones."""
        z, among, starts, contrast = self.covariates.z, self.in_indices, [], np.ones(1)
        if gradient.shape[1] > 1:
            best = max(found.families, key=lambda one: one.log_evidence)
            scores = best.priced.family.sums(gradient)[:, :, np.argmax(best.by_model)]
            contrast = leading_contrast(scores, np.eye(gradient.shape[1]))[0]
        own = gradient @ contrast
        simple = [one for one in found.families if one.priced.name in ("line in all", "curve of two", "curve of three")]
        for one in sorted(simple, key=lambda one: -one.log_evidence)[: 1 if last else 2]:
            model = np.argmax(one.by_model)
            means = one.moments(found.patterns)[0][[model]] @ contrast
            part = one.priced.family.combined(np.array([model]), means[:, :, None])[0]
            assert isinstance(part, Line | Curves)
            starts.append(Direction(part.columns, part.slopes[:, 0]) if isinstance(part, Line) else part.sources[0])
        if last is None and wide is not None:
            columns, signs = self.covariates.in_own_order(among)
            coef = wide(z[columns] * signs[:, None], self.curvature, own, is_first)
            last = None if coef is None else Direction(columns, signs * coef)
        starts += [last] if last else []
        return searched(z, among, starts, self.curvature, own, noise * self.design_effects[-1])


def design_effects_of(covariates: Covariates, clusters: Array | None, curvature: Array, gradient: Array) -> Array:
    """Of each column, averaged over the contrasts; and then the largest, for whatever is no column."""
    if clusters is None or not covariates.count:
        return np.ones(covariates.count + 1)
    centred = covariates.z.T - covariates.z @ curvature / curvature.sum()
    found = np.mean([design_effects(clusters, curvature, column, centred) for column in gradient.T], axis=0)
    return np.r_[found, found.max()]
