"""Kernel smoothing along one index, on top of the compiled sums. One sort serves every call."""

from collections.abc import Callable, Sequence

import numpy as np

from itrstat._base.types import Array
from itrstat._kernels import equivalent_kernels, leave_one_out_cv, local_fit, reach_of_nearest
from itrstat._kernels import kernel_sums as fill_kernel_sums
from itrstat._numerics.rows import packed
from itrstat._numerics.threads import blocks, in_threads
from itrstat._numerics.tolerances import ROUNDING

Trials = Sequence[tuple[float, int]]  # each a bandwidth and a degree
KERNEL_POWERS = {"epanechnikov": 1, "quartic": 2, "triweight": 3}  # K(u) = height (1 - u^2)^power on |u| < 1
KERNEL_HEIGHTS = {1: 3 / 4, 2: 15 / 16, 3: 35 / 32}  # so that K integrates to 1
RATE = -0.2  # the best bandwidth for a twice differentiable curve goes as n^RATE (Fan and Gijbels 1996)
# A widened window reaches this far past its last needed row, which would otherwise get no weight.
WIDENING = 1.5
POINTS_PER_TASK, MOST_TASKS = 65_536, 4  # each task rebuilds its first window, so they are few and long
ROWS_TO_SPLIT_TRIALS = 2000  # with fewer, one call for all bandwidths beats a thread for each


def kernel_sums(
    t: Array,
    values: Array,
    points: Array,
    bandwidth: float,
    power: int,
    order: int = 0,
    out: Array | None = None,
) -> Array:
    """Sums of K(u) u^k values[:, j] around each point, as [point, k, j]. `t` must be sorted."""
    sums = np.empty((len(points), order + 1, values.shape[1])) if out is None else out
    parts = blocks(len(points), max(POINTS_PER_TASK, -(-len(points) // MOST_TASKS)))

    def fill(part: slice) -> None:
        fill_kernel_sums(t, values, points[part], bandwidth, power, sums[part])

    for _ in in_threads(fill, parts, len(points)):
        pass
    return sums


def widths_to_hold(anchors: Array, count: int, points: Array) -> Array:
    """Widths at which the window at each point holds `count` of the sorted anchors."""
    return WIDENING * reach_of_nearest(anchors, min(count, len(anchors)), np.ascontiguousarray(points))


class Smoother:
    """Smooths columns against an index. Rows go in and come out in the caller's order."""

    def __init__(self, t: Array, kernel: str, near: "Smoother | None" = None) -> None:
        """`near` is a smoother on a similar index, whose order makes the sort quicker."""
        self.t, self.power = t, KERNEL_POWERS[kernel]
        self.order: Array = np.argsort(t) if near is None else near.order[np.argsort(t[near.order], kind="stable")]
        self.sorted = t[self.order]

    def unsort(self, values: Array) -> Array:
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    def sums(self, values: Array, bandwidth: float) -> Array:
        """The kernel-weighted sum of each column around each row."""
        return self.unsort(kernel_sums(self.sorted, values[self.order], self.sorted, bandwidth, self.power)[:, 0])

    def fit(
        self,
        weights: Array,
        products: Array,
        bandwidth: float,
        degree: int,
        *,
        points: Array | None = None,
        least_widths: Array | None = None,
        leave_out: bool = False,
    ) -> Array:
        """The local polynomial of products / weights, at sorted points or at each row.

        At a point z it is the c_0 that solves, for k = 0 to `degree` and u = (t - z) / h,

            sum K(u) u^k {products - weights (c_0 + c_1 u + ...)} = 0

        (Fan and Gijbels 1996, chapter 3). `least_widths` follows the points, or the sorted rows.
        """
        at = self.sorted if points is None else points
        fitted = local_fit(
            self.sorted,
            weights[self.order],
            products.reshape(len(weights), -1)[self.order],
            at,
            bandwidth,
            np.zeros(len(at)) if least_widths is None else least_widths,
            self.power,
            degree,
            leave_out,
        ).reshape(len(at), *products.shape[1:])
        return self.unsort(fitted) if points is None else fitted

    def transposed_line(self, weights: Array, values: Array, bandwidth: float) -> Array:
        """S' values, where S is the matrix of the weighted local-linear fit at the rows.

        With s_k = sum w K(u) u^k about row i, and m = s_1 / s_0: S_ij = w_j K(u) {1 / s_0 - m (u - m) / (s_2 - m s_1)}.
        """
        t, w, v = self.sorted, weights[self.order], values[self.order]
        s0, s1, s2 = kernel_sums(t, w[:, None], t, bandwidth, self.power, 2)[:, :, 0].T
        mean = s1 / s0
        pivot = s2 - mean * s1
        tilt = -mean / np.where(pivot > ROUNDING * s0, pivot, np.inf)
        sums = kernel_sums(t, np.column_stack([v * (1 / s0 - mean * tilt), v * tilt]), t, bandwidth, self.power, 1)
        return self.unsort(w * (sums[:, 0, 0] - sums[:, 1, 1]))

    def cross_validator(
        self, weights: Array, products: Array, target: Array, scale: Array, stretch: Array, least_widths: Array
    ) -> Callable[[Trials], Array]:
        """A function that gives each trial's mean of (target - scale * leave-one-out fit)^2."""
        w, v, y, s = (column[self.order] for column in (weights, products, target, scale))

        def some(trials: Trials) -> Array:
            return leave_one_out_cv(self.sorted, w, v, y, s, trials, stretch, least_widths, self.power)

        def losses(trials: Trials) -> Array:
            parts = [[trial] for trial in trials] if len(w) > ROWS_TO_SPLIT_TRIALS else [trials]
            return np.concatenate(list(in_threads(some, parts, len(w))))

        return losses

    def equivalent_kernels(self, weights: Array, points: Array, widths: Array) -> tuple[list[Array], Array]:
        """Write the local fits at a few points as linear maps of the products.

        Returns one [point, row] matrix for each degree from 0 to 2, and one for the local-linear slope.
        """
        *fits, slope = equivalent_kernels(packed(self.t), packed(weights), packed(points), packed(widths), self.power)
        return fits, slope
