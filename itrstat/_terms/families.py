"""The families of simple models from which a term is chosen.

Every model is a few shapes with independent normal coefficients. The shapes have mean 0 and variance 1 under the rows'
weights, and are uncorrelated. So all that the data say of a model is the sum of the gradient against each shape.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np

from itrstat._base.types import Array
from itrstat._hats import Hats
from itrstat._models import heights_by_axis, uncorrelated
from itrstat._numerics.spline import interpolated
from itrstat._numerics.subsets import signed_sets
from itrstat._numerics.tolerances import ROUNDING, SLIGHT
from itrstat._terms.axes import MOST_COLUMNS, Axes
from itrstat._terms.covariates import LEAST_SD, Covariates
from itrstat._terms.parts import Curves, Direction, Line, Part

NOBODY = -1  # in place of a column, among a model's owners
SMOOTH, SHARP = 1.0, 0.45  # a curve's length scale in standard deviations: for a hump or a U, and for a wave
LEAST_SHAPE = 0.01  # of the leading shape's prior variance; rougher shapes are dropped
CURVE_GRID = np.linspace(-6, 6, 97)  # in standard deviations
SUM_KNOTS = np.linspace(-3, 3, 13)  # along a sum of covariates, whose curve is smooth
MOST_AXES = 24  # in a family's posterior mean; the rest add nothing visible


class Family(ABC):
    log_prior: Array  # of each model, before the chance of its columns
    variances: Array  # [shape, model]: each shape's share of its model's prior variance
    owners: Array  # [model, column]: the columns that each rests on, filled up with NOBODY

    @abstractmethod
    def sums(self, gradient: Array) -> Array:
        """[shape, contrast, model], for a gradient that is [row, contrast] and adds up to zero."""

    @abstractmethod
    def combined(self, models: Array, coefficients: Array) -> tuple[Part, Array]:
        """The sum of some models, in rising order, given [model, shape, contrast] coefficients; and it on the rows."""

    def chances(self, shares: Array) -> Array:
        """Of each model's columns, given each column's prior probability."""
        return chance_of_set(shares, self.owners)

    def inclusion(self, probabilities: Array, scores: Array, shrinkage: Array, columns: int) -> Array:
        """The probability that each column has a part, given those of each [size, model]."""
        shares = probabilities.sum(axis=0).repeat(self.owners.shape[1])
        return np.bincount(self.owners.ravel() + 1, shares, columns + 1)[1:]


class SingleLines(Family):
    """A line in one column."""

    def __init__(self, z: Array, weights: Array, log_prior: Array) -> None:
        self.z, self.log_prior, self.owners = z, log_prior, np.arange(len(z))[:, None]
        variances = np.maximum(np.einsum("ji,ji,i->j", z, z, weights) - (z @ weights) ** 2, SLIGHT)
        self.sd, self.variances = np.sqrt(variances), variances[None]

    def sums(self, gradient: Array) -> Array:
        return ((self.z @ gradient).T / self.sd)[None]

    def combined(self, models: Array, coefficients: Array) -> tuple[Part, Array]:
        slopes = coefficients[:, 0] / self.sd[models, None]
        return Line(models, slopes), self.z[models].T @ slopes


class JointLine(Family):
    """One model: a line in several columns, whose slopes are drawn from one normal distribution.

    Its shapes are the columns' principal components. For a factor's levels it is a random effect.
    """

    def __init__(self, z: Array, columns: Array, scales: Array, weights: Array, log_prior: float) -> None:
        self.z, self.columns = z if len(columns) == len(z) else z[columns], columns
        self.log_prior, self.owners = np.array([log_prior]), columns[None]
        scaled = self.z - (self.z @ weights)[:, None]
        scaled *= scales[:, None]
        scaled *= np.sqrt(weights)
        is_wide = len(columns) > len(weights)
        values, vectors = np.linalg.eigh(scaled.T @ scaled if is_wide else scaled @ scaled.T)
        kept = values > ROUNDING * values[-1]
        values, vectors = values[kept], vectors[:, kept]
        self.components = scaled @ vectors / np.sqrt(values) if is_wide else vectors
        self.slopes, self.variances = (
            self.components * scales[:, None] / np.sqrt(values),
            (values / values.sum())[:, None],
        )

    def sums(self, gradient: Array) -> Array:
        return (self.slopes.T @ (self.z @ gradient))[:, :, None]

    def combined(self, models: Array, coefficients: Array) -> tuple[Part, Array]:
        slopes = self.slopes @ coefficients[0]
        return Line(self.columns, slopes), self.z.T @ slopes

    def chances(self, shares: Array) -> Array:
        return shares[self.owners].sum(axis=1)

    def inclusion(self, probabilities: Array, scores: Array, shrinkage: Array, columns: int) -> Array:
        """Each slope is given even odds of being zero, and is weighed by Savage and Dickey's ratio (Dickey 1971)."""
        shrinkage = shrinkage[probabilities.argmax()]  # at the likeliest size
        means = self.components @ (scores[:, :, 0] * np.sqrt(shrinkage * (1 - shrinkage)))
        left = np.maximum(1 - self.components**2 @ shrinkage[:, 0], ROUNDING)  # of each slope's prior variance
        log_odds = ((means**2).sum(axis=1) / left + means.shape[1] * np.log(left)) / 2
        return np.bincount(self.columns, probabilities.sum() * (1 + np.tanh(log_odds / 2)) / 2, columns)


class SharedSums:
    """Axes with their Gram matrices, and with the last gradient's sums, which several families need."""

    def __init__(self, axes: Axes, weights: Array) -> None:
        self.axes, self.gram, self.last = axes, axes.gram(weights), (np.empty(0), np.empty(0))

    def sums(self, gradient: Array) -> Array:
        if gradient is not self.last[0]:
            self.last = gradient, self.axes.sums(gradient)
        return self.last[1]


