"""The columns of the flexible working models: linear terms, splines and pairwise products.

They are built a block of rows at a time, so memory does not grow with their number.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from itrstat._base.types import Array
from itrstat._numerics.rows import paired_dots, transformed
from itrstat._numerics.spline import KNOT_SHARES, value_and_slope
from itrstat._numerics.threads import some_rows
from itrstat._numerics.whitening import sorted_quantiles
from itrstat._splines import fill_curved, fill_products, sum_of_cubics
from itrstat._working.outliers import winsorised_covariates
from itrstat._working.study import Study

SEGMENTS, SHAPES = 5, 4  # each covariate's spline, and how many of its smoothest shapes are kept: up to two waves
MAX_SPLINES, MAX_IN_PRODUCTS = 40, 16  # at most 160 + 120 columns, since a fit's time grows with their square
PRODUCT_LIMIT = 4.0  # standard deviations; an outlier's products would have too much leverage
# Multiplying a column by c divides its penalty by c^2. These put a spline's smoothest shape on a par with a
# product, and let a linear term through first.
SHAPE_SCALE, LINEAR_SCALE = 3.0, 6.0
TUNING_ROWS = 8192  # one block, which is enough to rank covariates and to choose a penalty
CELLS_KEPT = 4_000_000  # a design this small (32 MB) is built once
# A uniform cubic B-spline's four pieces on one segment, as [power, piece] (de Boor 1978).
TO_POWERS = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@cache
def shape_coefficients() -> Array:
    """[B-spline, shape]: the smoothest curved shapes, each scaled down by its roughness.

    They are eigenvectors of the second-difference penalty over the root of their eigenvalues, so a plain ridge on
    them is that penalty (Eilers and Marx 1996).
    """
    second = np.diff(np.eye(SEGMENTS + 3), 2, axis=0)
    values, vectors = np.linalg.eigh(second.T @ second)
    return SHAPE_SCALE * vectors[:, 2 : 2 + SHAPES] / np.sqrt(values[2 : 2 + SHAPES])


@cache
def spline_shapes() -> Array:
    """Those shapes as a cubic on each segment."""
    shapes = shape_coefficients()
    return np.array([TO_POWERS @ shapes[first : first + len(TO_POWERS)] for first in range(SEGMENTS)])


class Features:
    """The baseline's own columns. With many covariates, only those that predict best are curved."""

    def __init__(self, study: Study) -> None:
        self.x, self.y = study.covariates, study.y
        whitening = study.standardised(self.x)
        self.centre, self.scale = whitening.centre, whitening.scale
        rows = some_rows(study.n, TUNING_ROWS)
        sample = (self.x[rows] - self.centre) / self.scale
        ranked = np.arange(sample.shape[1]).astype(np.intp)  # as the compiled loops take it on every platform
        if len(ranked) > MAX_IN_PRODUCTS:
            # Each covariate's squared covariance with the outcome, as a line and as a square.
            y, squares = study.y[rows] - study.y[rows].mean(), sample**2 - 1
            ranked = np.argsort(-((y @ sample) ** 2 + (y @ squares) ** 2 / np.maximum(squares.var(axis=0), 1)))
        ordered = np.sort(sample, axis=0)
        self.low, self.high = sorted_quantiles(ordered, KNOT_SHARES)
        varied = ((np.diff(ordered, axis=0) > 0).sum(axis=0) >= 2) & (self.high > self.low)
        self.curved = ranked[varied[ranked]][:MAX_SPLINES]
        self.paired = ranked[:MAX_IN_PRODUCTS]
        self.free = 1 + sample.shape[1]
        self.count = self.free + SHAPES * len(self.curved) + len(self.paired) * (len(self.paired) - 1) // 2

    @classmethod
    def of(cls, study: Study) -> "Features":
        """The same for every ridge on one study, and on its copies that keep the covariates and the outcome."""
        for known in study.features:
            if known.x is study.covariates and known.y is study.y:
                return known
        study.features[:] = [found := cls(study)]
        return found

    def fill(self, rows: slice | Array, out: Array) -> None:
        """Write the features to the first columns of `out`."""
        curved = self.curved
        out[:, 0], out[:, 1 : self.free] = 1.0, (self.x[rows] - self.centre) / self.scale
        fill_curved(out, 1 + curved, self.free, self.low[curved], self.high[curved], spline_shapes())
        fill_products(out, 1 + self.paired, self.free + SHAPES * len(curved), PRODUCT_LIMIT)

    def times(self, rows: slice, coefficients: Array) -> Array:
        """The features times their coefficients, without building them."""
        x, curved, centre, scale = np.ascontiguousarray(self.x[rows]), self.curved, self.centre, self.scale
        slopes, on_shapes, on_products = np.split(coefficients[1:], np.cumsum([len(scale), SHAPES * len(curved)]))
        low, high = (centre[curved] + scale[curved] * end[curved] for end in (self.low, self.high))
        cubics = np.einsum("spk,jk->jsp", spline_shapes(), on_shapes.reshape(-1, SHAPES), order="C")
        total = coefficients[0] + sum_of_cubics(x, curved, low, high, cubics)
        # One pass standardises the paired covariates, and sums the linear terms beside them.
        paired = len(self.paired)
        columns = transformed(x, np.c_[np.eye(len(scale))[:, self.paired], slopes] / scale[:, None], centre=centre)
        total += columns[:, paired]
        form, held = np.zeros((paired + 1, paired + 1)), columns.clip(-PRODUCT_LIMIT, PRODUCT_LIMIT, out=columns)
        form[np.tril_indices(paired, -1)] = on_products
        return total + paired_dots(transformed(held, form), held)


