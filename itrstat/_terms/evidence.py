"""The posterior of one term, over every model of every family.

Take the log-likelihood as quadratic. A shape's score z is the sum of the gradient against it, over that sum's standard
error. If the prior variance of its coefficient is g times the sampling variance, then (O'Hagan and Forster 2004)

    posterior mean = z g / (1 + g)        2 log Bayes factor = z^2 g / (1 + g) - log(1 + g)

in units of that standard error. A model's Bayes factor is the product over its shapes, averaged over SIZES.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._models import posterior_moments, weigh
from itrstat._terms.families import Family
from itrstat._terms.parts import Level, Part
from itrstat._terms.patterns import Patterns

# A term's standard deviation over the noise's, and the prior probability of each. Most is on what a trial of usual size
# can just detect.
SIZES = np.array([0.05, 0.1, 0.2, 0.4, 0.8, 2.0, 8.0])
SIZE_PRIOR = np.array([0.15, 0.25, 0.28, 0.19, 0.09, 0.03, 0.01])
LOG_SIZE_PRIOR = np.log(SIZE_PRIOR)[:, None]
LEAST_EVIDENCE = 1.0  # the log Bayes factor of a term after which another is looked for
NEGLIGIBLE = 0.01  # a family's probability, or a model's part against the largest, that is left out of a mean


class Priced(NamedTuple):
    """A family, with all of its evidence that does not depend on the gradient."""

    name: str
    family: Family
    widening: Array  # the root of each model's design effect, by which clusters multiply its scores' errors
    shrinkage: Array  # [size, shape, model]: g / (1 + g)
    log_occam: Array  # [size, model]: the sum of -log(1 + g) / 2
    log_prior: Array  # of each model

    @classmethod
    def of(cls, name: str, family: Family, rows: float, design_effects: Array) -> "Priced":
        """`rows` is the effective number of them."""
        inflation = np.ones(len(family.owners)) if design_effects[-1] == 1 else design_effects[family.owners].max(1)
        ratios = (rows * SIZES**2)[:, None, None] * (family.variances / inflation)
        growth = 1 + ratios
        return cls(name, family, np.sqrt(inflation), ratios / growth, np.log(growth).sum(axis=1) / -2, family.log_prior)

    def given(self, shares: Array) -> "Priced":
        """Each column's prior probability of being the one in a model."""
        return self._replace(log_prior=self.family.log_prior + np.log(self.family.chances(shares)))

    def scores(self, gradient: Array, error: float) -> Array:
        """[shape, contrast, model]. `error` is the standard error of a sum against any shape, without clusters."""
        return np.divide(self.family.sums(gradient), error * self.widening, order="C")

    def weigh(self, scores: Array, patterns: Patterns) -> tuple[Array, Array]:
        """For [gradient, shape, combination, model] scores: the log of each gradient's prior times Bayes factor.

        Also the posterior under the last gradient, as [size, pattern, model].
        """
        levels = LOG_SIZE_PRIOR + patterns.log_prior
        return weigh(scores, self.shrinkage, self.log_occam, self.log_prior, patterns.members, levels)

    def log_evidences(self, gradients: Array, error: float, patterns: Patterns) -> Array:
        """For each of several gradients that stand side by side."""
        scores = self.scores(gradients, error)
        scores = scores.reshape(len(scores), -1, len(patterns.combinations), scores.shape[2]).swapaxes(0, 1)
        return self.weigh(patterns.combine(scores), patterns)[0]


class Weighed(NamedTuple):
    """A family against one gradient."""

    priced: Priced
    scores: Array  # [shape, combination, model]
    probabilities: Array  # [size, pattern, model], within the family
    log_evidence: float  # its prior times its Bayes factor

    @classmethod
    def of(cls, priced: Priced, scores: Array, patterns: Patterns) -> "Weighed":
        scores = patterns.combine(scores)
        log_evidences, probabilities = priced.weigh(scores[None], patterns)
        return cls(priced, scores, probabilities, log_evidences.item())

    @property
    def by_model(self) -> Array:
        return self.probabilities.sum(axis=(0, 1))

    def moments(self, patterns: Patterns) -> tuple[Array, float]:
        """Each model's posterior mean times its probability, as [model, shape, contrast]; and the mean square."""
        means, squares = posterior_moments(self.scores, self.priced.shrinkage, self.probabilities, patterns.members)
        means = patterns.as_contrasts(means) * self.priced.widening
        return means.transpose(2, 0, 1), float(squares @ self.priced.widening**2)


class Function(NamedTuple):
    """A weighted sum of parts, and it on the rows as [row, contrast]."""

    parts: Sequence[tuple[float, Part]]
    values: Array

    def towards(self, other: "Function", share: float) -> "Function":
        parts = [(own * weight, part) for own, one in ((1 - share, self), (share, other)) for weight, part in one.parts]
        return Function(parts, self.values + share * (other.values - self.values))


