"""The automatic baseline: linear terms free, splines and pairwise products under a ridge.

It is fitted on all rows, beside columns that stand for the treatment's effect, so that it does
not inherit the error of a first guess at that effect. Each row gets the fit that leaves it out.
Features are built a block of rows at a time, so memory does not grow with their number.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from itrstat import _splines
from itrstat._core.study import Study
from itrstat._core.threads import BLOCK_ROWS, stack_blocks, sum_blocks
from itrstat._core.whitening import inverse_root, sorted_quantiles
from itrstat._core.working import Sensitivity, WorkingFit
from itrstat._types import Array

SEGMENTS, SHAPES = 5, 4  # each covariate's spline, and how many of its smoothest shapes are kept
MAX_SPLINES, MAX_IN_PRODUCTS = 40, 16
PRODUCT_LIMIT = 4.0  # standard deviations; an outlier's products would have too much leverage
PENALTIES = np.geomspace(1e-5, 1e2, 15)  # per row
TUNING_ROWS = 8192


@cache
def spline_shapes() -> Array:
    """B-spline coefficients of the smoothest curved shapes, each scaled down by its roughness."""
    second = np.diff(np.eye(SEGMENTS + 3), 2, axis=0)
    values, vectors = np.linalg.eigh(second.T @ second)
    return (vectors / np.sqrt(np.abs(values) + 1e-300))[:, 2 : 2 + SHAPES] * 3.0


def curved_terms(t: Array, low: float, high: float) -> Array:
    return _splines.basis(np.ascontiguousarray(t), low, high, SEGMENTS) @ spline_shapes()


def evenly_spaced(n: int, most: int) -> slice:
    return slice(0, n, -(-n // most))


class Features:
    """The baseline's own columns. With many covariates, only those that predict best are curved."""

    def __init__(self, study: Study) -> None:
        self.x = study.covariates
        centre = study.mean(self.x)
        spread = np.sqrt(
            sum_blocks(lambda r: study.weights[r] @ (self.x[r] - centre) ** 2, study.n) / study.n
        )
        self.centre, self.scale = centre, np.where(spread > 1e-14 * np.abs(centre), spread, np.inf)
        rows = evenly_spaced(study.n, TUNING_ROWS)
        sample = (self.x[rows] - self.centre) / self.scale
        ranked = np.arange(sample.shape[1])
        if len(ranked) > MAX_IN_PRODUCTS:
            y, squares = study.y[rows] - study.y[rows].mean(), sample**2 - 1
            ranked = np.argsort(
                -((y @ sample) ** 2 + (y @ squares) ** 2 / np.maximum(squares.var(axis=0), 1))
            )
        ordered = np.sort(sample, axis=0)
        self.low, self.high = sorted_quantiles(ordered, np.array([0.01, 0.99]))
        varied = ((np.diff(ordered, axis=0) > 0).sum(axis=0) >= 2) & (self.high > self.low)
        self.curved = ranked[varied[ranked]][:MAX_SPLINES]
        self.paired = ranked[:MAX_IN_PRODUCTS]
        self.free = 1 + sample.shape[1]
        self.count = self.free + SHAPES * len(self.curved) + len(self.paired) * (len(self.paired) - 1) // 2

    def fill(self, rows: slice, out: Array) -> None:
        """Write one feature to each row of `out`."""
        out[0] = 1.0
        x = out[1 : self.free]
        np.divide(self.x[rows].T - self.centre[:, None], self.scale[:, None], out=x)
        at = self.free
        for j in self.curved:
            out[at : at + SHAPES] = curved_terms(x[j], self.low[j], self.high[j]).T
            at += SHAPES
        limited = np.clip(x[self.paired], -PRODUCT_LIMIT, PRODUCT_LIMIT)
        for j in range(1, len(limited)):
            np.multiply(limited[:j], limited[j], out=out[at : at + j])
            at += j


@dataclass(frozen=True, eq=False)
class EffectTerms:
    """A first guess at the effect, around which the ridge gives it room to move."""

    t: Array
    curve: Array
    slope: Array
    z: Array
    low: float
    high: float


