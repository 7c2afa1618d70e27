"""The automatic baseline: linear terms free, splines and pairwise products under a ridge.

It is fitted on all rows, beside columns that stand for the treatment's effect, so that it does
not inherit the error of a first guess at that effect. Each row gets the fit that leaves it out.
Features are built a block of rows at a time, so memory does not grow with their number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from itrstat._base.progress import tick
from itrstat._base.types import Array
from itrstat._numerics.threads import some_rows, stack_blocks, sum_blocks
from itrstat._numerics.whitening import inverse_root, sorted_quantiles
from itrstat._splines import evaluate, fill_curved, fill_products
from itrstat._working.fitted import Sensitivity, WorkingFit
from itrstat._working.strays import pulled_covariates
from itrstat._working.study import Study

SEGMENTS, SHAPES = 5, 4  # each covariate's spline, and how many of its smoothest shapes are kept
MAX_SPLINES, MAX_IN_PRODUCTS = 40, 16
PRODUCT_LIMIT = 4.0  # standard deviations; an outlier's products would have too much leverage
PENALTIES = np.geomspace(1e-5, 1e2, 15)  # per row
LINEAR_SCALE = 6.0
TUNING_ROWS = 8192
TRAINING_ROWS = 100_000  # with these, the baseline's own error is under 0.4% of the noise
DERIVATIVE_ROWS = 65_536  # estimating a derivative from these adds under 1% to a variance
CELLS_KEPT = 4_000_000  # a design this small is built once


@cache
def shape_coefficients() -> Array:
    """[B-spline, shape]: the smoothest curved shapes, each scaled down by its roughness."""
    second = np.diff(np.eye(SEGMENTS + 3), 2, axis=0)
    values, vectors = np.linalg.eigh(second.T @ second)
    return 3.0 * vectors[:, 2 : 2 + SHAPES] / np.sqrt(values[2 : 2 + SHAPES])


@cache
def spline_shapes() -> Array:
    """Those shapes as a cubic on each segment."""
    shapes = shape_coefficients()
    to_powers = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6
    return np.array([to_powers @ shapes[first : first + 4] for first in range(SEGMENTS)])


class Features:
    """The baseline's own columns. With many covariates, only those that predict best are curved."""

    def __init__(self, study: Study) -> None:
        self.x = study.covariates
        whitening = study.whitened(self.x)[0]
        self.centre, self.scale = whitening.centre, whitening.scale
        rows = some_rows(study.n, TUNING_ROWS)
        sample = (self.x[rows] - self.centre) / self.scale
        ranked = np.arange(sample.shape[1])
        if len(ranked) > MAX_IN_PRODUCTS:
            y, squares = study.y[rows] - study.y[rows].mean(), sample**2 - 1
            ranked = np.argsort(-((y @ sample) ** 2 + (y @ squares) ** 2 / np.maximum(squares.var(axis=0), 1)))
        ordered = np.sort(sample, axis=0)
        self.low, self.high = sorted_quantiles(ordered, np.array([0.01, 0.99]))
        varied = ((np.diff(ordered, axis=0) > 0).sum(axis=0) >= 2) & (self.high > self.low)
        ranked = ranked[:0] if study.is_cleared else ranked
        self.curved = ranked[varied[ranked]][:MAX_SPLINES]
        self.paired = ranked[:MAX_IN_PRODUCTS]
        self.free = 1 + sample.shape[1]
        self.count = self.free + SHAPES * len(self.curved) + len(self.paired) * (len(self.paired) - 1) // 2

    def fill(self, rows: slice | Array, out: Array) -> None:
        """Write the features to the first columns of `out`."""
        curved = self.curved
        out[:, 0], out[:, 1 : self.free] = 1.0, (self.x[rows] - self.centre) / self.scale
        fill_curved(out, 1 + curved, self.free, self.low[curved], self.high[curved], spline_shapes())
        fill_products(out, 1 + self.paired, self.free + SHAPES * len(curved), PRODUCT_LIMIT)

    def times(self, rows: slice, coefficients: Array) -> Array:
        """The features times their coefficients, without building them."""
        columns = np.ascontiguousarray(((self.x[rows] - self.centre) / self.scale).T)
        linear, curved, paired = np.split(coefficients[1:], np.cumsum([len(columns), SHAPES * len(self.curved)]))
        form, held = np.zeros((len(self.paired),) * 2), columns[self.paired].clip(-PRODUCT_LIMIT, PRODUCT_LIMIT)
        form[np.tril_indices(len(form), -1)] = paired
        total = coefficients[0] + linear @ columns + np.einsum("ji,ji->i", form @ held, held)
        for j, shapes in zip(self.curved, curved.reshape(-1, SHAPES), strict=True):
            total += evaluate(columns[j], self.low[j], self.high[j], shape_coefficients() @ shapes)[0]
        return total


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
    """The baseline's features, then the treatment times the effect's terms."""

    def __init__(self, study: Study, effect: EffectTerms | None) -> None:
        self.features, self.a, self.effect = Features(study), study.a, effect
        self.own = self.features.count
        free = 1 if effect is None else 3 + effect.z.shape[1]
        self.penalised = np.ones(self.own + free + (0 if effect is None else SHAPES), dtype=bool)
        self.penalised[: self.features.free] = self.penalised[self.own : self.own + free] = False
        self.whole = self.build(slice(0, study.n)) if study.n * len(self.penalised) <= CELLS_KEPT else None

    def build(self, rows: slice | Array) -> Array:
        a, effect = self.a[rows], self.effect
        out = np.empty((len(a), len(self.penalised)))
        self.features.fill(rows, out)
        if effect is None:
            out[:, self.own] = a
            return out
        terms = np.empty((len(a), out.shape[1] - self.own))
        terms[:, 0], terms[:, 1], terms[:, 2] = 1.0, effect.t[rows], effect.curve[rows]
        np.multiply(effect.z[rows], effect.slope[rows, None], out=terms[:, 3:-SHAPES])
        low, high = np.array([[effect.low], [effect.high]])
        fill_curved(terms, np.ones(1, np.intp), terms.shape[1] - SHAPES, low, high, spline_shapes())
        np.multiply(terms, a[:, None], out=out[:, self.own :])
        return out

    def parts(self, rows: slice, coefficients: Array) -> tuple[Array, Array]:
        """The baseline and the treatment's part, given the coefficients."""
        own, rest, effect = coefficients[: self.own], coefficients[self.own :], self.effect
        if self.whole is not None:
            return self.whole[rows, : self.own] @ own, self.whole[rows, self.own :] @ rest
        change = rest[0]
        if effect is not None:
            t, shapes = effect.t[rows], shape_coefficients() @ rest[-SHAPES:]
            change += rest[1] * t + rest[2] * effect.curve[rows] + effect.z[rows] @ rest[3:-SHAPES] * effect.slope[rows]
            change += evaluate(t, effect.low, effect.high, shapes)[0]
        return self.features.times(rows, own), self.a[rows] * change

    def __getitem__(self, rows: slice | Array) -> Array:
        return self.build(rows) if self.whole is None else self.whole[rows]


