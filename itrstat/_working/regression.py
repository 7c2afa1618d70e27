"""The regression of the outcome on the arms, in which the prognosis and the effect are each a sum of terms.

    g{E(Y | X, A = k)} = m(X) + tau_k(X)

The link g is the outcome's own, and the deviations tau_k average to zero over the arms. With q_k each arm's share and
p_k(X) its propensity, a row of arm k has the weight

    w = h(X) q_k / p_k(X),        h(X) = 1 / sum_k {q_k^2 / p_k(X)}        (Li and Li 2019)

Under those weights the arms are a trial. For a number, the gradient in tau is the paper's H1 - H2 Q summed over the
pairs of arms, so it is unbiased if either p or m is right.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.steps import Steps
from itrstat._numerics.tolerances import TINY
from itrstat._terms.covariates import Covariates
from itrstat._terms.patterns import Patterns, contrasts_of
from itrstat._terms.sums import Derivatives, Sum
from itrstat._terms.table import Risk, Search
from itrstat._working.links import Link
from itrstat._working.outliers import winsorised_covariates
from itrstat._working.priors import EFFECT, HEREDITY, WORKING_MODEL
from itrstat._working.study import Study

FITTING_ROWS = 50_000  # for a working model, whose own error is then a small part of the noise
MOST_SWEEPS = 6  # by which even a very strong effect has settled
SETTLED = 4.0  # the chi-square of a change that is not worth another sweep: two standard errors
IMBALANCE = 6.0  # a chi-square for each contrast, which one randomised trial in 70 passes
MOST_SPENT = 0.9  # of the rows' degrees of freedom, so that the noise's variance stays finite
SHIFT = 0.01  # of the linear predictor, over which the inverse link's slope is taken
LEAST_SLOPE = 0.3  # added to that slope over its mean, so that no patient's 1 / slope is extreme
ALIKE = 0.03  # of the variance between all the arms, within which some are taken to move together
ONE = np.ones(1)  # the one contrast of a prognosis


def balancing_weights(study: Study, propensities: Array) -> Array:
    arm = study.a.astype(np.intp)
    shares = np.bincount(arm, study.weights) / study.n
    overlap = 1 / (shares**2 / propensities).sum(axis=1)
    return study.weights * overlap * shares[arm] / propensities[np.arange(study.n), arm]


def effective_rows(weights: Array) -> float:
    """Kish's (1965)."""
    return float(weights.sum() ** 2 / (weights @ weights))


def first_covariates(study: Study, count: int) -> Covariates:
    """So many of them, with their outliers winsorised. Every sum of terms on one study shares them."""
    for given, blocks, known in study.for_terms:
        if given is study.covariates and blocks is study.blocks and known.given == count:
            return known
    own = [block for block in study.blocks if block.columns.max() < count]
    found = Covariates(winsorised_covariates(study)[:, :count], own)
    study.for_terms[:] = [(study.covariates, study.blocks, found)]
    return found


def rule_covariates(study: Study) -> Covariates:
    """Those that a rule may read."""
    return first_covariates(study, study.x.shape[1])


class Columns(NamedTuple):
    """A matrix and some further columns, which are put side by side only for the rows that are wanted."""

    matrix: Array
    further: Sequence[Array]

    @property
    def width(self) -> int:
        return self.matrix.shape[1] + len(self.further)

    def at(self, rows: Array | slice) -> Array:
        return np.column_stack([self.matrix[rows], *(column[rows] for column in self.further)])


