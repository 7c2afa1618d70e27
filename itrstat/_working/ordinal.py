"""Ordered levels. The outcome is the utility of the patient's level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._working.laws import Drawn, Law
from itrstat._working.links import Link, expit
from itrstat._working.outcomes import Indicator, Outcome, Reading, States

NEWTON_STEPS, TOLERANCE = 20, 0.01  # for the cut points; the error after so short a step is about its square
LOGISTIC_VARIANCE = np.pi**2 / 3  # of the latent variable whose cuts are the levels


@dataclass(frozen=True, eq=False)
class Utility(Outcome):
    """A number that is no probability, even where it runs from 0 to 1."""

    is_probability = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Ordinal(Outcome):
    codes: Array  # each row's position among the levels
    levels: Sequence[Any]  # from the least utility to the most
    utilities: Array
    ratio = "cumulative odds"
    is_categorical = True
    methods = (
        "The ordered levels were modelled by proportional odds (McCullagh 1980), and the outcome was the mean utility. "
        "Each level's probability and the win odds, in which a tie counts as half a win, were estimated by augmented "
        "inverse-probability weighting, without assuming proportional odds."
    )

    @classmethod
    def of(cls, codes: Array, levels: Sequence[Any], utilities: Array) -> "Ordinal":
        return cls(limits=(float(utilities[0]), float(utilities[-1])), codes=codes, levels=levels, utilities=utilities)

    @property
    def scales(self) -> Mapping[str, str]:
        return {"win": "win odds"}

    @property
    def is_its_own_utility(self) -> bool:
        return list(self.levels) == self.utilities.tolist()

    @property
    def account(self) -> str:
        if self.is_its_own_utility:
            return "The outcome has ordered levels, each of which is scored as its own number."
        each = ", ".join(f"{value:g} for {level}" for level, value in zip(self.levels, self.utilities, strict=True))
        return "The outcome has ordered levels, which are scored as " + each.replace("{", "{{").replace("}", "}}") + "."

    @property
    def is_probability(self) -> bool:
        return self.utilities.tolist() == [0, 1]

    @property
    def effect_limit(self) -> float:
        return self.limits[1] - self.limits[0]

    def in_words(self, columns: Mapping[str, str]) -> str:
        if self.is_its_own_utility:
            return columns["outcome"]
        is_rank = (self.utilities == 1 + np.arange(len(self.levels))).all()
        return f"the {'rank' if is_rank else 'utility'} of {columns['outcome']}"

    def reading(self, name: str, columns: Mapping[str, str], maximize: bool) -> Reading:
        return super().reading(name, columns, maximize)._replace(endpoint=f"{columns['outcome']}, on an ordinal scale")

    def take(self, rows: Array) -> "Ordinal":
        return replace(self, codes=self.codes[rows])

    def observed(self, y: Array) -> Array:
        return self.utilities[self.codes]

    def recorded(self, y: Array) -> tuple[Array, Array]:
        return self.observed(y), 1.0 * self.codes

    def endpoints(self, scale: str) -> Sequence[Outcome]:
        return self.states().beyond if scale in self.scales else [self]

    def linked_endpoints(self, scale: str) -> Sequence[Outcome]:
        """The probability of passing a level is the mean of a utility that is 0 or 1."""
        if scale not in self.scales:
            return [self]
        places = np.arange(len(self.levels))
        return [self.of(self.codes, self.levels, 1.0 * (places > code)) for code in np.unique(self.codes)[:-1]]

    def states(self) -> States:
        present = np.unique(self.codes)
        beyond = [Indicator(holds=self.codes > code) for code in present[:-1]]
        return States([str(self.levels[code]) for code in present], beyond)

    def as_number(self, y: Array, limits: tuple[float, ...]) -> Outcome:
        return super().as_number(y, limits) if self.is_probability else Utility(limits)

    def link(self, y: Array, weights: Array) -> Link:
        present, codes = np.unique(self.codes, return_inverse=True)
        return (
            CumulativeLogit(codes, self.utilities[present], weights) if len(present) > 1 else super().link(y, weights)
        )

    def law(self, y: Array, weights: Array, linear: Array) -> Law:
        present, codes = np.unique(self.codes, return_inverse=True)
        utilities = self.utilities[present]
        cuts = CumulativeLogit(codes, utilities, weights).cuts(linear)
        return ProportionalOdds(cuts, [self.levels[code] for code in present], utilities)

    def to_plain(self) -> dict[str, Any]:
        return {"family": "ordinal", "utilities": list(zip(self.levels, self.utilities.tolist(), strict=True))}


@dataclass(frozen=True, eq=False)
class ProportionalOdds(Law):
    """A patient's level is the number of cuts below their predictor plus a logistic error."""

    cuts: Array
    levels: Sequence[Any]
    utilities: Array

    def exact_mean(self, linear: Array) -> Array:
        """The least utility, plus each rise in it times the probability of passing that cut."""
        return self.utilities[0] + expit(linear[..., None] - self.cuts) @ np.diff(self.utilities)

    def draw(self, random: np.random.Generator, linear: Array, rows: Array) -> Drawn:
        codes = np.searchsorted(self.cuts, random.logistic(linear))
        return Ordinal.of(codes, self.levels, self.utilities), self.utilities[codes]