class OnAxes(Family):
    """Broken lines. `heights` is [axis, model, shape, knot], and `log_prior` [axis, model].

    A model whose variance is under `least_variance` keeps its prior for the heights, and not for that variance.
    """

    def __init__(
        self, shared: SharedSums, heights: Array, log_prior: Array, owners: Array, least_variance: float = SLIGHT
    ) -> None:
        self.shared, self.per_axis = shared, heights.shape[1]
        self.shapes, variances = uncorrelated(np.ascontiguousarray(heights), shared.gram, ROUNDING)
        total = variances.sum(axis=0)
        self.variances = variances / np.maximum(total, least_variance)
        self.log_prior = np.where(total > SLIGHT, log_prior.ravel(), -np.inf)
        self.owners = np.repeat(owners, self.per_axis, axis=0)

    def sums(self, gradient: Array) -> Array:
        axes, models, shapes, knots = self.shapes.shape
        found = self.shapes.reshape(axes, models * shapes, knots) @ self.shared.sums(gradient)
        return found.reshape(axes * models, shapes, -1).transpose(1, 2, 0)

    def combined(self, models: Array, coefficients: Array) -> tuple[Part, Array]:
        axes, (heights, sizes) = self.shared.axes, heights_by_axis(self.shapes, models, coefficients)
        chosen = np.flatnonzero(sizes >= 0)
        if len(chosen) > MOST_AXES:
            chosen = np.sort(np.argsort(-sizes)[:MOST_AXES])
        heights = heights[chosen]
        return Curves([axes.sources[k] for k in chosen.tolist()], axes.knots[chosen], heights), axes.on_rows(
            chosen, heights
        )


@cache
def curve_shapes(length: float) -> Array:
    """[point of CURVE_GRID, shape]: of a Gaussian process with covariance exp{-(distance / length)^2 / 2}.

    They are its leading principal components along a normal axis (Rasmussen and Williams 2006, section 4.3).
    """
    density = np.exp(-(CURVE_GRID**2) / 4)  # wider than the normal's, so that the tails can bend too
    density /= density.sum()
    kernel = np.exp(-0.5 * (np.subtract.outer(CURVE_GRID, CURVE_GRID) / length) ** 2)
    kernel -= density @ kernel
    kernel -= (kernel @ density)[:, None]
    root = np.sqrt(density)
    values, vectors = np.linalg.eigh(root[:, None] * kernel * root)
    kept = values > LEAST_SHAPE * values[-1]
    return kernel @ (root[:, None] * vectors[:, kept]) / np.sqrt(values[kept])


def curves_at(knots: Array, length: float) -> Array:
    """[axis, model, shape, knot], for one model on each axis. The knots are standardised."""
    shapes = interpolated(knots.ravel(), CURVE_GRID, curve_shapes(length))
    return shapes.reshape(*knots.shape, -1).swapaxes(1, 2)[:, None]


def steps_along(shared: SharedSums, log_prior: float, owners: Array) -> OnAxes:
    """A rise over one segment. The segments share each axis's prior."""
    is_real = np.diff(shared.axes.knots) > 0
    count = is_real.shape[1]
    heights = (np.arange(count + 1) > np.arange(count)[:, None]) * is_real[:, :, None] * 1.0
    log_priors = np.repeat((log_prior - np.log(is_real.sum(axis=1)))[:, None], count, axis=1)
    return OnAxes(shared, heights[:, :, None], log_priors, owners, LEAST_SD**2)


@dataclass(frozen=True)
class Directions:
    """One for each row of the two arrays. Few of them are ever asked for."""

    columns: Array
    coef: Array

    def __getitem__(self, axis: int) -> Direction:
        return Direction(self.columns[axis], self.coef[axis])


def curves_of_sums(covariates: Covariates, weights: Array, among: Array, size: int, log_prior: float) -> OnAxes | None:
    """A smooth curve of each sum and difference of `size` columns."""
    (sets, coef), z = signed_sets(len(among), size), covariates.z
    covariance = (own := z[among]) @ own.T / covariates.n
    variance = np.einsum("aj,ajk,ak->a", coef, covariance[sets[:, :, None], sets[:, None]], coef)
    if not (varies := variance > SLIGHT).any():
        return None
    columns, coef = among[sets[varies]], coef[varies] / np.sqrt(variance[varies, None])
    picks, factors = np.zeros((len(coef), MOST_COLUMNS), dtype=np.intp), np.zeros((len(coef), MOST_COLUMNS))
    picks[:, :size], factors[:, :size] = columns, coef / (SUM_KNOTS[1] - SUM_KNOTS[0])
    knots = np.broadcast_to(SUM_KNOTS, (len(coef), len(SUM_KNOTS)))
    axes = Axes(Hats(z, picks, factors, (len(SUM_KNOTS) - 1) / 2, len(SUM_KNOTS)), z, knots, Directions(columns, coef))
    log_priors = np.full(len(coef), log_prior - np.log(2 ** (size - 1)))
    return OnAxes(SharedSums(axes, weights), curves_at(SUM_KNOTS[None], SMOOTH), log_priors, columns)


def chance_of_set(shares: Array, columns: Array) -> Array:
    """That so many different columns, drawn by their `shares`, are those in each row of `columns`."""
    ending = shares  # the sum of the shares' products over the sets of one size that end in each column
    for size in range(1, columns.shape[1]):
        ending = np.cumsum(ending[:-1]) * shares[size:]
    return shares[columns.T].prod(axis=0) / ending.sum()
