"""An effect that is no single curve, along the axes that explain the most of it.

Its intervals vary along those. It is drawn along one only where that is a risk, or a rule was saved without profiles.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.estimate import Estimate
from itrstat._estimators.nearest import TOLERABLE_LOSS
from itrstat._numerics.pooling import pooled_ends, pooled_histogram, pooled_quantiles
from itrstat._numerics.spline import choose_spline
from itrstat._numerics.steps import Calculation, Steps
from itrstat._numerics.tolerances import ROUNDING, SLIGHT
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.index_curve import HISTOGRAM_BINS
from itrstat._rule.picture import Line, Picture, as_points, bin_edges, common_values, where_patients_are
from itrstat._working.study import Study

UNTREATED = "expected outcome under the control"
POINTS = 129  # of the line: eight for each of its spline's segments
PLACES = np.array([0.1, 0.5, 0.9])  # the percentiles that are kept of what the axis leaves
MOST_NAMED, LEAST_NAMED = 5, 0.15  # covariates, and their least part as a share of the largest
SIZES: Sizes = {
    "along": ("points",), "effect": ("points",), "at": ("flat",), "others": ("lines",), "view": ("two",),
    "edges": ("edges",), "histogram": ("bins",), "coef": ("p",), "drivers": ("p",), "is_discrete": (),
    "is_probability": (),
}  # fmt: skip


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline:
    axes: Calculation  # the scores along which its intervals vary, as "axis 0" and so on
    name: str  # of the axis that is drawn: "index", an expected outcome, or nothing for the patients' ranks
    along: Array
    effect: Array  # of the median patient at each point
    at: Array  # each of the axes in turn, at those points
    others: Array  # the effect at the 10th percentile of the rest, and then at its 90th; empty if that is slight
    view: Array
    edges: Array
    histogram: Array
    is_discrete: float
    is_probability: float
    coef: Array  # of the index, if that is drawn
    drivers: Array  # each column's part in the effect, on any scale

    @classmethod
    def drawn(cls, picture: Picture, **more: Any) -> "Outline":
        return cls(
            name=picture.axis,
            along=picture.line.along,
            effect=picture.line.effect,
            at=np.ravel(picture.line.axes),
            others=np.ravel([line.effect for line in picture.others.values()]),
            view=picture.view,
            edges=picture.edges,
            histogram=picture.histogram,
            is_discrete=float(picture.is_discrete),
            **more,
        )

    @classmethod
    def of(cls, estimate: Estimate) -> "Outline":
        """The axis is the nearest index; or the outcome under the control, if that explains about as much."""
        model, steps = estimate.model, Steps(estimate.study.x.shape[1])
        study = model.effect.study
        effect, spread = estimate.effect(study.x), study.x.std(axis=0)
        nearest = model.nearest_to(np.column_stack([-effect, effect]), np.full(2, 0.5), None)
        parts = np.abs(nearest.loadings) * spread
        coef = nearest.loadings / (nearest.loadings[np.argmax(parts)] or 1.0) + 0.0
        columns = [steps.sum(np.arange(len(coef)), coef, level=float(coef @ nearest.centre), centre=nearest.centre)]
        if estimate.follows_risk:
            columns.append(steps.include(estimate.calculation, ["control"])["control"])
        axes = steps.giving(**{f"axis {k}": column for k, column in enumerate(columns)})
        scores = axes.at(study.x, *axes.results).T
        fits = [Along.of(score, effect, study.weights) for score in scores]
        chosen = len(fits) - 1 if fits[-1].left <= fits[0].left + TOLERABLE_LOSS * effect.var() else 0
        drivers = np.maximum(parts / (parts.max() or 1.0), (model.modifiers() > 0.5) / 2)
        name, coef = (UNTREATED, 0 * coef) if chosen else ("index", coef)
        return cls.along_axis(study, axes, fits, chosen, name, coef, drivers)

    @classmethod
    def along_axis(
        cls, study: Study, axes: Calculation, fits: Sequence["Along"], chosen: int,
        name: str, coef: Array, drivers: Array,
    ) -> "Outline":  # fmt: skip
        """`fits` has the rows' effect along each axis, of which the `chosen` one is drawn under that `name`."""
        own, drivers = fits[chosen], drivers.copy()
        others = [Along.of(own.score, one.score, study.weights) for one in fits]
        for columns in (block.columns for block in study.blocks if block.columns.max() < len(drivers)):
            drivers[np.delete(columns, np.argmax(drivers[columns]))] = 0.0  # so that a covariate is named once
        return cls.drawn(
            own.picture(name, chosen, others, study.weights),
            axes=axes,
            is_probability=float(study.outcome.is_in_points),
            coef=coef,
            drivers=drivers,
        )

    def to_plain(self) -> dict[str, Any]:
        """But for the `axes`, which are saved with the effect's own calculation."""
        return {"name": self.name, **{name: getattr(self, name) for name in SIZES}}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], axes: Calculation) -> "Outline":
        found = cls(axes=axes, name=str(given["name"]), **checked_fields(SIZES, given, {"p": axes.columns, "two": 2}))
        if len(found.at) != len(axes.results) * len(found.along) or len(found.others) not in (0, 2 * len(found.along)):
            raise ValueError("its outline is incomplete")
        return found

    @property
    def is_outcome(self) -> bool:
        return self.name not in ("", "index")

    def axis(self, names: Sequence[str]) -> str:
        """An index of one covariate is that covariate."""
        return names[np.flatnonzero(self.coef)[0]] if names and np.count_nonzero(self.coef) == 1 else self.name

    def picture(self, names: Sequence[str]) -> Picture:
        line = Line(self.along, self.effect, list(self.at.reshape(-1, len(self.along))))
        lines = zip(("10th", "90th"), self.others.reshape(-1, len(self.along)), strict=False)
        others = {f"{place} percentile": line._replace(effect=effect) for place, effect in lines}
        return Picture(
            self.axis(names), line, others, self.view, self.edges, self.histogram, bool(self.is_discrete),
            self.is_outcome, not self.name, "median patient" if others else "",
        )  # fmt: skip

    def as_text(self, value: float, scale: float, per_cent: str = "%") -> str:
        is_share = self.is_probability and self.is_outcome
        return f"{number(100 * value, 100 * scale)}{per_cent}" if is_share else number(value, scale)

    @property
    def is_flat(self) -> bool:
        return bool(np.ptp(self.effect) <= ROUNDING * np.abs(self.effect).max() and not len(self.others))

    def on_drivers(self, names: Sequence[str]) -> list[str]:
        if self.is_flat:
            return ["The effect is the same for everyone."]
        order = np.argsort(-self.drivers, kind="stable")[:MOST_NAMED]
        order = order[self.drivers[order] >= LEAST_NAMED * self.drivers.max()]
        leading = ", ".join(names[j].partition("[")[0] for j in order if self.drivers[j])
        return [f"The effect varies most with {leading}."] if leading else []

    def formula(self, names: Sequence[str]) -> str:
        words = self.on_drivers(names)
        if self.is_flat:
            return words[0]
        if self.is_outcome:
            ends = np.interp(PLACES[[0, -1]], np.r_[0, np.cumsum(self.histogram)], self.edges)
            order = np.argsort(self.along)
            sizes = np.interp(ends, self.along[order], self.effect[order])
            low, high = (
                f"{self.as_text(size, 10 * np.abs(sizes).max(), ' percentage points')} "
                f"where that outcome is {self.as_text(end, np.ptp(ends))}"
                for end, size in zip(ends, sizes, strict=True)
            )
            words.append(f"It follows the {self.name}. Over the central 80% of patients, it runs from {low} to {high}.")
        return " ".join(words)


