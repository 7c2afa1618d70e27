"""Steps 5 and 6: the final curve, with its bandwidth by leave-one-out cross-validation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from itrstat._core.moments import Moments
from itrstat._core.smoothing import Smoother, widths_to_hold
from itrstat._core.whitening import geometric, sorted_quantiles
from itrstat._types import Array

BANDWIDTHS, WIDEST = 14, 8.0  # in standard deviations of the index
INTERVAL_WIDTHS = (2.2, 4.2)  # times n^(-1/5)
ROWS_PER_WINDOW = (10, 20)  # untreated and treated
GRID_POINTS = 513


@dataclass(frozen=True, eq=False)
class Curve:
    """The root in Q of sum(K(t - point) r) = 0, with Q constant or linear in each window."""

    smoother: Smoother
    moments: Moments
    degree: int
    arms: tuple[Array, Array]  # the sorted index of the untreated rows, and of the treated
    row_widths: Array  # the least width at each sorted row
    bandwidth: float
    bandwidths: Array
    cv: Array

    @cached_property
    def interval_bandwidth(self) -> float:
        """A quadratic can bear a wider window than the curve's, where that is narrow.

        But CV picks a very wide one when it cannot see a bend, and an interval must allow for one.
        """
        narrow, widest = np.multiply(INTERVAL_WIDTHS, len(self.smoother.t) ** -0.2)
        return float(np.clip(min(1.5 * self.bandwidth, narrow), min(self.bandwidth, widest), widest))

    def least_widths(self, points: Array) -> Array:
        return least_widths(self.arms, points)

    def equivalent_kernels(self, points: Array, bandwidth: float) -> tuple[list[Array], Array]:
        return self.smoother.equivalent_kernels(
            self.moments.weights, points, np.maximum(bandwidth, self.least_widths(points))
        )

    def smooth(self, products: Array, points: Array | None = None, leave_out: bool = False) -> Array:
        """Smooth products / H2 as the curve is, at sorted points or at the rows."""
        least = self.row_widths if points is None else self.least_widths(points)
        return self.smoother.fit(
            self.moments.weights,
            products,
            self.bandwidth,
            self.degree,
            points=points,
            least_widths=least,
            leave_out=leave_out,
        )

    @cached_property
    def grid(self) -> Array:
        """Points that are dense where the rows are, and never far apart."""
        knots = sorted_quantiles(self.smoother.sorted, np.linspace(0, 1, 33))
        position = (np.linspace(0, 1, 33) + (knots - knots[0]) / (knots[-1] - knots[0])) / 2
        knots, first = np.unique(knots, return_index=True)
        position = position[first]
        return np.interp(np.linspace(0, position[-1], GRID_POINTS), position, knots)

    @cached_property
    def values(self) -> Array:
        return self.smooth(self.moments.products, self.grid)

    @cached_property
    def gradient(self) -> Array:
        return np.gradient(self.values, self.grid)

    @cached_property
    def fitted(self) -> Array:
        return self.smoother.unsort(np.interp(self.smoother.sorted, self.grid, self.values))

    @cached_property
    def left_out(self) -> Array:
        """The curve at each row, fitted without it; with it, for a row that is all its window's weight."""
        fitted = self.smooth(self.moments.products, leave_out=True)
        return np.where(np.isnan(fitted), self.fitted, fitted)

    @cached_property
    def slopes(self) -> Array:
        """The curve's slope at each row."""
        return self.smoother.unsort(np.interp(self.smoother.sorted, self.grid, self.gradient))


def least_widths(arms: tuple[Array, Array], points: Array) -> Array:
    """Windows widen where either arm is thin, until they hold enough of both to fit a line."""
    untreated, treated = (
        widths_to_hold(arm, min(count, max(5, len(arm) // 5)), points)
        for arm, count in zip(arms, ROWS_PER_WINDOW, strict=True)
    )
    return np.maximum(untreated, treated)


def fit_curve(t: Array, moments: Moments, kernel: str, bandwidth: float | None, working: Array | None) -> Curve:
    """Fit the paper's curve, or with a `working` guess at each row's effect, the default one.

    The paper's CV(h) is not doubly robust: only treated rows depend on h, and they aim at Q plus
    the baseline's error. Squared error on the pseudo-outcome H1 + (1 - H2) working is.
    """
    smoother, root = Smoother(t, kernel), np.sqrt(moments.scale)
    treated = moments.weights[smoother.order] > 0
    arms = smoother.sorted[~treated], smoother.sorted[treated]
    if working is None:
        degree, target, scale = 0, moments.products / root, moments.weights / root
    else:
        degree, target, scale = 1, moments.with_working_curve(working).products / root, root
    low, high = sorted_quantiles(smoother.sorted, np.array([0.25, 0.75]))
    bulk = np.clip((high - low) / 1.35, 0.1, 1.0)
    bandwidths = geometric(0.7 * bulk * len(t) ** -0.2, WIDEST, BANDWIDTHS)
    row_widths = least_widths(arms, smoother.sorted)
    cv = smoother.cross_validate(
        moments.weights,
        moments.products,
        target,
        scale,
        bandwidths,
        row_widths,
        degree,
    )
    if bandwidth is None:
        # Ties, as on a discrete index, go to the wider window, whatever the rounding.
        bandwidth = bandwidths[np.flatnonzero(cv <= cv.min() * (1 + 1e-10))[-1]]
    return Curve(smoother, moments, degree, arms, row_widths, float(bandwidth), bandwidths, cv)
