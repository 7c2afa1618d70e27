"""The loss on which the curves of several arms are fitted along one index.

Under the weights w of `_working/regression.py`, the arms are a trial with shares q. Each arm's mean is m(X) + g_k(X),
where the deviations g_k average to zero over the arms, and the loss is sum w {Y - m(X) - g_A(X)}^2. Its gradient is a
sum of

    f(X) {1(A = k) / p_k(X) - 1(A = l) / p_l(X)} {Y - m(X) - g_A(X)}

over pairs of arms, which is the paper's H1 - H2 Q for each. So it is unbiased if either p or m is right.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.tolerances import ROUNDING, TINY
from itrstat._numerics.whitening import Whitening
from itrstat._working.study import Study

# An arm's variance is averaged with so many rows' worth of the pooled one, which steadies a small arm's.
POOLED_ROWS = 30


@dataclass(frozen=True, eq=False)
class Patients:
    """What stays the same from one loss to the next. The rows are in the order of their arms."""

    study: Study
    whitening: Whitening
    z: Array

    @cached_property
    def arm(self) -> Array:
        return self.study.a.astype(np.intp)

    @cached_property
    def members(self) -> list[slice]:
        """The rows of each arm."""
        return [slice(*ends) for ends in pairwise(np.r_[0, np.cumsum(np.bincount(self.arm))])]


@dataclass(frozen=True, eq=False)
class ArmsLoss:
    """sum weights {left - g_A(X)}^2, where `left` is what the arms' mean outcome leaves."""

    patients: Patients
    weights: Array
    left: Array

    @cached_property
    def totals(self) -> Array:
        return np.array([self.weights[rows].sum() for rows in self.patients.members])

    @property
    def shares(self) -> Array:
        return self.totals / self.totals.sum()

    @cached_property
    def levels(self) -> Array:
        """Each arm's mean of what is left."""
        return np.array([self.weights[rows] @ self.left[rows] for rows in self.patients.members]) / self.totals

    @cached_property
    def residual(self) -> Array:
        return self.left - self.levels[self.patients.arm]

    @cached_property
    def value(self) -> float:
        """The loss, at the arms' levels."""
        return float(self.weights @ self.residual**2)

    @property
    def mean_square(self) -> float:
        return max(self.value / self.totals.sum(), TINY)

    def dispersion(self, residual: Array) -> float:
        """The variance of a weighted sum of residuals, for each unit of weight. A perfect fit keeps a trace."""
        found = np.sum((self.weights * residual) ** 2) / self.totals.sum()
        return max(found, ROUNDING * self.weights.mean() * self.mean_square, TINY)


def by_precision(patients: Patients, weights: Array, noise: Array) -> Array:
    """Divide each arm's weights by its own dispersion, so that all have the same. That keeps the arms balanced."""
    squares, totals = (np.bincount(patients.arm, values) for values in ((weights * noise) ** 2, weights))
    counts, pooled = np.bincount(patients.arm), max(squares.sum() / totals.sum(), TINY)
    own = (counts * squares / totals / pooled + POOLED_ROWS) / (counts + POOLED_ROWS)
    return weights / own[patients.arm]