class CumulativeLogit(Link):
    """Proportional odds (McCullagh 1980): F_k = P(level <= k) = expit(cut_k - linear).

    For a row at level k the gradient is F_k + F_(k-1) - 1, and the observed curvature is f_k + f_(k-1), where
    f = F (1 - F). As Cox's baseline hazard is, the cuts are fitted afresh to each value of the predictor.
    """

    def __init__(self, codes: Array, utilities: Array, weights: Array) -> None:
        super().__init__(weights)
        self.codes, self.utilities = codes, utilities
        totals = np.maximum(np.bincount(codes, weights), TINY)
        self.marginal = np.log(np.cumsum(totals)[:-1] / np.cumsum(totals[::-1])[-2::-1])

    def around(self, cuts: Array, linear: Array) -> tuple[Array, Array]:
        """F just below each row's level, and at it."""
        ends = np.r_[-np.inf, cuts, np.inf]
        return expit(ends[self.codes] - linear), expit(ends[self.codes + 1] - linear)

    def cuts(self, linear: Array) -> Array:
        """By Newton's method, from the levels' marginal log odds. No step more than halves the gap between two cuts."""
        cuts, weights = self.marginal * np.sqrt(1 + linear.var() / LOGISTIC_VARIANCE) + linear.mean(), self.weights

        def by_level(values: Array) -> Array:
            return np.bincount(self.codes, weights * values)

        for _ in range(NEWTON_STEPS):
            below, at = self.around(cuts, linear)
            mass = np.maximum(at - below, TINY)
            lower, upper = below * (1 - below) / mass, at * (1 - at) / mass
            gradient = by_level(upper)[:-1] - by_level(lower)[1:]
            diagonal = by_level(upper * (upper - 1 + 2 * at))[:-1] + by_level(lower * (lower + 1 - 2 * below))[1:]
            beside = -by_level(lower * upper)
            step = linalg.solve_banded((1, 1), [beside[:-1], diagonal + ROUNDING, beside[1:]], gradient)
            cuts = cuts + step / max(1.0, np.abs(step).max(), (-2 * np.diff(step) / np.diff(cuts)).max(initial=0))
            if np.abs(step).max() < TOLERANCE:
                break
        return cuts

    def derivatives(self, linear: Array) -> tuple[Array, Array]:
        below, at = self.around(self.cuts(linear), linear)
        gradient = at + below - 1
        return gradient, (at * (1 - at) + below * (1 - below) + gradient**2) / 2 + ROUNDING

    def inverse(self, linear: Array) -> Callable[[Array], Array]:
        return ProportionalOdds(self.cuts(linear), (), self.utilities).exact_mean