@dataclass(frozen=True, eq=False)
class RidgeFit(WorkingFit):
    design: Design
    training: Array  # the rows fitted: all of them, unless there are very many
    inverse: Array  # of the penalised Gram matrix
    weights: Array
    noise: Array  # out-of-sample residuals of the whole model
    own_share: Array  # the weight that a row's outcome would have had in its own baseline

    def own_error(self) -> tuple[Array, float]:
        return self.own_share / self.weights * np.mean((self.weights * self.noise) ** 2), 0.0

    def influence(self, sensitivity: Sensitivity) -> Array:
        own, n = self.design.own, len(self.fitted)
        sample = np.arange(n)[some_rows(n, DERIVATIVE_ROWS)]

        def derivative(part: slice) -> Array:
            rows = within(sample, part, n)
            return self.design[rows][:, :own].T @ sensitivity[rows]

        carried = self.inverse[:, :own] @ sum_blocks(derivative, len(sample)) * (n / len(sample))

        def block(part: slice) -> Array:
            rows = within(self.training, part, n)
            through_others = self.design[rows] @ carried * self.weights[rows, None]
            return (through_others - sensitivity[rows] * self.own_share[rows, None]) * self.noise[rows, None]

        influence = np.zeros(sensitivity.matrix.shape)
        influence[self.training] = stack_blocks(block, len(self.training))
        return influence


