"""A curve of one index, as it is saved, drawn and put into words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.index.curve import crossings
from itrstat._estimators.index.estimate import IndexEstimate
from itrstat._numerics.pooling import pooled_histogram
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.tolerances import SLIGHT
from itrstat._numerics.whitening import row_dots
from itrstat._rule.fields import Sizes, check_grid, checked_fields
from itrstat._rule.picture import Line, Picture, as_points, bin_edges, common_values, where_patients_are

HISTOGRAM_BINS = 40  # under the plotted curve
FAR_OUTSIDE = 0.25  # of the fitted index's range: about 1.5 standard deviations past its ends


@dataclass(frozen=True, eq=False, kw_only=True)
class IndexCurve:
    """The curve on a grid of the centred index, (x - centre) @ coef, and constant beyond it."""

    sizes: ClassVar[Sizes] = {
        "coef": ("p",), "centre": ("p",), "grid": ("points",), "curve": ("points",), "histogram": ("bins",),
        "values": ("few",), "value_shares": ("few",),
    }  # fmt: skip

    coef: Array
    centre: Array
    grid: Array
    curve: Array
    histogram: Array  # the share of patients in equal bins from the grid's first point to its last
    values: Array  # of the centred index, if it has few
    value_shares: Array

    @classmethod
    def of(cls, estimate: IndexEstimate) -> Self:
        curve, whole = estimate.curve, estimate.study.whole
        weights = estimate.study.everyone.weights
        t = curve.smoother.t if whole is None else (whole.x - estimate.whitening.centre) @ estimate.loadings
        values, shares = common_values(t, weights)
        return cls(
            values=values / estimate.loadings[estimate.anchor],
            value_shares=shares,
            coef=estimate.coef,
            centre=estimate.whitening.centre,
            grid=curve.grid / estimate.loadings[estimate.anchor],
            curve=curve.values,
            histogram=pooled_histogram(t, weights, (curve.grid[0], curve.grid[-1]), HISTOGRAM_BINS),
        )

    @classmethod
    def along(cls, coef: Array, centre: Array, grid: Array, curve: Array, t: Array, weights: Array) -> Self:
        """`t` is the patients' centred index."""
        values, shares = common_values(t, weights)
        histogram = pooled_histogram(t, weights, (grid[0], grid[-1] + SLIGHT * (not np.ptp(grid))), HISTOGRAM_BINS)
        return cls(
            coef=coef, centre=centre, grid=grid, curve=curve, histogram=histogram, values=values, value_shares=shares
        )

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        found = cls(**checked_fields(cls.sizes, given, {"p": columns}))
        check_grid(found.grid)
        return found

    def to_plain(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.sizes}

    def calculation(self) -> Calculation:
        steps = Steps(len(self.coef))
        index = steps.sum(np.arange(len(self.coef)), self.coef, centre=self.centre)
        return steps.giving(effect=steps.curve(index, self.grid, self.curve))

    @property
    def offset(self) -> float:
        """The index of the average patient."""
        return float(self.centre @ self.coef)

    def centred_index(self, x: Array) -> Array:
        return row_dots(x - self.centre, self.coef)

    def effect_at(self, centred: Array) -> Array:
        return np.interp(centred, self.grid, self.curve)

    def treated_ranges(self, sign: float, cost: float) -> list[tuple[float, float]]:
        return positive_ranges(self.grid, sign * self.curve - cost, self.offset)

    def single_arm(self, sign: float, cost: float) -> int | None:
        ranges = self.treated_ranges(sign, cost)
        return len(ranges) if ranges in ([], [(-np.inf, np.inf)]) else None

    def as_text(self, value: float) -> str:
        """A value of the index, to a hundredth of about its standard deviation."""
        return number(value, np.ptp(self.grid) / 4)

    def who_benefits(self, sign: float, cost: float, names: Sequence[str]) -> str:
        """An index of one covariate is that covariate, unless it is a flag, whose cut would mean nothing."""
        name = self.sole_covariate(names) if len(self.values) != 2 else None
        return f"{name or 'the index'} is {ranges_in_words(self.treated_ranges(sign, cost), self.as_text)}"

    def sole_covariate(self, names: Sequence[str]) -> str | None:
        """The one that the index is, if it is one."""
        used = np.flatnonzero(self.coef)
        return names[used[0]] if len(used) == 1 else None

    def picture(self, names: Sequence[str]) -> Picture:
        def line(centred: Array) -> Line:
            return Line(centred + self.offset, self.effect_at(centred), [centred])

        edges = bin_edges(self.grid, self.histogram) + self.offset
        axis = (self.sole_covariate(names) if names else None) or "index"
        view = where_patients_are(edges, self.histogram)
        found = Picture(axis, line(self.grid), {}, view, edges, self.histogram)
        return as_points(found, line(self.values), self.value_shares) if len(self.values) else found

    def formula(self, names: Sequence[str]) -> str:
        return f"Index = {linear_form(names, self.coef)}"

    def far_outside(self, x: Array) -> str:
        first, last = self.grid[[0, -1]]
        far = int((np.abs(self.centred_index(x) - (first + last) / 2) > (0.5 + FAR_OUTSIDE) * (last - first)).sum())
        if not far:
            return ""
        return (
            f"{far:,} of {len(x):,} rows have an index far outside the fitted range, "
            f"{self.as_text(first + self.offset)} to {self.as_text(last + self.offset)}. They get the effect at "
            "the nearest end of the curve, which the data cannot vouch for. Check their values and units."
        )


def linear_form(names: Sequence[str], coef: Array) -> str:
    terms = [f"{'-' if c < 0 else '+'} {number(abs(c))} {name}" for name, c in zip(names, coef, strict=True) if c]
    return " ".join(terms).removeprefix("+ ")


def positive_ranges(grid: Array, values: Array, offset: float = 0.0) -> list[tuple[float, float]]:
    """The ranges of grid + offset in which the values are positive. The outermost are open-ended."""
    edges = [-np.inf, *(crossings(grid, values)[0] + offset), np.inf]
    return [(edges[i], edges[i + 1]) for i in range(0 if values[0] > 0 else 1, len(edges) - 1, 2)]


def ranges_in_words(ranges: Sequence[tuple[float, float]], show: Callable[[float], str]) -> str:
    phrases = []
    for low, high in ranges:
        if low == -np.inf:
            phrases.append(f"below {show(high)}")
        elif high == np.inf:
            phrases.append(f"above {show(low)}")
        else:
            phrases.append(f"between {show(low)} and {show(high)}")
    return " or ".join(phrases)
