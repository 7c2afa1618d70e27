"""A level plus a sum of terms (Wang, Sarkar, Carbonetto and Stephens 2020).

Each term is refitted in turn to what the others leave, and terms are added for as long as the evidence supports one
more. The last, which it does not, still counts by its probability. An outcome enters only through the gradient and the
curvature of its log-likelihood.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._numerics.steps import Steps
from itrstat._terms.covariates import Covariates
from itrstat._terms.evidence import Function, Posterior
from itrstat._terms.parts import Direction, Writer
from itrstat._terms.patterns import Patterns
from itrstat._terms.table import Risk, Search, Table, design_effects_of

MOST_TERMS = 40  # which only a very large study with an intricate prognosis reaches
OVERSHOOT = 1.5  # a step is shortened if the curvature along it proves so many times what was assumed
LEVEL_PRECISION = 0.05  # of the level's prior, in rows: it only keeps an arm with no events finite


class Derivatives(NamedTuple):
    """Of a log-likelihood in the sum's values, up to a factor."""

    gradient: Array  # [row, contrast]
    curvature: Array  # of each row, averaged over the contrasts
    noise: float  # the gradient's variance for each unit of curvature


Likelihood = Callable[[Array], Derivatives]


class Prior(NamedTuple):
    families: Mapping[str, float]  # the probability of each, given that there is a term
    first: float  # the probability that there is one
    further: float  # and that there is one more
    indices: int  # how many of the terms may be a searched index


class Term(NamedTuple):
    mean: Function
    posterior: Posterior | None = None
    freedom: float = 0.0
    inclusion: Array | float = 0.0  # the probability that each column has a part in it
    direction: Direction | None = None  # of its searched index

    @property
    def probability(self) -> float:
        return 0.0 if self.posterior is None else self.posterior.probability