class Lottery(NamedTuple):
    """Outcomes are taken by rank, so the columns' order and signs change no draw."""

    order: Array
    totals: Array

    @classmethod
    def of(cls, probabilities: Array) -> "Lottery":
        order = np.argsort(-probabilities, kind="stable")
        return cls(order, np.cumsum(probabilities[order]))

    def draw(self, random: np.random.Generator) -> int:
        return int(self.order[np.searchsorted(self.totals, random.random() * self.totals[-1])])


@dataclass(frozen=True, eq=False)
class Posterior:
    families: Sequence[Weighed]
    patterns: Patterns
    weights: Array  # of the rows, which add up to 1
    unit: float  # a coefficient's standard error
    prior: float  # that there is a term at all

    @cached_property
    def log_bayes_factor(self) -> float:
        """That there is one."""
        return float(np.logaddexp.reduce([one.log_evidence for one in self.families], initial=-np.inf))

    @cached_property
    def probability(self) -> float:
        return float((1 + np.tanh((np.log(self.prior / (1 - self.prior)) + self.log_bayes_factor) / 2)) / 2)

    @property
    def is_supported(self) -> bool:
        return self.log_bayes_factor > LEAST_EVIDENCE

    def share_of(self, names: Sequence[str]) -> float:
        return sum(share for share, one in zip(self.shares, self.families, strict=True) if one.priced.name in names)

    @cached_property
    def shares(self) -> Array:
        """Each family's probability, if there is a term."""
        logs = np.array([one.log_evidence for one in self.families])
        return np.exp(logs - self.log_bayes_factor) if np.isfinite(self.log_bayes_factor) else np.zeros(len(logs))

    def without(self, name: str) -> "Posterior":
        return replace(self, families=[one for one in self.families if one.priced.name != name])

    @property
    def likely(self) -> list[tuple[float, Weighed]]:
        chances = self.probability * self.shares
        return [(chance, one) for chance, one in zip(chances, self.families, strict=True) if chance > NEGLIGIBLE]

    def centred(self, parts: list[tuple[float, Part]], values: Array) -> Function:
        level = self.weights @ values
        return Function([*parts, (-1.0, Level(level))], values - level)

    def mean(self) -> tuple[Function, float]:
        """The posterior mean, and the degrees of freedom that it spends: its variance over the sampling variance."""
        parts: list[tuple[float, Part]] = []
        values, mean_square = np.zeros((len(self.weights), len(self.patterns.combinations))), 0.0
        for chance, one in self.likely:
            means, square = one.moments(self.patterns)
            sizes = np.einsum("mfc,mfc->m", means, means)
            models = np.flatnonzero(sizes >= (NEGLIGIBLE / 3) ** 2 * sizes.max())
            part, own = one.priced.family.combined(models, chance * self.unit * means[models])
            parts, values, mean_square = [*parts, (1.0, part)], values + own, mean_square + chance * square
        found = self.centred(parts, values)
        return found, max(mean_square - float((self.weights @ found.values**2).sum()) / self.unit**2, 0.0)

    def inclusion(self, columns: int) -> Array:
        """The probability that each column has a part in the term."""
        total = np.zeros(columns)
        for share, one in zip(self.shares, self.families, strict=True):
            if share > NEGLIGIBLE:
                scores, by_size = one.scores[:, : len(self.patterns.combinations)], one.probabilities.sum(axis=1)
                total += share * one.priced.family.inclusion(by_size, scores, one.priced.shrinkage, columns)
        return self.probability * total

    @cached_property
    def lotteries(self) -> dict[int, Lottery]:
        """Among the models of each family that has been drawn."""
        return {}

    def draw(self, random: np.random.Generator) -> Function:
        """Given that there is a term."""
        family = Lottery.of(self.shares).draw(random)
        one = self.families[family]
        if family not in self.lotteries:
            self.lotteries[family] = Lottery.of(one.probabilities.ravel())
        size, pattern, model = np.unravel_index(self.lotteries[family].draw(random), one.probabilities.shape)
        members = self.patterns.members[pattern] > 0
        scores, shrinkage = one.scores[:, members, model], one.priced.shrinkage[size, :, model][:, None]
        drawn = shrinkage * scores + np.sqrt(shrinkage) * np.sign(scores) * random.standard_normal(scores.shape)
        coefficients = self.unit * one.priced.widening[model] * drawn @ self.patterns.combinations.T[members]
        part, values = one.priced.family.combined(np.array([model]), coefficients[None])
        return self.centred([(1.0, part)], values)