@dataclass(frozen=True, eq=False)
class EffectTerms:
    """A first guess Q(t) at the effect, around which the ridge gives it room to move.

    The terms are 1, t, Q(t), a spline of t, and z Q'(t), which is the guess's derivative in the direction.
    """

    t: Array
    curve: Array
    slope: Array
    z: Array
    low: float
    high: float


class Design:
    """The baseline's features, then the treatment times the effect's terms; or in their place, some free columns."""

    def __init__(self, study: Study, given: EffectTerms | Array | None) -> None:
        effect = given if isinstance(given, EffectTerms) else None
        self.features, self.a, self.effect = Features.of(study), study.a, effect
        self.own, self.columns = self.features.count, given if isinstance(given, np.ndarray) else study.a[:, None]
        free = self.columns.shape[1] if effect is None else 3 + effect.z.shape[1]
        self.penalised = np.ones(self.own + free + (0 if effect is None else SHAPES), dtype=bool)
        self.penalised[: self.features.free] = self.penalised[self.own : self.own + free] = False
        self.whole = self.build(slice(0, study.n)) if study.n * len(self.penalised) <= CELLS_KEPT else None

    def build(self, rows: slice | Array) -> Array:
        a, effect = self.a[rows], self.effect
        out = np.empty((len(a), len(self.penalised)))
        self.features.fill(rows, out)
        if effect is None:
            out[:, self.own :] = self.columns[rows]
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
        if effect is None:
            return self.features.times(rows, own), self.columns[rows] @ rest
        t, shapes, change = effect.t[rows], shape_coefficients() @ rest[-SHAPES:], rest[0]
        change += rest[1] * t + rest[2] * effect.curve[rows] + effect.z[rows] @ rest[3:-SHAPES] * effect.slope[rows]
        change += value_and_slope(t, effect.low, effect.high, shapes)[0]
        return self.features.times(rows, own), self.a[rows] * change

    def __getitem__(self, rows: slice | Array) -> Array:
        return self.build(rows) if self.whole is None else self.whole[rows]


def ridge_features(study: Study) -> Callable[[Array | slice], Array]:
    """The features of any rows, intercept first, for a ridge that shrinks the linear terms too, but far less.

    A wide study has only the intercept, since its models must select.
    """
    if study.is_wide:
        return np.ones((study.n, 1)).__getitem__
    features = Features(replace(study, covariates=winsorised_covariates(study)))

    def design(rows: Array | slice) -> Array:
        out = np.empty((len(study.y[rows]), features.count))
        features.fill(rows, out)
        out[:, 1 : features.free] *= LINEAR_SCALE
        return out

    return design