@dataclass(eq=False)
class Sum:
    covariates: Covariates
    prior: Prior
    patterns: Patterns
    rows: float  # as a `Table` has them
    clusters: Array | None = None
    search: Search | None = None
    terms: list[Term] = field(default_factory=list)

    def __post_init__(self) -> None:
        count = len(self.patterns.combinations)
        self.level, self.values = np.zeros(count), np.zeros((self.covariates.n, count))
        self.nothing = Term(Function([], self.values))
        self.table: Table | None = None
        self.chi_square = 0.0  # of the terms together, against the level alone

    @property
    def freedom(self) -> float:
        return len(self.level) + sum(term.freedom for term in self.terms)

    @property
    def found(self) -> list[Term]:
        """The terms that the evidence supports."""
        return [term for term in self.terms if term.posterior is not None and term.posterior.is_supported]

    def probability_of(self, *families: str) -> float:
        """That some term is of one of these families."""
        chances = [
            term.probability * term.posterior.share_of(families) for term in self.terms if term.posterior is not None
        ]
        return float(1 - np.prod(1 - np.array(chances)))

    def draw(self, random: np.random.Generator) -> Array:
        """The sum's values, with each term drawn from its posterior, and the level held.

        No real function is exactly flat, or exactly the terms that were found. So the last term is always there too.
        """
        posteriors = [term.posterior for term in self.terms if term.posterior and term.posterior.shares.any()]
        return self.level + sum((one.draw(random).values for one in posteriors), np.zeros(self.values.shape))

    def inclusion(self) -> Array:
        """The probability that each covariate has a part in some term."""
        absent = np.ones(len(self.covariates.sizes))
        for term in self.terms:
            absent *= 1 - np.minimum(self.covariates.by_covariate(np.asarray(term.inclusion)), term.probability)
        return 1 - absent

    def step(
        self, likelihood: Likelihood, now: Derivatives, curvature: Array, change: Array
    ) -> tuple[float, Derivatives]:
        """Move by a Newton step, or by a share of it if that overshoots. Give the share, and the derivatives there."""
        after, share = likelihood(self.values + change), 1.0
        assumed, actual = (curvature @ change**2).sum(), np.sum((now.gradient - after.gradient) * change)
        if actual > OVERSHOOT * assumed > 0:
            share = assumed / actual
            after = likelihood(self.values + share * change)
        self.values = self.values + share * change
        return share, after

    def fit_level(self, likelihood: Likelihood, now: Derivatives | None = None) -> Derivatives:
        now = now or likelihood(self.values)
        precision = LEVEL_PRECISION * now.curvature.mean()
        change = now.gradient.sum(axis=0) / (now.curvature.sum() + precision)
        share, after = self.step(likelihood, now, now.curvature, np.broadcast_to(change, self.values.shape))
        self.level = self.level + share * change
        return after

    def table_for(self, now: Derivatives, shares: Array | None, risk: Risk | None, by_prior: bool = False) -> Table:
        """The likeliest columns are those that the terms hold, or that have evidence by themselves in what is left.

        If they are to be chosen `by_prior`, they are those with the largest shares.
        """
        covariates, count = self.covariates, len(self.covariates.sizes)
        shares = np.full(count, 1 / max(count, 1)) if shares is None else shares
        inflation = design_effects_of(covariates, self.clusters, now.curvature, now.gradient)
        support = np.zeros(covariates.count)
        table = Table(covariates, self.prior.families, now.curvature, self.rows, shares, support, inflation, risk)
        last = self.table
        if last and np.array_equal(last.curvature, now.curvature) and np.array_equal(last.design_effects, inflation):
            table = replace(table, memory=last.memory)
        if by_prior:
            support += table.column_shares
        elif covariates.count:
            alone = table.posterior(table.in_one, centred(now.gradient, now.curvature), now.noise, self.patterns, 0.5)
            support += alone.inclusion(covariates.count) + sum(term.inclusion for term in self.terms)
        return table

    def patterns_for(self, term: Term, table: Table, noise: float) -> Patterns:
        """With several arms, the term may also keep the proportions that it had."""
        if len(self.patterns.members) == 1 or not self.patterns.members[0].all() or not term.mean.parts:
            return self.patterns
        scores = term.mean.values * np.sqrt(table.curvature / noise)[:, None]
        return Patterns.any_of(self.patterns, Patterns.in_proportion(scores))

    def weigh(self, table: Table, term: Term, now: Derivatives, place: int) -> tuple[Posterior, Term]:
        """The posterior of the term in that place, given the others; and the term with its new index."""
        gradient = centred(now.gradient + table.curvature[:, None] * term.mean.values, table.curvature)
        patterns, prior = self.patterns_for(term, table, now.noise), self.prior.further if place else self.prior.first
        found, direction = table.posterior(table.fixed, gradient, now.noise, patterns, prior), None
        if place < self.prior.indices:
            found, direction = table.with_index(found, gradient, now.noise, term.direction, self.search, not place)
        return found, term._replace(direction=direction)

    def sweep(self, likelihood: Likelihood, shares: Array | None = None, risk: Risk | None = None) -> float:
        """Refit the level and each term once, and add terms. Give the chi-square of the change in the sum."""
        is_first, before, now = self.table is None, self.values, self.fit_level(likelihood)
        table = self.table_for(now, shares, risk)
        self.table = replace(table, risk=None)  # whose function holds the regression, which could then not be freed
        place = 0
        while place < MOST_TERMS:
            tick()
            if place == len(self.terms):
                self.terms.append(self.nothing)
            posterior, term = self.weigh(table, self.terms[place], now, place)
            # A line in all would soak up several simple terms, so at first those are given their turn.
            if is_first and self.search and (simple := posterior.without("line in all")).is_supported:
                posterior = simple
            is_last, is_likely = place == len(self.terms) - 1, posterior.is_supported
            mean, freedom = posterior.mean() if is_likely or is_last else (self.nothing.mean, 0.0)
            share, now = self.step(likelihood, now, table.curvature, mean.values - term.mean.values)
            self.terms[place] = term._replace(
                mean=mean if share == 1 else term.mean.towards(mean, share),
                posterior=posterior,
                freedom=freedom,
                inclusion=posterior.inclusion(self.covariates.count),
            )
            if is_likely or (share < 1 and not is_last):
                place += 1
            elif is_last:
                break
            else:
                del self.terms[place]
        now = self.fit_level(likelihood, now)
        self.chi_square = float((now.curvature @ (self.values - self.level) ** 2).sum() / now.noise)
        return float((now.curvature @ (self.values - before) ** 2).sum() / now.noise)

    def write(self, steps: Steps, contrast: Array, risk: int | None = None) -> int:
        """The column that holds this combination of the sum's contrasts. `risk` holds the risk score."""
        writer = Writer(steps, self.covariates, risk)
        writer.level = float(self.level @ contrast)
        for term in self.terms:
            for weight, part in term.mean.parts:
                part.write(writer, weight * contrast)
        return writer.total()

    def at(self, x: Array) -> Array:
        """[row, contrast], for any rows of a sum that does not follow the risk score."""
        steps = Steps(x.shape[1])
        found = steps.giving(**{str(j): self.write(steps, one) for j, one in enumerate(np.eye(len(self.level)))})
        return found.at(x, *found.results)


def centred(gradient: Array, curvature: Array) -> Array:
    """The gradient once the level is refitted."""
    return gradient - curvature[:, None] * (gradient.sum(axis=0) / curvature.sum())
