"""The family that is a curve of one searched index, as in Ghosh, Ma, Zhu and Wang (2021).

Given a curve Q along the index t = z'b, the model is nearly a line in the columns Q'(t) z. So a step of the search is a
regression on those, which enter one at a time. An index of k among p columns has seen the data, and by Laplace's rule
its log evidence is charged

    log p + log C(p, k) + (k - 1) / 2 log(1 + I / k)

where I is the information on the direction, sum w Q'(t)^2 / noise.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from itrstat._base.errors import EstimationError
from itrstat._base.types import Array
from itrstat._models import forward_selection
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.threads import as_rows, in_threads, sum_blocks
from itrstat._numerics.tolerances import SLIGHT
from itrstat._terms.parts import Direction

LEAST_GAIN = 2.0  # a chi-square that never repays a column's charge


class Searched(NamedTuple):
    direction: Direction
    t: Array  # the index on the rows, with variance 1
    log_charge: float
    merit: float  # half its chi-square, less that charge


def searched(
    z: Array, among: Array, starts: Sequence[Direction], weights: Array, gradient: Array, noise: float
) -> Searched | None:
    """A step from each start, and then one more from the best. Every sweep of the sum takes them again.

    The index may have the columns `among` those of z. `weights` is the log-likelihood's curvature.
    """
    step = partial(step_from, z, among, weights, gradient, noise)
    first = in_threads(step, starts, as_rows(len(among) * len(weights)))
    best = max(filter(None, first), key=lambda one: one.merit, default=None)
    return best and (step(best.direction) or best)


def step_from(
    z: Array, among: Array, weights: Array, gradient: Array, noise: float, start: Direction
) -> Searched | None:
    """None if no curve along the start has a slope."""
    t, own = start.coef @ z[start.columns], z if len(among) == len(z) else z[among]
    if (sd := np.sqrt(t @ t / len(t))) <= SLIGHT * np.abs(start.coef).max():  # every column has mean 0
        return None
    t /= np.copysign(sd, t[0])  # a spline's knots are not quite even about the median
    try:
        curve, slope = choose_spline(t, weights, gradient, len(start.columns)).value_and_slope(t)
    except EstimationError:
        return None
    residual, information = gradient - weights * curve, weights * slope**2
    if (total := information.sum()) < SLIGHT * noise:
        return None
    centre, t = own @ information / total, t - information @ t / total
    gram = sum_blocks(partial(weighted_products, own, information), len(t)) - total * centre[:, None] * centre
    target = slope * residual + information * t
    sums = own @ target - centre * target.sum()
    columns, coef, log_charge, chi_square = stepwise(gram / noise, sums / noise, total / noise, len(z))
    if not len(columns):
        return None
    # What the curve gained, and then what the new direction gains over the old in the regression.
    chi_square += ((gradient + residual) @ curve - (2 * target - information * t) @ t) / noise
    t = coef @ own[columns]
    sd = np.sqrt(t @ t / len(t))
    return Searched(Direction(among[columns], coef / sd), t / sd, log_charge, chi_square / 2 - log_charge)


def weighted_products(z: Array, weights: Array, rows: slice) -> Array:
    scaled = z[:, rows] * np.sqrt(weights[rows])
    return scaled @ scaled.T


def stepwise(gram: Array, sums: Array, information: float, p: int) -> tuple[Array, Array, float, float]:
    """Forward selection, to the size whose evidence is highest: its columns, slopes, log charge and chi-square."""
    sizes = np.arange(1, len(sums) + 1)
    charges = log_choices(p)[: len(sums)] + (sizes - 1) / 2 * np.log1p(information / sizes)
    columns, slopes, chi_square = forward_selection(gram, sums, 2 * charges, SLIGHT, LEAST_GAIN)
    return columns, slopes, charges[len(columns) - 1], chi_square


@lru_cache(maxsize=16)
def log_choices(p: int) -> Array:
    """log p + log C(p, k), for k from 1 to p."""
    sizes = np.arange(1, p + 1)
    return np.log(p) + np.cumsum(np.log((p + 1 - sizes) / sizes))