@dataclass(eq=False)
class Regression:
    """`link` holds the outcome and the weights. Each sum starts with no terms."""

    study: Study
    link: Link
    covariates: Covariates  # of the effect
    adjusted: Covariates | None = None  # of the prognosis, if it has more
    offset: Array | float = 0.0
    search: Search | None = None
    sets_arms_apart: bool = False  # so that each term of the effect belongs to one arm

    def __post_init__(self) -> None:
        weights, clusters, self.arm = self.link.weights, self.study.clusters, self.study.a.astype(np.intp)
        self.shares, self.rows = np.bincount(self.arm, weights) / weights.sum(), effective_rows(weights)
        self.contrasts = contrasts_of(self.shares)
        self.own, count = self.contrasts[self.arm], len(self.shares) - 1
        self.prognosis = Sum(self.adjusted or self.covariates, WORKING_MODEL, Patterns.free(1), self.rows, clusters)
        # A new patient has only the rule's covariates, so the risk score is the prognosis in those alone.
        self.risk = (
            self.prognosis if self.adjusted is None else replace(self.prognosis, covariates=self.covariates, terms=[])
        )
        patterns = Patterns.free(count)
        if count > 1:
            one_arm = Patterns.one_arm(self.contrasts)
            patterns = one_arm if self.sets_arms_apart else Patterns.any_of(patterns, one_arm)
        # A term's size is that of a difference between two arms.
        rows = self.rows * (1 - self.shares @ self.shares) / (2 * max(count, 1))
        self.effect = Sum(self.covariates, EFFECT, patterns, rows, clusters, self.search)

    @cached_property
    def own_squares(self) -> Array:
        return (self.own**2).mean(axis=1)

    def linear(self, prognosis: Array, effect: Array) -> Array:
        return self.link.start + self.offset + prognosis[:, 0] + np.einsum("ij,ij->i", effect, self.own)

    @property
    def fitted(self) -> Array:
        """Each row's linear predictor."""
        return self.linear(self.prognosis.values, self.effect.values)

    @property
    def deviations(self) -> Array:
        """[row, arm]: tau."""
        return self.effect.values @ self.contrasts.T

    @property
    def own_deviations(self) -> Array:
        return np.einsum("ij,ij->i", self.effect.values, self.own)

    @property
    def sets_one_arm_apart(self) -> bool:
        """Whether the differences between all the arms but one hardly vary."""
        varying = self.deviations - self.deviations.mean(axis=0)
        rests = [np.delete(varying, arm, axis=1).var(axis=1).mean() for arm in range(len(self.shares))]
        return bool(min(rests) < ALIKE * varying.var(axis=1).mean())

    def level_root(self) -> Array:
        """A root of the sandwich covariance of the effect's level."""
        now, curvature = self.in_effect(self.effect.values), self.link.derivatives(self.fitted)[1]
        influence = now.gradient @ np.linalg.inv(self.own.T * (self.link.weights * curvature) @ self.own)
        values, vectors = np.linalg.eigh(self.study.covariance(influence))
        return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T

    def derivatives(self, linear: Array, by: Array, squares: Array) -> Derivatives:
        """In a sum whose values enter the predictor times `by`, whose mean squares are `squares`."""
        weights, (gradient, curvature) = self.link.weights, self.link.derivatives(linear)
        spent = min((self.prognosis.freedom + self.effect.freedom) / self.rows, MOST_SPENT)
        sized = weights * squares
        noise = (weights * sized) @ self.link.variance(gradient, curvature, spent) / (sized @ curvature)
        return Derivatives((weights * gradient)[:, None] * by, sized * curvature, noise)

    def in_prognosis(self, values: Array) -> Derivatives:
        return self.derivatives(self.linear(values, self.effect.values), ONE, ONE)

    def in_effect(self, values: Array) -> Derivatives:
        return self.derivatives(self.linear(self.prognosis.values, values), self.own, self.own_squares)

    def fit_levels(self) -> None:
        if self.own.size:
            self.effect.fit_level(self.in_effect)

    def sweep_prognosis(self) -> float:
        self.fit_levels()
        if self.risk is not self.prognosis:
            self.risk.sweep(self.in_prognosis)
        return self.prognosis.sweep(self.in_prognosis)

    def fit_prognosis(self) -> "Regression":
        """With no variation in the effect, as the PATH statement advises for a risk score (Kent and others 2020)."""
        for _ in range(MOST_SWEEPS):
            if self.sweep_prognosis() < SETTLED * self.prognosis.freedom:
                break
        self.fit_levels()
        return self

    def with_fixed_prognosis(self, study: Study, link: Link, adjusted: Columns) -> tuple["Regression", Array, Array]:
        """For all the rows of which this has a sample, whose prognosis has the columns `adjusted`.

        Give a regression that has this prognosis as its offset, the risk score, and each covariate's part in that.
        """
        link, prognosis, score, covariates = (
            self.link.like(link),
            self.prognosis.values,
            self.risk.values,
            self.covariates,
        )
        if study.n > self.study.n:
            prognosis, score, covariates = (
                self.prognosis.at(adjusted.at(slice(None))),
                self.risk.at(study.x),
                rule_covariates(study),
            )
        offset = prognosis[:, 0] + self.link.start - link.start
        found = replace(self, study=study, link=link, covariates=covariates, adjusted=None, offset=offset)
        for _ in range(MOST_SWEEPS):
            found.prognosis.fit_level(found.in_prognosis)
            found.fit_levels()
        inclusion = covariates.from_given_columns(self.covariates.in_given_columns(self.risk.inclusion()))
        return found, self.link.start + score[:, 0], inclusion

    def fit_effect(self, inclusion: Array, risk: Risk | None) -> "Regression":
        """With the offset as the whole prognosis, in which each covariate has this probability of a part."""
        shares = self.modifier_shares(inclusion)
        for _ in range(MOST_SWEEPS):
            self.prognosis.fit_level(self.in_prognosis)
            if self.effect.sweep(self.in_effect, shares, risk) < SETTLED or not self.effect.found:
                break
        return self

    def fit(self, follows_risk: bool) -> "Regression":
        """The prognosis and the effect in turn."""
        if not self.link.is_quadratic:
            self.sweep_prognosis()  # since the curvature changes most as the prognosis first forms
        for sweep in range(MOST_SWEEPS):
            self.sweep_prognosis()
            risk = self.along_risk(self.risk_score) if follows_risk else None
            change = self.effect.sweep(self.in_effect, self.modifier_shares(self.risk.inclusion()), risk)
            is_settled = change < SETTLED * max(self.effect.freedom / 4, 1) or not (sweep or self.effect.found)
            if is_settled and self.is_balanced:
                break
        return self

    @property
    def is_balanced(self) -> bool:
        """Whether the weighted arms differ in prognosis by no more than chance would have it.

        If they differ more, as under a wrong propensity, each sweep removes only a share of the confounding.
        """
        weights, prognosis = self.link.weights, self.prognosis.values[:, 0]
        terms = (weights * (prognosis - np.average(prognosis, weights=weights)))[:, None] * self.own
        return bool((terms.sum(axis=0) ** 2).sum() <= IMBALANCE * (terms**2).sum())

    def modifier_shares(self, inclusion: Array) -> Array:
        """Each covariate's prior probability of being a modifier, which is higher if it predicts the outcome."""
        inherited = HEREDITY * inclusion / max(inclusion.sum(), 1)
        return inherited + (1 - inherited.sum()) / max(len(inherited), 1)

    @property
    def risk_score(self) -> Array:
        return self.link.start + self.risk.values[:, 0]

    def inverse(self) -> Callable[[Array], Array]:
        return self.link.inverse(self.fitted)

    def relative_slope(self, linear: Array) -> Array:
        """Of the inverse link, over its mean at these values of the predictor."""
        inverse = self.inverse()
        rises = np.maximum(inverse(linear + SHIFT) - inverse(linear - SHIFT), TINY)
        return rises / rises.mean()

    def constant_difference(self, linear: Array) -> Array:
        """A difference that is the same for all is, on the link's scale, proportional to 1 / slope."""
        return 1 / (self.relative_slope(linear) + LEAST_SLOPE)

    def along_risk(self, score: Array) -> Risk:
        return Risk(score, None if self.link.is_quadratic else self.constant_difference)

    def write_risk(self, steps: Steps) -> int:
        return steps.sum([self.risk.write(steps, ONE)], level=self.link.start)

    def write_deviations(self, steps: Steps, risk: int | None) -> list[int]:
        """Each arm's tau."""
        if len(self.shares) == 2:  # so that one is a multiple of the other
            both = self.effect.write(steps, ONE, risk)
            return [steps.sum([both], contrast) for contrast in self.contrasts]
        return [self.effect.write(steps, contrast, risk) for contrast in self.contrasts]
