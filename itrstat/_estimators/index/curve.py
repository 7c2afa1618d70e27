"""Steps 5 and 6: the final curve, with its bandwidth by leave-one-out cross-validation."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from itrstat._base.caching import cached_property
from itrstat._base.types import Array
from itrstat._numerics.pooling import POOL, pooled_quantiles
from itrstat._numerics.smoothing import RATE, Smoother, Trials, widths_to_hold
from itrstat._numerics.threads import blocks
from itrstat._numerics.tolerances import ROUNDING, SLIGHT, TINY
from itrstat._numerics.whitening import geometric, sorted_quantiles
from itrstat._working.moments import Moments

# Bandwidths are in standard deviations of the index. The part `efficient` of the benchmarks checks these.
# The grid runs from a third of the normal-reference bandwidth, 2.34 n^RATE, to one that makes the curve a line.
BANDWIDTHS, NARROWEST, WIDEST = 14, 0.7, 8.0
QUARTILES, NORMAL_IQR = np.array([0.25, 0.75]), 1.35  # a skewed index is scaled by its bulk (Silverman 1986)
LEAST_BULK = 0.1  # where most rows tie, the spread of the bulk is taken as this
# Past MANY_ROWS, CV leaves out runs of neighbouring rows, which are far narrower than any window. The ends stay single.
MANY_ROWS, RUNS, END_ROWS = 200_000, 40_000, 2000
# Times n^RATE: an interval's window is about the normal-reference bandwidth, and at most about twice that.
INTERVAL_WIDTHS = (2.2, 4.2)
QUADRATIC_WIDENING = 1.5  # a local quadratic has a higher-order bias, so it can bear a wider window
# The least untreated and treated rows in a window; only the treated carry Q. A small arm gives a fifth of itself,
# and never under five, which is more than a quadratic needs.
ROWS_PER_WINDOW, FIFTH, FEWEST_ROWS = (10, 20), 5, 5
# Windows grow nearly as fast as the rows thin out, so that a tail's variance stays near the middle's.
STRETCH_POWER, MOST_STRETCH = 0.8, 6.0
TIE = 1e-10  # ties in CV, as on a discrete index, go to the simpler curve whatever the rounding
AT_WIDEST = 0.99  # of WIDEST: a refit's given bandwidth is that up to rounding
KNOTS, GRID_POINTS = 33, 513  # 2^k + 1, so that every eighth point is a grid too; interpolation then errs by under 0.1%
CELLS_PER_BLOCK = 4_000_000  # rows times points held at once: 32 MB


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """The root in Q of sum(K(t - point) r) = 0, with Q a polynomial in each window."""

    smoother: Smoother
    moments: Moments
    degree: int
    arms: tuple[Array, Array]  # the sorted index of the untreated rows, and of the treated
    stretch: tuple[Array, Array]  # values of the index, and what multiplies the bandwidth there
    bandwidth: float
    bandwidths: Array
    cv: Array
    drawn: Array | None = None  # values on the grid that take the place of the kernel's own
    is_shrunk: bool = False  # so that its bandwidth says nothing of the noise

    @cached_property
    def interval_bandwidth(self) -> float:
        """A quadratic can bear a wider window than the curve's, where that is narrow.

        But CV picks a very wide one when it cannot see a bend, and an interval must allow for one.
        """
        narrow, widest = np.multiply(INTERVAL_WIDTHS, len(self.smoother.t) ** RATE)
        wanted = narrow if self.is_shrunk else min(QUADRATIC_WIDENING * self.bandwidth, narrow)
        return float(np.clip(wanted, min(self.bandwidth, widest), widest))

    def least_widths(self, points: Array) -> Array:
        return least_widths(self.arms, points)

    def widths(self, points: Array) -> Array:
        return np.maximum(self.bandwidth * np.interp(points, *self.stretch), self.least_widths(points))

    @cached_property
    def row_widths(self) -> Array:
        return self.widths(self.smoother.sorted)

    def interval_widths(self, points: Array) -> Array:
        """Not stretched, because an interval must allow for a bend in a tail."""
        return np.maximum(self.interval_bandwidth, self.least_widths(points))

    def equivalent_kernels(self, points: Array, widths: Array) -> tuple[list[Array], Array]:
        return self.smoother.equivalent_kernels(self.moments.h2, points, widths)

    def smooth(self, products: Array, points: Array | None = None, leave_out: bool = False) -> Array:
        """Smooth products / H2 as the curve is, at sorted points or at the rows."""
        least = self.row_widths if points is None else self.widths(points)
        return self.smoother.fit(
            self.moments.h2,
            products,
            self.bandwidth,
            self.degree,
            points=points,
            least_widths=least,
            leave_out=leave_out,
        )

    @cached_property
    def grid(self) -> Array:
        """Points that are dense where the rows are, and never far apart. None is one patient's index."""
        ordered = self.smoother.sorted
        shares = np.linspace(0, 1, max(2, min(KNOTS, len(ordered) // POOL)))
        knots = pooled_quantiles(ordered, shares)
        if knots[-1] - knots[0] <= SLIGHT:  # all but a few rows tie
            knots = knots + np.linspace(-1, 1, len(knots))
        position = (shares + (knots - knots[0]) / (knots[-1] - knots[0])) / 2
        distinct = np.diff(knots, prepend=-np.inf) > SLIGHT  # ties in an index can differ by rounding
        return np.interp(np.linspace(0, position[distinct][-1], GRID_POINTS), position[distinct], knots[distinct])

    @cached_property
    def values(self) -> Array:
        return self.smooth(self.moments.h1, self.grid) if self.drawn is None else self.drawn

    @cached_property
    def gradient(self) -> Array:
        return np.gradient(self.values, self.grid)

    @cached_property
    def fitted(self) -> Array:
        return self.smoother.unsort(np.interp(self.smoother.sorted, self.grid, self.values))

    @cached_property
    def left_out(self) -> Array:
        """The curve at each row, fitted without it; with it, for a row that is all its window's weight."""
        fitted = self.smooth(self.moments.h1, leave_out=True)
        if self.drawn is not None:
            fitted = self.fitted + self.following * (fitted - self.smooth(self.moments.h1))
        return np.where(np.isnan(fitted), self.fitted, fitted)

    @cached_property
    def following(self) -> float:
        """How far the curve follows the kernel's own, from 0 for a flat one to 1: the slope of one on the other."""
        if not self.is_shrunk:
            return 1.0
        own = np.nan_to_num(self.smooth(self.moments.h1))
        return float(np.clip(np.cov(self.fitted, own)[0, 1] / max(own.var(), TINY), 0, 1))

    def own_variance(self, points: Array) -> Array:
        """The variance of the kernel's curve with pi, mu and beta held fixed, as in Lemma 3.

        The curve is sum l_i H1_i for an equivalent kernel l, so its variance is sum l_i^2 r_i^2.
        """
        squares = self.moments.residual(self.fitted) ** 2
        parts = [
            self.equivalent_kernels(points[block], self.widths(points[block]))[0][self.degree] ** 2 @ squares
            for block in self.point_blocks(len(points))
        ]
        return np.concatenate([np.empty(0), *parts])

    def leading_bias(self, points: Array) -> Array:
        """Lemma 3's bias of the local-constant curve: h^2 m2 {Q' g' / g + Q'' / 2}, for g = E(H2 | t) f(t).

        Q' and Q'' come from a local quadratic, and g' / g from the weights' mean offset in its window.
        """
        smoother, ordered, biases = self.smoother, self.smoother.sorted, []
        weights, products = self.moments.h2[smoother.order], self.moments.h1[smoother.order]
        second_moment = 1 / (2 * smoother.power + 3)
        pilots = np.maximum(INTERVAL_WIDTHS[1] * len(ordered) ** RATE, self.least_widths(points))
        for point, pilot, width in zip(points, pilots, self.widths(points), strict=True):
            rows = slice(*np.searchsorted(ordered, [point - pilot, point + pilot]))
            powers = np.vander((ordered[rows] - point) / pilot, 3, increasing=True)
            kernel = powers.T * (1 - powers[:, 2]) ** smoother.power
            gram = kernel * weights[rows] @ powers
            _, slope, half_bend = np.linalg.lstsq(gram, kernel @ products[rows], rcond=ROUNDING)[0]
            biases.append((width / pilot) ** 2 * (slope * gram[0, 1] / gram[0, 0] + second_moment * half_bend))
        return np.array(biases)

    def leading_terms(self, points: Array) -> dict[str, Array]:
        bias = {"leading_bias": self.leading_bias(points)} if self.degree == 0 else {}
        return {"leading_variance": self.own_variance(points), **bias}

    def point_blocks(self, count: int) -> list[slice]:
        return blocks(count, max(1, CELLS_PER_BLOCK // len(self.smoother.t)))

    def redrawn(self, values: Array) -> "Curve":
        return self if np.array_equal(values, self.values) else replace(self, drawn=values)

    @cached_property
    def slopes(self) -> Array:
        """The curve's slope at each row."""
        return self.smoother.unsort(np.interp(self.smoother.sorted, self.grid, self.gradient))


def least_widths(arms: tuple[Array, Array], points: Array) -> Array:
    """Windows widen where either arm is thin, until they hold enough of both to fit a line."""
    untreated, treated = (
        widths_to_hold(arm, min(count, max(FEWEST_ROWS, len(arm) // FIFTH)), points)
        for arm, count in zip(arms, ROWS_PER_WINDOW, strict=True)
    )
    return np.maximum(untreated, treated)


def stretch_factors(ordered: Array) -> tuple[Array, Array]:
    """Windows grow where rows are sparse, lest a tail follow its noise across zero and add a root."""
    knots = sorted_quantiles(ordered, np.linspace(0, 1, KNOTS))
    sparseness = widths_to_hold(ordered, len(ordered) // FIFTH, knots)
    typical = max(np.sort(sparseness)[len(knots) // 2], LEAST_BULK)
    return knots, np.clip((sparseness / typical) ** STRETCH_POWER, 1, MOST_STRETCH)


def try_bandwidths(ordered: Array, losses: Callable[[Trials], Array], degree: int) -> tuple[Array, Array, bool]:
    """The bandwidths tried, CV at each, and whether a quadratic won at the widest.

    There the default curve is all but a straight line, the simplest monotone curve. So CV may also
    choose a quadratic, the simplest curve that turns.
    """
    low, high = sorted_quantiles(ordered, QUARTILES)
    bulk = np.clip((high - low) / NORMAL_IQR, LEAST_BULK, 1.0)
    bandwidths = geometric(NARROWEST * bulk * len(ordered) ** RATE, WIDEST, BANDWIDTHS)
    quadratic = [(WIDEST, 2)] if degree == 1 else []
    tried = losses([(width, degree) for width in bandwidths] + quadratic)
    cv = tried[:BANDWIDTHS]
    if turns := bool(quadratic and tried[-1] < cv[-1] * (1 - TIE)):
        cv[-1] = tried[-1]
    return bandwidths, cv, turns


def cross_validator(
    smoother: Smoother, kernel: str, terms: tuple[Array, ...], arms: tuple[Array, Array], stretch: tuple[Array, Array]
) -> Callable[[Trials], Array]:
    """Each trial's mean of (target - scale Q_-i)^2, for `terms` of H2, H1, the target and the scale.

    A run of rows that share one Q counts as a row whose scale is S = root of sum(scale^2), and whose target is
    sum(scale target) / S. The rest of its squares does not depend on Q.
    """

    def of_rows(rows: Smoother, *terms: Array) -> Callable[[Trials], Array]:
        weights, products, target, scale = terms
        at = rows.sorted
        return rows.cross_validator(weights, products, target, scale, np.interp(at, *stretch), least_widths(arms, at))

    if (n := len(smoother.t)) <= MANY_ROWS:
        return of_rows(smoother, *terms)
    starts = np.r_[0:END_ROWS, END_ROWS : n - END_ROWS : n // RUNS, n - END_ROWS : n]
    sizes, (weights, products, target, scale) = np.diff(starts, append=n), terms
    run = smoother.unsort(np.repeat(np.arange(len(starts)), sizes))
    run_scale = np.sqrt(np.bincount(run, scale**2))
    run_target = np.bincount(run, scale * target) / np.maximum(run_scale, TINY)
    runs = Smoother(np.add.reduceat(smoother.sorted, starts) / sizes, kernel)
    losses = of_rows(runs, np.bincount(run, weights), np.bincount(run, products), run_target, run_scale)
    rest = target @ target - run_target @ run_target
    return lambda trials: (rest + len(starts) * losses(trials)) / n


def fit_curve(
    t: Array,
    moments: Moments,
    kernel: str,
    bandwidth: float | None,
    working: Array | None,
    treated: Array | None = None,
) -> Curve:
    """Fit the paper's curve, or with a `working` guess at each row's effect, the default one.

        paper's CV(h) = mean of {H1 - H2 Q_-i(t)}^2, for a local constant        (Step 5)
        default CV(h) = mean of w {H1 + (1 - H2) working - Q_-i(t)}^2, for a local line

    The paper's CV(h) is not doubly robust: only treated rows depend on h, and they aim at Q plus
    the baseline's error. Squared error on the pseudo-outcome H1 + (1 - H2) working is.
    """
    smoother, root = Smoother(t, kernel), np.sqrt(moments.scale)
    treated = (moments.h2 > 0 if treated is None else treated)[smoother.order]
    arms = smoother.sorted[~treated], smoother.sorted[treated]
    if working is None:
        degree, target, scale = 0, moments.h1 / root, moments.h2 / root
        stretch = np.zeros(1), np.ones(1)
    else:
        degree, target, scale = 1, moments.with_working_curve(working).h1 / root, root
        stretch = stretch_factors(smoother.sorted)
    losses = cross_validator(smoother, kernel, (moments.h2, moments.h1, target, scale), arms, stretch)
    bandwidths, cv, turns = try_bandwidths(smoother.sorted, losses, degree)
    if bandwidth is None:
        bandwidth = float(bandwidths[np.flatnonzero(cv <= cv.min() * (1 + TIE))[-1]])
    if turns and bandwidth > AT_WIDEST * WIDEST:
        degree = 2
    return Curve(
        smoother=smoother,
        moments=moments,
        degree=degree,
        arms=arms,
        stretch=stretch,
        bandwidth=float(bandwidth),
        bandwidths=bandwidths,
        cv=cv,
    )


def crossings(grid: Array, values: Array) -> tuple[Array, Array]:
    """Where the interpolated values pass zero, and whether they are positive above that point."""
    positive = values > 0
    before = np.flatnonzero(positive[1:] != positive[:-1])
    share = values[before] / (values[before] - values[before + 1])
    return grid[before] + share * (grid[before + 1] - grid[before]), positive[before + 1]