@dataclass(frozen=True, eq=False)
class Along:
    """An effect's spline along one score, and the percentiles of what that leaves."""

    score: Array
    grid: Array
    curve: Array
    rest: Array
    left: float  # the variance of that

    @classmethod
    def of(cls, score: Array, effect: Array, weights: Array) -> "Along":
        (low, high), centre, spread = pooled_ends(score), score.mean(), score.std()
        grid, curve = (
            np.linspace(low, max(high, low + SLIGHT * (abs(low) or 1.0)), POINTS),
            np.full(POINTS, effect.mean()),
        )
        if high > low:
            spline = choose_spline((score - centre) / spread, weights, weights * effect, 0)
            curve = spline.value_and_slope((grid - centre) / spread)[0].clip(*pooled_ends(effect))
        left = effect - np.interp(score, grid, curve)
        rest = pooled_quantiles(np.sort(left), PLACES)
        is_slight = left.var() <= TOLERABLE_LOSS * effect.var() + (ROUNDING * np.abs(effect).max()) ** 2
        return cls(score, grid, curve + rest[1], np.empty(0) if is_slight else rest[[0, -1]] - rest[1], left.var())

    def at(self, score: Array) -> Array:
        return np.interp(score, self.grid, self.curve)

    def picture(self, name: str, place: int, others: Sequence["Along"], weights: Array) -> Picture:
        """It is the axis in that `place`, and any other is at its median for the patients at each point."""

        def line(points: Array) -> Line:
            axes = [points if k == place else other.at(points) for k, other in enumerate(others)]
            return Line(points, self.at(points), axes)

        histogram = pooled_histogram(self.score, weights, (self.grid[0], self.grid[-1]), HISTOGRAM_BINS)
        edges, (values, shares) = bin_edges(self.grid, histogram), common_values(self.score, weights)
        found = Picture(name, line(self.grid), {}, where_patients_are(edges, histogram), edges, histogram)
        found = as_points(found, line(values), shares) if len(values) else found
        return found._replace(
            others={str(k): found.line._replace(effect=found.line.effect + shift) for k, shift in enumerate(self.rest)}
        )
