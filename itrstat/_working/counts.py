"""A count of events over an exposure. The outcome is the rate: the events to expect for each unit of exposure."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._working.hazards import MOST_EXPONENT
from itrstat._working.laws import Drawn, Law
from itrstat._working.links import LEAST_NOISE, Link
from itrstat._working.outcomes import Models, Outcome, Reading

NEVER_NEGATIVE = (0.0, np.inf)  # as limits
TIME_UNIT = re.compile(r"(?i)(?:^|[ _(])(hour|day|week|month|year)s\)?$")  # at the end of an exposure's name
SIMILAR = 0.2  # log rates so near each other, or else the nearest POOL, are those of similar patients
OF_COUNTS = (
    "The count was modelled on the log scale with a negative binomial variance, whose overdispersion was estimated by "
    "the method of moments. Standard errors do not assume that variance."
)
OF_EXPOSURE = (
    "The logarithm of the exposure was an offset. The rates are doubly robust in a model of the rate and a model of "
    "the expected exposure, each fitted within each arm."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class Count(Outcome):
    counts: Array
    exposure: Array
    has_exposure: bool = False  # of the user's; without one, each patient has a single unit
    limits: tuple[float, ...] = NEVER_NEGATIVE
    ratio = "rate"

    @classmethod
    def of(cls, counts: Array, exposure: Array | None = None) -> "Count":
        if exposure is None:
            return cls(counts=counts, exposure=np.ones(len(counts)))
        return cls(counts=counts, exposure=exposure, has_exposure=True)

    @property
    def scales(self) -> Mapping[str, str]:
        return {"ratio": "rate ratio"}

    @property
    def account(self) -> str:
        return "The count is in the column {outcome}, and the exposure in {exposure}." if self.has_exposure else ""

    @property
    def incompleteness(self) -> str:
        assumed = "The exposure was assumed to be independent of the rate, given the covariates and the treatment."
        return assumed if self.has_exposure else ""

    @property
    def methods(self) -> str:
        return f"{OF_COUNTS} {OF_EXPOSURE}" if self.has_exposure else OF_COUNTS

    def in_words(self, columns: Mapping[str, str]) -> str:
        if not self.has_exposure:
            return columns["outcome"]
        unit = TIME_UNIT.search(columns["exposure"])
        return f"{columns['outcome']} per {unit[1].lower() if unit else 'unit of ' + columns['exposure']}"

    def reading(self, name: str, columns: Mapping[str, str], maximize: bool) -> Reading:
        if not self.has_exposure:
            return Reading(name, f"mean count of {name}")
        return Reading(name, f"rate of {name}", name.removeprefix(f"{columns['outcome']} "))

    def take(self, rows: Array) -> "Count":
        return replace(self, counts=self.counts[rows], exposure=self.exposure[rows])

    def observed(self, y: Array) -> Array:
        return self.counts / self.exposure

    def recorded(self, y: Array) -> tuple[Array, Array]:
        return self.observed(y), self.exposure / self.exposure.mean() - 1

    def tallies(self, y: Array) -> dict[str, Array]:
        return {"events": self.counts} | ({"total exposure": self.exposure} if self.has_exposure else {})

    def events(self, y: Array) -> Array:
        return self.counts

    def unbiased(self, y: Array, models: Models) -> Array:
        """A patient's own rate is unbiased too, but is wild where the exposure is short."""
        if not np.ptp(self.exposure):
            return self.observed(y)
        relative = self.exposure / self.exposure.mean()
        return models.augmented(self.observed(y), relative, Count.of(relative))

    def link(self, y: Array, weights: Array) -> Link:
        return LogRate(self.counts, self.exposure, weights)

    def law(self, y: Array, weights: Array, linear: Array) -> Law:
        link = LogRate(self.counts, self.exposure, weights)
        overdispersion = link.overdispersion(self.exposure * np.exp(link.start + linear))
        order = np.argsort(linear, kind="stable")
        followed = (linear[order], self.exposure[order]) if self.has_exposure else None
        return NegativeBinomial(np.exp(link.start), overdispersion, followed)

    def to_plain(self) -> dict[str, Any]:
        return {"family": "count"}


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Law):
    """Poisson's counts, at a rate that has a gamma distribution among patients alike."""

    rate: float
    overdispersion: float  # alpha, as in `LogRate`
    followed: tuple[Array, Array] | None = None  # some patients' predictors, rising, and their exposures

    def exact_mean(self, linear: Array) -> Array:
        return self.rate * np.exp(linear)

    def draw(self, random: np.random.Generator, linear: Array, rows: Array) -> Drawn:
        """A patient has the exposure of one at a similar rate, since the sickest are often followed for least long."""
        alpha, n, exposure = max(self.overdispersion, ROUNDING), len(rows), None
        if self.followed is not None:
            predictors, exposures = self.followed
            first, last = (np.searchsorted(predictors, linear + reach) for reach in (-SIMILAR, SIMILAR))
            first = np.clip(np.minimum(first, last - POOL), 0, max(len(exposures) - POOL, 0))
            exposure = exposures[random.integers(first, np.minimum(np.maximum(last, first + POOL), len(exposures)))]
        rates = self.exact_mean(linear) * random.gamma(1 / alpha, alpha, n)
        found = Count.of(1.0 * random.poisson(rates if exposure is None else rates * exposure), exposure)
        return found, found.observed(rates)


class LogRate(Link):
    """The mean count is mu = exposure exp(linear), with the negative binomial variance mu (1 + alpha mu).

    The gradient is (Y - mu) / (1 + alpha mu) (Lawless 1987). Its variance is taken from the residuals, as for a number.
    """

    def __init__(self, counts: Array, exposure: Array, weights: Array) -> None:
        super().__init__(weights)
        self.counts, self.exposure = counts, exposure
        self.start = float(np.log((weights @ counts + 0.5) / (weights @ exposure)))

    def overdispersion(self, mu: Array) -> float:
        """alpha, from E{(Y - mu)^2 - Y} = alpha mu^2. Each row is weighted as if alpha mu were 1 at the mean count."""
        precision = self.weights / (mu + mu.mean()) ** 2
        return max(precision @ ((self.counts - mu) ** 2 - self.counts), 0.0) / max(precision @ mu**2, TINY)

    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        mu = self.exposure * np.exp(self.start + np.clip(linear - self.start, -MOST_EXPONENT, MOST_EXPONENT))
        inflation = 1 + self.overdispersion(mu) * mu
        return (self.counts - mu) / inflation, (self.counts + mu) / (2 * inflation) + ROUNDING

    def variance(self, gradient: Array, curvature: Array, spent: float) -> Array:
        return gradient**2 / (1 - spent) + LEAST_NOISE * curvature

    def outcome_variance(self, linear: Array, score: Array) -> Array:
        mu = self.exposure.mean() * np.exp(score)
        return mu * (1 + self.overdispersion(self.exposure * np.exp(linear)) * mu)

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        return np.exp