class Design:
    """The baseline's features, then the treatment times the effect's terms. One column per row of data."""

    def __init__(self, study: Study, effect: EffectTerms | None) -> None:
        self.features, self.a, self.effect = Features(study), study.a, effect
        self.own = self.features.count
        free = 1 if effect is None else 3 + effect.z.shape[1]
        self.penalised = np.r_[
            np.arange(self.own) >= self.features.free,
            np.zeros(free),
            np.ones(0 if effect is None else SHAPES),
        ].astype(bool)
        self.whole = self.build(slice(0, study.n)) if study.n <= 8 * BLOCK_ROWS else None

    def build(self, rows: slice) -> Array:
        a, effect = self.a[rows], self.effect
        out = np.empty((len(self.penalised), len(a)))
        self.features.fill(rows, out)
        treated = out[self.own :]
        treated[0] = 1.0
        if effect is not None:
            treated[1], treated[2] = effect.t[rows], effect.curve[rows]
            np.multiply(effect.z[rows].T, effect.slope[rows], out=treated[3:-SHAPES])
            treated[-SHAPES:] = curved_terms(effect.t[rows], effect.low, effect.high).T
        treated *= a
        return out

    def __getitem__(self, rows: slice) -> Array:
        return self.build(rows) if self.whole is None else self.whole[:, rows]


@dataclass(frozen=True, eq=False)
class RidgeFit(WorkingFit):
    design: Design
    inverse: Array  # of the penalised Gram matrix
    weights: Array
    noise: Array  # leave-one-out residuals of the whole model
    own_share: Array  # the weight that a row's outcome would have had in its own baseline

    def influence(self, sensitivity: Sensitivity) -> Array:
        own, n = self.design.own, len(self.fitted)
        carried = self.inverse[:, :own] @ sum_blocks(lambda r: self.design[r][:own] @ sensitivity[r], n)

        def block(rows: slice) -> Array:
            through_others = self.design[rows].T @ carried * self.weights[rows, None]
            return (through_others - sensitivity[rows] * self.own_share[rows, None]) * self.noise[rows, None]

        return stack_blocks(block, n)


def diagonalise(gram: Array, penalised: Array) -> tuple[Array, Array, Array]:
    """Coordinates in which the Gram matrix and the penalty are both diagonal, and the two diagonals."""
    free, rest = np.flatnonzero(~penalised), np.flatnonzero(penalised)
    root = inverse_root(gram[np.ix_(free, free)])
    shared = root.T @ gram[np.ix_(free, rest)]
    values, vectors = np.linalg.eigh(gram[np.ix_(rest, rest)] - shared.T @ shared)
    rank = root.shape[1]
    change = np.zeros((len(gram), rank + len(rest)))
    change[free, :rank], change[free, rank:], change[rest, rank:] = root, -root @ shared @ vectors, vectors
    # A trace of shrinkage on the free terms keeps a row that is alone in its level from leverage 1.
    return change, np.r_[np.full(rank, 1 + 1e-7), np.maximum(values, 0)], np.arange(change.shape[1]) >= rank


def fit_ridge(study: Study, response: Array, effect: EffectTerms | None = None) -> RidgeFit:
    """Fit the baseline of `response`. Without effect terms the effect is taken to be constant."""
    design, weights, n = Design(study, effect), study.weights, study.n
    level = study.mean(response)
    y = response - level

    def moments(rows: slice) -> Array:
        root = np.sqrt(weights[rows])
        scaled = design[rows] * root
        return np.vstack([scaled @ scaled.T, scaled @ (root * y[rows])])

    both = sum_blocks(moments, n)
    change, diagonal, penalised = diagonalise(both[:-1], design.penalised)
    shrink = 1 / (diagonal[:, None] + np.outer(penalised, PENALTIES * n))
    projected = both[-1] @ change

    rows = evenly_spaced(n, TUNING_ROWS)
    u = design[rows].T @ change
    errors = (y[rows, None] - u @ (shrink * projected[:, None])) / (
        1 - weights[rows, None] * (u * u @ shrink)
    )
    best = shrink[:, np.argmin(weights[rows] @ errors**2)]
    inverse, coefficients, own = (change * best) @ change.T, change @ (best * projected), design.own

    def leave_out(rows: slice) -> Array:
        block = design[rows]
        shares = inverse @ block
        shares *= block
        own_share = weights[rows] * shares[:own].sum(axis=0)
        leverage = own_share + weights[rows] * shares[own:].sum(axis=0)
        baseline = coefficients[:own] @ block[:own]
        noise = (y[rows] - baseline - coefficients[own:] @ block[own:]) / np.maximum(1 - leverage, 1e-8)
        return np.column_stack([baseline - own_share * noise, noise, own_share])

    fitted, noise, own_share = stack_blocks(leave_out, n).T
    return RidgeFit(fitted + level, design, inverse, weights, noise, own_share)
