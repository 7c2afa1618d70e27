"""An effect that follows the patient's prognosis, and perhaps a modifier too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from itrstat._base.display import number
from itrstat._base.types import Array
from itrstat._estimators.by_risk import LEAST_RISE, ByRisk, RiskEstimate
from itrstat._numerics.bins import BINS
from itrstat._numerics.pooling import pooled_histogram, pooled_quantiles
from itrstat._rule.effect import Effect
from itrstat._rule.fields import Sizes, checked_fields
from itrstat._rule.index_effect import HISTOGRAM_BINS, IndexEffect, linear_form, positive_ranges, ranges_in_words
from itrstat._rule.outcomes import MODELS, by_risk_from_plain, by_risk_to_plain
from itrstat._rule.spread import far_covariates, levels_among, ranked_effects, usual_reach

# The percentiles that are kept of each score. The effect is drawn between the outer two, so that a thin tail does not
# fill the plot, and as a line for each of the inner three of the other score.
PLACES = {"first": 0.005, "10th": 0.1, "50th": 0.5, "90th": 0.9, "last": 0.995}
LINES = ("10th", "50th", "90th")
MOST_NAMED, LEAST_NAMED = 5, 0.15  # covariates of the prognosis, and their least slope as a share of the steepest


class Picture(NamedTuple):
    """The effect along the score that matters most, as lines at some percentiles of the other."""

    axis: str
    lines: dict[str, tuple[Array, Array]]
    edges: Array  # of the histogram's bins, along that axis
    histogram: Array  # the share of patients in each
    view: Array  # the ends of the axis


@dataclass(frozen=True, eq=False, kw_only=True)
class RiskEffect(Effect):
    kind: ClassVar[str] = "risk"
    sizes: ClassVar[Sizes] = {
        "ranked": ("groups",), "usual": ("p",), "risks": ("bins",), "modifiers": ("bins",), "modifier_share": (),
        "risk_places": ("places",), "modifier_places": ("places",),
    }  # fmt: skip

    by_risk: ByRisk
    absolute: IndexEffect  # the fit on one index, which the coefficients and a patient's interval describe
    ranked: Array
    usual: Array
    risks: Array  # the share of patients in equal bins of the risk score's grid
    modifiers: Array  # likewise, of the modifier's
    risk_places: Array  # the risk score at PLACES
    modifier_places: Array
    modifier_share: float  # of the effect's variance

    @classmethod
    def of(cls, estimate: RiskEstimate) -> Self:
        study, by_risk = estimate.study, estimate.average
        score, modifier, grid = estimate.prognosis.score, by_risk.modifier(study.x), by_risk.prognosis.grid
        offset, shares = np.interp(score, grid, by_risk.offset), np.array(list(PLACES.values()))
        rest = (by_risk.unbounded(score, modifier) - offset).var()
        return cls(
            by_risk=by_risk,
            absolute=IndexEffect.of(estimate.absolute),
            ranked=ranked_effects(study, estimate.fitted),
            usual=usual_reach(study, by_risk.prognosis.scale),
            risks=pooled_histogram(score, study.weights, (grid[0], grid[-1]), HISTOGRAM_BINS),
            modifiers=pooled_histogram(modifier, study.weights, (by_risk.grid[0], by_risk.grid[-1]), HISTOGRAM_BINS),
            risk_places=pooled_quantiles(np.sort(score), shares),
            modifier_places=pooled_quantiles(np.sort(modifier), shares),
            modifier_share=rest / (rest + offset.var()) if rest else 0.0,
        )

    def to_plain(self) -> dict[str, Any]:
        return super().to_plain() | {"by_risk": by_risk_to_plain(self.by_risk), "absolute": self.absolute.to_plain()}

    @classmethod
    def from_plain(cls, given: Mapping[str, Any], columns: int) -> Self:
        return cls(
            by_risk=by_risk_from_plain(given["by_risk"], columns),
            absolute=IndexEffect.from_plain(given["absolute"], columns),
            **checked_fields(cls.sizes, given, {"p": columns, "places": len(PLACES)}),
        )

    @property
    def index(self) -> IndexEffect:
        return self.absolute

    @property
    def follows_risk(self) -> bool:
        return True

    @property
    def has_modifier(self) -> bool:
        return bool(self.by_risk.coef.any())

    def effect_of(self, x: Array) -> Array:
        return self.by_risk.effect_of(x)

    def levels(self) -> Array:
        by_risk = self.by_risk
        bound = np.abs(by_risk.offset).max() + by_risk.scale.max() * np.abs(by_risk.curve).max()
        return np.r_[-bound, levels_among(self.ranked), bound]

    def far_outside(self, x: Array) -> str:
        return far_covariates(x - self.by_risk.centre, self.usual)

    @cached_property
    def is_told_untreated(self) -> bool:
        """It is not, where the prognosis varies mostly because the effect does."""
        prognosis = self.by_risk.prognosis
        effect = self.by_risk.effect_at(prognosis.grid, np.zeros(len(prognosis.grid)))
        rise, mean_rise = np.diff(prognosis.mean - prognosis.share * effect), np.diff(prognosis.mean)
        return bool((rise >= LEAST_RISE * mean_rise).all())

    @property
    def prognosis_name(self) -> str:
        return "expected outcome without treatment" if self.is_told_untreated else "expected outcome over both arms"

    def along_risk(self, score: Array, modifier: float = 0.0) -> tuple[Array, Array]:
        """The prognosis as it is told, and the effect, at values of the risk score."""
        prognosis, effect = self.by_risk.prognosis, self.by_risk.effect_at(score, np.full(len(score), modifier))
        mean = prognosis.mean_at(score)
        return mean - prognosis.share * effect if self.is_told_untreated else mean, effect

    def who_benefits(self, sign: float, cost: float) -> str:
        told, effect = self.along_risk(self.by_risk.prognosis.grid)
        ranges = positive_ranges(told, sign * effect - cost)
        if self.has_modifier or not np.isfinite(ranges).any():
            return super().who_benefits(sign, cost)
        return f"the {self.prognosis_name} is {ranges_in_words(ranges, lambda value: number(value, np.ptp(told) / 10))}"

    def formula(self, names: Sequence[str]) -> str:
        by_risk, prognosis = self.by_risk, self.by_risk.prognosis
        sizes = np.abs(prognosis.slopes)
        sizes[prognosis.curved.astype(np.intp)] += prognosis.curves.reshape(len(prognosis.curved), BINS).std(axis=1)
        leading = [names[j] for j in np.argsort(-sizes)[:MOST_NAMED] if sizes[j] >= LEAST_NAMED * sizes.max()]
        words = (
            f"The effect follows the {self.prognosis_name}, by a {MODELS[prognosis.ratio]} model "
            f"that rests most on {', '.join(leading)}."
        )
        (median,) = places(self.modifier_places, "50th")
        told, effect = self.along_risk(places(self.risk_places, "10th", "90th"), median)
        low, high = (
            f"{number(size, np.abs(effect).max())} where that outcome is {number(mean, np.ptp(told) / 2)}"
            for mean, size in zip(told, effect, strict=True)
        )
        words += f" Over the central 80% of patients, it runs from {low} to {high}"
        if not self.has_modifier:
            return f"{words}."
        return (
            f"{words}, at the median of a modifier that it also follows. Modifier = {linear_form(names, by_risk.coef)}"
        )

    def picture(self) -> Picture:
        by_risk, grid, lines = self.by_risk, self.by_risk.prognosis.grid, {}
        if self.modifier_share > 0.5:
            shift = by_risk.centre @ by_risk.coef
            for name, score in zip(LINES, places(self.risk_places, *LINES), strict=True):
                effect = by_risk.effect_at(np.full(len(by_risk.grid), score), by_risk.grid)
                lines[f"{name} percentile of the expected outcome"] = by_risk.grid + shift, effect
            edges = bin_edges(by_risk.grid, self.modifiers) + shift
            view = places(self.modifier_places, "first", "last") + shift
            return Picture("modifier", lines, edges, self.modifiers, in_view(view, edges))
        if self.has_modifier:
            for name, modifier in zip(LINES, places(self.modifier_places, *LINES), strict=True):
                lines[f"{name} percentile of the modifier"] = self.along_risk(grid, modifier)
        else:
            lines["predicted effect"] = self.along_risk(grid)
        edges = self.along_risk(bin_edges(grid, self.risks))[0]
        view = self.along_risk(places(self.risk_places, "first", "last"))[0]
        return Picture(self.prognosis_name, lines, edges, self.risks, in_view(view, edges))


def in_view(view: Array, edges: Array) -> Array:
    """The whole range, where nearly all patients tie."""
    return view if view[1] > view[0] else edges[[0, -1]]


def bin_edges(grid: Array, histogram: Array) -> Array:
    return np.linspace(grid[0], grid[-1], len(histogram) + 1)


def places(kept: Array, *names: str) -> Array:
    return kept[[list(PLACES).index(name) for name in names]]
