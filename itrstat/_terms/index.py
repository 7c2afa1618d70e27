"""The family that is a curve of one searched index, as in Ghosh, Ma, Zhu and Wang (2021).

Given a curve Q along the index t = z'b, the model is nearly a line in the columns Q'(t) z. So a step of the search is a
regression on those, which enter one at a time. An index of k among p columns has seen the data, and by Laplace's rule
its log evidence is charged

    log p + log C(p, k) + (k - 1) / 2 log(1 + I / k)

where I is the information on the direction, sum w Q'(t)^2 / noise.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from itrstat._base.errors import EstimationError
from itrstat._base.types import Array
from itrstat._models import forward_selection
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.threads import sum_blocks
from itrstat._numerics.tolerances import SLIGHT
from itrstat._terms.parts import Direction

STEPS = 2  # from each start; every sweep of the sum takes them again
LEAST_GAIN = 2.0  # a chi-square that never repays a column's charge


class Searched(NamedTuple):
    direction: Direction
    t: Array  # the index on the rows, with variance 1
    log_charge: float
    merit: float  # half its chi-square, less that charge


def searched(
    z: Array, among: Array, start: Direction, weights: Array, gradient: Array, noise: float
) -> Searched | None:
    """From a start, in the columns `among` those of z. `weights` is the log-likelihood's curvature."""
    t, own, found = start.coef @ z[start.columns], z if len(among) == len(z) else z[among], None
    used, sd = len(start.columns), np.sqrt(t @ t / len(t))  # every column has mean 0
    for _ in range(STEPS):
        if sd < SLIGHT:
            return found
        t = t / np.copysign(sd, t[0])  # a spline's knots are not quite even about the median
        try:
            spline = choose_spline(t, weights, gradient, used)
        except EstimationError:
            return found
        curve, slope = spline.value_and_slope(t)
        residual, information = gradient - weights * curve, weights * slope**2
        if (total := information.sum()) < SLIGHT * noise:
            return found
        centre = own @ information / total
        gram = sum_blocks(partial(weighted_products, own, information), len(t)) - total * np.outer(centre, centre)
        target = slope * residual + information * t
        sums = own @ target - centre * target.sum()
        columns, coef, log_charge, gain = stepwise(gram / noise, sums / noise, total / noise, len(z))
        if not len(columns):
            return found
        # What the curve gained, and then what the new direction gains over the old in the regression.
        about_mean = t - information @ t / total
        before = (2 * target - information * about_mean) @ about_mean / noise
        gain += (2 * gradient - weights * curve) @ curve / noise - before
        t, used = coef @ own[columns], len(columns)
        sd = np.sqrt(t @ t / len(t))
        found = Searched(Direction(among[columns], coef / sd), t / sd, log_charge, gain / 2 - log_charge)
    return found


def weighted_products(z: Array, weights: Array, rows: slice) -> Array:
    scaled = z[:, rows] * np.sqrt(weights[rows])
    return scaled @ scaled.T


def stepwise(gram: Array, sums: Array, information: float, p: int) -> tuple[Array, Array, float, float]:
    """Forward selection, to the size whose evidence is highest: its columns, slopes, log charge and chi-square."""
    order, gains = forward_selection(gram, sums, SLIGHT, LEAST_GAIN)
    if not len(order):
        return np.empty(0, dtype=np.intp), np.empty(0), 0.0, 0.0
    sizes, totals = 1 + np.arange(len(order)), np.cumsum(gains)
    charges = np.log(p * special.binom(p, sizes)) + (sizes - 1) / 2 * np.log1p(information / sizes)
    best = int(np.argmax(totals / 2 - charges))
    columns = np.sort(order[: best + 1])
    return columns, np.linalg.solve(gram[columns][:, columns], sums[columns]), charges[best], totals[best]