def within(sample: Array, part: slice, n: int) -> slice | Array:
    """A block of a sample of the n rows; a slice, which copies nothing, if the sample is all of them."""
    return part if len(sample) == n else sample[part]


def diagonalise(gram: Array, penalised: Array) -> tuple[Array, Array, Array]:
    """Coordinates in which the Gram matrix and the penalty are both diagonal, and the two diagonals."""
    free, rest = np.flatnonzero(~penalised), np.flatnonzero(penalised)
    root = inverse_root(gram[free][:, free])
    shared = root.T @ gram[free][:, rest]
    values, vectors = np.linalg.eigh(gram[rest][:, rest] - shared.T @ shared)
    rank = root.shape[1]
    change = np.zeros((len(gram), rank + len(rest)))
    change[free, :rank], change[free, rank:], change[rest, rank:] = root, -root @ shared @ vectors, vectors
    # A trace of shrinkage on the free terms keeps a row that is alone in its level from leverage 1.
    diagonal = np.concatenate([np.full(rank, 1 + 1e-7), np.maximum(values, 0)])
    return change, diagonal, np.arange(change.shape[1]) >= rank


def fit_ridge(study: Study, response: Array, effect: EffectTerms | None = None) -> RidgeFit:
    """Fit the baseline of `response`. Without effect terms the effect is taken to be constant."""
    tick()
    design, weights, n = Design(study, effect), study.weights, study.n
    level, training = study.mean(response), np.arange(n)[some_rows(n, TRAINING_ROWS)]
    y, weighted = response - level, weights.min() < weights.max()

    def moments(part: slice) -> Array:
        rows = within(training, part, n)
        root = np.sqrt(weights[rows])
        scaled = design[rows] * root[:, None] if weighted else design[rows]
        return np.vstack([scaled.T @ scaled, (root * y[rows]) @ scaled])

    both = sum_blocks(moments, len(training))
    change, diagonal, penalised = diagonalise(both[:-1], design.penalised)
    shrink = 1 / (diagonal[:, None] + np.outer(penalised, PENALTIES * len(training)))
    projected = both[-1] @ change

    rows = slice(None) if n <= TUNING_ROWS else training[some_rows(len(training), TUNING_ROWS)]
    u = design[rows] @ change
    errors = y[rows] - (shrink.T * projected) @ u.T
    leverages = shrink.T @ np.square(u, out=u).T * weights[rows]
    errors /= 1 - leverages
    chosen = np.argmin(errors**2 @ weights[rows])
    best, own = shrink[:, chosen], design.own
    inverse, coefficients = (change * best) @ change.T, change @ (best * projected)

    def own_shares(part: slice) -> Array:
        """A training row's weight in its own baseline, and in its own effect."""
        rows = within(training, part, n)
        block = design[rows]

        def share(columns: slice) -> Array:
            return weights[rows] * np.einsum("ij,ij->i", block @ inverse[:, columns], block[:, columns])

        in_effect = share(slice(own, None))
        return np.column_stack(
            [leverages[chosen, rows] - in_effect if n <= TUNING_ROWS else share(slice(own)), in_effect]
        )

    shares = np.zeros((2, n))
    shares[:, training] = stack_blocks(own_shares, len(training)).T

    def leave_out(rows: slice) -> Array:
        baseline, effect = design.parts(rows, coefficients)
        noise = (y[rows] - baseline - effect) / np.maximum(1 - shares[0, rows] - shares[1, rows], 1e-8)
        return np.column_stack([baseline - shares[0, rows] * noise, noise])

    (fitted, noise), own_share = stack_blocks(leave_out, n).T, shares[0]
    return RidgeFit(fitted + level, design, training, inverse, weights, noise, own_share)


def ridge_features(study: Study) -> Callable[[Array | slice], Array]:
    """The features of any rows, intercept first, for a ridge that shrinks the linear terms too, but far less."""
    features = Features(replace(study, covariates=pulled_covariates(study)))

    def design(rows: Array | slice) -> Array:
        out = np.empty((len(study.y[rows]), features.count))
        features.fill(rows, out)
        out[:, 1 : features.free] *= LINEAR_SCALE
        return out

    return design(slice(None)).__getitem__ if study.n * features.count <= CELLS_KEPT else design
